"""Each case's integral over its random effects, given which its rows are independent.

It is found by adaptive Gauss-Hermite quadrature (Liu and Pierce, 1994), or by propagation.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from missel.arrays import Floats
from missel.likelihood.groups.covariance import SMALLEST_VARIANCE
from missel.likelihood.groups.nest import Nest
from missel.likelihood.groups.normal import (
    Integral,
    dot,
    inverses,
    product,
    propagate,
    roots,
    times,
)
from missel.likelihood.model import Equation
from missel.solvers.integration import logistic
from missel.solvers.integration.quadrature import normal_rule, normalised


@dataclass(frozen=True)
class Pairs:
    """Each pair's log prior, and the law of its linear predictor without the random effects."""

    nest: Nest
    outcome: Equation
    prior: Floats
    mean: Floats
    variance: Floats

    def integrate(self, shifts: Floats, variances: Floats | None = None) -> Floats:
        """The family's `g` by pair, for each column of the members' `shifts`."""
        nest, count = self.nest, shifts.shape[1]
        own = nest.pair_member if nest.has_mixtures else slice(None)
        variance = self.variance if variances is None else self.variance + variances[own]
        return self.outcome.distribution.integrate(
            nest.member_y[own].repeat(count),
            (self.mean[:, None] + shifts[own]).ravel(),
            variance.repeat(count),
            self.outcome.own,
        ).reshape(-1, len(variance), count)

    def over_completions(self, g: Floats) -> tuple[Floats, Floats, Floats]:
        """By member and column, the outcome's log density and its slope. By pair, its share."""
        nest = self.nest
        if not nest.has_mixtures:
            return g[0], g[1], np.ones((len(g[0]), 1))
        joint = g[0] + self.prior[:, None]
        peak = np.maximum.reduceat(joint, nest.first[1][:-1], axis=0)
        shares = np.exp(joint - peak[nest.pair_member])
        total = nest.by_member @ shares
        shares /= total[nest.pair_member]
        return peak + np.log(total), nest.by_member @ (shares * g[1]), shares

    def over_nodes(self, shifts: Floats, log_mass: Floats) -> tuple[Floats, Floats]:
        """Add the outcomes' log density to each case's `log_mass`, which has a column for each of
        the members' `shifts`. The results are the members' slopes there and the `_pair_moments`."""
        nest = self.nest
        if self.outcome.distribution.logistic and self.variance.max() <= logistic.WIDEST:
            pairs = self.prior, self.mean, self.variance
            slopes, moments = logistic.over_nodes(
                nest.member_y, shifts, pairs, nest.first, log_mass
            )
            return slopes, moments[:, [0, 1, 2, 3, 2]]
        g = self.integrate(shifts)
        values, slopes, shares = self.over_completions(g)
        log_mass += nest.by_case @ values
        return slopes, _pair_moments(shares * normalised(log_mass)[1][nest.pair_case], g)


def _pair_moments(shares: Floats, g: Floats) -> Floats:
    """By pair, given its case: its chance, and that times the mean of `g'` squared, of `g''` at
    known effects, of `g'`, of `g''`, and of each own parameter's slope."""
    second = dot(shares, g[2])
    first = shares.sum(axis=1), dot(shares * g[1], g[1]), second, dot(shares, g[1]), second
    return np.column_stack([*first, *(dot(shares, one) for one in g[5:])])


def by_propagation(pairs: Pairs, prior: Floats, sweeps: int) -> tuple[Integral, Floats]:
    """The integral and the `_pair_moments`, under each case's `prior` covariance."""
    nest, last = pairs.nest, list[Floats]()

    def tilt(mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        g = pairs.integrate(mean[:, None], variance)
        values, first, shares = pairs.over_completions(g)
        second, last[:] = g[2], (shares, g, variance)
        if nest.has_mixtures:
            second = nest.by_member @ (shares * (g[2] + g[1] ** 2)) - first**2
        return values[:, 0], first[:, 0], second[:, 0]

    integral = propagate(nest.members, prior, tilt, sweeps * nest.has_mixtures)
    moments = _pair_moments(*last[:2])
    moments[:, 2] = -moments[:, 0] / (pairs.variance + pairs.outcome.dispersion)
    return integral, moments


@cache
def _grid(n_nodes: int, size: int) -> tuple[Floats, Floats]:
    """The product rule's nodes, one a column, and their log weights over the normal density."""
    (nodes, weights), places = normal_rule(n_nodes), np.indices([n_nodes] * size).reshape(size, -1)
    return nodes[places], (np.log(weights) + nodes**2 / 2)[places].sum(axis=0)


def by_quadrature(pairs: Pairs, prior: Floats, n_nodes: int) -> tuple[Integral, Floats]:
    """As `by_propagation`, with so many nodes for each effect."""
    nest, size = pairs.nest, prior.shape[1]
    root, (nodes, log_weights) = (
        roots(prior + SMALLEST_VARIANCE * np.eye(size)),
        _grid(n_nodes, size),
    )
    mode, scale = _placement(pairs, root)
    standard = mode[:, :, None] + (scale.reshape(-1, size) @ nodes).reshape(len(mode), size, -1)
    effects = product(root, standard)
    log_mass = log_weights - (standard**2).sum(axis=1) / 2
    slopes, moments = pairs.over_nodes(nest.members.means(effects), log_mass)
    values, mass = normalised(log_mass)
    volumes = np.log(scale.diagonal(axis1=1, axis2=2)).sum(axis=1)
    gradients = mass[:, None] * nest.members.sums(slopes)
    twice = product(gradients @ standard.mT, inverses(root)[0])  # By Stein's identity.
    means = times(effects, mass)
    effects -= means[:, :, None]
    integral = Integral(
        values + volumes,
        gradients.sum(axis=2),
        (twice + twice.mT) / 2,
        means,
        mass[:, None] * effects @ effects.mT,
    )
    return integral, moments


def _placement(pairs: Pairs, root: Floats) -> tuple[Floats, Floats]:
    """Each case's standardised mode and the root of its covariance there, by Newton steps of a
    bounded length. A row's completions count as one normal predictor, so there is one mode."""
    nest, outcome, mean, variance = pairs.nest, pairs.outcome, pairs.mean, pairs.variance
    if nest.has_mixtures:
        chances = np.exp(pairs.prior)
        mean, squares = (nest.by_member @ (chances * v) for v in (mean, variance + mean**2))
        variance = np.maximum(squares - mean**2, 0.0)
    rows, mode = nest.members, np.zeros(root.shape[:2])
    identity, reach, last = np.eye(root.shape[1]), np.full(len(mode), 2.0), np.zeros(mode.shape)
    for _ in range(200):
        eta = mean + rows.means(times(root, mode))
        g = outcome.distribution.integrate(nest.member_y, eta, variance, outcome.own)
        information = product(product(root.mT, rows.grams(np.maximum(-g[2], 0.0))), root)
        covariance = inverses(identity + information)[0]
        gradient = times(root.mT, rows.sums(g[1])) - mode
        step = times(covariance, gradient)
        if not (dot(step, gradient) > 1e-3).any():
            break
        move = times(root, step)
        reach = np.where(dot(move, last) < 0, np.sqrt(dot(last, last)) / 2, reach)
        share = np.minimum(reach / np.sqrt(dot(move, move) + 1e-300), 1.0)[:, None]
        mode, last = mode + share * step, share * move
    return mode + step, roots(covariance)
