"""Ways to fill a row's missing cells: by listing levels, or by points from a proposal.

The proposal is the plain joint model, with every discrete column before the Gaussian block.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy.special import ndtri

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.families.gaussian import LOG_2PI
from missel.likelihood.covariates.flexible import scores_within
from missel.likelihood.covariates.given import given_regressors
from missel.likelihood.estep.exact import Chunk, equation_density, posterior
from missel.likelihood.model import JointModel
from missel.solvers.conditional import Holes
from missel.solvers.integration.resampling import resample

GRID_POINTS = {1: 41, 2: 25}
GRID_REACH = 5.5
PROPOSAL_SCALE = 1.15
"""Draws are wider than the proposal, so that their importance weights stay bounded."""


@dataclass(frozen=True)
class Filling:
    """Some rows of a design, each repeated once for every way in which it is filled so far."""

    design: Design
    rows: Ints
    owners: Ints
    """Each repeat's position in `rows`, ascending."""
    cells: Floats
    """The columns and then the outcome, with NaN where a cell is still open."""
    log_weights: Floats
    scores: Floats
    """One column for each margin of the model's copula, with NaN where a score is open."""
    intervals: Floats
    """The limits of those scores, by position in `rows`."""
    idle: Bools
    """By position too: whether nothing that a row has depends on its outcome. If that is missing
    it then integrates to one, which points would only spoil."""
    classes: Floats
    """Each repeat's latent class, or NaN."""
    log_chances: Floats
    """Those of the classes, by position in `rows`."""

    @classmethod
    def of(cls, design: Design, rows: Ints, model: JointModel) -> Self:
        cells = np.column_stack([design.values[rows], design.y[rows]])
        copula, owners = model.copula, np.arange(len(rows))
        intervals = copula.intervals(design, rows) if copula else np.zeros((len(rows), 0, 2))
        scores = scores_within(intervals)
        idle = np.zeros(len(rows), bool)
        if model.auxiliary is not None and not model.indicator_equations:
            idle[:] = np.isnan(model.auxiliary.cells(design, rows)).all(axis=1)
        zeros = np.zeros(len(rows))
        unknown, none = zeros + np.nan, np.zeros((len(rows), 0))
        filling = cls(design, rows, owners, cells, zeros, scores, intervals, idle, unknown, none)
        if model.classes is None:
            return filling
        return replace(filling, log_chances=model.classes.log_chances(filling.regressors(model)))

    def of_rows(self, rows: Ints) -> Self:
        """Some rows of a filling in which nothing is repeated yet."""
        return replace(
            self.take(rows),
            owners=np.arange(len(rows)),
            rows=self.rows[rows],
            intervals=self.intervals[rows],
            idle=self.idle[rows],
            log_chances=self.log_chances[rows],
        )

    @property
    def first(self) -> Ints:
        return np.searchsorted(self.owners, np.arange(len(self.rows) + 1))

    @property
    def is_open(self) -> Bools:
        """The cells that are yet to be filled."""
        is_open = np.isnan(self.cells)
        is_open[:, list(self.design.computed)] = False
        is_open[:, -1] &= ~self.idle[self.owners]
        return is_open

    def take(self, picked: Ints, log_weights: Floats | float = 0.0) -> Self:
        log_weights = self.log_weights[picked] + log_weights
        return replace(
            self,
            owners=self.owners[picked],
            cells=self.cells[picked],
            log_weights=log_weights,
            scores=self.scores[picked],
            classes=self.classes[picked],
        )

    def in_classes(self, model: JointModel) -> Self:
        """Repeat everything once for each of the model's latent classes."""
        if model.classes is None:
            return self
        picked, classes = np.divmod(
            np.arange(len(self.cells) * model.classes.count), model.classes.count
        )
        return replace(self.take(picked), classes=1.0 * classes)

    def without_scores(self, columns: Ints, wanted: Bools, model: JointModel) -> Self:
        """Open the scores that `wanted` marks, by row and by column in `columns`."""
        marked = np.zeros((len(self.rows), self.cells.shape[1]), dtype=bool)
        marked[:, columns] = wanted
        is_open = marked[:, list(model.margins)][self.owners]
        return replace(self, scores=np.where(is_open, np.nan, self.scores))

    def branch(self, column: int, values: Floats, log_weights: Floats | None = None) -> Self:
        """Repeat whatever lacks this cell, once for each of its values (shared, or a row each)."""
        shape = (len(self.cells), values.shape[-1])
        is_open = self.is_open[:, column]
        picked, choice = np.nonzero(is_open[:, None] | (np.arange(shape[1]) == 0))
        branched, new = self.take(picked), is_open[picked]
        branched.cells[new, column] = np.broadcast_to(values, shape)[picked[new], choice[new]]
        if log_weights is not None:
            branched.log_weights[new] += log_weights[picked[new], choice[new]]
        return branched

    def regressors(self, model: JointModel) -> Floats:
        """The regressors up to those of missingness, a row a repeat, with open cells at zero."""
        regressors = self.design.matrix(self.cells[:, :-1])
        if not (model.classes or model.curves or model.margins or model.given):
            return regressors
        classes = [model.classes.column.encode(self.classes)] if model.classes else []
        curves = [curve.of(self.design.values[self.rows])[self.owners] for curve in model.curves]
        given = given_regressors(self.design, model.given, self.rows[self.owners])
        return np.hstack([regressors, *classes, *curves, np.nan_to_num(self.scores), given])

    def chunk(self, model: JointModel) -> Chunk:
        """Lay the repeats out as the completions that the model's E-step reads."""
        design, first = self.design, self.first
        regressors, modelled = self.regressors(model), self.cells
        if model.margins:
            modelled = self.cells.copy()
            modelled[:, list(model.margins)] = self.scores
        if model.indicator_equations:
            missing = np.column_stack([design.missing[self.rows], np.isnan(design.y[self.rows])])
        responses = [
            missing[self.owners, equation.column]
            if equation.indicator
            else modelled[:, equation.column]
            for equation in model.regressions
        ]
        for k, rival in enumerate(model.rivals, len(responses) - len(model.rivals)):
            status = design.exposure.status(design.y, rival.cause)[self.rows]
            responses[k] = np.nan_to_num(status)[self.owners]  # Without one, it is never at risk.
        indicators = [
            r
            for equation, r in zip(model.regressions, responses, strict=True)
            if equation.indicator
        ]
        if indicators:
            y = np.nan_to_num((self.cells[:, -1] - np.nanmean(design.y)) / np.nanstd(design.y))
            regressors = np.column_stack([regressors, y, *indicators])
        lacking = np.isnan(modelled[first[:-1]][:, model.block.columns])
        if model.auxiliary is not None:
            y, cells = self.cells[:, -1], model.auxiliary.cells(design, self.rows)
            cells[np.isnan(y[first[:-1]])] = np.nan  # Their model needs the outcome.
            of_outcome = model.auxiliary.outcome_regressors(design, self.rows[self.owners], y)
            regressors = np.hstack([regressors, of_outcome, np.nan_to_num(cells)[self.owners]])
            lacking = np.hstack([lacking, np.isnan(cells)])
        holes = Holes.of(lacking)
        exposure = design.exposure.take(self.rows)
        weights, by_equation = design.weights[self.rows], np.array(responses, dtype=float)
        log_weights = self.log_weights
        if model.classes is not None and not np.isnan(self.classes).any():
            log_weights = log_weights + self.log_chances[self.owners, self.classes.astype(np.int64)]
        coded = design.regressors_of(np.flatnonzero(design.discrete))
        coded = np.append(coded, model.layout.find("class"))
        parts = (holes, regressors, by_equation, log_weights, exposure)
        return Chunk(self.rows, weights, first, *parts, coded=coded)


def list_levels(filling: Filling, proposal: JointModel, budget: int, uniforms: Floats) -> Filling:
    """Every combination of a row's missing discrete cells, or a weighted sample within the budget.

    The sample is resampled along the chain, by the probability of the cells met so far.
    """
    design = filling.design
    counts = np.array([len(column.levels) or 1 for column in design.columns], dtype=float)
    crowded = (filling.is_open[:, :-1] @ np.log(counts) > np.log(budget + 0.5)).any()
    regressors = filling.regressors(proposal) if crowded else np.zeros((len(filling.cells), 0))
    log_chance = np.zeros(len(filling.cells))
    for k, equation in enumerate(proposal.without_rivals().equations):
        column = design.columns[equation.column]
        levels = sorted(
            range(len(column.levels)), key=lambda v: (column.shares[v], column.levels[v])
        )
        repeats = np.where(np.isnan(filling.cells[:, equation.column]), len(levels), 1)
        filling = filling.branch(equation.column, np.array(levels, dtype=float))
        if not crowded:
            continue
        regressors, cells = regressors.repeat(repeats, axis=0), filling.cells[:, equation.column]
        regressors[:, design.starts[equation.column] : design.starts[equation.column + 1]] = (
            column.encode(cells)
        )
        density = equation_density(
            equation, cells, equation.padded(regressors.shape[1]) @ regressors.T
        )
        log_chance = log_chance.repeat(repeats) + density
        first, log_weights = filling.first, log_chance + filling.log_weights
        odds = np.exp(log_weights - np.maximum.reduceat(log_weights, first[:-1])[filling.owners])
        shares = odds / np.add.reduceat(odds, first[:-1])[filling.owners]
        kept, chances = resample(shares, first, budget, 1e-300, (uniforms + k * np.sqrt(2)) % 1)
        filling = filling.take(kept, -np.log(chances))
        regressors, log_chance = regressors[kept], log_chance[kept]
    return filling


def place_points(
    filling: Filling, proposal: JointModel, drawn: Bools, budget: int, uniforms: Floats
) -> Filling:
    """Fill the open continuous cells that `drawn` marks, the outcome last, from the proposal.

    One or two cells get a grid, and more get randomly shifted Sobol points.
    """
    post, block = posterior(filling.chunk(proposal), proposal), proposal.block
    columns = np.append(block.columns, proposal.outcome.column)
    # An outcome that is drawn has one linear predictor.
    means = np.column_stack(
        [post.filled[:, block.responses[: len(block.columns)]], np.atleast_2d(post.predictor[0])[0]]
    )
    slopes = proposal.outcome.padded(proposal.n_regressors)[0]
    loadings = np.vstack(
        [np.eye(len(block.columns), len(block.responses)), slopes[block.responses]]
    )
    first, picked, fills, log_weights = filling.first, [], [], []
    is_open = filling.is_open
    for i in range(len(filling.rows)):
        own = np.arange(first[i], first[i + 1])
        wanted = np.flatnonzero(drawn[columns] & is_open[own[0], columns])
        points, weights = np.zeros((len(own), 0)), np.zeros(len(own))
        if len(wanted):
            covariances = post.chunk.holes.of_row(post.covariances, i)
            covariance = loadings[wanted] @ covariances @ loadings[wanted].T
            covariance[-1, -1] += proposal.outcome.dispersion * (wanted[-1] == len(block.columns))
            root = np.linalg.cholesky(covariance)
            points, weights = _points(len(wanted), len(own), budget, uniforms[i])
            own = own.repeat(len(points) // len(own))
            points = means[own][:, wanted] + points @ root.T
            weights = weights + np.log(root.diagonal()).sum()
        picked.append(own)
        fills.append((columns[wanted], points))
        log_weights.append(weights)
    filling = filling.take(np.concatenate(picked), np.concatenate(log_weights))
    for start, (places, points) in zip(filling.first, fills, strict=False):
        filling.cells[start : start + len(points), places] = points
    return filling


def _points(dimension: int, repeats: int, budget: int, uniform: float) -> tuple[Floats, Floats]:
    """Standardised points for each of `repeats` integrals, and the log volume of each."""
    size = GRID_POINTS.get(dimension, 0)
    if 0 < repeats * size**dimension <= 2 * budget:
        axis = np.linspace(-GRID_REACH, GRID_REACH, size)
        grid = np.stack(np.meshgrid(*[axis] * dimension), axis=-1).reshape(-1, dimension)
        volume = dimension * np.log(axis[1] - axis[0])
        return np.tile(grid, (repeats, 1)), np.full(repeats * len(grid), volume)
    each = 2 ** int(np.log2(max(budget // repeats, 2)))
    shift = np.random.default_rng(int(uniform * 2**53)).random(dimension)
    normal = ndtri(((_sobol(dimension, each * repeats) + shift) % 1).clip(1e-12, 1 - 1e-12))
    volume = dimension * (LOG_2PI / 2 + np.log(PROPOSAL_SCALE)) - np.log(each)
    return PROPOSAL_SCALE * normal, volume + (normal**2).sum(axis=1) / 2


@cache
def _sobol(dimension: int, size: int) -> Floats:
    from scipy.stats import qmc

    return qmc.Sobol(dimension, scramble=False).random_base2(int(np.ceil(np.log2(size))))[:size]


def list_outcomes(filling: Filling, proposal: JointModel) -> Filling:
    """The values that stand for a missing outcome, around the proposal's linear predictor."""
    mean, variance = posterior(filling.chunk(proposal), proposal).predictor
    outcome = proposal.outcome
    points = outcome.distribution.outcomes(mean, np.sqrt(variance), outcome.own)
    return filling.branch(outcome.column, *points)
