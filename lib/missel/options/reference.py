"""The options' reference page: `python -m missel.options.reference > docs/options.md`."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from pydantic.fields import FieldInfo

from missel.options.analysis import STAGES, Options
from missel.options.base import Settings, choices_of, meanings
from missel.options.config import Dataset
from missel.options.data import Bounds, Condition, Derivation, Features, Skip, Stack
from missel.options.effects import Contrast, MarginalEffect
from missel.options.files import FileFormat, Join
from missel.options.for_each import ForEach
from missel.options.support import COMMON, METHODS

INTRODUCTION = """# Options

Each option has one name: `screen_size` in a config and in Python, and `--screen-size` as a flag.
An unknown option is an error, and so is one that
[the method cannot honour](#what-each-method-honours).
This page is generated from the code by `make docs`.

## An analysis

Each heading names the stage from which a change is [run again](command.md#what-a-rerun-redoes)."""

TOPICS = {
    "screen": "The model",
    "select": "The search",
    "tune": "The choice and the report",
    "bootstrap": "Stability and validation",
}
"""What the options are about that each stage is the first to read."""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _code(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def _row(name: str, field: FieldInfo, meaning: str) -> list[str]:
    if choices := choices_of(field):
        marked = (f"`{own}`" + " (default)" * (own == field.default) for own in choices)
        meaning += f" One of {', '.join(marked)}."
    elif isinstance(field.default, str | int | float):
        meaning += f" Default: `{str(field.default).lower()}`."
    return [f"`{name}`", meaning]


def _options(model: type[Settings], stage: str | None = None, skip: Collection[str] = ()) -> str:
    fields = [(name, field) for name, field in model.model_fields.items() if name not in skip]
    rows = [
        _row(name, field, meanings(model).get(name, ""))
        for name, field in fields
        if stage is None or stage in field.metadata
    ]
    return _table(["option", "meaning"], rows)


def _regression_methods() -> list[str]:
    """Options that the same methods honour share a row, as do methods with the same criteria."""
    methods = {method: own for (task, method), own in METHODS.items() if task == "regression"}
    options, criteria = defaultdict(list), defaultdict(list)
    for name in Options.model_fields:
        able = [method for method, own in methods.items() if name in own.options]
        if 0 < len(able) < len(methods):
            options[_code(able)].append(name)
    for method, own in methods.items():
        criteria[_code(own.criteria)].append(method)
    return [
        "A regression's options work with every method, except these:",
        _table(["options", "only with"], ([_code(own), able] for able, own in options.items())),
        _table(
            ["method", "criteria, the default first"],
            ([_code(own), listed] for listed, own in criteria.items()),
        ),
    ]


def _other_tasks() -> list[str]:
    rows = [
        [f"`{task}`", f"`{method}`", _code(own.criteria), _code(sorted(own.options - COMMON))]
        for (task, method), own in METHODS.items()
        if task != "regression"
    ]
    return ["The other tasks take these:", _table(["task", "method", "criteria", "options"], rows)]


def reference_page() -> str:
    parts = [INTRODUCTION]
    for stage in STAGES:
        if any(stage in field.metadata for field in Options.model_fields.values()):
            parts += [f"### {TOPICS[stage]} (`{stage}`)", _options(Options, stage)]
    parts += ["### The option `for_each`", _options(ForEach)]
    parts += ["### An entry of `contrasts`", _options(Contrast)]
    parts += ["### An entry of `marginal_effects`", _options(MarginalEffect)]
    parts += ["## What each method honours", *_regression_methods(), *_other_tasks()]
    parts += ["## A data set", _options(Dataset)]
    parts += ["### The option `features`", _options(Features)]
    parts += ["### The option `join`", _options(Join, skip=FileFormat.model_fields)]
    parts += ["### The option `stack`", _options(Stack)]
    parts += ["### An entry of `skipped`", _options(Skip)]
    parts += ["### An entry of `derive`", _options(Derivation, skip=Bounds.model_fields)]
    parts += ["### An entry of `filter`", _options(Condition)]
    return "\n\n".join(parts)


if __name__ == "__main__":
    print(reference_page())
