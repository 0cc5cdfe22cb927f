"""The imputation half of the `sias` sampler: the missing cells, and the covariate model."""

from math import exp, log1p, sqrt

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.families.multinomial import contrasts
from missel.likelihood.covariates.structure import default_order, incomplete_columns, skeleton
from missel.selection.baselines.gibbs import draw_glm, draw_normal_chain, prior_rows
from missel.solvers.compiled import kernel

FAMILY_CODES = {"gaussian": 0, "binomial": 1, "poisson": 2}


class Cells:
    """A completed table. The covariate model is the likelihood's own chain of regressions."""

    def __init__(self, design: Design, rng: np.random.Generator) -> None:
        self.design, self._rng = design, rng
        self._model = skeleton(design, default_order(design, incomplete_columns(design)))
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
        _update_cells(
            self.holes,
            self.design.starts,
            self._levels,
            self._codings,
            self.logits,
            self.precision,
            FAMILY_CODES[self.design.family],
            self.design.y,
            slopes,
            dispersion,
            self._rng.standard_normal(len(self.holes)),
            self._rng.random(len(self.holes)),
            self.values,
            self.x,
        )


@kernel
def _outcome_density(family: int, y: float, predictor: float, dispersion: float) -> float:
    if np.isnan(y):
        return 0.0
    if family == 0:
        return -((y - predictor) ** 2) / (2 * dispersion)
    if family == 1:
        return y * predictor - max(predictor, 0.0) - log1p(exp(-abs(predictor)))
    return y * predictor - exp(min(predictor, 300.0))


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@kernel
def _covariate_density(
    levels: Ints, logits: Floats, precision: Floats, cells: Floats, terms: Floats
) -> float:
    total = 0.0
    for k in range(len(terms)):
        total -= terms[k] * _dot(precision[k], terms) / 2
    for j in range(len(cells)):
        if levels[j + 1] > levels[j]:
            own, odds = _dot(logits[levels[j] + int(cells[j])], terms), 0.0
            for row in range(levels[j], levels[j + 1]):
                if row != levels[j] + int(cells[j]):
                    odds += exp(min(_dot(logits[row], terms) - own, 300.0))
            total -= log1p(odds)
    return total


@kernel
def _update_cells(
    holes: Ints,
    starts: Ints,
    levels: Ints,
    codings: Floats,
    logits: Floats,
    precision: Floats,
    family: int,
    y: Floats,
    slopes: Floats,
    dispersion: float,
    normals: Floats,
    uniforms: Floats,
    values: Floats,
    x: Floats,
) -> None:
    for h in range(len(holes)):
        i, j = holes[h, 0], holes[h, 1]
        terms, count = x[i], levels[j + 1] - levels[j]
        if count:
            # A Gibbs draw: each level in turn takes over with its share of the mass so far.
            chosen, log_mass, uniform = 0, -np.inf, uniforms[h]
            for level in range(count):
                values[i, j] = level
                for k in range(starts[j], starts[j + 1]):
                    terms[k] = codings[levels[j] + level, k]
                own = _covariate_density(levels, logits, precision, values[i], terms)
                own += _outcome_density(family, y[i], _dot(slopes, terms), dispersion)
                log_mass = max(own, log_mass) + log1p(exp(-abs(own - log_mass)))
                share = exp(own - log_mass)
                if uniform < share:
                    chosen, uniform = level, uniform / share
                else:
                    uniform = (uniform - share) / (1 - share)
            values[i, j] = chosen
            for k in range(starts[j], starts[j + 1]):
                terms[k] = codings[levels[j] + chosen, k]
            continue
        # The proposal takes the outcome as a normal reading of the linear predictor.
        reading = weight = 0.0
        if family == 0 and not np.isnan(y[i]):
            reading, weight = y[i], 1 / dispersion
        elif family == 2 and y[i] > 0:
            reading, weight = np.log(y[i]), 0.7 * y[i]
        k, old = starts[j], _dot(slopes, terms)
        curvature = precision[k, k] + weight * slopes[k] ** 2
        step = (weight * slopes[k] * (reading - old) - _dot(precision[k], terms)) / curvature
        step += normals[h] / sqrt(curvature)
        new = old + slopes[k] * step
        log_ratio = weight * ((reading - new) ** 2 - (reading - old) ** 2) / 2
        log_ratio += _outcome_density(family, y[i], new, dispersion)
        log_ratio -= _outcome_density(family, y[i], old, dispersion)
        if uniforms[h] < exp(min(log_ratio, 0.0)):
            terms[k] += step
            values[i, j] = terms[k]
