"""How the other parameters' maximum moves with the outcome's coefficients, to first order.

A refit that starts there needs fewer steps, and on a long table often none.
"""

from dataclasses import dataclass

import numpy as np

from missel.arrays import Floats
from missel.likelihood.information.block import block_move
from missel.likelihood.model import JointModel
from missel.likelihood.objective import Bread

REACH = 0.2
"""The longest move of the coefficients that is followed, in deviance a row."""


@dataclass(frozen=True)
class ProfilePath:
    full: JointModel
    information: Floats
    """The profile information on the full model's coefficients."""
    sensitivity: Floats
    n: int

    @classmethod
    def of(cls, full: JointModel, bread: Bread, n: int) -> "ProfilePath":
        size = full.outcome.coefficients.size
        information = np.asarray(np.linalg.inv(bread.assumed[:size, :size]))
        return cls(full, information, bread.sensitivity[:, :size], n)

    def follow(self, near: JointModel, model: JointModel) -> JointModel:
        """`model` has new coefficients and the other parameters of `near`. Move those too."""
        size, outcome, block = len(self.information), model.outcome, model.block
        if self.full.n_parameters == size:
            return model
        before, after = (one.slopes[:size] - self.full.outcome.flat for one in (near, model))
        tilt, step = self.information @ (after - before), np.zeros(len(model.parameters))
        own = slice(outcome.coefficients.size, outcome.size)
        whole = len(self.sensitivity) == self.full.n_parameters and block.is_free
        if whole and tilt @ (after - before) < REACH * self.n:
            # The block's part is in the coordinates of `observed_information`.
            *parts, last = self.full.split(self.sensitivity @ tilt)
            slopes, change = block_move(last, block.covariance)
            if np.abs(block.precision @ change).sum(axis=0).max(initial=0.0) < 0.9:
                moves = [parts[0][size:], *parts[1:], slopes, change]
                step[own.start :] = np.concatenate([move.ravel() for move in moves])
        if outcome.has_variance:  # What the coefficients lose goes into the residual variance.
            old, new = (np.log1p(gap @ self.information @ gap / self.n) for gap in (before, after))
            step[own] += new - old
        return model.moved(step) if np.isfinite(step).all() else model
