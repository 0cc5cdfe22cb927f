"""What is standardised. A kind of outcome gives its own predictions, and their derivatives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from missel.arrays import Floats


class Linearised(NamedTuple):
    """The weighted totals of some predictions. Each array has a column for each quantity."""

    predictions: Floats
    """By case."""
    gradient: Floats
    """Of the totals, by entry of the fit's `Estimates`."""
    by_case: Floats | float = 0.0
    by_row: Floats | float = 0.0
    """Influences on the totals through anything else that was estimated: a baseline hazard, or the
    variance of random effects."""


@dataclass(frozen=True)
class Measure(ABC):
    """Quantities that a row's regressors predict."""

    @property
    @abstractmethod
    def quantities(self) -> pd.DataFrame:
        """One row each: its `measure`, its least and greatest possible value as `low` and `high`,
        and any `time` or `outcome level`."""

    @abstractmethod
    def linearised(self, values: Floats, shares: Floats) -> Linearised:
        """For cases with these cells, which count by these shares."""

    @property
    def exposure(self) -> Floats | float:
        """What multiplies each case's weight in an average."""
        return 1.0
