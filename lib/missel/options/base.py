"""The behaviour that all groups of settings share."""

import ast
import inspect
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import pairwise
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PositiveFloat,
    ValidationError,
    model_validator,
)
from pydantic.fields import FieldInfo

from missel.messages import InputError, suggest


def as_list(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return [value] if isinstance(value, str | int | float) else value


def _as_text(value: Any) -> Any:
    """A cell's value may be given as a truth value or a number, Python's or NumPy's."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return str(value).lower() if isinstance(value, int | float) else value


Names = Annotated[tuple[str, ...], BeforeValidator(as_list)]
"""Column names, of which a single one may be given bare."""
Value = Annotated[str, BeforeValidator(_as_text)]
"""A cell's value. Numbers match by size and labels in any case."""
Values = Annotated[tuple[Value, ...], BeforeValidator(as_list)]
Scales = Annotated[
    tuple[PositiveFloat, ...],
    BeforeValidator(lambda given: () if given is None else as_list(given)),
]


class Settings(BaseModel):
    """Frozen settings that refuse an unknown key and suggest the nearest."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if isinstance(values, Mapping):
            for key in values:
                if key not in cls.model_fields:
                    raise ValueError(
                        f"unknown option {key!r}.{suggest(str(key), cls.model_fields)}"
                    )
        return values

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """Validate the user's settings, raising InputError at the first mistake."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(_explain(error.errors()[0])) from None

    def changed(self, **values: Any) -> Self:
        """These settings with some replaced, validated again."""
        return self.parse(self.model_dump(exclude_unset=True) | values)


@cache
def meanings(model: type[Settings]) -> dict[str, str]:
    """The docstring under each option, on one line. pydantic would read them at every start."""
    found: dict[str, str] = {}
    for base in reversed(model.__bases__):
        found |= meanings(base) if issubclass(base, Settings) else {}
    source = ast.parse(inspect.getsource(sys.modules[model.__module__]))
    classes = (node for node in source.body if isinstance(node, ast.ClassDef))
    for pair in pairwise(next(own for own in classes if own.name == model.__name__).body):
        match pair:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = " ".join(text.split())
    return found


def alternatives(annotation: Any) -> Iterator[Any]:
    """The types that an annotation allows, but for None."""
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from alternatives(get_args(annotation)[0])
    elif origin in (Union, UnionType):
        for member in get_args(annotation):
            yield from alternatives(member)
    elif annotation is not NoneType:
        yield annotation


def choices_of(field: FieldInfo) -> list[str]:
    """The values of an option that has a fixed list of them."""
    literals = [kind for kind in alternatives(field.annotation) if get_origin(kind) is Literal]
    return [str(value) for kind in literals for value in get_args(kind)]


def _explain(error: Mapping[str, Any]) -> str:
    place = ".".join(str(part) for part in error["loc"])
    if error["type"] == "value_error":
        text = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        text = "this option is required."
    else:
        text = f"{error['msg'].replace('Input should', 'should')}, not {error['input']!r:.80}."
    return f"{place}: {text}" if place else text[0].upper() + text[1:]
