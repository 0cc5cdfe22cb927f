"""The strength that maximises the marginal likelihood (Garcia et al., 2010, section 2.3).

The coefficients are random effects whose density is proportional to `exp(-unit * penalty)`. The
likelihood is taken as normal around the MLE, and the integral is found by expectation propagation
(Minka, 2001), which needs no random draws.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gammaln, ive

from missel.arrays import Floats, Ints
from missel.selection.quadratic import Penalised
from missel.solvers.descent import term_sizes
from missel.solvers.integration.quadrature import normalised
from missel.solvers.penalties import Scad

BOUND = 10.0
"""SCAD's density is flat far out, so it is cut off at this coefficient."""
SCAN = 12
MAX_SWEEPS = 40


def random_effects_strength(
    penalised: Penalised, information: Floats, estimates: Floats, strengths: Floats
) -> tuple[float, float]:
    """The best strength, and its log marginal likelihood less the MLE's log-likelihood."""
    from scipy.optimize import minimize_scalar

    if not penalised.loadings.any():
        return 0.0, 0.0
    # The density is that of the coefficients as the penalty sees them.
    starts = penalised.design.starts
    scales = np.broadcast_to(penalised.scales, len(starts) - 1).repeat(np.diff(starts))
    scales = np.append(np.ones(starts[0]), scales)
    marginal = Marginal(penalised, information * np.outer(scales, scales), estimates / scales)
    lowest = min(float(strengths[-2]), 0.3 / penalised.unit)
    scan = np.linspace(np.log(lowest), np.log(strengths[0]), SCAN)
    values = [marginal(float(np.exp(level))) for level in scan]
    best = int(np.argmax(values))
    found = minimize_scalar(
        lambda level: -marginal(float(np.exp(level))),
        bounds=(scan[max(best - 1, 0)], scan[min(best + 1, SCAN - 1)]),
        method="bounded",
        options={"xatol": 0.01},
    )
    level, value = (
        (found.x, -found.fun) if -found.fun > values[best] else (scan[best], values[best])
    )
    return float(np.exp(level)), float(value)


@dataclass(frozen=True)
class Marginal:
    """The log of the likelihood's integral against the random effects' density, by strength."""

    penalised: Penalised
    information: Floats
    estimates: Floats

    def __call__(self, strength: float) -> float:
        """Each term's density is replaced by a round normal `site` that has the same effect."""
        starts, free = self.penalised.design.starts, self.penalised.loadings > 0
        widths, sizes = np.diff(starts), term_sizes(self.estimates, starts)
        regressors = np.append(np.zeros(starts[0], dtype=bool), free.repeat(widths))
        bound = max(BOUND, 2 * float(sizes.max()))
        prior = _Prior(self.penalised, strength, widths[free], bound)
        own, firsts = prior.widths, np.cumsum(prior.widths) - prior.widths
        # Positions count from the MLE, or a very close fit would lose them to rounding.
        origin = self.estimates[regressors]
        precisions, shifts = np.zeros(len(own)), np.zeros(own.sum())
        for sweep in range(MAX_SWEEPS):
            joint, linear = self.information.copy(), np.zeros(len(regressors))
            joint[regressors, regressors] += precisions.repeat(own)
            linear[regressors] += shifts
            covariance = np.linalg.inv(joint)
            mean = covariance @ linear
            variances = np.add.reduceat(covariance.diagonal()[regressors], firsts) / own
            # The cavity is what the data and the other terms' sites say about a term.
            cavity = np.maximum(1 / variances - precisions, 1e-8 / variances)
            centre = (mean[regressors] / variances.repeat(own) - shifts) / cavity.repeat(own)
            distances = np.sqrt(np.add.reduceat((origin + centre) ** 2, firsts)) + 1e-300
            log_masses, along, tilted = prior.tilt(distances, 1 / cavity)
            matched = (origin + centre) * (along / distances).repeat(own) - origin
            wanted = np.maximum(1 / (tilted + 1e-8 / cavity) - cavity, 0.0)
            errors = (matched - mean[regressors]) / np.sqrt(variances).repeat(own)
            error = max(np.abs(errors).max(), np.abs((wanted - precisions) * variances).max())
            if error < 0.02 or sweep == MAX_SWEEPS - 1:
                break
            rate = 0.8 if sweep < 8 else 0.4
            target = matched * (wanted + cavity).repeat(own) - centre * cavity.repeat(own)
            precisions = precisions + rate * (wanted - precisions)
            shifts = shifts + rate * (target - shifts)
        squares, apart = (np.add.reduceat(at**2, firsts) for at in (mean[regressors], centre))
        of_sites = own * np.log(cavity * variances) + squares / variances - cavity * apart
        normal = linear @ mean - np.linalg.slogdet(joint / (2 * np.pi))[1]
        return float(normal / 2 + (log_masses - of_sites / 2).sum())


class _Prior:
    """The terms' densities, which depend on a term's norm alone."""

    def __init__(self, penalised: Penalised, strength: float, widths: Ints, bound: float) -> None:
        self.widths, self._penalised = widths, penalised
        self._levels = strength * penalised.loadings[penalised.loadings > 0, None]
        self._rates = penalised.unit * self._levels
        self._edges = np.array([0, 0.5, 1.5, 4, 10, 25]) * widths[:, None] / self._rates
        self._bound = np.inf
        if isinstance(penalised.penalty, Scad):
            knots = self._levels * [1, 2, penalised.penalty.a]
            self._edges = np.column_stack([self._edges, knots, np.full(len(widths), bound)])
            self._bound = bound
        _, log_weights = self._rule(self._edges)
        self._log_constants = normalised(log_weights)[0]

    def _rule(self, edges: Floats) -> tuple[Floats, Floats]:
        """Radii between the edges, with the log of their weight under the unnormalised density."""
        edges = np.sort(edges.clip(0, self._bound), axis=1)
        nodes, weights = _legendre()
        lengths = np.diff(edges)[:, :, None] + 1e-300
        radii = (edges[:, :-1, None] + lengths * nodes).reshape(len(edges), -1)
        log_weights = np.log(lengths * weights).reshape(radii.shape)
        log_weights += (self.widths[:, None] - 1) * np.log(radii)
        penalties = self._penalised.penalty.value(radii, self._levels)
        return radii, log_weights - self._penalised.unit * penalties

    def tilt(self, distances: Floats, variances: Floats) -> tuple[Floats, Floats, Floats]:
        """For each density times a round normal at this distance from zero: the log mass, the
        mean's distance, and the variance of one coordinate."""
        m, v, widths = distances[:, None], variances[:, None], self.widths
        reach = np.sqrt(v * widths[:, None]) * [-6, -2.5, 0, 2.5, 6]
        concentrationed = np.maximum(m - v * self._rates, 0.0)
        radii, log_weights = self._rule(
            np.hstack([self._edges, m + reach, concentrationed + reach])
        )
        log_sphere, cosines = _on_sphere(radii * m / v, widths)
        log_masses, shares = normalised(log_weights + log_sphere - (radii - m) ** 2 / (2 * v))
        log_masses -= self._log_constants + widths * np.log(2 * np.pi * variances) / 2
        along = (shares * radii * cosines).sum(axis=1)
        squares = (radii * cosines - along[:, None]) ** 2 + radii**2 * (1 - cosines**2)
        return log_masses, along, (shares * squares).sum(axis=1) / widths


def _on_sphere(concentration: Floats, widths: Ints) -> tuple[Floats, Floats]:
    """A sphere's log mean of `exp(concentration * (cosine - 1))`, and its tilted mean cosine."""
    log_means, cosines = np.log1p(np.exp(-2 * concentration)) - np.log(2), np.tanh(concentration)
    if (wide := widths > 1).any():
        order, own = widths[wide, None] / 2 - 1, concentration[wide].clip(1e-3, 1e8)
        bessel = np.maximum(ive(order, own), 1e-300)
        log_means[wide] = gammaln(order + 1) + np.log(bessel) - order * np.log(own / 2)
        log_means[wide] = log_means[wide].clip(max=0.0)
        cosines[wide] = ive(order + 1, own) / bessel
    return log_means, cosines


@cache
def _legendre() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(6)
    return (nodes + 1) / 2, weights / 2
