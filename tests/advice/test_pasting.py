"""Pasting the line that a warning gives has to give the right answer."""

from inspect import signature

import pandas as pd
import pytest

import missel
from missel.options.analysis import Options
from tests.advice import model_traps, survival_traps, table_traps  # noqa: F401
from tests.advice.pasting import TRAPS, gap, lines_in, pasted
from tests.advice.sites import sites

NO_WARNING = """
families.binomial._on_trials families.cox.response._read_status families.cox.response._two_states
families.cox.times.read_times families.cox.times._on_negative families.gamma.read
families.multinomial.read inference.selective.intervals.REASONS report.prose.verdict.untested
report.sections.graph._certainty report.sections.performance.performance selection.evidence.UNTESTED
selection.methods.OWN_VARIANCE tables.checks.codes.declaration tables.checks.lines.whole_lines
tables.checks.suspicion.word tables.checks.suspicion._as_one tables.dates.dates_of
tables.labels.scales.levels_line tables.measurements._applied tables.numbers.explain_infinite
tables.numbers.explain_stray
"""
"""Parts of refusals, of notes and of the report, and the makers of lines."""

ANOTHER_METHOD = """
chains.notes.chain_notes effects.result.IGNORES_SELECTION effects.result.TESTS_IGNORE_SELECTION
graphs.notes.explain_raised_eigenvalues inference.dependence._on_move
likelihood.covariates.given.on_small_strata likelihood.errors.mixture._on_flat
likelihood.matched.objective.notes likelihood.notes.on_auxiliary likelihood.variance.on_unstable
"""
"""They name a method to compare with or turn to, whose answers have their own tests."""
FORMS = "families.ordinal.read"
ANOTHER_TABLE = "prediction.cohort.on_other_scales"
"""Its line is for the external data set, and is tested with the evaluation."""


def test_every_line_in_the_library_has_a_trap():
    known = {site for site, _ in TRAPS.values()} | {
        *f"{NO_WARNING} {ANOTHER_METHOD} {FORMS} {ANOTHER_TABLE}".split()
    }
    assert set(sites()) == known


@pytest.mark.parametrize("site", ANOTHER_METHOD.split())
def test_a_line_that_names_another_method_is_accepted(site):
    (line,) = (line for text in sites()[site] for line in lines_in(text))
    Options.parse(pasted([line]) | ({"task": "graph"} if "graph" in site else {"outcome": "y"}))


def test_an_order_that_a_file_has_lost_is_a_form_to_fill_in(tmp_path):
    t, _ = table_traps.table()
    t["y"] = pd.Categorical(3 - pd.qcut(t["y"], 3, labels=False), [3, 2, 1], ordered=True)
    t.to_parquet(tmp_path / "t.parquet")
    read = missel.read_table(tmp_path / "t.parquet")
    (warning,) = said_at(FORMS, missel.fit_mle(read, "y"))
    with pytest.raises(missel.InputError, match="do not list"):
        missel.fit_mle(read, "y", **pasted(lines_in(warning)))
    filled = [line.replace("LOWEST, ..., HIGHEST", "3, 2, 1") for line in lines_in(warning)]
    fit = missel.fit_mle(read, "y", **pasted(filled))
    pd.testing.assert_frame_equal(fit.coefficients, missel.fit_mle(t, "y").coefficients)
    assert not fit.warnings


def said_at(site, result):
    """The warnings that have a long piece of a place's text, or else its longest."""
    pieces = [piece for text in sites()[site] for piece in text.split("{line}")]
    least = min(max(map(len, pieces)), 26)
    return [
        text for text in result.warnings if any(own in text for own in pieces if len(own) >= least)
    ]


@pytest.mark.parametrize("name", TRAPS)
def test_pasting_gives_the_right_answer(name, request):
    site, make = TRAPS[name]
    trap = make(*[request.getfixturevalue("tmp_path") for _ in signature(make).parameters])
    before = trap.run(trap.table, **trap.options)
    (warning,) = said_at(site, before)
    assert (gap(before, trap) < 1) == trap.confirms
    options = {key: own for key, own in trap.options.items() if key not in trap.instead_of}
    after = trap.run(trap.table, **options | pasted(lines_in(warning)[: trap.lines]))
    assert gap(after, trap) < 1, f"{warning}\n{after.coefficients}\n{trap.right}"
    assert not said_at(site, after)
