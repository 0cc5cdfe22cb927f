"""Conditional logistic regression. No user names it: `binomial` becomes it under `matched`."""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.families import binomial
from missel.families.base import Words
from missel.families.cox.family import Cox
from missel.families.exposure import Exposure
from missel.families.matched_sets import MatchedSets, SetIntercepts
from missel.families.response import Response, Source
from missel.messages import InputError, Note, quote_names
from missel.readers.cells import read_cells
from missel.readers.frames import count_of

MANY_LOST = 0.2
"""Of the sets. With more that say nothing, the column may not be the one that was meant."""


class Conditional(Cox):
    """Its kernel is Cox's, and its `mean` the odds relative to a row at the means."""

    name = "conditional"
    words = Words("conditional logistic", "Odds ratio", True, "the odds of the event")
    timed = False

    @property
    def option(self) -> str:
        return binomial.FAMILY.name

    def read(self, source: Source) -> Response:
        response, name = binomial.FAMILY.read(source), str(source.options.matched)
        cells = read_cells(source.beside(name), as_labels=True)
        unmatched, notes = cells.missing & ~np.isnan(response.y), list(response.notes)
        alone = len(cells.labels) + np.arange(len(unmatched))
        sets = MatchedSets(name, np.where(cells.missing, alone, cells.codes))
        y = np.where(unmatched, np.nan, response.y)
        if not sets.informative(y).any():
            raise InputError(
                f"No set of {name!r} has both a case and a control of {source.name!r}, and rows "
                "are compared only within their set. Name the column of matched sets as 'matched'."
            )
        if unmatched.any():
            message = (
                f"The set {name!r} is missing in {count_of(int(unmatched.sum()), 'row')} with an "
                "outcome, which can be compared with no other. Fill it in where it is known."
            )
            notes.append(Note("set aside", (name,), message, grave=True))
        notes += _on_uninformative(sets, y, cells.labels)
        return replace(response, y=y, notes=tuple(notes), exposure=sets)

    def baseline(self, y: Floats, exposure: Exposure) -> SetIntercepts:
        assert isinstance(exposure, MatchedSets)
        return SetIntercepts.of(y, exposure)

    def as_predictor(self, y: Floats, exposure: Exposure) -> Floats:
        return y

    def sample_size(self, y: Floats) -> int:
        """The cases, or the controls if they are fewer."""
        return min(super().sample_size(y), super().sample_size(1 - y))


def _on_uninformative(sets: MatchedSets, y: Floats, labels: tuple[str, ...]) -> list[Note]:
    cases, controls = (own[: len(labels)] for own in sets.counts(y))
    lacking = {"case": (cases == 0) & (controls > 0), "control": (controls == 0) & (cases > 0)}
    parts = [
        f"{count_of(int(own.sum()), 'set')} without a {what} "
        f"({quote_names((labels[k] for k in np.flatnonzero(own)), 4)})"
        for what, own in lacking.items()
        if own.any()
    ]
    message = f"Column {sets.name!r} has {' and '.join(parts)}. Such a set adds no comparison."
    if grave := bool(sum(own.sum() for own in lacking.values()) > MANY_LOST * len(labels)):
        message += " Check that the column names the matched sets."
    return [Note("set aside", (sets.name,), message, grave)] if parts else []


FAMILY = Conditional()
