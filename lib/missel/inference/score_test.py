"""The score test that terms which a model lacks have no effect (Rao, 1948)."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise, starmap

import numpy as np
from scipy.special import chdtrc

from missel.arrays import Floats
from missel.design.design import Design
from missel.likelihood.information.sandwich import sandwich


@dataclass(frozen=True)
class ScoreTest:
    statistic: float
    """With the model's information as the score's variance."""
    robust: float
    """With the units' own scatter (Wooldridge, 1990)."""
    df: int
    """Without what the model's own parameters already span."""
    estimates: Floats
    """Of the added coefficients, by one Newton step."""

    def p_value(self, statistic: float) -> float:
        return float(chdtrc(self.df, statistic)) if self.df else 1.0


def score_tests(
    design: Design, scores: Floats, widths: Collection[int], information: Floats | None = None
) -> list[ScoreTest]:
    """One test for each run of added parameters. `scores` has each row's, first in the parameters
    that were fitted. Their `information` is by default the outer product of the units' scores.

    It does not allow for the estimates of the covariate model, which makes it a little cautious.
    """
    size, weighted = scores.shape[1] - sum(widths), scores * design.weights[:, None]
    if design.has_random_intercept and design.grouping is not None:
        scores = weighted = design.grouping.total(weighted)
    outer = weighted.T @ scores
    # The information of rows leaves out what they share with their group.
    of_units = outer if information is None or design.has_random_intercept else information
    information = outer if information is None else information
    weighted = weighted @ _unexplained(of_units, size)
    return _tests(weighted.sum(axis=0), sandwich(weighted, design.survey), widths, information)


def score_tests_of_totals(
    total: Floats, products: Floats, widths: Collection[int], information: Floats
) -> list[ScoreTest]:
    """`score_tests` of independent rows, from their weighted scores' sum and cross-products."""
    residual = _unexplained(information, len(total) - sum(widths))
    return _tests(total @ residual, residual.T @ products @ residual, widths, information)


def _tests(
    total: Floats, empirical: Floats, widths: Collection[int], information: Floats
) -> list[ScoreTest]:
    size, tests = len(information) - len(total), []
    residual, floor = _unexplained(information, size), 1e-8 * information.diagonal()[size:]
    expected = residual.T @ information @ residual
    for own in starmap(slice, pairwise(np.cumsum([0, *widths]))):
        score = total[own]
        step, df = _solve(expected[own, own], score, floor[own].max())
        robust = score @ _solve(empirical[own, own], score, floor[own].max())[0]
        tests.append(ScoreTest(float(score @ step), float(robust), df, step))
    return tests


def _unexplained(information: Floats, size: int) -> Floats:
    """The matrix from all scores to what those of the estimated parameters leave of the others."""
    explained = np.linalg.lstsq(information[:size, :size], information[:size, size:], 1e-12)[0]
    return np.vstack([-explained, np.eye(explained.shape[1])])


def _solve(variance: Floats, score: Floats, floor: float) -> tuple[Floats, int]:
    values, vectors = np.linalg.eigh(variance)
    informed = values > floor
    return vectors[:, informed] @ ((score @ vectors)[informed] / values[informed]), int(
        informed.sum()
    )
