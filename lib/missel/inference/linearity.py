"""A score test that a continuous column's effect is a straight line.

The alternative adds a restricted cubic spline. A column whose holes are integrated exactly gets a
square and a cube instead, whose expected scores follow from Stein's identity. The statistic is the
smaller of the model-based one and the robust one.
"""

from collections.abc import Mapping
from functools import reduce

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.checks import doubted_predictors
from missel.design.design import Design
from missel.design.splines import curved_regressors, find_knots
from missel.inference.score_test import ScoreTest, score_tests, score_tests_of_totals
from missel.likelihood.estep.exact import Chunk, Posterior
from missel.likelihood.fit import JointFit
from missel.likelihood.information.observed import row_curvatures, row_scores
from missel.likelihood.profile import efficient_scores
from missel.likelihood.score import block_places
from missel.messages import Note, quote_names
from missel.options.analysis import Options
from missel.options.support import METHODS
from missel.runtime import parallel_map
from missel.solvers.linear import gram
from missel.tables.checks.suspicion import config_line

LEVEL = 0.005
"""For all columns together, by Bonferroni's rule."""
SMALL_DEPARTURE = 0.15
"""The root mean square distance from the line: a log ratio, or in residual standard deviations."""
SMALL_SHARE = 1 / 3
"""The same, as a share of the line's own standard deviation."""
FEW_COLUMNS = 20
"""With no more, the columns that were not selected are tested too, since a U has no slope."""


def on_linearity(design: Design, fit: JointFit | None, terms: Ints, options: Options) -> list[Note]:
    """Name the columns among the selected terms whose curve is both beyond chance and large."""
    if len(design.columns) <= FEW_COLUMNS:
        terms = np.arange(design.n_terms)
    if fit is None or (table := check_linearity(design, fit, terms)).empty:
        return []
    if not (table["p_value"].to_numpy() < LEVEL / len(table)).any():
        return []
    large = table["departure"] > np.maximum(SMALL_DEPARTURE, SMALL_SHARE * table["line"])
    curved = table[large & (table["p_value"] < LEVEL / len(table))].sort_values("p_value")
    if curved.empty or doubted_predictors(design.notes):
        return []
    names = tuple(curved["column"])
    able = "splines" in METHODS["regression", options.method].options
    message = (
        f"The effect of {quote_names(names)} is clearly curved (score test, p < {LEVEL:g}), so a "
        "straight line misstates it or misses it, and other effects may be biased. "
        f"Write `{config_line('splines', [*options.splines, *names])}`"
        f"{'' if able else ' and `method: one-step`'} to allow a curve."
    )
    return [Note("caution", names, message)]


def check_linearity(design: Design, fit: JointFit, terms: Ints) -> pd.DataFrame:
    """In the model with every column: column, chi_square, df, p_value, departure and line."""
    model, knots, rows = fit.model, _straight_columns(design, fit, terms), []
    if knots and model.outcome.width == 1 and fit.converged and not model.outcome.ridged:
        cross, tests = _tests(fit, knots)
        unit = np.sqrt(model.outcome.dispersion) if design.distribution.least_squares else 1.0
        for j, test in zip(knots, tests, strict=True):
            statistic, k = min(test.statistic, test.robust), design.starts[j]
            departure = np.sqrt(max(test.statistic - test.df, 0.0) / cross[0, 0])
            variance = cross[k, k] / cross[0, 0] - (cross[0, k] / cross[0, 0]) ** 2
            line = abs(model.slopes[k]) * np.sqrt(max(variance, 0.0))
            p_value = test.p_value(statistic)
            rows.append(
                (design.names[j], statistic, test.df, p_value, departure / unit, line / unit)
            )
    names = ["column", "chi_square", "df", "p_value", "departure", "line"]
    return pd.DataFrame(rows, columns=names)


def _straight_columns(design: Design, fit: JointFit, terms: Ints) -> dict[int, tuple[float, ...]]:
    """The columns to test, with their knots. One with exactly integrated holes has none."""
    block, found = fit.model.block, {}
    left_open = np.zeros(len(block.responses), dtype=bool)
    for chunk in fit.objective.sample.chunks:
        left_open[chunk.holes.cells] = True
    exact = set(block.columns[left_open[: len(block.columns)]].tolist()) - set(fit.model.margins)
    for j in terms[terms < len(design.columns)].tolist():
        straight = not design.columns[j].discrete and {j} not in map(set, design.parents.values())
        if straight and (knots := find_knots(design.values[design.has_outcome, j])):
            found[j] = () if j in exact else knots
    return found


def _tests(fit: JointFit, knots: Mapping[int, tuple[float, ...]]) -> tuple[Floats, list[ScoreTest]]:
    """With the expected information, in the model's regressors and the added ones."""
    model, (design, posteriors) = fit.model, fit.objective.by_rows(fit.model)
    predictors = model.outcome.predictors
    widths = [len(own) - 2 if own else 2 for own in knots.values()]
    exact = [j for j, own in knots.items() if not own]

    def statistics(post: Posterior) -> tuple[Chunk, Floats, Floats]:
        def mean(values: Floats) -> Floats:
            return post.chunk.total(values * post.probabilities[:, None])

        powers = zip(*_powers(post, design.starts[exact]), strict=True) if exact else iter(())
        added = [
            _curves(post, design.starts[j], own) if own else next(powers)
            for j, own in knots.items()
        ]
        regressors = np.hstack(
            [post.expected_regressors()[:, predictors], *(regressor for regressor, _ in added)]
        )
        fitted = row_scores(post, whole=False)[:, : len(predictors)]
        scores = mean(np.hstack([score for _, score in added]))
        cross = gram(mean(regressors), post.chunk.weights * row_curvatures(post)[:, 0, 0])
        return post.chunk, np.hstack([fitted, scores]), cross

    def totals(post: Posterior) -> Floats:
        chunk, scores, cross = statistics(post)
        return np.vstack([cross, gram(scores, chunk.weights**2), chunk.weights @ scores])

    size = len(predictors) + sum(widths)
    if not (fit.design.survey or fit.design.grouping or model.outcome.baseline is not None):
        sums = reduce(np.add, parallel_map(totals, posteriors))  # A long table's scores are large.
        return sums[:size], score_tests_of_totals(sums[-1], sums[size:-1], widths, sums[:size])
    scores, cross = np.empty((len(design.y), size)), np.zeros((size, size))
    for chunk, own, part in parallel_map(statistics, posteriors):
        scores[chunk.rows], cross = own, cross + part
    if model.outcome.baseline is not None:
        scores = efficient_scores(fit.chunks, model, lambda post: scores[post.chunk.rows])
    return cross, score_tests(fit.design, scores, widths, cross)


def _curves(post: Posterior, regressor: int, knots: tuple[float, ...]) -> tuple[Floats, Floats]:
    """For each completion, a column's added regressors and their scores."""
    curved = curved_regressors(post.filled[:, regressor], knots)
    return curved, curved * post.g[1, :, None]


def _powers(post: Posterior, regressors: Ints) -> tuple[Floats, Floats]:
    """By regressor and completion: the posterior mean of its square and cube, and their scores."""
    m, (g1, g2, g3, g4), chunk = post.filled.T[regressors], post.g[1:5], post.chunk
    cells = block_places(post.model, regressors)
    v = chunk.repeat(chunk.holes.variances(post.covariances)[:, cells]).T
    b = post.loadings.T[cells]
    # The outcome's density has the derivative f[k] times itself, of order k.
    f2, f3 = g2 + g1 * g1, g3 + g1 * (3 * g2 + g1 * g1)
    f = [np.ones(len(g1)), g1, f2, f3, g4 + 3 * g2 * f2 + g1 * (3 * g3 + f3)]
    square = [m * m + v, 2 * m * b, b * b]
    cube = [m * (m * m + 3 * v), 3 * square[0] * b, 3 * m * b * b, b * b * b]
    means, scores = (
        np.stack([sum(map(np.multiply, power, f[order:])) for power in (square, cube)], axis=2)
        for order in (0, 1)
    )
    return means, scores
