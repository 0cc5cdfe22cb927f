"""The cumulative baseline hazard as a function of time, from which risks are predicted."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.families import poisson
from missel.families.cox.baseline import TINY, Baseline
from missel.families.cox.causes import on_undeclared
from missel.families.cox.follow_up import FollowUp
from missel.families.cox.incidence import cumulative_incidence
from missel.messages import InputError, quote_names
from missel.readers.cells import distinct_texts, is_missing, match_labels, number_label
from missel.readers.frames import column_places


@dataclass(frozen=True)
class CumulativeHazard:
    """A step function for each stratum, for a row whose terms are all at their means."""

    times: Floats
    strata: Ints
    steps: Floats
    """One entry for each time with an event, in the order of strata and times."""
    ends: Floats
    """The longest follow-up in each stratum."""
    shares: Floats
    """Of the rows, in each stratum."""
    stratifier: str | None
    levels: tuple[str, ...]
    rivals: tuple["Rival", ...] = ()
    undeclared: tuple[str, ...] = ()
    """As a follow-up has them."""

    @classmethod
    def of(cls, baseline: Baseline, y: Floats, follow_up: FollowUp) -> Self:
        sets, seen, strata = baseline.risk_sets, follow_up.take(~np.isnan(y)), follow_up.stratifier
        name, levels = (None, ()) if strata is None else (strata.name, strata.levels)
        ends, own = np.zeros(len(levels) or 1), seen.stratum.astype(np.int64)
        np.maximum.at(ends, own, seen.time)
        shares = np.bincount(own, minlength=len(ends)) / len(own)
        steps = np.bincount(sets.ties, baseline.jumps).astype(float)
        return cls(
            sets.times, sets.strata, steps, ends, shares, name, levels, (), follow_up.undeclared
        )

    def at(self, stratum: int, times: Floats) -> Floats:
        own = slice(*self.strata.searchsorted([stratum, stratum + 1]))
        totals = np.append(0.0, self.steps[own].cumsum())
        return totals[self.times[own].searchsorted(times, side="right")]

    def risk(self, stratum: int, times: Floats, mean: Floats, variance: Floats) -> Floats:
        """The chance of the event by each time: its cumulative incidence. Arguments are as for
        `survival`."""
        if self.rivals:
            return self._incidence(stratum, times, mean, variance)[0]
        return 1 - self.survival(stratum, times, mean, variance)

    def _incidence(self, stratum: int, times: Floats, mean: Floats, variance: Floats) -> Floats:
        assert mean.ndim > 1, "Under competing events, a risk needs every cause's predictor."
        hazards = [self, *(rival.hazard for rival in self.rivals)]
        clock = np.unique(np.concatenate([own.times[own.strata == stratum] for own in hazards]))
        totals = np.column_stack([own.at(stratum, np.append(-np.inf, clock)) for own in hazards])
        return cumulative_incidence(totals, clock.searchsorted(times, "right"), mean, variance)

    def survival(self, stratum: int, times: Floats, mean: Floats, variance: Floats) -> Floats:
        """The chance of no event of any cause: a row for each time, averaged over each normal
        linear predictor. With `rivals`, `mean` has a row for each cause."""
        if self.rivals:
            return 1 - self._incidence(stratum, times, mean, variance)[1]
        offsets = np.log(np.maximum(self.at(stratum, times), TINY))
        none = np.zeros(len(mean))
        logs = [poisson.FAMILY.integrate(none, mean + o, variance, none[:0])[0] for o in offsets]
        return np.exp(np.minimum(logs, 0.0))

    def memberships(self, rows: pd.DataFrame, times: Floats) -> list[tuple[int, Ints, Floats]]:
        """Each stratum with the rows that may be in it, and their chances of that.

        A row whose stratum is missing is shared among all, by their sizes.
        """
        own, found = self.strata_of(rows), []
        for stratum in np.flatnonzero(self.shares).tolist():
            if len(members := np.flatnonzero((own == stratum) | (own < 0))):
                chances = np.where(own[members] < 0, self.shares[stratum], 1.0)
                found.append((stratum, members, chances))
        end = min((float(self.ends[stratum]) for stratum, *_ in found), default=np.inf)
        if times.max() > end:
            where = " in one of these rows' strata" * (self.stratifier is not None)
            message = (
                f"Follow-up ended at {number_label(end)}{where}, and the data say nothing of later "
                "times. Survival is carried forward from there, and so is too high."
            )
            warnings.warn(message, stacklevel=6)
        if self.undeclared:
            warnings.warn(on_undeclared(self.undeclared), stacklevel=6)
        return found

    def strata_of(self, rows: pd.DataFrame) -> Ints:
        name, places = self.stratifier, column_places(rows)
        if name is None:
            return np.zeros(len(rows), np.int64)
        if name not in places:
            raise InputError(f"Survival depends on the stratum, so the rows need column {name!r}.")
        codes, texts = distinct_texts(rows.iloc[:, places[name]])
        strata = match_labels(texts, self.levels)
        for k in np.unique(codes[codes >= 0]):
            if not (self.shares[strata[k]] if strata[k] >= 0 else is_missing(texts[k])):
                known = (level for level, n in zip(self.levels, self.shares, strict=True) if n)
                raise InputError(
                    f"Column {name!r} holds {texts[k]!r}, a stratum without a baseline hazard. The "
                    f"fit has {quote_names(known)}. Leave the cell empty to average over those."
                )
        return np.append(strata, -1)[codes]

    def to_record(self) -> dict[str, Any]:
        record = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}
        return record | {
            "rivals": [
                {"cause": own.cause, "slopes": own.slopes.tolist(), **own.hazard.to_record()}
                for own in self.rivals
            ]
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        arrays = (np.array(record[k]) for k in ("times", "strata", "steps", "ends", "shares"))
        times, strata, steps, ends, shares = arrays
        rivals = tuple(
            Rival(own["cause"], np.array(own["slopes"]), cls.from_record(own))
            for own in record.get("rivals", ())
        )
        named = record["stratifier"], tuple(record["levels"])
        undeclared = tuple(record.get("undeclared", ()))
        return cls(times, strata, steps, ends, shares, *named, rivals, undeclared)


@dataclass(frozen=True)
class Rival:
    """The hazard of a competing event."""

    cause: str
    slopes: Floats
    """Of all the design's regressors."""
    hazard: CumulativeHazard


def read_times(times: float | Sequence[float]) -> tuple[Floats, pd.Index]:
    """The times at which survival is asked for, as numbers and as the labels of columns."""
    labels = np.atleast_1d(times)
    if labels.ndim > 1 or not len(labels) or labels.dtype.kind not in "iuf" or not all(labels >= 0):
        raise InputError(
            f"'times' should be one or more numbers, none negative, in the unit of the follow-up "
            f"time. It is {times!r}."
        )
    return labels.astype(float), pd.Index(labels, name="time")
