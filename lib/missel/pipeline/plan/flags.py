"""Command-line flags, made from the option models."""

import argparse
import csv
import re
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from missel.options.base import Settings, alternatives, choices_of, meanings
from missel.pipeline.plan.yamltext import parse_yaml

SYNTAX = """\
NAMES: repeat the flag, or separate by commas with no space after them: --keep age,sex.
       Put a name such as a,b in double quotes: --keep '"a,b"'.
YAML:  as in a config: --types '{stage: categorical}'."""
_PLAIN = (str, int, float, bool)


def add_flags(group: Any, model: type[Settings], skip: Iterable[str] = ()) -> None:
    """Give an argparse group one flag for each option, stored under `option:<name>`.

    A flag's `describe` gives its help, which is read only when it is asked for.
    """
    for name, field in model.model_fields.items():
        if name in skip:
            continue
        form = _form(field)
        switch: dict[str, Any] = {"nargs": "?", "const": "true"} if form == "true|false" else {}
        flag = group.add_argument(
            f"--{name.replace('_', '-')}",
            dest=f"option:{name}",
            action="append",
            metavar=form,
            **switch,
        )
        flag.describe = partial(_help, model, name)


def _help(model: type[Settings], name: str) -> str:
    field, text = model.model_fields[name], meanings(model).get(name, "")
    text = text.replace("`", "").replace("%", "%%")
    if choices := choices_of(field):
        text += f" One of: {', '.join(choices)}."
    if isinstance(field.default, _PLAIN):
        text += f" Default: {str(field.default).lower()}."
    return text


def given_options(flags: argparse.Namespace, model: type[Settings]) -> dict[str, Any]:
    """The model's options that have a flag on this command line, as a config would hold them."""
    options = {}
    for name, field in model.model_fields.items():
        if texts := getattr(flags, f"option:{name}", None):
            options[name] = _value(name, _form(field), texts)
    return options


def normalise(words: Sequence[str]) -> list[str]:
    """Accept `--screen_size` for `--screen-size`, and values such as `-9,-99`."""
    tidy: list[str] = []
    for word in words:
        if word.startswith("--"):
            flag, equals, value = word.partition("=")
            tidy.append(flag.replace("_", "-") + equals + value)
        elif tidy and re.fullmatch(r"--[^=]+", tidy[-1]) and re.match(r"-[\d.]", word):
            tidy[-1] += f"={word}"
        else:
            tidy.append(word)
    return tidy


def _value(name: str, form: str, texts: list[str]) -> Any:
    if form not in ("NAMES", "YAML"):
        return texts[-1]
    values: list[Any] = []
    for text in texts:
        if form == "YAML" or re.fullmatch(r"\[.*\]|\{.*:.*\}", text):
            values.append(parse_yaml(text, f"--{name.replace('_', '-')}"))
        else:
            values.append(_names(text))
    if all(isinstance(value, dict) for value in values):
        return {key: item for value in values for key, item in value.items()}
    if all(isinstance(value, list) for value in values):
        return [item for value in values for item in value]
    return values[-1] if len(values) == 1 else values


def _names(text: str) -> list[str]:
    """Split at commas, but not at one in double quotes or before a space, as in `weight, kg`."""
    (names,) = csv.reader([text.replace(", ", "\0").replace("\n", "\1")])
    return [name.replace("\0", ", ").replace("\1", "\n") for name in names if name]


def _is_plain(annotation: Any) -> bool:
    return all(kind in _PLAIN or get_origin(kind) is Literal for kind in alternatives(annotation))


def _form(field: FieldInfo) -> str:
    kinds = list(alternatives(field.annotation))
    if kinds == [bool]:
        return "true|false"
    if _is_plain(field.annotation):
        return "N" if kinds in ([int], [float]) else "VALUE"
    if any(get_origin(kind) is tuple and _is_plain(get_args(kind)[0]) for kind in kinds):
        return "NAMES"
    return "YAML"
