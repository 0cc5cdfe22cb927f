"""The score test that a column's effect changes with time (Grambsch and Therneau, 1994).

The alternative lets its coefficients move in a straight line with the Kaplan-Meier estimate.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.checks import doubted_predictors
from missel.design.design import Design
from missel.families.cox.baseline import Baseline
from missel.families.cox.measures import kaplan_meier
from missel.families.cox.risk_sets import RiskSets
from missel.inference.score_test import score_tests
from missel.likelihood.estep.exact import Chunk, Posterior
from missel.likelihood.information.observed import expected_regressors, row_scores
from missel.likelihood.model import JointModel
from missel.likelihood.profile import efficient_scores
from missel.messages import Note, quote_names
from missel.tables.checks.suspicion import config_line

PROPORTIONAL_HAZARDS = "proportional hazards"
"""The kind of the note."""
FAILS = 0.05
WARNS = 0.01
"""Levels for Holm's adjusted p-value. The second keeps warnings off nearly all sound models."""


def check_proportionality(
    design: Design, chunks: Sequence[Chunk], model: JointModel, terms: Ints
) -> pd.DataFrame:
    """One row a term: column, chi_square, df, p_value, adjusted_p_value and fails."""
    baseline = model.outcome.baseline
    assert baseline is not None
    clock, rows = _clock(design, baseline.risk_sets), []
    exact = design.survey is None and all(chunk.is_complete for chunk in chunks)
    information = _information(design, model, baseline, clock) if exact else None
    scores, widths = _row_scores(chunks, model, baseline, clock), np.diff(design.starts)[terms]
    for g, test in zip(terms, score_tests(design, scores, widths, information), strict=True):
        statistic = test.statistic if exact else test.robust
        rows.append((design.names[g], statistic, test.df, test.p_value(statistic)))
    table = pd.DataFrame(rows, columns=["column", "chi_square", "df", "p_value"])
    ranked = table["p_value"].sort_values()
    table["adjusted_p_value"] = (ranked * np.arange(len(ranked), 0, -1)).cummax().clip(upper=1.0)
    return table.assign(fails=table["adjusted_p_value"] < FAILS)


def _clock(design: Design, sets: RiskSets) -> Floats:
    """At each jump, one less the Kaplan-Meier estimate of all strata just before it, centred."""
    pooled = RiskSets.of(design.y, design.follow_up.within())
    before = np.append(1.0, kaplan_meier(pooled, design.weights))
    clock = 1 - before[pooled.times.searchsorted(sets.times)][sets.ties]
    return clock - clock.mean()


def _information(design: Design, model: JointModel, baseline: Baseline, clock: Floats) -> Floats:
    """The partial likelihood's, in the coefficients and then their trends."""
    sets, regressors = baseline.risk_sets, model.outcome.predictors[1:]
    x = design.matrix()[:, regressors]
    risks = np.exp(x @ model.slopes[regressors] - baseline.excess)
    means = sets.at_risk(x * risks[:, None]) * baseline.jumps[:, None]
    moments = []
    for power in (clock**0, clock, clock**2):
        expected = risks * sets.expose(baseline.jumps * power)
        moments.append((x.T * expected) @ x - (means.T * power) @ means)
    return np.block([moments[:2], moments[1:]])


def _row_scores(
    chunks: Sequence[Chunk], model: JointModel, baseline: Baseline, clock: Floats
) -> Floats:
    """Each row's score in the same, averaged over its holes."""
    at_event, at_risk = baseline.risk_sets.at_event(clock), baseline.moves(clock)
    status = baseline.status

    def scores(post: Posterior) -> Floats:
        rows, plain = post.chunk.rows, row_scores(post, whole=False)[:, 1:]
        means = expected_regressors(post)[:, 1:]
        expected = status[rows, None] * means - plain
        return np.hstack([plain, at_event[rows, None] * means - at_risk[rows, None] * expected])

    return efficient_scores(chunks, model, scores)


def on_proportionality(design: Design, table: pd.DataFrame, kept: Sequence[str]) -> list[Note]:
    """Name the columns that fail, and what to do about them. Those `kept` need a hazard ratio."""
    failed = table[table["fails"]].sort_values("p_value")
    if failed.empty or doubted_predictors(design.notes):
        return []
    names = tuple(failed["column"])
    columns = {column.name: column for column in design.columns}
    factors = [name for name in names if name in columns and columns[name].discrete]
    straight = [n for n in names if n in columns and n not in factors and not columns[n].knots]
    message = (
        f"The hazards are not proportional for {quote_names(names)}: the effect changes with time, "
        "so the hazard ratio is an average over this follow-up, and predicted curves are off."
    )
    idle = [name for name in factors if name not in kept]
    if idle and design.follow_up.stratifier is None:
        line = config_line("baseline_strata", idle[0])
        message += f" If {idle[0]!r} needs no hazard ratio, set `{line}`."
    if straight:
        line = config_line("splines", straight)
        message += f" A curved effect can look the same, so try `{line}`."
    message += " Early and late follow-up can also be analysed apart."
    grave = bool(failed["adjusted_p_value"].min() < WARNS)
    return [Note("approximated", names, message, grave, PROPORTIONAL_HAZARDS)]
