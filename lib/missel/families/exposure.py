"""What a response holds beside its outcome. A family reads its own kind, and only it looks inside.

Other code asks an exposure for some rows, its offset, and what the likelihood conditions on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from missel.arrays import Bools, Floats, Ints


class Condition(NamedTuple):
    """A column that the likelihood conditions on, and that so may help to fill holes."""

    cells: Floats
    has_levels: bool = False


@dataclass(frozen=True)
class Exposure:
    """Nothing. A subclass adds arrays, each with an entry a row."""

    def __bool__(self) -> bool:
        return bool(self.arrays)

    @property
    def arrays(self) -> dict[str, Floats]:
        return {name: own for name, own in vars(self).items() if isinstance(own, np.ndarray)}

    def take(self, rows: Ints | Bools) -> Self:
        return replace(self, **{name: own[rows] for name, own in self.arrays.items()})

    def joined(self, parts: Sequence[Self]) -> Self:
        """Of the rows of several exposures like this one."""
        whole = {
            name: np.concatenate([part.arrays[name] for part in parts]) for name in self.arrays
        }
        return replace(self, **whole)

    @property
    def offset(self) -> Floats | float:
        """What is added to each row's linear predictor."""
        return 0.0

    @property
    def offset_variance(self) -> Floats | None:
        """Each offset's variance, if it is not known exactly."""
        return None

    @property
    def extent(self) -> Floats | None:
        """How much room each row had for its outcome: its offset, or its time."""
        return None

    @property
    def sets(self) -> Ints | None:
        """Each row's matched set."""
        return None

    def status(self, y: Floats, cause: int) -> Floats:
        """The response of one cause's hazard. Cause 0 is the outcome itself."""
        return y

    def rivals(self, y: Floats) -> list[int]:
        """The numbers of the causes that compete with the outcome in these rows."""
        return []

    @property
    def conditions(self) -> dict[str, Condition]:
        """By the option that names each."""
        return {}


NO_EXPOSURE = Exposure()


@dataclass(frozen=True)
class Offset(Exposure):
    """A part of the linear predictor whose coefficient is one."""

    values: Floats
    variances: Floats | None = None
    """Those of a random intercept that is among the `values`."""

    @property
    def offset(self) -> Floats:
        return self.values

    @property
    def offset_variance(self) -> Floats | None:
        return self.variances

    @property
    def extent(self) -> Floats:
        return self.values

    @property
    def conditions(self) -> dict[str, Condition]:
        return {"offset": Condition(self.values)}
