"""The selection half of the `sias` sampler: which columns are in, and their coefficients.

Under a normal approximation to the likelihood the coefficients integrate out, so columns enter and
leave freely. That is exact for a Gaussian outcome. Metropolis's rule corrects it for the others.
"""

from math import exp, log, sqrt

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.solvers.compiled import kernel
from missel.solvers.linear import gram

SLAB_SD = 1.0
"""The prior standard deviation of a standardised coefficient that is in the model. It is
twice this for a binary outcome, whose coefficients run larger."""
INTERCEPT_SD = 10.0
ANCHOR_MEMORY = 20


class Outcome:
    """The outcome's model. The prior on its variance is one row with the variance it starts at."""

    def __init__(
        self,
        design: Design,
        slopes: Floats,
        dispersion: float,
        included: Bools,
        rng: np.random.Generator,
    ) -> None:
        self._design, self._rng, self._family = design, rng, design.distribution
        self._seen = ~np.isnan(design.y)
        self._y = design.y[self._seen]
        self._free = np.setdiff1d(np.arange(design.n_terms), design.keep)
        self._prior = np.full(len(slopes), (SLAB_SD * (2 if self._family.bounded else 1)) ** -2)
        self._prior[0] = INTERCEPT_SD**-2
        # Half the columns are expected to matter. After screening, that is half of those left.
        share = max(len(self._free), 1) / max(design.n_choices, 1) / 2
        self._log_odds, self._added_squares = log(share / (1 - share)), dispersion
        self.included, self.dispersion = included.copy(), dispersion
        self.included[list(design.keep)] = True
        self.slopes = slopes * np.append(True, self.included.repeat(np.diff(design.starts)))
        self.anchor = slopes
        """Where the likelihood is approximated."""

    def draw(self, x: Floats, adapting: bool = False) -> None:
        """One update given the completed regressors. While adapting, it also moves the anchor."""
        x, rng, size = x[self._seen], self._rng, len(self.slopes)
        at_anchor = x @ self.anchor
        _, residuals, weights = self._family.derivatives(
            self._y, at_anchor, np.log([self.dispersion])
        )
        hessian, linear = gram(x, weights), (residuals + weights * at_anchor) @ x
        included, drawn = self.included.copy(), np.zeros((2, size))
        _search(
            hessian,
            linear,
            self._prior,
            self._design.starts,
            self._free,
            self._log_odds,
            rng.random((2 * len(self._free), 3)),
            rng.standard_normal(size),
            included,
            drawn,
        )
        centre, noise = drawn
        if adapting:
            self.anchor = self.anchor + (centre - self.anchor) / ANCHOR_MEMORY
        if self._design.distribution.least_squares:
            self.included, self.slopes = included, centre + noise
            misfit = self._y - x @ self.slopes
            self.dispersion = (misfit @ misfit + self._added_squares) / rng.chisquare(len(x) + 1)
            return

        def log_likelihood(slopes: Floats) -> float:
            return float(self._family.log_density(self._y, x @ slopes).sum())

        def approximation(slopes: Floats) -> float:
            return float((linear - hessian @ slopes / 2) @ slopes)

        old, new = self.slopes, centre + noise
        value, trial = log_likelihood(old), log_likelihood(new)
        log_ratio = trial - value - approximation(new) + approximation(old)
        if adapting or -rng.standard_exponential() < log_ratio:
            self.included, self.slopes, value = included, new, trial
        # A random walk reaches the tails that the approximation makes too thin.
        regressors = self._design.regressors_of(np.flatnonzero(self.included))
        root = np.linalg.cholesky(
            hessian[regressors[:, None], regressors] + np.diag(self._prior[regressors])
        )
        old, new = self.slopes, self.slopes.copy()
        new[regressors] += (
            np.linalg.solve(root.T, rng.standard_normal(len(regressors)))
            * 2
            / sqrt(len(regressors))
        )
        log_ratio = log_likelihood(new) - value - self._prior @ (new**2 - old**2) / 2
        if -rng.standard_exponential() < log_ratio:
            self.slopes = new


@kernel
def _evidence(
    hessian: Floats,
    linear: Floats,
    prior: Floats,
    starts: Ints,
    included: Bools,
    regressors: Ints,
    root: Floats,
) -> tuple[float, int]:
    """A model's log marginal likelihood, and how many regressors it has.

    Leaves the regressors in `regressors`, the Cholesky factor of their precision in `root`, and the
    linear part solved against that factor in the last row.
    """
    size = np.int64(1)
    for g in range(len(included)):
        if included[g]:
            for regressor in range(starts[g], starts[g + 1]):
                regressors[size] = regressor
                size += 1
    total, last = 0.0, len(root) - 1
    for a in range(size):
        for b in range(a + 1):
            entry = hessian[regressors[a], regressors[b]]
            for k in range(b):
                entry -= root[a, k] * root[b, k]
            root[a, b] = (
                entry / root[b, b] if b < a else sqrt(max(entry, 0.0) + prior[regressors[a]])
            )
        entry = linear[regressors[a]]
        for k in range(a):
            entry -= root[a, k] * root[last, k]
        root[last, a] = entry / root[a, a]
        total += (root[last, a] ** 2 + log(prior[regressors[a]] / root[a, a] ** 2)) / 2
    return total, int(size)


@kernel
def _search(
    hessian: Floats,
    linear: Floats,
    prior: Floats,
    starts: Ints,
    free: Ints,
    log_odds: float,
    uniforms: Floats,
    normals: Floats,
    included: Bools,
    drawn: Floats,
) -> None:
    """Metropolis moves that add, drop or swap, and then the coefficients' mean and noise."""
    regressors, root = np.zeros(len(linear), np.int64), np.zeros((len(linear) + 1, len(linear)))
    value, _ = _evidence(hessian, linear, prior, starts, included, regressors, root)
    for move in range(len(uniforms)):
        one = free[int(uniforms[move, 0] * len(free))]
        pick = int(uniforms[move, 1] * 2 * len(free))
        other = free[pick] if pick < len(free) else one
        if other != one and included[other] == included[one]:
            continue
        was = included[one]
        included[other], included[one] = was, not was
        change = 0.0 if other != one else -log_odds if was else log_odds
        trial, _ = _evidence(hessian, linear, prior, starts, included, regressors, root)
        if uniforms[move, 2] < exp(min(trial + change - value, 0.0)):
            value = trial
        else:
            included[other], included[one] = not was, was
    _, size = _evidence(hessian, linear, prior, starts, included, regressors, root)
    for a in range(size - 1, -1, -1):
        mean, noise = root[len(linear), a], normals[a]
        for k in range(a + 1, size):
            mean -= root[k, a] * drawn[0, regressors[k]]
            noise -= root[k, a] * drawn[1, regressors[k]]
        drawn[0, regressors[a]], drawn[1, regressors[a]] = mean / root[a, a], noise / root[a, a]
