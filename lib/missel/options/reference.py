"""The options' reference page: `python -m missel.options.reference > docs/options.md`."""

from collections.abc import Collection, Iterable, Sequence

from pydantic.fields import FieldInfo

from missel.options.analysis import STAGES, Options
from missel.options.base import Settings, choices_of
from missel.options.config import Dataset
from missel.options.data import Condition, Derivation, Features, Skip, Stack
from missel.options.effects import Contrast, MarginalEffect
from missel.options.files import FileFormat, Join
from missel.options.for_each import ForEach
from missel.options.support import COMMON, METHODS

INTRODUCTION = """# Options

Each option has one name: `screen_size` in a config and in Python, and `--screen-size` as a flag.
An unknown option is an error, and so is one that the method cannot honour. If that one is given at
its default value, the result has a warning instead. This page is generated from the code by
`python -m missel.options.reference`."""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _code(words: Iterable[str]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def _row(name: str, field: FieldInfo) -> list[str]:
    meaning = " ".join((field.description or "").split())
    if choices := choices_of(field):
        meaning += f" One of {_code(choices)}."
    plain = isinstance(field.default, str | int | float)
    return [f"`{name}`", f"`{str(field.default).lower()}`" if plain else "", meaning]


def _options(model: type[Settings], stage: str | None = None, skip: Collection[str] = ()) -> str:
    fields = [(name, field) for name, field in model.model_fields.items() if name not in skip]
    rows = [_row(name, field) for name, field in fields if stage is None or stage in field.metadata]
    return _table(["option", "default", "meaning"], rows)


def reference_page() -> str:
    parts = [INTRODUCTION, "## An analysis"]
    for stage in STAGES:
        if any(stage in field.metadata for field in Options.model_fields.values()):
            parts += [f"### Read from the stage `{stage}` on", _options(Options, stage)]
    rows = [
        [f"`{task}`", f"`{method}`", _code(own.criteria), _code(sorted(own.options - COMMON))]
        for (task, method), own in METHODS.items()
    ]
    parts += ["## The entries of `for_each`", _options(ForEach)]
    parts += ["### An entry of `contrasts`", _options(Contrast)]
    parts += ["### An entry of `marginal_effects`", _options(MarginalEffect)]
    parts += ["## What each method honours"]
    parts += [_table(["task", "method", "criteria, the default first", "options"], rows)]
    parts += ["## A data set", _options(Dataset)]
    parts += ["### The option `features`", _options(Features)]
    parts += ["### The option `join`", _options(Join, skip=FileFormat.model_fields)]
    parts += ["### The option `stack`", _options(Stack)]
    parts += ["### An entry of `skipped`", _options(Skip)]
    parts += ["### An entry of `derive`", _options(Derivation)]
    parts += ["### An entry of `filter`", _options(Condition)]
    return "\n\n".join(parts)


if __name__ == "__main__":
    print(reference_page())
