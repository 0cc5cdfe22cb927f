"""Patterns for names, in which `*` stands for any text and every other sign for itself."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import TypeVar

from missel.messages import InputError, own_name, quote_names

Entry = TypeVar("Entry")


def is_pattern(name: str, names: Collection[str]) -> bool:
    """A real column's name wins over a pattern."""
    return "*" in name and own_name(names, name) not in names


def matches_of(pattern: str, names: Iterable[str]) -> dict[str, re.Match[str]]:
    """Each `*` is a group. Letter case counts, unless nothing would then match."""
    listed, text = list(names), "(.*)".join(map(re.escape, re.split(r"\*+", pattern)))
    for flags in (re.S, re.S | re.I):
        fits = re.compile(text, flags).fullmatch
        if found := {name: match for name in listed if (match := fits(name))}:
            break
    return found


def covered(pattern: str, names: Collection[str], option: str, kind: str = "column") -> list[str]:
    """The names that a pattern stands for, of which there must be some."""
    if not (found := matches_of(pattern, names)):
        word = max(re.findall(r"\w*", pattern), key=len).casefold()
        near = [name for name in names if word in name.casefold()] or names
        raise InputError(
            f"Option {option!r} has the pattern {pattern!r}, which matches no {kind}."
            + f" There are {quote_names(near, 5)}." * bool(near)
        )
    return list(found)


def by_name(
    entries: Mapping[str, Entry], names: Collection[str], among: Collection[str] | None = None
) -> dict[str, Entry]:
    """Entries under each name that their patterns cover `among` some names. One that covers none
    stays. An entry for the name itself comes before any pattern, and a longer pattern first."""
    patterns = sorted((key for key in entries if is_pattern(key, names)), key=lambda k: (len(k), k))
    found = dict[str, Entry]()
    for key in patterns:
        own = matches_of(key, names if among is None else among)
        found |= dict.fromkeys(own or [key], entries[key])
    return found | {key: entry for key, entry in entries.items() if key not in patterns}
