"""The imputation half of the `sias` sampler: the missing cells, and the covariate model."""

from math import exp, log1p, sqrt

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.families.multinomial import contrasts
from missel.likelihood.covariates.structure import default_order, incomplete_columns, zero_model
from missel.selection.baselines.gibbs import draw_glm, draw_normal_chain, prior_rows
from missel.solvers.compiled import kernel


class Cells:
    """A completed table. The covariate model is the likelihood's own chain of regressions."""

    def __init__(self, design: Design, rng: np.random.Generator) -> None:
        self.design, self._rng = design, rng
        self._model = zero_model(design, default_order(design, incomplete_columns(design)))
        missing = np.isnan(design.values)
        self.holes = np.ascontiguousarray(np.argwhere(missing))
        self.values = np.array(design.values, order="C")
        for j in incomplete_columns(design):
            holes = missing[:, j]
            self.values[holes, j] = rng.choice(design.values[~holes, j], holes.sum())
        self.x = design.matrix(self.values)
        self._ridge_rows = max(self._model.block.prior_rows, prior_rows(self.x[design.complete]))
        self._modes = [equation.coefficients for equation in self._model.equations]
        counts = np.zeros(len(design.columns), dtype=np.int64)
        for equation in self._model.equations:
            counts[equation.column] = len(design.columns[equation.column].levels)
        self._levels = np.append(0, counts.cumsum())
        """Column `j` has the rows `levels[j]:levels[j + 1]` of the codings and the logits."""
        self.logits = np.zeros((counts.sum(), self.x.shape[1]))
        self._codings = np.zeros_like(self.logits)
        for j in np.flatnonzero(counts).tolist():
            span = slice(design.starts[j], design.starts[j + 1])
            self._codings[self._levels[j] : self._levels[j + 1], span] = design.columns[j].coding
        self.precision = np.zeros((self.x.shape[1],) * 2)
        """The Gaussian block's log density is `-x' precision x / 2` and a constant."""
        self._reading, self._reading_precision = design.distribution.normal_reading(design.y)
        rows, columns = self.holes.T
        turns = np.arange(len(rows)) - np.searchsorted(rows, rows)
        self._turns: list[tuple[Ints, Floats]] = []
        """Rows are independent, so each row's first hole is drawn at once, then its second, and so
        on. A turn has its holes, and the outcome for each value that one of them may take."""
        for turn in np.unique(turns):
            own = np.flatnonzero(turns == turn)
            self._turns.append(
                (own, design.y[rows[own]].repeat(np.maximum(counts[columns[own]], 2)))
            )

    def draw_model(self) -> None:
        """The covariate model, given the completed table."""
        model, block = self._model, self._model.block
        for k, equation in enumerate(model.equations):
            x, y = self.x[:, equation.predictors], self.values[:, equation.column]
            ridge = model.ridge[equation.predictors][:, equation.predictors]
            drawn, self._modes[k] = draw_glm(
                self._rng, x, y, equation.family, ridge, self._modes[k]
            )
            basis = contrasts(len(drawn)) if equation.width > 1 else np.eye(2)[:, 1:]
            rows = slice(self._levels[equation.column], self._levels[equation.column + 1])
            self.logits[rows, equation.predictors] = basis @ drawn
        if len(block.columns):
            order = np.concatenate([block.predictors, block.responses])
            ridge = model.ridge[order][:, order]
            rows_of = draw_normal_chain(
                self._rng, self.x[:, order], len(block.columns), self._ridge_rows, ridge
            )
            self.precision[order[:, None], order] = rows_of.T @ rows_of

    def draw_cells(self, slopes: Floats, dispersion: float) -> None:
        """Update each missing cell once, given all the parameters."""
        normals, uniforms = (
            self._rng.standard_normal(len(self.holes)),
            self._rng.random(len(self.holes)),
        )
        table = self.holes, self.design.starts, self._levels, self._codings, self.values, self.x
        family, own = self.design.distribution, np.log([dispersion])
        weights = self._reading_precision / family.dispersion(own)
        model = self.logits, self.precision, slopes, self._reading, weights
        for turn, y in self._turns:
            cells, predictors, log_masses = np.empty((3, len(y)))
            _propose(turn, *table, *model, normals, cells, predictors, log_masses)
            _choose(
                turn, *table, uniforms, cells, log_masses, family.log_density(y, predictors, own)
            )


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@kernel
def _covariate_density(
    levels: Ints, logits: Floats, precision: Floats, cells: Floats, regressors: Floats
) -> float:
    total = 0.0
    for k in range(len(regressors)):
        total -= regressors[k] * _dot(precision[k], regressors) / 2
    for j in range(len(cells)):
        if levels[j + 1] > levels[j]:
            own, odds = _dot(logits[levels[j] + int(cells[j])], regressors), 0.0
            for row in range(levels[j], levels[j + 1]):
                if row != levels[j] + int(cells[j]):
                    odds += exp(min(_dot(logits[row], regressors) - own, 300.0))
            total -= log1p(odds)
    return total


@kernel
def _propose(
    turn: Ints, holes: Ints, starts: Ints, levels: Ints, codings: Floats, values: Floats, x: Floats,
    logits: Floats, precision: Floats, slopes: Floats, readings: Floats, weights: Floats,
    normals: Floats, cells: Floats, predictors: Floats, log_masses: Floats,
) -> None:  # fmt: skip
    """List each hole's possible values: every level, or the present number and a proposed one.

    Each gets its linear predictor, and its log mass without the outcome's density.
    """
    at = 0
    for h in turn:
        i, j = holes[h, 0], holes[h, 1]
        regressors, count = x[i], levels[j + 1] - levels[j]
        for level in range(count):
            values[i, j] = cells[at] = level
            for k in range(starts[j], starts[j + 1]):
                regressors[k] = codings[levels[j] + level, k]
            log_masses[at] = _covariate_density(levels, logits, precision, values[i], regressors)
            predictors[at] = _dot(slopes, regressors)
            at += 1
        if count:
            continue
        # The proposal takes the outcome as a normal reading of the linear predictor.
        k, old, reading, weight = starts[j], _dot(slopes, regressors), readings[i], weights[i]
        curvature = precision[k, k] + weight * slopes[k] ** 2
        step = (weight * slopes[k] * (reading - old) - _dot(precision[k], regressors)) / curvature
        step += normals[h] / sqrt(curvature)
        for move in (0.0, step):
            cells[at], predictors[at] = regressors[k] + move, old + slopes[k] * move
            log_masses[at] = weight * (reading - predictors[at]) ** 2 / 2
            at += 1


@kernel
def _choose(
    turn: Ints, holes: Ints, starts: Ints, levels: Ints, codings: Floats, values: Floats, x: Floats,
    uniforms: Floats, cells: Floats, log_masses: Floats, log_densities: Floats,
) -> None:  # fmt: skip
    """Give each hole one of its values: a level by Gibbs's rule, and a number by Metropolis's."""
    for at in range(len(cells)):
        if not np.isnan(log_densities[at]):  # A missing outcome says nothing.
            log_masses[at] += log_densities[at]
    at = 0
    for h in turn:
        i, j, uniform = holes[h, 0], holes[h, 1], uniforms[h]
        count = levels[j + 1] - levels[j]
        if not count:
            if uniform < exp(min(log_masses[at + 1] - log_masses[at], 0.0)):
                values[i, j] = x[i, starts[j]] = cells[at + 1]
            at += 2
            continue
        # Each level in turn takes over with its share of the mass so far.
        chosen, total = 0, -np.inf
        for level in range(count):
            own = log_masses[at + level]
            total = max(own, total) + log1p(exp(-abs(own - total)))
            share = exp(own - total)
            if uniform < share:
                chosen, uniform = level, uniform / share
            else:
                uniform = (uniform - share) / (1 - share)
        values[i, j] = chosen
        for k in range(starts[j], starts[j + 1]):
            x[i, k] = codings[levels[j] + chosen, k]
        at += count
