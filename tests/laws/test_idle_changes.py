"""Laws 2 to 4: a cell, a row or a column that says nothing changes next to nothing."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tests.laws.agreement import ROUNDING, assert_selections_agree, numerical_error
from tests.laws.cross import HOLES, generator, law


@law(
    always="gaussian:narrow gaussian:leverage+robust cox:leverage+robust gaussian:errors",
    refits=True,
)
def test_one_blank_cell_of_noise_moves_little_and_narrows_no_interval(case):
    """One of n rows moves an estimate by about its residual over root n, in standard errors."""
    table = case.analysis.table.copy()
    table.loc[0, "noise"] = np.nan
    first, second = case.analysis.chosen, case.analysis.but(table).chosen
    sampling = numerical_error(first, second)
    move = 2 / np.sqrt(len(table)) + sampling
    # Only where both fits are sampled can the points that they drew narrow an interval further.
    narrower = 0.02 + (numerical_error(first) - ROUNDING) / 4
    if case.has("leverage"):
        # That row's residual makes much of a sandwich, and changes with what fills its cell.
        # Without the correction for its leverage, an interval would narrow by a third.
        others = "column != 'noise'"
        first, second = (replace(r, full=r.full.query(others)) for r in (first, second))
        narrower = 0.1
    assert_selections_agree(first, second, move, narrower=narrower)


@law(
    lambda case: not case.has(*HOLES),
    always="gaussian:splines cox:groups multinomial:robust",
    refits=True,
)
def test_rows_without_an_outcome_change_no_estimate_or_curve(case):
    """The rows are unlike the others, and some are of patients who have no outcome at all."""
    table = case.analysis.table
    added = table.iloc[::3].assign(y=np.nan, dose=table["dose"] + 4)
    if case.has("groups"):
        added["patient"] = added["patient"].mask(added.index < 60, added["patient"] + "b")
    longer = case.analysis.but(pd.concat([table, added], ignore_index=True))
    assert_selections_agree(case.analysis.chosen, longer.chosen, ROUNDING)


@law(lambda case: not case.has("groups"))
def test_an_auxiliary_column_of_noise_changes_next_to_nothing(case):
    """By chance it has a correlation of about one over root n with what is missing, and moves an
    estimate by as many standard errors. With nothing to fill, it moves none."""
    analysis, rng = case.analysis, generator(case)
    n = len(analysis.table)
    idle = np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n))
    if case.has("misfit") and case.has("no_outcome"):
        # Any auxiliary column brings those rows into the best line through a curve, and says so.
        analysis = analysis.but(analysis.table.assign(any=rng.normal(size=n)), auxiliary=["any"])
        assert any("without an outcome count" in note.message for note in analysis.chosen.notes)
    named = [*analysis.options.get("auxiliary", []), "idle"]
    first = analysis.chosen
    second = analysis.but(analysis.table.assign(idle=idle), auxiliary=named).chosen
    chance = 4 / np.sqrt(n) if case.has(*HOLES, "no_outcome") else 0
    move = chance + numerical_error(first, second)
    assert_selections_agree(first, second, move, narrower=move / 4, wider=move / 4)
