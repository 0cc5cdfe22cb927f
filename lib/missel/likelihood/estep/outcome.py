"""The outcome's half of the E-step, whichever model of the covariates made the completions.

Given a completion, the outcome sees the other missing cells only through a normal linear predictor.
`Family.integrate` gives `g`, the log of its integral over that predictor, with its derivatives.
"""

from functools import cached_property

import numpy as np

from missel.arrays import Floats, Ints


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

    def repeat(self, by_row: Floats) -> Floats:
        """Give each completion its row's value."""
        return by_row if self.one_each else by_row[self.owners]

    def total(self, by_completion: Floats) -> Floats:
        """Sum over each row's completions."""
        if self.one_each:
            return by_completion
        return np.add.reduceat(by_completion, self.first[:-1], axis=0)


def normalise(rows: CompletedRows, log_joint: Floats) -> tuple[Floats, Floats]:
    """The log of each row's total over its completions, and each completion's share of it.

    Fixed shares give the expected log in place of the log of the total.
    """
    if rows.fixed is not None:
        return rows.total(rows.fixed * log_joint), rows.fixed
    if rows.one_each:
        return log_joint, np.ones(len(log_joint))
    top = np.maximum.reduceat(log_joint, rows.first[:-1])
    odds = np.exp(log_joint - rows.repeat(top))
    total = rows.total(odds)
    return top + np.log(total), odds / rows.repeat(total)


def variance_slope(g: Floats) -> Floats:
    """The derivative of `g` in the variance of the linear predictor, by the heat equation."""
    return (g[2] + g[1] ** 2) / 2
