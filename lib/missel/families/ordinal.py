"""Ordered levels: the proportional odds model (McCullagh, 1980).

`P(y <= k) = expit(cut_k - eta)`, as in R's `polr`. Inside, the linear predictor has an intercept,
the first cut point is zero, and the own parameters are the logs of the gaps between cut points.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from missel.arrays import Floats, Ints
from missel.families.base import NO_PARAMETERS, Words
from missel.families.levels import Levels
from missel.families.response import Response, Source
from missel.messages import InputError, Note, quote_names
from missel.readers.cells import Cells, reordered, to_number
from missel.tables.column import Column
from missel.tables.labels.order import declared_order, has_lost_order, in_order
from missel.tables.labels.scales import levels_line

FARTHEST = 150.0
"""Log odds are cut off here, so that a product of two odds is finite."""


def cut_points(own: Floats) -> Floats:
    return np.append(0.0, np.exp(own).cumsum())


def _odds(levels: Ints, eta: Floats, own: Floats) -> tuple[Floats, Floats]:
    """The odds of a higher level than each row's, and those of a lower."""
    edges = np.exp(np.minimum(cut_points(own), FARTHEST))
    odds = np.exp(np.clip(eta, -FARTHEST, 2 * FARTHEST))
    return odds * np.append(1 / edges, 0.0)[levels], np.append(0.0, edges)[levels] / odds


def _by_gap(levels: Ints, slope: Floats, higher: Floats, own: Floats) -> Floats:
    """The own slopes, from the slope in the predictor and the chance of a higher level.

    A level's own gap moves its upper cut point, and each gap below it moves both.
    """
    shape = (len(own), *[1] * slope.ndim)
    gaps, widened = np.exp(own).reshape(shape), np.arange(1, len(own) + 1).reshape(shape)
    inside = higher + 1 / np.expm1(np.minimum(gaps, FARTHEST))
    return gaps * ((levels == widened) * inside - (levels > widened) * slope)


class Ordinal(Levels):
    name = "ordinal"
    words = Words(
        "proportional odds",
        "Odds ratio",
        True,
        "the odds of a higher level of {outcome}",
        assumption="proportional odds",
    )
    tabulates_own = random_intercept = True
    rows_per_column, most_levels = 3, 50

    def ordered(self, source: Source, cells: Cells) -> Cells:
        name = source.name
        if name in source.options.reference:
            raise InputError(
                f"Option 'reference' names the ordinal outcome {name!r}, which has no reference "
                "level. Remove it, and give the order under 'levels'."
            )
        if (order := declared_order(source.frame, name, source.options)) is not None:
            return in_order(name, cells, order)
        numbers = np.array([to_number(label) for label in cells.labels])
        if np.isnan(numbers).any():
            raise InputError(
                f"The order of the levels of {name!r} is not known, and the alphabet is no guide. "
                f"Put {quote_names(cells.labels, 12)} from lowest to highest, as in "
                f"{levels_line(name, cells.labels)}."
            )
        return reordered(cells, np.argsort(numbers).tolist())

    def read(self, source: Source) -> Response:
        response, name = super().read(source), source.name
        if name in source.options.levels or not has_lost_order(source.series):
            return response
        message = (
            f"The file does not keep the order of the levels of {name!r}, so "
            f"{quote_names(response.column.levels, 12)} from lowest to highest is a guess. The "
            f"reverse turns every sign. Give the order as {levels_line(name)}."
        )
        return replace(response, notes=(*response.notes, Note("caution", (name,), message)))

    def start(self, y: Floats, weights: Floats, n_levels: int = 0) -> tuple[float, Floats]:
        counts = np.bincount(y.astype(np.int64), weights, max(n_levels, 2))
        counts = np.maximum(counts, 1e-3 * weights.mean())  # A resample can lack a level.
        cuts = logit(counts.cumsum()[:-1] / counts.sum())
        return float(-cuts[0]), np.log(np.diff(cuts))

    def first_own(self, y: Floats, weights: Floats, outcome: Column) -> Floats:
        return self.start(y, weights, len(outcome.levels))[1]

    def derivatives(self, y: Floats, eta: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        levels = y.astype(np.int64)
        higher, lower = _odds(levels, eta, own)
        not_higher, not_lower = 1 / (1 + higher), 1 / (1 + lower)
        widths = np.concatenate([[0.0], np.log(-np.expm1(-np.exp(own))), [0.0]])
        higher, lower = higher * not_higher, lower * not_lower
        value = widths[levels] + np.log(not_higher * not_lower)
        return value, lower - higher, higher * not_higher + lower * not_lower

    def own_slopes(self, y: Floats, eta: Floats, own: Floats) -> Floats:
        levels = y.astype(np.int64)
        higher, lower = (odds / (1 + odds) for odds in _odds(levels, eta, own))
        return _by_gap(levels, lower - higher, higher, own)

    def integrate(self, y: Floats, mean: Floats, variance: Floats, own: Floats) -> Floats:
        """One posterior mean gives every own slope."""
        from missel.solvers.integration.quadrature import integrate_density

        def higher(y: Floats, eta: Floats) -> Floats:
            odds = _odds(y.astype(np.int64), eta, own)[0]
            return (odds / (1 + odds))[None]

        g = integrate_density(
            lambda y, eta: self.derivatives(y, eta, own), higher, y, mean, variance, 1
        )
        return np.vstack([g[:5], _by_gap(np.nan_to_num(y).astype(np.int64), g[1], g[5], own)])

    def mean(self, eta: Floats, own: Floats = NO_PARAMETERS) -> Floats:
        """Each level's probability, along a new first axis."""
        return np.diff(expit(cut_points(own)[:, None] - eta), axis=0, prepend=0.0, append=1.0)

    def outcomes(self, mean: Floats, deviation: Floats, own: Floats) -> tuple[Floats, Floats]:
        levels = np.tile(np.arange(len(own) + 2.0), (len(mean), 1))
        return levels, np.zeros(levels.shape)

    def tabulate(
        self, outcome: Column, terms: pd.DataFrame, transform: Floats, estimates: Floats
    ) -> tuple[pd.DataFrame, Floats, Floats]:
        """The cut points follow the slopes, and take the place of the intercept."""
        own = estimates[transform.shape[1] :]
        names = pd.Index([f"{low}|{high}" for low, high in pairwise(outcome.levels)], name="term")
        in_own = np.tri(len(names), len(own), -1) * np.exp(own)
        cuts = np.hstack([np.tile(-transform[0], (len(names), 1)), in_own])
        matrix = np.vstack([np.pad(transform[1:], ((0, 0), (0, len(own)))), cuts])
        shift = np.append(np.zeros(len(terms) - 1), cut_points(own) - in_own @ own)
        return pd.concat([terms[1:], pd.DataFrame({"column": ""}, names)]), matrix, shift

    def describe(self, own: Floats) -> str:
        return "A positive coefficient moves the outcome toward its higher levels."

    def own_by_column(self, own: Floats, slopes: Floats) -> Floats:
        """How far a column's log odds ratio at each cut point lies from that at the first."""
        return np.append(0.0, -(np.exp(own) * slopes).cumsum())

    def screening_loss_at(
        self, y: Floats, weights: Floats, variance: Floats, own: Floats
    ) -> "AttenuatedOrdinal":
        # The intercept has a ridge, so it is counted from the middle of the scale.
        edges = np.concatenate([[-np.inf], cut_points(own) - cut_points(own).mean(), [np.inf]])
        levels, attenuation = y.astype(np.int64), 1 / np.sqrt(1 + np.pi * variance / 8)
        return AttenuatedOrdinal(edges[levels], edges[levels + 1], weights, attenuation)


@dataclass(frozen=True)
class AttenuatedOrdinal:
    """Proportional odds in which the variance of filled cells flattens a row's curves."""

    lower: Floats
    upper: Floats
    weights: Floats
    attenuation: Floats

    def __call__(self, linear_predictor: Floats) -> tuple[float, Floats, Floats]:
        higher = expit(self.attenuation * (linear_predictor - self.upper))
        lower = expit(self.attenuation * (self.lower - linear_predictor))
        value = -float(self.weights @ np.log((1 - higher) * (1 - lower) + 1e-300))
        scale = self.weights * self.attenuation
        curvature = self.attenuation * (higher * (1 - higher) + lower * (1 - lower) + 1e-12)
        return value, scale * (lower - higher), scale * curvature

    def deviance(self, value: float) -> float:
        return 2 * value


FAMILY = Ordinal()
