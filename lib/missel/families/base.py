"""What a family is: a response, its density given a linear predictor, and its words.

A family must say how its response is read and drawn, and give its mean and its log density with
two derivatives. Everything else has a default that follows from those, which a family overrides
where it has a closed form. `own` is always the vector of the family's own parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.families.exposure import Exposure
from missel.families.offset import read_offset
from missel.families.response import Response, Source
from missel.messages import Note
from missel.solvers.linear import gram
from missel.tables.column import Column

if TYPE_CHECKING:
    from missel.families.cox.baseline import Baseline
    from missel.solvers.sparse import Loss

NO_PARAMETERS = np.zeros(0)
STEP = 1e-4
"""Of the central differences in a family's own parameters, which are all of order one."""


@dataclass(frozen=True)
class Words:
    """How a report speaks of a family."""

    model: str
    """As in "a logistic regression"."""
    effect: str
    """What a coefficient is called, after exponentiation if `ratios`."""
    ratios: bool
    target: str
    """What the effects act on. `{outcome}` stands for the outcome's name."""
    unbounded: str = "Separation"
    """What it is called when the data do not bound an effect."""
    assumption: str = ""
    """What it is called that the own parameters do not vary with the columns, if it is checked."""


class Family(ABC):
    name: ClassVar[str]
    words: ClassVar[Words]
    roles: ClassVar[tuple[str, ...]] = ("offset",)
    """The options that may say more of its response, most by naming a further column."""
    least_squares: ClassVar[bool] = False
    """The outcome is standardised, and its one own parameter is the log of its variance."""
    scaled: ClassVar[bool] = False
    """Although it is not least squares, a free `dispersion` divides its deviance."""
    tabulates_own: ClassVar[bool] = False
    """Its own parameters are among the coefficients that a user sees."""
    plain_glm: ClassVar[bool] = False
    """It has one linear predictor and no own parameter. `least_squares` may stand in for this."""
    canonical: ClassVar[bool] = False
    """It is an exponential family whose natural parameter is the linear predictor."""
    logistic: ClassVar[bool] = False
    """It is one trial whose log odds are the linear predictor."""
    bounded: ClassVar[bool] = False
    """Its density never exceeds one, so that separation lets the slopes grow without end."""
    fixed_dispersion: ClassVar[bool] = False
    """Its mean fixes its variance, although data can vary more."""
    variance_follows_mean: ClassVar[bool] = False
    """By a rule whose dispersion is estimated from the whole shape, so a long tail can break it."""
    needs_sandwich: ClassVar[bool] = False
    """Its variance is known to be wrong for the outcome."""
    weighing: ClassVar[str] = ""
    """The law among `weighing` that weighs the holes, if the outcome does not follow this one."""
    has_baseline: ClassVar[bool] = False
    """A baseline hazard supplies its offset, and takes the place of the intercept."""
    timed: ClassVar[bool] = False
    """Its exposure is a follow-up. Matched sets have a baseline and no time."""
    draws_outcome: ClassVar[bool] = True
    """A missing outcome can be drawn, or summed over."""
    random_intercept: ClassVar[bool] = False
    """Under `groups` it gets one, and has a `latent_variance`. Others get a cluster sandwich."""
    step: ClassVar[str] = "per unit of {outcome}"
    """What a slope on `as_predictor` is."""
    rows_per_column: ClassVar[int] = 2
    """Screening keeps `n / (rows_per_column log n)` columns (Xu, 2012, section 2.5.1)."""
    screening_ridge: ClassVar[float] = 0.01
    """Too weak to matter unless a fit is separated or collinear."""

    @abstractmethod
    def read(self, source: Source) -> Response:
        """Parse and check the response."""

    @abstractmethod
    def start(self, y: Floats, weights: Floats) -> tuple[float, Floats]:
        """A first intercept, and first values of the own parameters."""

    @abstractmethod
    def derivatives(self, y: Floats, eta: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        """The log density, its slope in the linear predictor `eta`, and minus its curvature."""

    @abstractmethod
    def mean(self, eta: Floats, own: Floats = NO_PARAMETERS) -> Floats:
        """What is predicted for a row without holes."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, eta: Floats, own: Floats) -> Floats:
        """An outcome for each linear predictor."""

    @property
    def option(self) -> str:
        """The value of `family` that gives it, by which a user knows it."""
        return self.name

    def draw_like(self, rng: np.random.Generator, y: Floats, eta: Floats, own: Floats) -> Floats:
        """Other outcomes for rows that have one."""
        return self.draw(rng, eta, own)

    def counts(self, y: Floats) -> tuple[Floats, Floats] | None:
        """The successes and the trials, if an outcome is a share of several."""
        return None

    def trials(self, y: Floats) -> Floats:
        """How many outcomes each row holds."""
        counts = self.counts(y)
        return np.ones(len(y)) if counts is None else np.nan_to_num(counts[1])

    def n_predictors(self, outcome: Column) -> int:
        """How many linear predictors this outcome has. With several, `eta` has a row for each."""
        return 1

    def curvature_at(self, y: Floats, slope: Floats) -> Floats:
        """With several predictors: minus the log density's Hessian, a matrix a case, where its
        gradient is a row of `slope`."""
        raise NotImplementedError

    def binary_parts(self, y: Floats) -> list[Floats]:
        """With several predictors: the binary outcomes that screening takes in this one's place."""
        raise NotImplementedError

    def first_own(self, y: Floats, weights: Floats, outcome: Column) -> Floats:
        """First values of an outcome's own parameters, although these rows may lack a level."""
        return self.start(y, weights)[1]

    def log_density(self, y: Floats, eta: Floats, own: Floats = NO_PARAMETERS) -> Floats:
        return self.derivatives(y, eta, own)[0]

    def own_slopes(self, y: Floats, eta: Floats, own: Floats) -> Floats:
        """The log density's derivative in each own parameter, along a new first axis."""
        return np.zeros((0, *np.broadcast_shapes(y.shape, eta.shape)))

    def baseline(self, y: Floats, exposure: Exposure) -> "Baseline":
        """For a family that `has_baseline`: that of these rows, not yet fitted."""
        raise NotImplementedError

    def exposure_of(
        self, rows: pd.DataFrame, roles: Mapping[str, str], outcome: Column
    ) -> Exposure:
        """The exposure that a prediction needs of new rows, from the columns that `roles` name."""
        return read_offset(rows, roles, outcome)

    def predictions(
        self, mean: Floats, outcome: Column, index: pd.Index
    ) -> pd.Series | pd.DataFrame:
        """What `mean` gives, as the user sees it: a number a row, or a probability a level."""
        if mean.ndim > 1:
            return pd.DataFrame(mean.T, index=index, columns=list(outcome.levels))
        if self.least_squares:
            mean = outcome.centre + outcome.scale * mean
        return pd.Series(mean, index=index, name="prediction")

    def dispersion(self, own: Floats) -> float:
        """What divides the log-likelihood of an exponential family."""
        return 1.0

    @property
    def estimates_dispersion(self) -> bool:
        """Whether an own parameter takes up the variation that the columns leave."""
        return self.least_squares or self.variance_follows_mean

    def reported_dispersion(self, own: Floats) -> float:
        return self.dispersion(own)

    def latent_variance(self, y: Floats, own: Floats) -> float:
        """The variance within groups on the scale of the linear predictor, for an intraclass
        correlation (Nakagawa, Johnson and Schielzeth, 2017). This is for a normal or logit link."""
        return self.dispersion(own) if self.least_squares else np.pi**2 / 3

    def describe(self, own: Floats) -> str:
        """A sentence on the own parameters, for a report's methods."""
        return ""

    def notes_on_own(self, y: Floats, outcome: Column, own: Floats) -> list[Note]:
        """What there is to say of the own parameters' estimates."""
        return []

    def tabulate(
        self, outcome: Column, terms: pd.DataFrame, transform: Floats, estimates: Floats
    ) -> tuple[pd.DataFrame, Floats, Floats]:
        """The terms that a user sees, and their estimates as a matrix and a shift.

        `terms` and `transform` are those of one linear predictor. The matrix multiplies the
        `estimates`: the coefficients, and if `tabulates_own` the own parameters, linearised there.
        """
        shift = np.zeros(len(terms))
        if self.least_squares:
            transform, shift[0] = transform * outcome.scale, outcome.centre
        return terms, transform, shift

    def own_by_column(self, own: Floats, slopes: Floats) -> Floats:
        """For a family with an `assumption`: how far a term's effects spread out, if the own
        parameters have these slopes in it."""
        raise NotImplementedError

    def integrate(self, y: Floats, mean: Floats, variance: Floats, own: Floats) -> Floats:
        """The log of the density's integral over a normal linear predictor, one column a case.

        The rows are that `g`, its first four derivatives in the mean, and its derivative in each
        own parameter. All are zero where `y` is missing.
        """
        from missel.solvers.integration.quadrature import integrate_density

        return integrate_density(
            lambda y, eta: self.derivatives(y, eta, own),
            lambda y, eta: self.own_slopes(y, eta, own),
            *(y, mean, variance, len(own)),
        )

    def own_derivatives(self, y: Floats, mean: Floats, variance: Floats, own: Floats) -> Floats:
        """The derivative of all that `integrate` gives, in each own parameter in turn."""
        result = np.empty((len(own), 5 + len(own), len(y)))
        for k, step in enumerate(STEP * np.eye(len(own))):
            up, down = (self.integrate(y, mean, variance, own + s) for s in (step, -step))
            result[k] = (up - down) / (2 * STEP)
        return result

    def own_curvature(
        self, y: Floats, mean: Floats, variance: Floats, own: Floats, g: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """For the M-step: each case's weighted information between the own parameters and the
        predictor's mean, the same for its variance, and the total among the own parameters."""
        seen, across = ~np.isnan(y), np.zeros((len(own), len(y)))
        mode, weights = (mean + variance * g[1])[seen], weights[seen]
        complete, among = self.own_information(y[seen], mode, weights, own)
        # Laplace's approximation: the predictor's uncertainty absorbs a share of each.
        kept = np.maximum(1 + variance * g[2], 0.0)[seen]
        across[:, seen] = complete * kept * weights
        among = among - (across * variance)[:, seen] @ complete.T
        return across, np.zeros_like(across), among

    def own_information(
        self, y: Floats, eta: Floats, weights: Floats, own: Floats
    ) -> tuple[Floats, Floats]:
        """On complete data: each case's information between the own parameters and its predictor,
        and the weighted total among the own parameters."""
        up, down = (self.own_slopes(y, eta + step, own) for step in (STEP, -STEP))
        among = np.array(
            [
                (self.own_slopes(y, eta, own - step) - self.own_slopes(y, eta, own + step))
                @ weights
                for step in STEP * np.eye(len(own))
            ]
        )
        return (down - up) / (2 * STEP), (among + among.T) / (4 * STEP)

    def fit_own(self, y: Floats, eta: Floats, weights: Floats, own: Floats) -> Floats:
        """The own parameters' M-step on complete data."""
        if not len(own):
            return own
        value = self.log_density(y, eta, own) @ weights
        for _ in range(50):
            score = self.own_slopes(y, eta, own) @ weights
            values, vectors = np.linalg.eigh(self.own_information(y, eta, weights, own)[1])
            step = vectors @ (score @ vectors / (np.abs(values) + 1e-5))
            if score @ step < 1e-2:  # Newton's last step needs no check.
                return own + step.clip(-1, 1)
            step /= max(np.abs(step).max() / 2, 1.0)
            for halvings in range(20):
                trial = own + step / 2**halvings
                if (reached := self.log_density(y, eta, trial) @ weights) > value:
                    own, value = trial, reached
                    break
            else:
                break
        return own

    def information(self, x: Floats, curvature: Floats, weights: Floats) -> Floats:
        """Minus the Hessian in the coefficients of `x`, from the curvature of `derivatives`."""
        return gram(x, weights * curvature.reshape(-1))

    def expected(self, mean: Floats, variance: Floats, own: Floats) -> Floats:
        """The prediction, averaged over a normal linear predictor."""
        from missel.solvers.integration.quadrature import normal_rule

        nodes = zip(*normal_rule(48), strict=True)
        return np.sum([w * self.mean(mean + t * np.sqrt(variance), own) for t, w in nodes], axis=0)

    def outcomes(self, mean: Floats, deviation: Floats, own: Floats) -> tuple[Floats, Floats]:
        """The values over which a missing outcome is summed, a row for each linear predictor with
        this mean and standard deviation, and the log weight of each."""
        raise NotImplementedError

    def n_outcomes(self, own: Floats) -> int:
        """How many values `outcomes` gives."""
        return self.outcomes(np.zeros(1), np.zeros(1), own)[0].shape[1]

    def as_predictor(self, y: Floats, exposure: Exposure) -> Floats:
        """The outcome as one term or several in a regression that imputes another column."""
        return y - exposure.offset if self.least_squares else y

    def normal_reading(self, y: Floats) -> tuple[Floats, Floats]:
        """Each outcome as a noisy reading of its linear predictor, with its precision at a
        dispersion of one. It guides a sampler's proposal, so a precision of 0 will do."""
        return np.nan_to_num(y), ~np.isnan(y) * float(self.least_squares)

    def saturated(self, y: Floats, own: Floats) -> Floats:
        """The log density of a model that fits every outcome exactly."""
        return np.zeros(len(y))

    def sample_size(self, y: Floats) -> int:
        """The `n` of a criterion."""
        return int(np.count_nonzero(~np.isnan(y)))

    def supported_regressors(self, y: Floats) -> float:
        """How many coefficients these outcomes can bear."""
        return self.sample_size(y) / 6

    def event(self, column: Column) -> str | None:
        """The value that counts as the event, if one does."""
        return None

    def screening_loss(
        self, y: Floats, weights: Floats, variance: Floats, dispersion: float = 1.0
    ) -> "Loss":
        """Minus the log-likelihood, when filled cells give each linear predictor a `variance`."""
        return self.screening_loss_at(y, weights, variance, self.start(y, weights)[1])

    def screening_loss_at(
        self, y: Floats, weights: Floats, variance: Floats, own: Floats
    ) -> "Loss":
        """The same, with the own parameters at these values."""
        return IntegratedLoss(self, y, weights, variance, own)


@dataclass(frozen=True)
class IntegratedLoss:
    """A family's exact integral, with its own parameters held."""

    family: Family
    y: Floats
    weights: Floats
    variance: Floats
    own: Floats

    def __call__(self, linear_predictor: Floats) -> tuple[float, Floats, Floats]:
        g = self.family.integrate(self.y, linear_predictor, self.variance, self.own)
        return -float(self.weights @ g[0]), self.weights * g[1], 1e-12 - self.weights * g[2]

    def deviance(self, value: float) -> float:
        return 2 * value
