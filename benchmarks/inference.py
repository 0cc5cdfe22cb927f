"""Inference after selection: coverage, a treatment's effect, false discoveries and validation."""

import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch
from zlib import crc32

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import missel
from benchmarks import harness
from benchmarks.designs import inference as designs
from benchmarks.designs.inference import SIGNALS, UNITS, roles
from benchmarks.harness import Sheet, condensed, span
from missel import stages
from missel.design.prepare import build_design
from missel.inference import regression
from missel.inference.false_discovery import wald_p_values
from missel.inference.selective.intervals import selective_table
from missel.options.analysis import Options
from missel.runtime import computing
from missel.selection.baselines import impute
from missel.selection.methods import method_of
from missel.selection.steps import Traced
from missel.solvers.multiplicity import q_values
from missel.tuning.criteria import choose, score_path

INTRODUCTION = """
# Inference after selection

Columns are normal with correlation `0.5^|i-j|`. The first is complete, and the next are missing
more often where the first is high and where the outcome is (for Cox, with long follow-up). Times
are exponential, and about a third are censored. Coefficients are given in units that make each
family's signal alike: 1 for a linear outcome, 2.3 for a logistic one and 1.3 for Cox.

## Selective intervals

250 rows and 7 columns, three of them 10% or 30% missing. One coefficient is strong (0.7), three are
weak (0.2, -0.16, 0.12) and three are absent. The ranges are over the three families. Coverage is
among the selected terms, for the `selective` intervals and for the `refit` in `coefficients`.
`width` is the median ratio to the full model's interval.
"""
DISCOVERIES = """
## The false discovery rate

The same tables, at a nominal rate of 0.1. Power is the share of the four true columns found. On
every fifth table, a rival applies the same rule to the full model pooled over 5 imputations by
missel's chained equations. `gain` is our power less its power on those.
"""
WIDE = """
With 160 rows and 200 columns, 20 of them with holes, and a linear outcome with the coefficients
0.8, -0.6 and 0.5, or none. `naive` applies the rule to the columns that passed one screening.
"""
TREATMENT = """
## A treatment's effect

300 rows, a binary treatment with the effect 0.4, and 5 or 200 columns, two of them 20% missing.
Two confounders each add 1 to the treatment's log odds and 0.12 to the outcome. Another column adds
0.5 to the outcome alone. The figures are the coverage under `treatment`, and on every fifth table
under `keep`, which selects as usual.
"""
VALIDATION = """
## Validation

A logistic outcome, 200 rows and 6 columns, one of them 20% missing, with the coefficients 0.4, 0.3
and -0.2, or none. AIC selects and one round validates. `fresh` is the selected model's AUC on 2,000
new rows with holes of the same kind. Holes here do not depend on the outcome.
"""
TIME = """
## Time

On the first design with 30% missing, `bare` is the CPU seconds of a selection alone. `added` is the
share that the default's intervals, apparent performance and information lost add to it. `command`
is the share that the tipping points add to the rest of the command's analysis.
"""
RATE = 0.1
SIZES = ("treatment", "wide-treatment", "wide", "validation")
Rows = list[dict[str, Any]]
Experiment = Callable[[np.random.Generator, int], Rows]


def covers(row: pd.Series, truth: float) -> bool:
    return bool(row["ci_low"] <= truth <= row["ci_high"])


def errors_of(p: pd.Series, true: set[str]) -> tuple[float, float]:
    """The share of the discoveries that are false, and that of the true columns discovered."""
    found = set(p.index[q_values(p.to_numpy()) <= RATE])
    return len(found - true) / max(len(found), 1), len(found & true) / (len(true) or np.nan)


def narrow(family: str, share: float, rng: np.random.Generator, number: int) -> Rows:
    """One fit serves the intervals and the q-values."""
    options = Options.parse(roles(family))
    screened = stages.screen(designs.mixed_signals(rng, family, share), options)
    design, fit = screened.design, stages.fit(screened, options)
    path = stages.select(screened, fit, options)
    scores, groups = score_path(path, options)["ebic"], np.arange(design.n_terms)
    chosen, full = choose(path, scores), fit.estimates.table()
    refit = method_of(options).estimate(design, fit, path.candidates[chosen], options)
    traced, rows = Traced(screened, fit, path), []
    for term, row in selective_table(traced, scores.to_numpy(), chosen, refit, options)[
        0
    ].iterrows():
        signal, widths = SIGNALS[int(term[1:])], full["ci_high"] - full["ci_low"]
        rows += [
            {
                "part": "intervals",
                "outcome": family,
                "signal": kind,
                "selective": covers(row, UNITS[family] * signal),
                "refit": covers(refit.estimates.table().loc[term], UNITS[family] * signal),
                "width": (row["ci_high"] - row["ci_low"]) / widths[term],
            }
            for kind in ("all", "strong" if signal > 0.5 else "weak" if signal else "absent")
        ]
    true = {f"x{j}" for j in np.flatnonzero(SIGNALS)}
    p = pd.Series(wald_p_values(design, fit, groups, fit.model.outcome.flat), design.names)
    rule = {"part": "discoveries", "outcome": family, "missing": f"{share:.0%}"}
    rule["rate"], rule["power"] = errors_of(p, true)
    if number % 5 == 0:
        every = max(path.candidates, key=lambda candidate: len(candidate.support))
        pooled = impute.estimate(
            design, fit, every, options.changed(method="impute", imputations=5)
        )
        rate, power = errors_of(pooled.estimates.table()["p_value"][design.names], true)
        rule |= {"imputation's rate": rate, "its power": power, "gain": rule["power"] - power}
    return [*rows, rule]


def wide(signal: bool, share: float, rng: np.random.Generator, _: int) -> Rows:
    chosen = missel.select_variables(designs.wide(rng, signal, share), "y", criterion="fdr")
    true = {"x0", "x2", "x50"} if signal else set()
    row = {
        "part": "wide",
        "signal": "three columns" if signal else "none",
        "missing": f"{share:.0%}",
    }
    row["rate"], row["power"] = errors_of(chosen.q_values["p_value"], true)
    return [row | {"naive rate": errors_of(chosen.full["p_value"].iloc[1:], true)[0]}]


def treatment(family: str, width: int, rng: np.random.Generator, number: int) -> Rows:
    table, truth = designs.confounded(rng, family, width), designs.EFFECT * UNITS[family]
    row = {"part": "treatment", "outcome": family, "columns": str(width)}
    for option in ("treatment", "keep")[: 1 + (number % 5 == 0)]:
        options = Options.parse(roles(family) | {option: "drug"})
        terms = regression.selected_coefficients(build_design(table, options), options)
        row[option] = covers(terms.loc["drug"], truth)
    return [row]


def validation(signal: bool, rng: np.random.Generator, _: int) -> Rows:
    table, new = designs.to_predict(rng, 200, signal), designs.to_predict(rng, 2000, signal)
    chosen = missel.select_variables(table, "y", criterion="aic", validate=1)
    fresh, auc = (
        roc_auc_score(new["y"], chosen.predict(new).round(12)),
        chosen.validation.loc["auc"],
    )
    row = {"part": "validation", "signal": "three columns" if signal else "none", **auc}
    return [row | {"fresh": fresh, "validated less fresh": auc["validated"] - fresh}]


def added_time(family: str, rng: np.random.Generator, _: int) -> Rows:
    """The parts are timed inside one call, so that the machine's load falls on all alike."""
    spent = dict.fromkeys(("selective_table", "apparent_performance", "_from_refit"), 0.0)
    spent |= {"tipping_points": 0.0, "add_sensitivity": 0.0}

    def timed(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        began, found = time.process_time(), function(*arguments)
        spent[name] += time.process_time() - began
        return found

    table, owners = designs.mixed_signals(rng, family, 0.3), {"add_sensitivity": stages}
    with ExitStack() as stack:
        for name in spent:
            owner = owners.get(name, regression)
            stack.enter_context(
                patch.object(owner, name, partial(timed, name, getattr(owner, name)))
            )
        began = time.process_time()
        missel.select_variables(table, **roles(family) | {"sensitivity": True})
        total = time.process_time() - began
    compared, tipping = spent.pop("add_sensitivity"), spent.pop("tipping_points")
    added = sum(spent.values()) - tipping
    bare = total - compared - tipping - added
    row = {"part": "time", "outcome": family, "bare": bare, "added": added / bare}
    return [row | {"command": tipping / (total - tipping)}]


def experiments(flags: Namespace) -> Iterator[tuple[str, int, Experiment]]:
    """Each design's name, its number of tables, and what is done with one."""
    for family in UNITS:
        for share in (0.1, 0.3):
            yield f"{family} {share}", flags.replicates, partial(narrow, family, share)
        yield f"treatment {family}", flags.treatment, partial(treatment, family, 5)
    yield "treatment wide", flags.wide_treatment, partial(treatment, "linear", 200)
    for signal, share in ((True, 0.1), (True, 0.3), (False, 0.3)):
        yield f"wide {signal} {share}", flags.wide, partial(wide, signal, share)
    for signal in (True, False):
        yield f"validation {signal}", flags.validation, partial(validation, signal)
    for family in UNITS:
        yield f"time {family}", 8, partial(added_time, family)


def simulate(flags: Namespace) -> pd.DataFrame:
    """The designs advance together, and a table that `--store` has is not analysed again."""
    store, rows = harness.Store(flags), []
    tasks = [
        ((number + 1) / count, name, number, run)
        for name, count, run in experiments(flags)
        for number in range(count)
    ]
    for _, name, number, run in sorted(tasks, key=lambda task: task[0]):
        rng = np.random.default_rng([flags.seed, crc32(name.encode()), number])
        rows += store.get(f"{name} {number}", run, rng, number)
    return pd.DataFrame(rows)


def summary(
    rows: pd.DataFrame, part: str, keys: list[str], counted: str = "tables"
) -> pd.DataFrame:
    own = rows[rows["part"] == part].drop(columns="part").dropna(axis=1, how="all")
    groups = own.groupby(keys)
    table = groups.agg(harness.with_error)
    table.insert(0, counted, groups.size().astype(str))
    if "width" in own:
        table["width"], table["widest"] = groups["width"].median(), groups["width"].max()
    return table.reset_index()


def main() -> None:
    parser = harness.flag_parser(__doc__, replicates=500)
    for part in SIZES:
        parser.add_argument(f"--{part}", type=int, default=500, help="data sets a design of it")
    harness.Store.add_flag(parser)
    flags = parser.parse_args()
    with computing():
        table = partial(summary, simulate(flags))
    sizes = " ".join(f"--{part} {vars(flags)[part.replace('-', '_')]}" for part in SIZES)
    intervals = table("intervals", ["outcome", "signal"], "terms")
    discoveries = table("discoveries", ["outcome", "missing"])
    harness.publish(
        "inference",
        flags,
        *(INTRODUCTION, condensed(intervals, "signal", span, "selective", "refit", "width")),
        Sheet("intervals", "each family", intervals),
        *(DISCOVERIES, condensed(discoveries, "missing", span, "rate", "power", "gain")),
        Sheet("discoveries", "each family, with the rival's figures", discoveries),
        *(WIDE, table("wide", ["signal", "missing"])),
        *(TREATMENT, table("treatment", ["outcome", "columns"])),
        *(VALIDATION, table("validation", ["signal"])),
        *(TIME, table("time", ["outcome"])),
        f"The command below also had `{sizes}`.",
    )


if __name__ == "__main__":
    main()
