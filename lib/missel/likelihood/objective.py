"""What a fit maximises. The driver, the sandwich, the searches and the imputations know no more.

An objective is a design with its completions. Its *units* are independent: rows, or groups of them.
It does not change: a method that draws or adapts anything returns another.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.estimates import DegreesOfFreedom
from missel.likelihood.covariates.expected import ExpectedColumns
from missel.likelihood.estep.completions import Completions
from missel.likelihood.estep.exact import Posterior
from missel.likelihood.groups.intercepts import Intercepts
from missel.likelihood.information.held import Held
from missel.likelihood.model import JointModel
from missel.likelihood.profile import over_rows
from missel.likelihood.score import Evaluation
from missel.likelihood.separation import with_ridges
from missel.messages import Note

Effort = tuple[int, int]
Step = Callable[[JointModel, Floats], Floats]
"""The linear map from a score to a step."""
Abandon = Callable[[Evaluation], bool]
"""It sees each evaluation that has curvatures, and may end a maximisation unconverged."""
EVERY = slice(None)
LONG, MOST_SLACK = 1000, 10.0


@dataclass(frozen=True)
class Maximum:
    """Where a maximisation stopped, and the objective as it then was."""

    objective: "Objective"
    evaluation: Evaluation
    converged: bool
    iterations: int
    gain: float
    """How far the estimates moved, as a gain in log-likelihood for each parameter."""

    @property
    def model(self) -> JointModel:
        return self.evaluation.model

    def released(self) -> Self:
        """With an objective that holds no information, and so serves other weights and models."""
        return replace(self, objective=self.objective.holding(None))


@dataclass(frozen=True)
class Bread:
    """The inverse of the equations' derivative. It has a column for each tabulated parameter."""

    sensitivity: Floats
    """The matrix from a unit's score to its influence on them."""
    covariance: Floats
    """Theirs if the outcome's variance is as modelled, with the other parameters estimated too."""
    assumed: Floats
    """The inverse curvature of the objective's value, and so the covariance that a criterion takes
    them to have. For a likelihood it is the same."""
    notes: tuple[Note, ...] = ()
    indicator_errors: tuple[Floats, ...] = field(default=(), kw_only=True)
    """The standard errors in each regression of a missingness model."""
    of_rivals: Floats | None = field(default=None, kw_only=True)
    """As `sensitivity`, with a column for each coefficient of the competing events' hazards."""
    held: Held | None = field(default=None, kw_only=True)
    """A long table's whole information, for its refits."""


class Leverage(NamedTuple):
    """What makes the hat matrix of independent rows."""

    regressors: Floats
    curvatures: Floats
    """Each row's information on its linear predictors, as a matrix."""
    ridge: Floats


@dataclass(frozen=True)
class Verdict:
    """What a check of the outcome's variance decided."""

    robust: bool
    notes: tuple[Note, ...] = ()
    dispersion: float = 1.0
    """What the variance of every estimate is known to be multiplied by."""


@dataclass(frozen=True)
class Objective(ABC):
    design: Design

    moves_limits: ClassVar[bool] = False
    """Whether `seed_move` is of the confidence limits."""
    is_likelihood: ClassVar[bool] = True
    """Whether its value is the log-likelihood of what was observed."""
    noise: ClassVar[float] = 0.0
    """How far numerical integration may put its value and its score at odds."""

    @property
    def slack(self) -> float:
        """How many times further from the maximum a fit may be that only places a sample. A sample
        is as good as its model is near in each row, so that grows with the rows beyond `LONG`."""
        return min(max(len(self.design.y) / LONG, 1.0), MOST_SLACK)

    # Completions

    @property
    @abstractmethod
    def sample(self) -> Completions:
        """How much of the integral over the holes is sampled."""

    @abstractmethod
    def schedule(self, model: JointModel) -> tuple[Effort, ...]:
        """The efforts with which the completions are drawn, as the estimates get nearer."""

    @abstractmethod
    def redrawn(self, model: JointModel, seed: tuple[int, ...], effort: Effort) -> Self:
        """With completions that are placed under this model."""

    @abstractmethod
    def renewed(self, model: JointModel, margins: bool) -> tuple[Self, JointModel]:
        """Between two draws, estimate what has no score: perhaps the `margins`, and its own."""

    @abstractmethod
    def seed_move(self, model: JointModel, bread: Bread, errors: Floats, seed: int) -> float:
        """About the most that other completions move a coefficient, in its standard `errors`."""

    # The maximum

    @abstractmethod
    def evaluate(self, model: JointModel, curved: bool = False) -> Evaluation:
        """The value and the score, and if `curved` what a step needs."""

    @abstractmethod
    def step(self, evaluation: Evaluation, slow: bool = False) -> Step:
        """For an evaluation with curvatures. If progress is `slow`, a costlier one is worth it."""

    @abstractmethod
    def maximise(
        self, model: JointModel, tolerance: float, abandon: Abandon | None = None
    ) -> Maximum:
        """From this model, until a step would gain under half the tolerance."""

    @property
    def has_exact_steps(self) -> bool:
        """Whether a step is Newton's, as it is when nothing is integrated."""
        return False

    def with_ridges(self, start: JointModel, reached: Evaluation) -> JointModel:
        """As `separation.with_ridges`."""
        return with_ridges(start, reached.model, reached.curvatures)

    # Smaller models

    @abstractmethod
    def for_search(self, full: JointModel, bread: Bread) -> "Objective":
        """For many quick fits, whose values compare with each other and with the full model's."""

    def holding(self, held: Held | None) -> Self:
        """For a fit near a model whose information is known, or with `None` for any fit again."""
        return self

    def start_from(self, near: JointModel, regressors: Ints, slopes: Floats) -> JointModel:
        """Where to start the fit of a model with these regressors."""
        return near.restricted(regressors, slopes)

    @abstractmethod
    def slope_curvature(self, model: JointModel) -> Floats:
        """In the coefficients of all the design's regressors, with the covariate model held."""

    # The variance

    @abstractmethod
    def bread(self, model: JointModel) -> Bread:
        """At a maximum."""

    @abstractmethod
    def influences(self, model: JointModel, bread: Bread) -> Floats:
        """Each unit's weighted score times the bread."""

    def tail_covariance(self, model: JointModel) -> Floats | float:
        """What the doubt about censored columns' tails adds to that of the estimates."""
        return 0.0

    def leverage(self, model: JointModel) -> Leverage | None:
        """If the units are rows."""
        return None

    @abstractmethod
    def freedom(self, model: JointModel, robust: bool) -> tuple[DegreesOfFreedom, float]:
        """With the factor that undoes the bias of an estimated dispersion in the bread."""

    @abstractmethod
    def check(self, model: JointModel, bread: Bread, standard_errors: str) -> Verdict:
        """Whether to take the sandwich, under this value of the option."""

    # The posterior

    @abstractmethod
    def reweighted(self, factors: Floats) -> Self:
        """With each row's weight multiplied. The rows of a unit have the same factor."""

    def with_tails_drawn(
        self, model: JointModel, rng: np.random.Generator
    ) -> tuple[Self, JointModel]:
        """With a draw of how far the censored columns reach, and completions for it."""
        return self, model

    @abstractmethod
    def draw(
        self, model: JointModel, rng: np.random.Generator, columns: Ints | slice = EVERY
    ) -> Floats:
        """These of the columns and then the outcome, with their holes drawn."""

    @abstractmethod
    def on_complete(self, design: Design, model: JointModel) -> tuple["Objective", JointModel]:
        """The like objective of a table without holes, whose regressors are those that the model's
        outcome has, and the model as one of it."""

    @abstractmethod
    def by_rows(self, model: JointModel) -> tuple[Design, Iterator[Posterior]]:
        """The rows' posteriors in the design's regressors, and the design that they are of."""

    @abstractmethod
    def expected_columns(self, model: JointModel) -> ExpectedColumns:
        """For a model of the columns alone."""

    def expected_terms(self, model: JointModel, columns: list[int]) -> Floats:
        """Each row's posterior mean of these columns' regressors."""
        return posterior_terms(*self.by_rows(model), columns)

    def covariate_models(self, model: JointModel) -> list[tuple[Design, JointModel]]:
        return [(self.design, model)]

    def intercepts(self, model: JointModel) -> Intercepts | None:
        return None

    @property
    def weighing(self) -> str:
        """What weighs the completions, in words, if the outcome's own model does not."""
        return ""

    def notes(self, model: JointModel) -> list[Note]:
        """What it has to say of its own approximations."""
        return []


def posterior_terms(design: Design, posteriors: Iterable[Posterior], columns: list[int]) -> Floats:
    """As `Objective.expected_terms`, for the rows of this design."""
    places = design.regressors_of(np.array(columns))[1:]

    def means(post: Posterior) -> Floats:
        return post.chunk.total(post.expected_regressors()[:, places] * post.probabilities[:, None])

    return over_rows(design, posteriors, means)
