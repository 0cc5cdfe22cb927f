"""What the library tells its user: refusals, and notes on whatever it changed or doubts."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Literal


class InputError(ValueError):
    """A mistake in the user's table or options. The message names the cause and the remedy."""


@dataclass(frozen=True)
class Note:
    """One thing that was changed or deserves doubt. `message` is a sentence that stands alone."""

    action: Literal[
        "set aside", "recoded", "regularised", "approximated", "not converged", "caution"
    ]
    columns: tuple[str, ...]
    message: str
    grave: bool = False
    """It may change the answer although its action is not one that always does."""
    kind: str = ""
    """What code knows it by, whatever its words."""
    by_column: tuple[str, ...] = ()
    """For each of the `columns`, the sentence on it alone, where `message` speaks of many."""

    @property
    def is_warning(self) -> bool:
        """Whether it may change the answer, and the user can act on it."""
        return self.grave or self.action in ("caution", "not converged")


def warnings_of(notes: Iterable[Note]) -> list[str]:
    return list(dict.fromkeys(note.message for note in notes if note.is_warning))


def plain_notes_of(notes: Iterable[Note]) -> list[str]:
    """The messages of the notes that are not warnings."""
    return list(dict.fromkeys(note.message for note in notes if not note.is_warning))


def note_lines(notes: Sequence[Note], most: int = 20) -> list[str]:
    """The lines under a printed result: every warning, and then the first notes."""
    plain = plain_notes_of(notes)
    if len(plain) > most:
        plain[most:] = [f"{len(plain) - most:,} more are in `.notes`."]
    return [f"Warning: {text}" for text in warnings_of(notes)] + [f"Note: {text}" for text in plain]


def quote_names(names: Iterable[object], limit: int = 8) -> str:
    """List names for a message, as in `'a', 'b' and 3 more`."""
    listed = list(map(str, names))
    quoted = [repr(name if len(name) <= 80 else f"{name[:40]}...") for name in listed[:limit]]
    if len(listed) > limit:
        quoted.append(f"{len(listed) - limit:,} more")
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))


def suggest(word: str, known: Iterable[str]) -> str:
    """Return ` Did you mean 'x'?` for the nearest known word, or an empty string."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def own_name(names: Collection[str], name: str) -> str:
    """The table's spelling of a name, if letter case is all that differs and one column fits."""
    if name in names:
        return name
    folded = name.casefold()
    alike = [own for own in names if own.casefold() == folded]
    return alike[0] if len(alike) == 1 else name
