"""Exact inference in a forest: the likelihood of a row's observed cells, and the law of the rest.

One pass from the leaves to the roots leaves each column's law given its parent and the whole row.
"""

from dataclasses import dataclass

import numpy as np

from missel.arrays import Floats
from missel.families.gaussian import LOG_2PI
from missel.selection.gems.forest import Forest


@dataclass(frozen=True)
class Discrete:
    """Given the parent's level `a`, level `l` has chance `table[a, l] evidence[l] / total[a]`.

    Both arrays have one column a row.
    """

    evidence: Floats
    total: Floats


@dataclass(frozen=True)
class Normal:
    """Given the parent, the cell is normal with mean `gain * (the node's mean) + shift`.

    An observed cell has no gain and no variance.
    """

    gain: Floats
    shift: Floats
    variance: Floats


@dataclass(frozen=True)
class Beliefs:
    """A forest conditioned on the observed cells of some rows."""

    forest: Forest
    values: Floats
    laws: dict[int, Discrete | Normal]
    log_likelihoods: Floats

    def marginals(self) -> tuple[dict[int, Floats], dict[int, Floats]]:
        """Each column's expected features, one row each, and the continuous columns' variances."""
        forest = self.forest
        means: dict[int, Floats] = {-1: np.ones((1, len(self.values)))}
        variances: dict[int, Floats] = {}
        for v in forest.order.tolist():
            node, law = forest.nodes[v], self.laws[v]
            above = means[node.parent]
            if isinstance(law, Discrete):
                means[v] = law.evidence * (node.table.T @ (above / law.total))
                continue
            if node.parent in variances:
                mean = node.table[0] + node.slope * above[0]
                parent_variance = node.slope**2 * variances[node.parent]
            else:
                mean = node.table @ above
                parent_variance = node.table**2 @ above - mean**2
            means[v] = (law.gain * mean + law.shift)[None]
            variances[v] = law.gain**2 * parent_variance + law.variance
        return means, variances


def condition(forest: Forest, values: Floats) -> Beliefs:
    """Condition on `values`, which has a row a case and NaN in the holes."""
    cells = np.ascontiguousarray(values.T)
    missing = np.isnan(cells)
    cells = np.where(missing, 0.0, cells)
    # The log-likelihood of what lies below a column: of each level, or as `h x - J x^2 / 2`.
    below = [
        np.zeros((node.table.shape[1] if discrete else 2, len(values)))
        for node, discrete in zip(forest.nodes, forest.discrete, strict=True)
    ]
    log_likelihoods = np.zeros(len(values))
    below.append(log_likelihoods[None])  # The parent of the roots, number -1, has one level.
    laws: dict[int, Discrete | Normal] = {}
    for v in forest.order[::-1].tolist():
        node, x, absent = forest.nodes[v], cells[v], missing[v]
        if forest.discrete[v]:
            possible = absent | (np.arange(len(below[v]))[:, None] == x)
            logs = np.where(possible, below[v], -np.inf)
            peak = logs.max(axis=0)
            evidence = np.exp(logs - peak)
            total = node.table @ evidence
            below[node.parent] += np.log(total)
            log_likelihoods += peak
            laws[v] = Discrete(evidence, total)
            continue
        (h, j), variance = below[v], node.variance
        gain = absent / (1 + j * variance)
        laws[v] = Normal(gain, np.where(absent, gain * variance * h, x), gain * variance)
        log_likelihoods += np.where(
            absent,
            (gain * variance * h**2 - np.log1p(j * variance)) / 2,
            h * x - ((j + 1 / variance) * x**2 + np.log(variance) + LOG_2PI) / 2,
        )
        h, j = np.where(absent, gain * h, x / variance), np.where(absent, gain * j, 1 / variance)
        at_levels = node.table[:, None] * (h - j * node.table[:, None] / 2)
        if node.parent < 0 or forest.discrete[node.parent]:
            below[node.parent] += at_levels
        else:
            log_likelihoods += at_levels[0]
            below[node.parent][0] += node.slope * (h - j * node.table[0])
            below[node.parent][1] += node.slope**2 * j
    return Beliefs(forest, values, laws, log_likelihoods)
