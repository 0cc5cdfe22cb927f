"""Which dataclass a stored record is.

A file names no class and no module, so either may be renamed or moved. It holds the record's shape:
the names of its fields. The class is the one of that shape among those that the type annotation of
its place allows. Classes that can stand in one place and have the same fields differ in a class
attribute `name`, such as the option value of a family, which is stored too.
"""

import pkgutil
import sys
from collections.abc import Iterator
from dataclasses import MISSING, fields, is_dataclass
from functools import cache, lru_cache
from importlib import import_module
from inspect import isabstract
from typing import Any, ForwardRef, NamedTuple, TypeVar, get_args, get_origin, get_type_hints

import missel

_NEVER_STORED = ("__main__", "api", "cli", "estimators", "options", "pipeline", "report", "studies")


class Shape(NamedTuple):
    fields: frozenset[str]
    name: str | None


@cache
def shape_of(kind: Any) -> Shape:
    names = frozenset(field.name for field in fields(kind) if field.init)
    name = getattr(kind, "name", None)
    return Shape(names, name if isinstance(name, str) else None)


@cache
def field_types(kind: Any) -> dict[str, Any]:
    try:
        return get_type_hints(kind)
    except NameError:  # An annotation names what is imported only for the type checker.
        return {field.name: field.type for field in fields(kind)}


def classes_of(shape: Shape, annotation: Any) -> set[Any]:
    """The classes of this shape that the annotation allows, at any depth of its containers."""
    bases = tuple(_bases(annotation))
    modules = (m for m in _modules(list(missel.__path__), "missel.") if m not in sys.modules)
    # A subclass is known only once its module is imported, and imports are slow.
    while not (found := {kind for kind in _concrete(bases) if shape_of(kind) == shape}):
        if (module := next(modules, None)) is None:
            break
        import_module(module)
    return found or _extended(shape, bases)


def _extended(shape: Shape, bases: tuple[type, ...]) -> set[Any]:
    """The classes that have since gained fields, all with defaults."""
    return {
        kind
        for kind in _concrete(bases)
        if shape.name == shape_of(kind).name
        and _required(kind) <= shape.fields <= shape_of(kind).fields
    }


def _required(kind: Any) -> set[str]:
    bare = (f for f in fields(kind) if f.default is MISSING and f.default_factory is MISSING)
    return {field.name for field in bare if field.init}


def _bases(annotation: Any) -> Iterator[type]:
    """The classes in an annotation. `object` stands for whatever it leaves open."""
    kind = get_origin(annotation) or annotation
    if kind is Any or kind is object or isinstance(kind, str | ForwardRef | TypeVar):
        yield object
    elif getattr(kind, "_is_protocol", False):
        yield from (kind, object)
    elif isinstance(kind, type) and (is_dataclass(kind) or _holds_results(kind.__module__)):
        yield kind
    else:
        for argument in get_args(annotation):
            yield from _bases(argument)


def _concrete(bases: tuple[type, ...]) -> Iterator[type]:
    return (kind for kind in _dataclasses(bases) if not isabstract(kind))


def _dataclasses(bases: tuple[type, ...]) -> Iterator[type]:
    """An open place takes missel's own dataclasses only, so a file cannot have others built."""
    for base in bases:
        if base is object:
            yield from _imported(tuple(filter(_holds_results, list(sys.modules))))
        else:
            # `slots=True` replaces a class, and the first one lingers among the subclasses.
            current = getattr(sys.modules.get(base.__module__), base.__qualname__, base)
            if is_dataclass(base) and current is base:
                yield base
            yield from _dataclasses(tuple(base.__subclasses__()))


@lru_cache(maxsize=1)
def _imported(modules: tuple[str, ...]) -> list[type]:
    values = (value for name in modules for value in list(vars(sys.modules[name]).values()))
    classes = (own for own in values if isinstance(own, type) and _holds_results(own.__module__))
    return list(filter(is_dataclass, dict.fromkeys(classes)))


def _modules(folders: list[str], prefix: str) -> Iterator[str]:
    for module in pkgutil.iter_modules(folders, prefix):
        if _holds_results(module.name):
            yield module.name
            if module.ispkg:
                yield from _modules(list(import_module(module.name).__path__), f"{module.name}.")


@cache
def _holds_results(module: str) -> bool:
    return module.startswith("missel.") and module.split(".")[1] not in _NEVER_STORED
