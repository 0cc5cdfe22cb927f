"""Unordered levels: multinomial logistic regression, of an outcome or of an incomplete factor.

It has one linear predictor fewer than levels, along the first axis of `eta`. They are orthonormal
contrasts of the logits, so that no level is special. `y` holds the levels' numbers.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from missel.arrays import Bools, Floats, Ints
from missel.families import binomial
from missel.families.base import NO_PARAMETERS, Words
from missel.families.exposure import Exposure
from missel.families.levels import Levels
from missel.families.response import Response, Source
from missel.messages import Note
from missel.readers.cells import Cells
from missel.solvers.linear import grams, upper_triangle
from missel.tables.column import Column
from missel.tables.labels.order import in_order
from missel.tables.labels.scales import levels_line

PIECE = 1024
"""The information takes so many cases at a time, each with a number a pair of levels."""
MOST_POINTS = 2**13
"""Of the cubature rule, over all the cases that are integrated at once."""


@cache
def contrasts(width: int) -> Floats:
    """The matrix from the linear predictors to the logits."""
    return np.ascontiguousarray(helmert(width + 1).T)


def _batches(wanted: Bools, points: int) -> list[Ints]:
    cases, step = np.flatnonzero(wanted), max(MOST_POINTS // points, 1)
    return [cases[start : start + step] for start in range(0, len(cases), step)]


def _at_points(levels: Ints, mean: Floats, roots: Floats) -> tuple[Floats, Floats, Floats]:
    """At each case's points of the cubature rule: the log chance of its level, every level's odds
    (by case, level and point), and their total."""
    from missel.solvers.integration.cubature import spherical_radial_rule

    width = len(mean)
    linear = np.insert(spherical_radial_rule(width)[0], 0, 1.0, axis=1)
    to_logits = contrasts(width) @ np.concatenate([mean.T[:, :, None], roots], axis=2)
    logits = (to_logits.reshape(-1, width + 1) @ linear.T).reshape(len(levels), width + 1, -1)
    logits -= logits.max(axis=1, keepdims=True)
    observed = logits[np.arange(len(levels)), levels]
    odds = np.exp(logits, out=logits)
    totals = odds.sum(axis=1)
    return observed - np.log(totals), odds, totals


class Multinomial(Levels):
    name = "multinomial"
    words = Words(
        "multinomial logistic",
        "Odds ratio",
        True,
        "the odds of {outcome}",
    )
    roles = ()
    most_levels = 12

    def ordered(self, source: Source, cells: Cells) -> Cells:
        name, options = source.name, source.options
        return in_order(name, cells, options.levels.get(name), options.reference.get(name))

    def read(self, source: Source) -> Response:
        if source.n_labels == 2:
            response = binomial.FAMILY.read(source)
            message = f"The outcome {source.name!r} has two levels, so its model is the binomial."
            notes = (*response.notes, Note("recoded", (source.name,), message))
            return replace(response, notes=notes, family=binomial.FAMILY.name)
        response, name = super().read(source), source.name
        if source.options.family is not None:
            return response
        listed = name in source.options.levels
        order = "" if listed else f", and order them in {levels_line(name, response.column.levels)}"
        message = (
            f"The {len(response.column.levels)} levels of {name!r} were taken as unordered "
            f"(`family: multinomial`). If they have an order, write `family: ordinal`{order}."
        )
        return replace(response, notes=(*response.notes, Note("recoded", (name,), message, listed)))

    def n_predictors(self, outcome: Column) -> int:
        return outcome.width

    def start(self, y: Floats, weights: Floats) -> tuple[float, Floats]:
        return 0.0, NO_PARAMETERS

    def mean(self, eta: Floats, own: Floats = NO_PARAMETERS) -> Floats:
        """Each level's probability, along the first axis."""
        return self.derivatives(np.zeros(eta.shape[1:]), eta, own)[2]

    def derivatives(self, y: Floats, eta: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        """The levels' probabilities stand for the curvature, which follows from them."""
        basis = contrasts(len(eta))
        observed, logits = basis.T[:, y.astype(np.int64)], np.tensordot(basis, eta, 1)
        top = logits.max(axis=0)
        odds = np.exp(logits - top)
        total = odds.sum(axis=0)
        odds /= total
        value = (observed * eta).sum(axis=0) - top - np.log(total)
        return value, observed - np.tensordot(basis.T, odds, 1), odds

    def curvature_at(self, y: Floats, slope: Floats) -> Floats:
        basis, seen = contrasts(slope.shape[1]), ~np.isnan(y)
        centre = basis[np.nan_to_num(y).astype(np.int64)] - slope
        chances = np.maximum(centre @ basis.T + 1 / len(basis), 0.0)
        second = np.tensordot(chances, basis[:, :, None] * basis[:, None], 1)
        return (second - centre[:, :, None] * centre[:, None]) * seen[:, None, None]

    def integrate(self, y: Floats, mean: Floats, variance: Floats, own: Floats) -> Floats:
        """`variance` has a matrix a case. The rows are `g`, its gradient in the mean, and its
        derivative in that matrix. They are the derivatives of the rule itself, so that EM climbs a
        smooth function whatever the rule's error."""
        from missel.solvers.integration.cubature import Roots, spherical_radial_rule
        from missel.solvers.integration.quadrature import KNOWN

        width, seen = len(mean), ~np.isnan(y)
        g, uncertain = (
            np.zeros((1 + width + width**2, len(y))),
            np.einsum("ijj->i", variance) >= KNOWN,
        )
        known = np.flatnonzero(seen & ~uncertain)
        basis, (nodes, weights) = contrasts(width), spherical_radial_rule(width)
        value, slope, chances = self.derivatives(y[known], mean[:, known], own)
        centre = basis.T @ chances
        heat = (slope[:, None] * slope + centre[:, None] * centre).reshape(width**2, -1)
        heat -= (basis[:, :, None] * basis[:, None]).reshape(width + 1, -1).T @ chances
        g[:, slice(None) if len(known) == len(y) else known] = np.vstack([value, slope, heat / 2])
        linear = np.insert(nodes, 0, 1.0, axis=1)
        for cases in _batches(seen & uncertain, len(weights)):
            roots, levels = Roots.of(variance[cases]), y[cases].astype(np.int64)
            density, odds, totals = _at_points(levels, mean[:, cases], roots.power(1))
            peak = density.max(axis=1)
            mass = np.exp(density - peak[:, None]) * weights
            total = mass.sum(axis=1)
            mass /= total[:, None]
            odds *= (mass / totals)[:, None]
            # The score in the logits, summed over the points with 1 and with their coordinates.
            sums = -(odds.reshape(-1, len(nodes)) @ linear).reshape(len(cases), width + 1, -1)
            sums[np.arange(len(cases)), levels] += mass @ linear
            sums = basis.T @ sums
            in_variance = roots.in_covariance(sums[:, :, 1:]).reshape(-1, width**2)
            g[:, cases] = np.vstack([peak + np.log(total), sums[:, :, 0].T, in_variance.T])
        return g

    def expected_log_density(self, y: Floats, mean: Floats, variance: Floats) -> Floats:
        """Over normal linear predictors, which are laid out as for `integrate`."""
        from missel.solvers.integration.cubature import Roots, spherical_radial_rule

        weights, expected = spherical_radial_rule(len(mean))[1], np.empty(len(y))
        for cases in _batches(np.ones(len(y), dtype=bool), len(weights)):
            root = Roots.of(variance[cases]).power(1)
            expected[cases] = (
                _at_points(y[cases].astype(np.int64), mean[:, cases], root)[0] @ weights
            )
        return expected

    def expected(self, mean: Floats, variance: Floats, own: Floats) -> Floats:
        from missel.solvers.integration.cubature import Roots, spherical_radial_rule

        weights = spherical_radial_rule(len(mean))[1]
        parts = [
            self.mean(Roots.of(variance[cases]).points(mean[:, cases])) @ weights
            for cases in _batches(np.ones(len(variance), dtype=bool), len(weights))
        ]
        return np.hstack(parts)

    def information(self, x: Floats, curvature: Floats, weights: Floats) -> Floats:
        """The coefficients of one linear predictor follow those of another.

        It is a sum over the pairs of levels, each weighted by the product of their chances.
        """
        levels, size = len(curvature), x.shape[1]
        basis, (a, b) = contrasts(levels - 1), upper_triangle(levels, 1)
        by_pair, ends = np.zeros((len(a), size, size)), a.searchsorted(range(levels)).tolist()
        for start in range(0, len(x), PIECE):
            cases = slice(start, start + PIECE)
            chances = np.ascontiguousarray(curvature[:, cases])
            both = np.empty((len(a), chances.shape[1]))
            for k, own in enumerate(chances[:-1] * weights[cases]):
                np.multiply(own, chances[k + 1 :], out=both[ends[k] : ends[k + 1]])
            by_pair += grams(x[cases], both)
        by_level = np.zeros((levels, levels, size, size))
        by_level[a, b] = by_level[b, a] = -by_pair
        by_level[range(levels), range(levels)] = -by_level.sum(axis=0)
        total = basis.T @ (basis.T @ by_level.reshape(levels, levels, -1)).reshape(levels, -1)
        total = total.reshape(levels - 1, levels - 1, size, size).swapaxes(1, 2)
        return total.reshape([(levels - 1) * size] * 2)

    def as_predictor(self, y: Floats, exposure: Exposure) -> Floats:
        """An indicator for each level but the first."""
        return np.where(np.isnan(y)[:, None], np.nan, y[:, None] == np.unique(y[~np.isnan(y)])[1:])

    def supported_regressors(self, y: Floats) -> float:
        return super().supported_regressors(y) / max(np.nanmax(y), 1.0)

    def binary_parts(self, y: Floats) -> list[Floats]:
        return [np.where(np.isnan(y), np.nan, y == k) for k in np.unique(y[~np.isnan(y)])]

    def describe(self, own: Floats) -> str:
        return "Each level was compared with the first, and a variable entered for all at once."

    def tabulate(
        self, outcome: Column, terms: pd.DataFrame, transform: Floats, estimates: Floats
    ) -> tuple[pd.DataFrame, Floats, Floats]:
        """Each level's log odds against the first. The coefficients come term by term."""
        if len(estimates) == transform.shape[1]:  # A chain tabulates one logit at a time.
            return super().tabulate(outcome, terms, transform, estimates)
        logits = contrasts(outcome.width)[1:] - contrasts(outcome.width)[0]
        matrix = np.vstack([np.kron(transform, row) for row in logits])
        terms = pd.concat([terms.add_prefix(f"{level}: ", axis=0) for level in outcome.levels[1:]])
        return terms.rename_axis("term"), matrix, np.zeros(len(terms))


FAMILY = Multinomial()
