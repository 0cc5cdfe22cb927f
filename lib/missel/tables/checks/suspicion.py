"""A doubt about a column, with the option that would settle it."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Literal

import numpy as np

from missel.messages import Note
from missel.readers.cells import to_number

MOST_SHOWN, MOST_OWN = 4, 2
LONGEST_LINE = 500
"""In characters. A warning on more columns than its line can hold has the rest in `changes`."""


@dataclass(frozen=True)
class Complaint:
    """One kind of doubt. However many columns earn it, it makes one warning."""

    name: str
    option: str
    advice: str
    """What follows the evidence. `{line}` stands for the line to paste."""
    action: Literal["caution", "set aside"] = "caution"

    def about(
        self, columns: Sequence[str], evidence: str, setting: Any, **beside: Any
    ) -> "Suspicion":
        """`evidence` is a clause, and `setting` the option's value that would settle it, `beside`
        any other options."""
        message = self.word([evidence], setting, beside)
        return Suspicion(
            self.action, tuple(columns), message, True, self.name, complaint=self,
            evidence=evidence, setting=setting, beside=beside,
        )  # fmt: skip

    def word(self, evidence: Sequence[str], setting: Any, beside: Mapping[str, Any]) -> str:
        more = len(evidence) - MOST_SHOWN
        text = "; ".join([*evidence[:MOST_SHOWN], *[f"and {more:,} more like these"] * (more > 0)])
        lines = (f"`{config_line(*own)}`" for own in {**beside, self.option: setting}.items())
        advice = self.advice.replace("{line}", " and ".join(lines))
        return f"{text[0].upper()}{text[1:]}. {advice}"


@dataclass(frozen=True, kw_only=True)
class Suspicion(Note):
    """A warning that has not yet been merged with others of its kind."""

    complaint: Complaint
    evidence: str
    setting: Any = field(compare=False)
    beside: Mapping[str, Any] = field(compare=False)


def config_line(option: str, setting: Any) -> str:
    """An option as one line of YAML. Its value is also the flag's and the keyword argument's."""
    text = json.dumps(setting, ensure_ascii=False).replace("`", r"\u0060")  # which would end it
    return f"{option}: {text}"


def as_setting(label: str) -> str | float:
    """A label as a config would spell it."""
    number = to_number(label)
    return label if not np.isfinite(number) else int(number) if number.is_integer() else number


def joint_setting(suspicions: Sequence[Suspicion]) -> Any:
    """One value of an option that settles them all, or the first if it takes only one."""
    settings = [suspicion.setting for suspicion in suspicions]
    if isinstance(settings[0], list):
        return list(dict.fromkeys(name for setting in settings for name in setting))
    if not isinstance(settings[0], Mapping):
        return settings[0]
    joint: dict[str, Any] = {}
    for name, value in (item for setting in settings for item in setting.items()):
        joint[name] = _joined(joint.get(name), value)
    return joint


def _joined(earlier: Any, value: Any) -> Any:
    if isinstance(value, list):
        return [*dict.fromkeys([*(earlier or ()), *value])]
    if (
        isinstance(value, Mapping)
        and isinstance(earlier, Mapping)
        and earlier.keys() == value.keys()
    ):
        return {key: _joined(earlier[key], own) for key, own in value.items()}
    return value


def merged(notes: Iterable[Note]) -> list[Note]:
    """Plain notes in their order, with one warning for all the suspicions of each kind."""
    groups: dict[Complaint | int, list[Any]] = {}
    for k, note in enumerate(notes):
        groups.setdefault(note.complaint if isinstance(note, Suspicion) else k, []).append(note)
    return [
        _as_one(key, group) if isinstance(key, Complaint) else group[0]
        for key, group in groups.items()
    ]


def _as_one(complaint: Complaint, group: Sequence[Suspicion]) -> Note:
    own: dict[str, dict[str, None]] = {}
    for one in group:
        for k, name in enumerate(one.columns):
            own.setdefault(name, {})[one.by_column[k] if one.by_column else one.message] = None
    evidence, setting = [*dict.fromkeys(one.evidence for one in group)], joint_setting(group)
    if len(group) > MOST_SHOWN and len(config_line(complaint.option, setting)) > LONGEST_LINE:
        message = complaint.word(evidence, joint_setting(group[:MOST_SHOWN]), {}) + (
            f" That line is for the first {MOST_SHOWN} of {len(group):,}. The table of changes has "
            "each one's, and `missel init` drafts one for all."
        )
    else:
        message = complaint.word(evidence, setting, group[0].beside)
    by_column = tuple(map(_briefly, own.values())) if group[1:] or group[0].by_column else ()
    grave = complaint.action != "caution"
    return Note(complaint.action, tuple(own), message, grave, complaint.name, by_column)


def _briefly(said: Collection[str]) -> str:
    """What one column has earned."""
    more = len(said) - MOST_OWN
    return " ".join(
        [*islice(said, MOST_OWN), *[f"It is in {more:,} more like these."] * (more > 0)]
    )
