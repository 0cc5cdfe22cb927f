"""The values of a status that has more than two: the event, its rivals, and those that censor."""

import re
from collections.abc import Sequence
from itertools import compress

from missel.messages import InputError, Note, quote_names
from missel.readers.cells import match_values
from missel.tables.checks.suspicion import as_setting, config_line

EVERY_OTHER = "."
UNDECLARED = "undeclared cause"
"""The kind of the note."""
_CENSORING = re.compile(
    r"0|c|.*(cens|alive|living|lost|ltfu|withdr|ongoing|follow.?up|surviv|event.?free|no.?event).*|none|no",
    re.I,
)


def is_censoring(label: str) -> bool:
    """Whether a status says by its name that observation only ended."""
    return bool(_CENSORING.fullmatch(label))


def find_causes(
    name: str, labels: Sequence[str], event: str | None, competing: Sequence[str]
) -> list[str]:
    """The labels that the option `competing` names, in the order of the table's."""
    if tuple(competing) == (EVERY_OTHER,):
        others = match_values(labels, ["1" if event is None else event]) < 0
        return [] if others.all() else _all_but_censoring(name, list(compress(labels, others)))
    for value in competing:
        if not (match_values(labels, [value]) >= 0).any():
            raise InputError(
                f"Option 'competing' names {value!r}, a cause with no events: the status {name!r} "
                f"has only {quote_names(labels, 12)} in the rows used. Correct or remove it."
            )
    places = match_values(labels, list(competing))
    return [label for label, place in zip(labels, places, strict=True) if place >= 0]


def _all_but_censoring(name: str, others: list[str]) -> list[str]:
    """One value censors. In R it is the first, which here must also say so."""
    plain = [label for label in others if is_censoring(label)]
    if len(others) > 1 and len(plain) != 1 and others[:1] != plain[:1]:
        raise InputError(
            f"It is not plain which of the values {quote_names(others, 12)} of {name!r} stands for "
            "censoring. List those that are competing events under the option 'competing'."
        )
    return [label for label in others if label not in plain[:1]] if len(others) > 1 else []


def may_compete(others: Sequence[str]) -> bool:
    """Whether the values beside the event's may stand for more than censoring."""
    return len(others) > 1 and not all(map(_CENSORING.fullmatch, others))


def likely_event(labels: Sequence[str]) -> str | None:
    """The last of a status's numbers, or the one word that is not for censoring."""
    if all(label.isdecimal() for label in labels):
        return max(labels, key=int, default=None)
    events = [label for label in labels if not is_censoring(label)]
    return events[0] if len(events) == 1 else None


def on_undeclared(others: Sequence[str]) -> str:
    """What a fit and a prediction both say if these values were all censored. There is a line to
    paste only if it is plain which of them do not compete."""
    causes = [label for label in others if not is_censoring(label)]
    which = f"the status {quote_names(causes, 12)}"
    remedy = f"Fit with `{config_line('competing', [as_setting(label) for label in causes])}`"
    if len(causes) == len(others):
        which, remedy = f"any of {quote_names(causes, 12)}", "List it under the option `competing`"
    return (
        f"If {which} is a competing event, such as death from another cause, then predicted risks "
        f"are too high, and hazard ratios can be biased where values are missing. {remedy}, or "
        "write `competing: []` if it only ends observation."
    )


def on_states(
    name: str, event: str, causes: Sequence[str], censored: Sequence[str], doubted: Sequence[str]
) -> Note:
    parts = [f"The event is {name!r} = {event!r}"]
    if causes:
        parts.append(f"{quote_names(causes, 12)} compete{'s' * (len(causes) == 1)} with it")
    if censored:
        parts.append(f"{quote_names(censored, 12)} count{'s' * (len(censored) == 1)} as censored")
    message = f"{', '.join(parts[:-1])}, and {parts[-1]}."
    if doubted:
        return Note("caution", (name,), f"{message} {on_undeclared(doubted)}", kind=UNDECLARED)
    if causes:
        message += " Hazard ratios are cause-specific, and risks are cumulative incidences."
    return Note("recoded", (name,), message)
