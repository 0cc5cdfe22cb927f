"""Coefficient tables: estimates on the inside scale, turned into the user's terms and units."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.design.terms import Term


def user_terms(design: Design, support: Ints) -> tuple[pd.DataFrame, Floats]:
    """The rows of a table of these terms, with the matrix from inside to user's slopes.

    The frame names each row's term as its `column`. A derived term has what it `needs` in the
    support. The outcome's own scale is not applied.
    """
    size, derived = len(design.regressors_of(support)), design.derived_in(support)
    terms, owners = ["intercept"], [""]
    transform = np.zeros((size, size))
    transform[0, 0] = 1.0
    lower: dict[tuple[int, ...], Ints] = {(): np.zeros(1, np.int64)}
    for g in map(int, support):
        term = derived[g] if g in derived else design.columns[g]
        span = slice(len(terms), len(terms) + term.width)
        own = np.arange(span.start, span.stop)
        if isinstance(term, Term):
            terms += term.labels
            np.add.at(transform[:, span], *term.in_user_units(own, lower))
            lower.setdefault(term.parents, own)
        else:
            terms, lower[g,] = terms + term.terms, own
            transform[np.append(0, own), span] = term.from_user_terms[:, 1:]
        owners += [term.name] * term.width
    if "intercept" in terms[1:]:  # A column of that name keeps it.
        terms[0] = "(intercept)"
    first = int(design.distribution.has_baseline)  # It leaves the intercept unidentified.
    return _term_frame(tuple(terms[first:]), tuple(owners[first:])).copy(), transform[first:]


@lru_cache(maxsize=4)
def _term_frame(terms: tuple[str, ...], owners: tuple[str, ...]) -> pd.DataFrame:
    """One analysis asks for the same few many times, and text is slow to put in a frame."""
    return pd.DataFrame(
        {"column": list(owners)}, pd.Index(list(terms), "str", name="term"), dtype="str"
    )


def effects_of(table: pd.DataFrame) -> pd.DataFrame:
    """A coefficient table without its intercepts and cut points."""
    return table.take(np.flatnonzero(table["column"].to_numpy()))


@dataclass(frozen=True)
class Units:
    """The rows of a table, each a combination of the inside estimates plus a shift."""

    rows: pd.DataFrame
    """As `user_terms` gives them."""
    matrix: Floats
    shift: Floats

    @classmethod
    def of(cls, design: Design, support: Ints, values: Floats) -> Self:
        """Those of a coefficient table. A family's own parameters are linearised at `values`."""
        assert design.outcome is not None
        rows, matrix = user_terms(design, support)
        return cls(*design.distribution.tabulate(design.outcome, rows, matrix, values))

    def effects(self) -> Self:
        """Without the intercepts and cut points."""
        return self.take(self.rows["column"].to_numpy() != "")

    def take(self, wanted: Bools) -> Self:
        kept = np.flatnonzero(wanted)
        return type(self)(self.rows.take(kept), self.matrix[kept], self.shift[kept])


def wald_table(terms: pd.DataFrame, estimate: Floats, error: Floats, df: Floats) -> pd.DataFrame:
    """Estimates with 95% intervals and p-values, by Student's t."""
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = -np.abs(estimate / error)
    quantile, tail = stdtrit(df, 0.975), stdtr(df, statistic)
    columns = {
        "estimate": estimate,
        "std_error": error,
        "ci_low": estimate - quantile * error,
        "ci_high": estimate + quantile * error,
        "p_value": 2 * tail,
        "column": terms["column"].array,
    }
    return pd.DataFrame(columns, index=terms.index)
