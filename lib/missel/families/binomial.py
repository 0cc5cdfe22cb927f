"""An outcome of two values: logistic regression."""

from abc import ABC
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from missel.arrays import Floats
from missel.families.base import NO_PARAMETERS, Family, Words
from missel.families.response import Response, Source
from missel.messages import InputError, quote_names
from missel.readers.cells import read_cells
from missel.tables.checks.codes import doubt_labels, doubt_numbers
from missel.tables.checks.suspicion import config_line
from missel.tables.column import Column
from missel.tables.labels.events import with_event


class Binary(Family, ABC):
    """What holds for an outcome of two values, whatever the link."""

    bounded = plain_glm = True
    rows_per_column, screening_ridge = 4, 0.05

    def read(self, source: Source) -> Response:
        name, cells = source.name, source.cells
        if cells.form == "labels" and len(cells.labels) > 2 and source.declared != "continuous":
            raise InputError(_too_many(name, cells.labels))
        read = source.typed(source.declared if source.is_discrete() else "continuous")
        if read.column.kind != "binary":
            values = read_cells(source.series, as_labels=True)
            hints = doubt_labels(name, values) + doubt_numbers(name, cells.values)
            advice = [note.message for note in hints[:1]] + _on_trials(source)
            raise InputError(" ".join([_too_many(name, values.labels), *advice]))
        column, y, notes = with_event(read.column, read.y, source.series, source.options)
        return Response(column, y, (*read.notes, *notes))

    def draw(self, rng: np.random.Generator, eta: Floats, own: Floats) -> Floats:
        return (rng.random(len(eta)) < self.mean(eta)).astype(float)

    def expected(self, mean: Floats, variance: Floats, own: Floats) -> Floats:
        return np.exp(self.integrate(np.ones(len(mean)), mean, variance, own)[0])

    def outcomes(self, mean: Floats, deviation: Floats, own: Floats) -> tuple[Floats, Floats]:
        return np.tile([0.0, 1.0], (len(mean), 1)), np.zeros((len(mean), 2))

    def supported_regressors(self, y: Floats) -> float:
        events = float(np.nansum(y))
        return min(events, self.sample_size(y) - events) / 3

    def event(self, column: Column) -> str | None:
        return column.levels[1]


def _too_many(name: str, labels: tuple[str, ...]) -> str:
    return (
        f"The outcome {name!r} has {len(labels):,} different values ({quote_names(labels)}), and a "
        "binary outcome needs two. Recode it under 'derive', declare a value under "
        "'missing_codes', or leave rows out with 'filter'."
    )


def _on_trials(source: Source) -> list[str]:
    """For an outcome that may count successes, or be their share."""
    if source.cells.form != "numbers" or (source.cells.values < 0).any() or source.options.matched:
        return []
    if source.options.weights is None:
        return ["If it holds successes or their share, name the column of trials as `trials`."]
    line = config_line("trials", source.options.weights)
    return [f"If it is a share of so many trials, write `{line}` in place of `weights`."]


class Binomial(Binary):
    name = "binomial"
    words = Words("logistic", "Odds ratio", True, "the odds of the event")
    roles = ("offset", "matched", "trials", "failures")
    canonical = logistic = random_intercept = True

    def start(self, y: Floats, weights: Floats) -> tuple[float, Floats]:
        share = weights @ y / weights.sum()
        return float(np.log((share + 1e-10) / (1 - share + 1e-10))), NO_PARAMETERS

    def log_density(self, y: Floats, eta: Floats, own: Floats = NO_PARAMETERS) -> Floats:
        from missel.solvers.integration.quadrature import logistic

        return y * eta - logistic(eta)[0]

    def derivatives(self, y: Floats, eta: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        from missel.solvers.integration.quadrature import logistic

        cumulant, chance, variance = logistic(eta)
        return y * eta - cumulant, y - chance, variance

    def mean(self, eta: Floats, own: Floats = NO_PARAMETERS) -> Floats:
        return expit(eta)

    def integrate(self, y: Floats, mean: Floats, variance: Floats, own: Floats) -> Floats:
        from missel.solvers.integration.quadrature import integrate_canonical

        return integrate_canonical(False, y, mean, variance)

    def screening_loss(
        self, y: Floats, weights: Floats, variance: Floats, dispersion: float = 1.0
    ) -> "AttenuatedLogistic":
        return AttenuatedLogistic(y, weights, 1 / np.sqrt(1 + np.pi * variance / 8))


@dataclass(frozen=True)
class AttenuatedLogistic:
    """Logistic regression in which the variance of filled cells flattens a row's curve."""

    y: Floats
    weights: Floats
    attenuation: Floats

    def __call__(self, linear_predictor: Floats) -> tuple[float, Floats, Floats]:
        logit, scale = self.attenuation * linear_predictor, self.weights * self.attenuation
        value, slope, curvature = FAMILY.derivatives(self.y, logit, NO_PARAMETERS)
        total = -float(self.weights @ value)
        return total, scale * slope, scale * self.attenuation * (curvature + 1e-12)

    def deviance(self, value: float) -> float:
        return 2 * value


FAMILY = Binomial()
