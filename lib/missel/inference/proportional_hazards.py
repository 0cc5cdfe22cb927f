"""The score test that a column's effect changes with time (Grambsch and Therneau, 1994).

The alternative lets its coefficients move in a straight line with the Kaplan-Meier estimate.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.families.cox.baseline import Baseline
from missel.families.cox.measures import kaplan_meier
from missel.families.cox.risk_sets import RiskSets
from missel.likelihood.estep.exact import Chunk, Posterior
from missel.likelihood.information.observed import row_scores
from missel.likelihood.model import JointModel
from missel.likelihood.profile import efficient_scores
from missel.messages import Note, quote_names
from missel.solvers.linear import gram
from missel.tables.checks.suspicion import config_line

FAILS = 0.05
WARNS = 0.01
"""Levels for Holm's adjusted p-value. The second keeps warnings off nearly all sound models."""


def check_proportionality(
    design: Design, chunks: Sequence[Chunk], model: JointModel, groups: Ints
) -> pd.DataFrame:
    """One row a group: column, chi_square, df, p_value, adjusted_p_value and fails."""
    baseline = model.outcome.baseline
    assert baseline is not None
    clock, size = _clock(design, baseline.risk_sets), len(model.outcome.predictors) - 1
    if design.survey is None and all(chunk.is_complete for chunk in chunks):
        score, information = _complete(design, model, baseline, clock)
        variance = information
    else:
        scores = _row_scores(chunks, model, baseline, clock)
        score, information = design.weights @ scores, gram(scores, design.weights)
        units = np.arange(len(scores)) if design.survey is None else design.survey.clusters
        totals = np.zeros((units.max() + 1, 2 * size))
        np.add.at(totals, units, scores * design.weights[:, None])
        variance = totals.T @ totals
    # The coefficients were estimated, so only what their scores leave unexplained counts.
    explained = information[size:, :size] @ np.linalg.pinv(information[:size, :size])
    residual = np.hstack([-explained, np.eye(size)])
    score, variance = residual @ score, residual @ variance @ residual.T
    rows, first = [], 0
    for group, width in zip(groups, np.diff(design.starts)[groups], strict=True):
        own, first = slice(first, first + width), first + width
        values, vectors = np.linalg.eigh(variance[own, own])
        informed = values > 1e-8
        statistic = float(((score[own] @ vectors)[informed] ** 2 / values[informed]).sum())
        df = int(informed.sum())
        rows.append((design.names[group], statistic, df, chdtrc(df, statistic) if df else 1.0))
    table = pd.DataFrame(rows, columns=["column", "chi_square", "df", "p_value"])
    ranked = table["p_value"].sort_values()
    table["adjusted_p_value"] = (ranked * np.arange(len(ranked), 0, -1)).cummax().clip(upper=1.0)
    return table.assign(fails=table["adjusted_p_value"] < FAILS)


def _clock(design: Design, sets: RiskSets) -> Floats:
    """At each jump, one less the Kaplan-Meier estimate of all strata just before it, centred."""
    assert design.exposure is not None
    pooled = RiskSets.of(design.y, design.exposure * [1, 1, 0])
    before = np.append(1.0, kaplan_meier(pooled, design.weights))
    clock = 1 - before[pooled.times.searchsorted(sets.times)][sets.ties]
    return clock - clock.mean()


def _complete(
    design: Design, model: JointModel, baseline: Baseline, clock: Floats
) -> tuple[Floats, Floats]:
    """The partial likelihood's score and information, in the coefficients and then their trends."""
    sets, terms = baseline.risk_sets, model.outcome.predictors[1:]
    x = design.matrix()[:, terms]
    risks = np.exp(x @ model.slopes[terms])
    means = sets.at_risk(x * risks[:, None]) * baseline.jumps[:, None]
    scores, moments = [], []
    for power in (clock**0, clock, clock**2):
        expected = risks * sets.expose(baseline.jumps * power)
        scores.append((sets.at_event(power) - expected) @ x)
        moments.append((x.T * expected) @ x - (means.T * power) @ means)
    return np.concatenate(scores[:2]), np.block([moments[:2], moments[1:]])


def _row_scores(
    chunks: Sequence[Chunk], model: JointModel, baseline: Baseline, clock: Floats
) -> Floats:
    """The same score, row by row and averaged over the holes."""
    at_event, at_risk = baseline.risk_sets.at_event(clock), baseline.moves(clock)
    status, terms = baseline.status, model.outcome.predictors[1:]

    def scores(post: Posterior) -> Floats:
        rows, plain = post.chunk.rows, row_scores(post, whole=False)[:, 1:]
        means = post.chunk.total(post.expected_terms()[:, terms] * post.probabilities[:, None])
        expected = status[rows, None] * means - plain
        return np.hstack([plain, at_event[rows, None] * means - at_risk[rows, None] * expected])

    return efficient_scores(chunks, model, scores)


def on_proportionality(design: Design, table: pd.DataFrame) -> list[Note]:
    """Name the columns that fail, and what to do about them."""
    failed = table[table["fails"]].sort_values("p_value")
    if failed.empty:
        return []
    names = tuple(failed["column"])
    columns = {column.name: column for column in design.columns}
    factors = [name for name in names if name in columns and columns[name].discrete]
    straight = [n for n in names if n in columns and n not in factors and not columns[n].knots]
    message = (
        f"The hazards are not proportional for {quote_names(names)}: the effect changes with time, "
        "so the hazard ratio is an average over this follow-up, and predicted curves are off."
    )
    if factors and "baseline_strata" not in design.exposure_columns:
        line = config_line("baseline_strata", factors[0])
        message += f" If {factors[0]!r} needs no hazard ratio, set `{line}`."
    if straight:
        line = config_line("splines", straight)
        message += f" A curved effect can look the same, so try `{line}`."
    message += " Early and late follow-up can also be analysed apart."
    grave = bool(failed["adjusted_p_value"].min() < WARNS)
    return [Note("approximated", names, message, grave=grave)]
