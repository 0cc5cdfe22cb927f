"""A box that is ticked or left blank, which looks like a constant with holes."""

from missel.readers.cells import truth_of
from missel.tables.checks.bookkeeping import words_of
from missel.tables.checks.suspicion import Complaint, Suspicion
from missel.tables.labels.polarity import polarity

_TICKS = {"1", "x", "v", "on", "selected", "ticked"}
TICKS = Complaint(
    "ticks and blanks",
    "fill",
    "Such a column was set aside as constant. If a blank means no, say so with {line}.",
    "set aside",
)


def doubt_tick(name: str, label: str, count: int, n_rows: int) -> Suspicion | None:
    """For a column with one value, which `count` of its cells hold."""
    meant = polarity(truth_of(label))
    mark = label.casefold() in _TICKS or not any(map(str.isalnum, label))
    ticked = meant > 0 or (not meant and (mark or words_of(label) & words_of(name)))
    rare = 2 * count < n_rows and meant == 0 and any(map(str.isalpha, label))
    if min(count, n_rows - count) < 3 or not (ticked or rare):
        return None
    opposite = "false" if label.casefold() == "true" else "N" if label == "Y" else "no"
    value = 0 if truth_of(label).isdecimal() else opposite
    evidence = f"column {name!r} holds {label!r} in {count:,} rows and is blank in the rest"
    return TICKS.about([name], evidence, {name: value})
