"""A score test that a continuous column's effect is a straight line.

The alternative adds a restricted cubic spline. A column whose holes are integrated exactly gets a
square and a cube instead, whose expected scores follow from Stein's identity. The statistic is the
smaller of the model-based one and the robust one (Wooldridge, 1990).
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.splines import curved_terms, find_knots
from missel.design.survey import survey_covariance
from missel.likelihood.estep.exact import Posterior, posterior
from missel.likelihood.fit import JointFit
from missel.likelihood.information.observed import row_scores
from missel.likelihood.profile import by_row, efficient_scores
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


def on_linearity(
    design: Design, fit: JointFit | None, groups: Ints, options: Options
) -> list[Note]:
    """Name the columns among the selected groups whose curve is both beyond chance and large."""
    if len(design.columns) <= FEW_COLUMNS:
        groups = np.arange(design.n_groups)
    if fit is None or (table := check_linearity(design, fit, groups)).empty:
        return []
    large = table["departure"] > np.maximum(SMALL_DEPARTURE, SMALL_SHARE * table["line"])
    curved = table[large & (table["p_value"] < LEVEL / len(table))].sort_values("p_value")
    if curved.empty:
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


def check_linearity(design: Design, fit: JointFit, groups: Ints) -> pd.DataFrame:
    """In the model with every column: column, chi_square, df, p_value, departure and line."""
    model, knots, rows = fit.model, _straight_columns(design, fit, groups), []
    if knots and model.outcome.width == 1 and fit.converged and not model.outcome.ridged:
        (cross, scores), size = _row_statistics(design, fit, knots), len(model.outcome.predictors)
        # The coefficients were estimated, so only what their terms leave unexplained counts.
        explained = np.linalg.lstsq(cross[:size, :size], cross[:size, size:], rcond=1e-12)[0]
        residual = np.vstack([-explained, np.eye(explained.shape[1])])
        scores, expected = (
            scores @ residual * design.weights[:, None],
            residual.T @ cross @ residual,
        )
        empirical = survey_covariance(scores, design.survey) if design.survey else scores.T @ scores
        unit = np.sqrt(model.outcome.dispersion) if design.distribution.least_squares else 1.0
        first = 0
        for j, own in knots.items():
            span = slice(first, first := first + (len(own) - 2 if own else 2))
            score, term = scores[:, span].sum(axis=0), design.starts[j]
            gain, df = _quadratic_form(score, expected[span, span], cross[0, 0])
            statistic = min(gain, _quadratic_form(score, empirical[span, span], cross[0, 0])[0])
            departure = np.sqrt(max(gain - df, 0.0) / cross[0, 0])
            variance = cross[term, term] / cross[0, 0] - (cross[0, term] / cross[0, 0]) ** 2
            line = abs(model.slopes[term]) * np.sqrt(max(variance, 0.0))
            p_value = chdtrc(df, statistic) if df else 1.0
            rows.append((design.names[j], statistic, df, p_value, departure / unit, line / unit))
    names = ["column", "chi_square", "df", "p_value", "departure", "line"]
    return pd.DataFrame(rows, columns=names)


def _quadratic_form(score: Floats, variance: Floats, size: float) -> tuple[float, int]:
    """With its degrees of freedom, which leave out what the model's own terms already span."""
    values, vectors = np.linalg.eigh(variance)
    informed = values > 1e-7 * size
    return float(((score @ vectors)[informed] ** 2 / values[informed]).sum()), int(informed.sum())


def _straight_columns(design: Design, fit: JointFit, groups: Ints) -> dict[int, tuple[float, ...]]:
    """The columns to test, with their knots. One with exactly integrated holes has none."""
    block, found = fit.model.block, {}
    left_open = np.zeros(len(block.responses), dtype=bool)
    for chunk in fit.chunks:
        left_open[chunk.holes.cells] = True
    exact = set(block.columns[left_open[: len(block.columns)]].tolist()) - set(fit.model.margins)
    for j in groups[groups < len(design.columns)].tolist():
        straight = not design.columns[j].discrete and (j, j) not in design.products
        if straight and (knots := find_knots(design.values[:, j])):
            found[j] = () if j in exact else knots
    return found


def _row_statistics(
    design: Design, fit: JointFit, knots: Mapping[int, tuple[float, ...]]
) -> tuple[Floats, Floats]:
    """The expected information and each row's scores, in the outcome's terms and added ones."""
    model, chunks = fit.model, fit.chunks
    predictors, crosses = model.outcome.predictors, []
    exact = [j for j, own in knots.items() if not own]

    def statistics(post: Posterior) -> tuple[Floats, Floats]:
        def mean(values: Floats) -> Floats:
            return post.chunk.total(values * post.probabilities[:, None])

        powers = zip(*_powers(post, design.starts[exact]), strict=True) if exact else iter(())
        added = [
            _curves(post, design.starts[j], own) if own else next(powers)
            for j, own in knots.items()
        ]
        terms = np.hstack([post.expected_terms()[:, predictors], *(term for term, _ in added)])
        fitted = row_scores(post, whole=False)[:, : len(predictors)]
        information = fitted[:, :1] ** 2 - mean((post.g[2] + post.g[1] ** 2)[:, None])
        scores = mean(np.hstack([score for _, score in added]))
        cross = gram(mean(terms), post.chunk.weights * information[:, 0].clip(0))
        return cross, np.hstack([fitted, scores])

    def parts() -> Iterator[Floats]:
        for cross, own in parallel_map(lambda chunk: statistics(posterior(chunk, model)), chunks):
            crosses.append(cross)
            yield own

    scores = by_row(chunks, parts())
    if model.outcome.baseline is not None:
        scores = efficient_scores(chunks, model, lambda post: scores[post.chunk.rows])
    return np.sum(crosses, axis=0), scores


def _curves(post: Posterior, term: int, knots: tuple[float, ...]) -> tuple[Floats, Floats]:
    """For each completion, a column's added terms and their scores."""
    curved = curved_terms(post.filled[:, term], knots)
    return curved, curved * post.g[1, :, None]


def _powers(post: Posterior, terms: Ints) -> tuple[Floats, Floats]:
    """By term and completion: the posterior mean of its square and cube, and their scores."""
    m, (g1, g2, g3, g4), chunk = post.filled.T[terms], post.g[1:5], post.chunk
    cells = block_places(post.model, terms)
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
