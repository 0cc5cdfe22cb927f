"""The exact E-step: the posterior of each row's missing cells, and its observed log-likelihood.

A row is a short list of *completions*, each of which fixes its missing discrete cells. Given one,
the missing cells of the Gaussian block are normal with covariance `C`, and the outcome sees them
only through the linear predictor. With `g` the log of the outcome's integral over that predictor
and `b = C beta`, their posterior mean moves by `b g'` and their covariance by `b b' g''`.
`vector` has the same for an outcome with several linear predictors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.families.gaussian import LOG_2PI
from missel.likelihood.covariates.normal import Holes
from missel.likelihood.estep import vector
from missel.likelihood.estep.outcome import CompletedRows, normalise, variance_slope
from missel.likelihood.model import Equation, JointModel

__all__ = [
    "Chunk",
    "Posterior",
    "equation_density",
    "equation_predictors",
    "integrate",
    "normalise",
    "posterior",
]


@dataclass(frozen=True)
class Chunk(CompletedRows):
    """The completions of some rows."""

    rows: Ints
    """Positions in the design."""
    weights: Floats
    first: Ints
    holes: Holes
    """The block's cells that are left to be integrated exactly."""
    terms: Floats
    """One row a completion, with zeros in the holes."""
    responses: Floats
    """One row a regression, the outcome first, and one column a completion."""
    log_weights: Floats
    """The log of each completion's quadrature or sampling weight. Zero if it was enumerated."""
    exposure: Floats | None = None
    """The design's, one entry a row."""
    fixed: Floats | None = None

    @property
    def is_complete(self) -> bool:
        """Whether no row has anything to be summed or integrated over."""
        return self.one_each and not len(self.holes.cells)

    def offset(self, outcome: Equation) -> Floats | float:
        """What is added to each completion's linear predictor."""
        if outcome.baseline is not None:
            return self.repeat(outcome.baseline.offsets[self.rows])
        offset = outcome.distribution.offset(self.exposure)
        return offset if isinstance(offset, float) else self.repeat(offset)


@dataclass(frozen=True)
class Posterior:
    """A chunk under a model. Arrays have one entry a completion unless they say otherwise."""

    chunk: Chunk
    model: JointModel
    log_likelihoods: Floats
    """One entry a row, unweighted."""
    probabilities: Floats
    log_prior: Floats
    """The log density of everything but the outcome."""
    filled: Floats
    """The terms, with the holes at their mean given the other covariates."""
    residuals: Floats
    """The block's, at `filled`."""
    covariances: Floats
    """Each row's `C`, packed."""
    loadings: Floats
    """`b`: the covariance of the block's cells with the linear predictor."""
    g: Floats
    """As `Family.integrate` gives it."""
    predictor: tuple[Floats, Floats]
    """The linear predictor's mean, with any offset, and its variance given the covariates."""
    derivatives: list[tuple[Floats, Floats]]
    """The slope and the curvature of each equation's log density."""

    @cached_property
    def weights(self) -> Floats:
        """The probabilities times the rows' weights."""
        return self.probabilities * self.chunk.repeat(self.chunk.weights)

    @cached_property
    def shift(self) -> Floats:
        """How far the outcome moves the mean of the block's cells."""
        if self.model.outcome.width > 1:
            return vector.shift(self)
        return self.loadings * self.g[1][:, None]

    @cached_property
    def variance_slope(self) -> Floats:
        return variance_slope(self.g)

    def expected_terms(self) -> Floats:
        """The terms' posterior mean."""
        terms = self.filled.copy()
        terms[:, self.model.block.responses] += self.shift
        return terms

    def block_scatter(self, counted: Bools | bool = True) -> Floats:
        """The weighted sum of the posterior covariances of the block's cells."""
        weights = self.weights * counted
        prior = self.chunk.holes.total(self.covariances, self.chunk.total(weights))
        if self.model.outcome.width > 1:
            return prior - vector.narrowing(self, weights)
        narrowing = self.loadings * np.sqrt(-weights * self.g[2])[:, None]
        return prior - narrowing.T @ narrowing

    def equation_residuals(self, k: int) -> tuple[Floats, Floats | None]:
        """Equation `k`'s log density's derivatives in its predictors and in its log variance."""
        equation, slope = self.model.equations[k], self.derivatives[k][0]
        if not equation.has_variance:
            return slope, None
        return slope, (slope[0] ** 2 * equation.dispersion - 1) / 2


def equation_predictors(equations: tuple[Equation, ...], terms: Floats) -> list[Floats]:
    """Each equation's linear predictors, one column a completion, from a single product."""
    if not equations:
        return []
    stacked = np.concatenate([equation.padded(terms.shape[1]) for equation in equations]) @ terms.T
    ends = np.cumsum([len(equation.coefficients) for equation in equations])
    return [
        stacked[end - len(equation.coefficients) : end]
        for equation, end in zip(equations, ends, strict=True)
    ]


def equation_density(equation: Equation, response: Floats, predictor: Floats) -> Floats:
    """An equation's log density for each completion."""
    return equation.distribution.log_density(response, predictor, equation.own).reshape(-1)


def posterior(chunk: Chunk, model: JointModel) -> Posterior:
    """Run the E-step on one chunk."""
    block = model.block
    log_prior, derivatives = chunk.log_weights.copy(), []
    predictors = equation_predictors(model.equations, chunk.terms)
    for equation, response, predictor in zip(
        model.equations, chunk.responses[1:], predictors, strict=True
    ):
        density, *rest = equation.distribution.derivatives(response, predictor, equation.own)
        log_prior += density.reshape(-1)
        derivatives.append((rest[0], rest[1]))

    centre = chunk.terms.take(block.predictors, axis=1) @ block.coefficients
    residuals = chunk.terms.take(block.responses, axis=1)
    residuals -= centre
    covariances, log_determinants = chunk.holes.condition(block.precision, residuals, chunk.first)
    n_seen = len(block.responses) - np.diff(chunk.holes.starts)
    log_prior += chunk.repeat(log_determinants - block.log_determinant - n_seen * LOG_2PI) / 2
    log_prior -= np.einsum("ij,ij->i", residuals @ block.precision, residuals) / 2
    filled = chunk.terms
    if len(covariances):
        centre += residuals
        filled = filled.copy()
        filled[:, block.responses] = centre

    loadings, moments, g = integrate(chunk, model, filled, covariances)
    by_row, probabilities = normalise(chunk, log_prior + g[0])
    return Posterior(
        chunk,
        model,
        by_row,
        probabilities,
        log_prior,
        filled,
        residuals,
        covariances,
        loadings,
        g,
        moments,
        derivatives,
    )


def integrate(
    chunk: Chunk, model: JointModel, filled: Floats, covariances: Floats
) -> tuple[Floats, tuple[Floats, Floats], Floats]:
    """The outcome's half of the E-step: `b`, the linear predictor's moments, and `g`."""
    outcome, slopes = model.outcome, model.slopes
    if outcome.width > 1:
        loadings, law = vector.predictor_law(chunk, model, filled, covariances)
        return loadings, law, outcome.distribution.integrate(chunk.responses[0], *law, outcome.own)
    loadings = chunk.repeat(chunk.holes.times(covariances, slopes[model.block.responses]))
    mean, variance = (
        filled @ slopes + chunk.offset(outcome),
        loadings @ slopes[model.block.responses],
    )
    g = outcome.distribution.integrate(chunk.responses[0], mean, variance, outcome.own)
    if outcome.baseline is not None:
        g[0] += chunk.repeat(outcome.baseline.constants[chunk.rows])
    return loadings, (mean, variance), g
