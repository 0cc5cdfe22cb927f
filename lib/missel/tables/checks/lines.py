"""The lines to paste that a message offers, completed with what their options already hold."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from missel.messages import Note
from missel.tables.checks.suspicion import as_setting, config_line
from missel.tables.patterns import by_name

_LINE = re.compile(r"`(\w+): ([\[{][^`]*)`")
_LISTS = ("exclude", "keep", "splines", "choices", "below_limit", "swapped_dates", "random_slopes")
GROWING = {*_LISTS, "missing_codes", "fill", "skipped", "derive", "filter", "types", "levels"}
"""The options to which a line adds."""


def with_whole_lines(notes: Iterable[Note], given: Mapping[str, Any]) -> tuple[Note, ...]:
    """A line takes the place of the option as it was `given`, and so must hold that too."""
    return tuple(replace(note, message=whole_lines(note.message, given)) for note in notes)


def whole_lines(message: str, given: Mapping[str, Any]) -> str:
    def whole(line: re.Match[str]) -> str:
        option = line[1]
        if option not in GROWING or not given.get(option):
            return line[0]
        try:
            setting = json.loads(line[2])
        except ValueError:
            import yaml

            try:
                setting = yaml.safe_load(line[2])
            except yaml.YAMLError:  # It is part of a user's own text.
                return line[0]
        if isinstance(setting, list) != (option in _LISTS):
            return line[0]
        return f"`{config_line(option, _beside(option, given[option], setting))}`"

    return _LINE.sub(whole, message)


def _beside(option: str, old: Any, new: Any) -> Any:
    if option in _LISTS:
        return [*dict.fromkeys([*old, *new])]
    joint = dict(old) if isinstance(old, Mapping) else {"*": old}
    if option == "missing_codes":
        joint = {name: [*map(as_setting, codes)] for name, codes in joint.items()}
    spelled = {name.casefold(): name for name in joint}
    for name, value in new.items():
        before = joint.pop(name if name in joint else spelled.get(name.casefold()), None)
        if option == "missing_codes":
            before = before or by_name(joint, [name]).get(name, ())
            value = [*dict.fromkeys([*before, *value])]
        elif option == "filter" and before:
            barred = [*before.get("none_of", ()), *value.get("none_of", ())]
            kept = {key: own for key, own in value.items() if key != "missing"}
            value = {**before, **kept} | ({"none_of": barred} if barred else {})
        joint[name] = value
    # A derived column that replaces its source has to stand before those that are made from it.
    return {name: joint[name] for name in new} | joint if option == "derive" else joint
