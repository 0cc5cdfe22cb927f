"""The exact E-step: the posterior of each row's missing cells, and its observed log-likelihood.

A row is a short list of *completions*, each of which fixes its missing discrete cells. Given one,
the missing cells of the Gaussian block are normal with covariance `C`, and the outcome sees them
only through the linear predictor. With `g` the log of the outcome's integral over that predictor
and `b = C beta`, their posterior mean moves by `b g'` and their covariance by `b b' g''`.
`vector` has the same for an outcome with several linear predictors.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.families.exposure import NO_EXPOSURE, Exposure
from missel.families.gaussian import LOG_2PI
from missel.likelihood.estep.equations import Cases, Chain
from missel.likelihood.estep.outcome import CompletedRows, normalise, variance_slope
from missel.likelihood.estep.regressors import NONE, Regressors
from missel.likelihood.model import Equation, JointModel
from missel.solvers.conditional import Holes

__all__ = ["Chunk", "Posterior", "equation_density", "normalise", "posterior"]


@dataclass(frozen=True)
class Chunk(CompletedRows):
    """The completions of some rows."""

    rows: Ints
    """Positions in the design."""
    weights: Floats
    first: Ints
    holes: Holes
    """The block's cells that are left to be integrated exactly."""
    regressors: Floats
    """One row a completion, with zeros in the holes."""
    responses: Floats
    """One row a regression, the outcome first, and one column a completion."""
    log_weights: Floats
    """The log of each completion's quadrature or sampling weight, times the chance of its latent
    class."""
    exposure: Exposure = NO_EXPOSURE
    fixed: Floats | None = None
    coded: Ints = field(default_factory=lambda: NONE)
    """The regressors of factors."""

    @property
    def is_complete(self) -> bool:
        """Whether no row has anything to be summed or integrated over."""
        return self.one_each and not len(self.holes.cells)

    @cached_property
    def matrix(self) -> Regressors:
        """The regressors, for products."""
        return Regressors.of(self.first, self.regressors, self.coded)

    @cached_property
    def _cases(self) -> dict[int, Cases]:
        return {}

    def chain(self, equations: tuple[Equation, ...]) -> Chain | None:
        """The covariates' regressions on these completions, if there are any."""
        if not equations:
            return None
        cases = self._cases.get(len(equations))
        if cases is None or not cases.suits(equations):
            cases = Cases.of(equations, self.regressors, self.responses[1:], self.repeat(self.rows))
            self._cases[len(equations)] = cases
        return cases.fit(equations)

    def reweighted(self, **weights: Any) -> Self:
        """With other `weights`, `log_weights` or `fixed`, and what is known of the regressors."""
        chunk = replace(self, **weights)
        vars(chunk).update(matrix=self.matrix, _cases=self._cases, owners=self.owners)
        return chunk

    def of_rows(self, wanted: Bools) -> Self:
        """The completions of some of its rows."""
        own = self.repeat(wanted)
        return replace(
            self,
            rows=self.rows[wanted],
            weights=self.weights[wanted],
            first=np.append(0, np.diff(self.first)[wanted].cumsum()),
            holes=Holes.of(self.holes.mask[wanted]),
            regressors=self.regressors[own],
            responses=self.responses.compress(own, axis=1),
            log_weights=self.log_weights[own],
            exposure=self.exposure.take(wanted),
            fixed=None if self.fixed is None else self.fixed[own],
        )

    def of_baseline(self, by_row: Floats) -> Floats:
        """Each completion's entry in an array of all rows, which may have a column for each."""
        own = by_row[self.rows]
        return self.repeat(own) if own.ndim == 1 else own.ravel()

    def offset(self, outcome: Equation) -> Floats | float:
        """What is added to each completion's linear predictor."""
        if outcome.baseline is not None:
            return self.of_baseline(outcome.baseline.shifts)
        offset = self.exposure.offset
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
    means: Floats
    """Of the holes given the other covariates, packed."""
    residuals: Floats
    """The block's, at `filled`."""
    covariances: Floats
    """Each row's `C`, packed."""
    g: Floats
    """As `Family.integrate` gives it."""
    predictor: tuple[Floats, Floats]
    """The linear predictor's mean, with any offset, and its variance given the covariates."""
    chain: Chain | None

    @cached_property
    def filled(self) -> Floats:
        """The regressors, with the holes at their `means`."""
        return _filled(self.chunk, self.model, self.means)

    @property
    def filled_matrix(self) -> Regressors:
        """The same, for products."""
        return self._matrix(self.means)

    def expected_matrix(self) -> Regressors:
        """`expected_regressors`, for products."""
        return self._matrix(self._expected_holes())

    def _matrix(self, packed: Floats) -> Regressors:
        chunk, matrix = self.chunk, self.chunk.matrix
        if len(packed):
            matrix, places = matrix.opened(self.model.block.responses)
            chunk.holes.write(chunk.first, packed, matrix.by_completion, places)
        return matrix

    def _expected_holes(self) -> Floats:
        if not len(self.means):
            return self.means
        return self.means + self.shift[self.chunk.repeat(self.chunk.holes.mask)]

    @cached_property
    def row_loadings(self) -> Floats:
        """`b`, by row: the covariance of the block's cells with the linear predictor."""
        inside = self.model.outcome.padded(self.model.n_regressors).take(
            self.model.block.responses, 1
        )
        loadings = [self.chunk.holes.times(self.covariances, slopes) for slopes in inside]
        return np.stack(loadings, axis=2) if len(loadings) > 1 else loadings[0]

    @cached_property
    def loadings(self) -> Floats:
        return self.chunk.repeat(self.row_loadings)

    @cached_property
    def weights(self) -> Floats:
        """The probabilities times the rows' weights."""
        return self.probabilities * self.chunk.repeat(self.chunk.weights)

    @cached_property
    def shift(self) -> Floats:
        """How far the outcome moves the mean of the block's cells."""
        if self.model.outcome.width > 1:
            return np.einsum("ijk,ik->ij", self.loadings, self.derivatives[0])
        return self.loadings * self.g[1][:, None]

    @property
    def derivatives(self) -> tuple[Floats, Floats]:
        """With several linear predictors: `g'` and `G`, as `vector` describes them."""
        width = self.model.outcome.width
        return self.g[1 : 1 + width].T, self.g[1 + width :].T.reshape(-1, width, width)

    @property
    def mean_hessian(self) -> Floats:
        """`g''`, as a matrix."""
        if self.model.outcome.width == 1:
            return self.g[2][:, None, None]
        slope, in_covariance = self.derivatives
        return 2 * in_covariance - slope[:, :, None] * slope[:, None]

    @cached_property
    def variance_slope(self) -> Floats:
        return variance_slope(self.g)

    def expected_regressors(self) -> Floats:
        """The regressors' posterior mean."""
        regressors, chunk = self.chunk.regressors.copy(), self.chunk
        chunk.holes.write(
            chunk.first, self._expected_holes(), regressors, self.model.block.responses
        )
        return regressors

    def block_scatter(self, counted: Floats | Bools | bool = True) -> Floats:
        """The weighted sum of the posterior covariances of the block's cells."""
        weights = self.weights * counted
        prior = self.chunk.holes.total(self.covariances, self.chunk.total(weights))
        if self.model.outcome.width > 1:
            scaled = self.loadings @ (self.mean_hessian * weights[:, None, None])
            return prior + np.tensordot(scaled, self.loadings, ((0, 2), (0, 2)))
        narrowing = self.chunk.total(weights * self.g[2])
        return prior + (self.row_loadings.T * narrowing) @ self.row_loadings

    def under(self, outcome: Equation, chunk: Chunk | None = None) -> "Posterior":
        """The E-step for another outcome model, which shares the covariates' half of this one.

        `chunk` may differ from this one's in its `fixed` probabilities.
        """
        return _with_outcome(
            chunk or self.chunk,
            replace(self.model, outcome=outcome),
            *(self.log_prior, self.means, self.residuals, self.covariances, self.chain),
        )


def equation_density(equation: Equation, response: Floats, predictor: Floats) -> Floats:
    """An equation's log density for each completion."""
    return equation.distribution.log_density(response, predictor, equation.own).reshape(-1)


def posterior(chunk: Chunk, model: JointModel) -> Posterior:
    """Run the E-step on one chunk."""
    block, holes = model.block, chunk.holes
    if holes.width:
        covariances, log_determinants = holes.invert(block.precision)
        residuals = chunk.matrix.residuals(block.responses, block.predictors, block.coefficients)
        means, squares = holes.fill(block.precision, covariances, residuals, chunk.first)
        log_determinants -= block.log_determinant + (holes.width - holes.sizes) * LOG_2PI
        log_prior = chunk.log_weights + (chunk.repeat(log_determinants) - squares) / 2
    else:
        log_prior, covariances = chunk.log_weights.astype(float), np.zeros(0)
        means, residuals = np.zeros(0), np.zeros((len(log_prior), 0))
    if (chain := chunk.chain(model.equations)) is not None:
        chain.add_log_densities(log_prior)
    return _with_outcome(chunk, model, log_prior, means, residuals, covariances, chain)


def _with_outcome(
    chunk: Chunk,
    model: JointModel,
    log_prior: Floats,
    means: Floats,
    residuals: Floats,
    covariances: Floats,
    chain: Chain | None,
) -> Posterior:
    outcome = model.outcome
    if outcome.width > 1:
        law = predictor_law(chunk, model, _filled(chunk, model, means), covariances)
    else:
        slopes = model.slopes
        mean, variance = chunk.holes.law(
            covariances, chunk.first, means, slopes[model.block.responses]
        )
        law = mean + chunk.matrix.times(slopes) + chunk.offset(outcome), variance
    scales = None
    if outcome.scale_slopes is not None:
        scales = chunk.repeat(outcome.scales(chunk.regressors[chunk.first[:-1]]))
    g = outcome.integrate(chunk.responses[0], *law, scales)
    if outcome.baseline is not None:
        g[0] += chunk.of_baseline(outcome.baseline.constants)
    by_row, probabilities = normalise(chunk, log_prior + g[0])
    return Posterior(
        chunk, model, by_row, probabilities, log_prior, means, residuals, covariances, g, law, chain
    )


def predictor_law(
    chunk: Chunk, model: JointModel, filled: Floats, covariances: Floats
) -> tuple[Floats, Floats]:
    """Several linear predictors' mean (a row each) and covariance (a matrix a completion)."""
    slopes = model.outcome.padded(model.n_regressors)
    inside = np.ascontiguousarray(slopes[:, model.block.responses])
    loadings = np.stack([chunk.holes.times(covariances, row) for row in inside], axis=2)
    return slopes @ filled.T, chunk.repeat(inside @ loadings)


def _filled(chunk: Chunk, model: JointModel, means: Floats) -> Floats:
    if not len(means):
        return chunk.regressors
    filled = chunk.regressors.copy()
    chunk.holes.write(chunk.first, means, filled, model.block.responses)
    return filled
