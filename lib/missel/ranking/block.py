"""Some features of the same rows, as plain arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from missel.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Block:
    """Each array has a row for each feature. Values and limits are in the user's units."""

    values: Floats
    """A column for each of the table's rows, with NaN for a cell that is missing or censored."""
    sides: Floats
    """1 for a cell that is below its limit, -1 for one above it, and else 0."""
    limits: Floats
    """Those of the censored cells. Any other is 0."""
    soft: Bools
    """Whether its censored cells are only known to be too low to measure."""
    discrete: Bools
    """Whether it has two values, so that its mean decides its variance."""

    @classmethod
    def of(cls, values: Floats, too_low: Bools | None = None) -> Self:
        """Of continuous features. A cell that is `too_low` is below its feature's least value."""
        nothing, none = np.broadcast_to(0.0, values.shape), np.zeros(len(values), bool)
        if too_low is None or not too_low.any():
            return cls(values, nothing, nothing, none, none)
        values = np.where(too_low, np.nan, values)
        least = np.fmin.reduce(values, axis=1, keepdims=True)
        too_low = too_low & ~np.isnan(least)
        return cls(values, too_low.astype(float), np.where(too_low, least, 0.0), ~none, none)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, features: Ints | Bools | slice) -> Self:
        if isinstance(features, np.ndarray) and features.dtype == bool and features.all():
            return self
        return type(self)(*(own[features] for own in vars(self).values()))

    def on(self, rows: Bools) -> Self:
        """Of some of the table's rows, with each feature's cells side by side in memory."""
        values, sides, limits = (
            np.ascontiguousarray(own if rows.all() else own[:, rows])
            if any(own.strides)
            else own[:, : np.count_nonzero(rows)]  # One zero stands for all.
            for own in (self.values, self.sides, self.limits)
        )
        return type(self)(values, sides, limits, self.soft, self.discrete)

    def standardised(self, otherwise: float = 1.0) -> tuple[Self, Floats, Floats]:
        """With values from 0 to 1, and the origin and unit of each. `otherwise` is the unit of a
        feature that has one value."""
        low, high = (f.reduce(self.values, axis=1) for f in (np.fmin, np.fmax))
        origin, unit = np.nan_to_num(low), np.where(high > low, high - low, otherwise)
        values, limits = (self.values - origin[:, None]) / unit[:, None], self.limits
        if self.sides.any():
            limits = np.abs(self.sides) * (limits - origin[:, None]) / unit[:, None]
        return type(self)(values, self.sides, limits, self.soft, self.discrete), origin, unit
