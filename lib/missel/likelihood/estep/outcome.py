"""The outcome's half of the E-step, whichever model of the covariates made the completions.

Given a completion, the outcome sees the other missing cells only through a normal linear predictor.
`Family.integrate` gives `g`, the log of its integral over that predictor, with its derivatives.
"""

from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from missel.arrays import Floats, Ints
from missel.solvers.compiled import kernel

Entry = TypeVar("Entry", bound=np.generic)


class CompletedRows:
    """Rows with their completions. Row `i` has those numbered `first[i]:first[i + 1]`."""

    first: Ints
    fixed: Floats | None = None
    """Each completion's probability, if the model is not to change it."""

    @cached_property
    def one_each(self) -> bool:
        return int(self.first[-1]) == len(self.first) - 1

    @cached_property
    def owners(self) -> Ints:
        """Each completion's row."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def repeat(self, by_row: NDArray[Entry]) -> NDArray[Entry]:
        """Give each completion its row's value."""
        return by_row if self.one_each else by_row.take(self.owners, axis=0)

    def total(self, by_completion: Floats) -> Floats:
        """Sum over each row's completions."""
        if self.one_each:
            return by_completion
        flat = np.ascontiguousarray(by_completion, float).reshape(len(by_completion), -1)
        return _totals(self.first, flat).reshape(len(self.first) - 1, *by_completion.shape[1:])


def normalise(rows: CompletedRows, log_joint: Floats) -> tuple[Floats, Floats]:
    """The log of each row's total over its completions, and each completion's share of it.

    Fixed shares give the expected log in place of the log of the total.
    """
    if rows.fixed is not None:
        return rows.total(rows.fixed * log_joint), rows.fixed
    if rows.one_each:
        return log_joint, np.ones(len(log_joint))
    return _normalise(rows.first, log_joint)


def variance_slope(g: Floats) -> Floats:
    """The derivative of `g` in the variance of the linear predictor, by the heat equation."""
    return (g[2] + g[1] ** 2) / 2


@kernel
def _totals(first: Ints, values: Floats) -> Floats:
    totals = np.zeros((len(first) - 1, values.shape[1]))
    for i in range(len(totals)):
        if values.shape[1] == 1:
            total = 0.0
            for c in range(first[i], first[i + 1]):
                total += values[c, 0]
            totals[i, 0] = total
            continue
        for c in range(first[i], first[i + 1]):
            for j in range(values.shape[1]):
                totals[i, j] += values[c, j]
    return totals


@kernel
def _normalise(first: Ints, log_joint: Floats) -> tuple[Floats, Floats]:
    by_row, shares = np.empty(len(first) - 1), np.empty(len(log_joint))
    for i in range(len(by_row)):
        top, total = log_joint[first[i]], 0.0
        for c in range(first[i] + 1, first[i + 1]):
            top = max(top, log_joint[c])
        for c in range(first[i], first[i + 1]):
            shares[c] = np.exp(log_joint[c] - top)
        for c in range(first[i], first[i + 1]):  # Apart, for the reason given under `kernel`.
            total += shares[c]
        by_row[i], scale = top + np.log(total), 1 / total
        for c in range(first[i], first[i + 1]):
            shares[c] *= scale
    return by_row, shares
