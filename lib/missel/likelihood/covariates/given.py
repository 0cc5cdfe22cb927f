"""An offset, an entry time or a stratum, as a predictor in the model of the covariates.

The outcome's model estimates no coefficient for them, but the likelihood conditions on them. A
column that differs by stratum would otherwise be filled with the mean of all, and lose its effect.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.families.exposure import Exposure
from missel.messages import Note, quote_names

FEWEST_ROWS = 15
MOST_STRATA = 40
"""Smaller strata than that, or more, share one mean."""
MANY_HOLES = 0.05


@dataclass(frozen=True)
class Given:
    """One standardised regressor, from a column of the design's `exposure`."""

    role: str
    """The option that named the column."""
    level: float | None = None
    """The value that the regressor indicates, or None if the column is a number."""
    centre: float = 0.0
    scale: float = 1.0

    def of(self, exposure: Exposure) -> Floats:
        """NaN where a number is not known."""
        cells = exposure.conditions[self.role].cells
        cells = cells if self.level is None else 1.0 * (cells == self.level)
        return np.where(np.isfinite(cells), (cells - self.centre) / self.scale, np.nan)


def given_regressors(design: Design, given: Sequence[Given], rows: Ints | None = None) -> Floats:
    """The regressors on some rows of the design or on all, with an unknown one at its mean."""
    rows = np.arange(len(design.y)) if rows is None else rows
    if not given:
        return np.zeros((len(rows), 0))
    exposure = design.exposure.take(rows)
    return np.nan_to_num(np.column_stack([regressor.of(exposure) for regressor in given]))


def find_given(design: Design) -> tuple[Given, ...]:
    """The design's regressors, but for those that complete columns or earlier ones account for."""
    complete = np.flatnonzero(~np.isnan(design.values).any(axis=0))
    if not design.exposure or len(complete) == len(design.columns):
        return ()
    varying = []
    for role, (values, has_levels) in design.exposure.conditions.items():
        for level in _large_strata(values).tolist() if has_levels else [None]:
            regressor = Given(role, level)
            cells = regressor.of(design.exposure)
            if len(cells := cells[~np.isnan(cells)]) and np.ptp(cells):
                varying.append(
                    replace(regressor, centre=float(cells.mean()), scale=float(cells.std()))
                )
    if not varying:
        return ()
    kept, basis = [], np.linalg.qr(design.matrix()[:, design.regressors_of(complete)])[0]
    for regressor, cells in zip(varying, given_regressors(design, varying).T, strict=True):
        left = cells - basis @ (cells @ basis)
        if left.std() > 1e-3:
            kept.append(regressor)
            basis = np.column_stack([basis, left / np.linalg.norm(left)])
    return tuple(kept)


def _large_strata(strata: Floats) -> Floats:
    """Strata of one size are taken or left together, so that their labels do not matter."""
    values, sizes = np.unique(strata[~np.isnan(strata)], return_counts=True)
    left_out = np.sort(sizes)[:-MOST_STRATA].max(initial=0)
    return values[(sizes >= FEWEST_ROWS) & (sizes > left_out)]


def on_small_strata(design: Design, names: list[str]) -> list[Note]:
    """For a model of these columns: a warning if many holes are filled without their stratum."""
    if (stratifier := design.follow_up.stratifier) is None:
        return []
    strata = design.follow_up.stratum
    small = ~np.isin(strata, _large_strata(strata)) & ~np.isnan(design.y)
    shares = np.isnan(design.values[small]).sum(axis=0) / len(strata)
    doubted = tuple(
        column.name
        for column, share in zip(design.columns, shares, strict=True)
        if share > MANY_HOLES and column.name in names
    )
    if not doubted or len(np.unique(strata[small])) < 2:
        return []
    message = (
        f"The strata of {stratifier.name!r} are too small or too "
        f"many to help fill {quote_names(doubted)}. If such a column differs much between strata, "
        "its hazard ratio is biased toward 1. Compare `method: complete-case`."
    )
    return [Note("caution", doubted, message)]
