"""The outcome's model: one module a family. No code elsewhere asks for a family's name."""

from functools import cache
from importlib import import_module

from missel.families import binomial, gaussian, multinomial
from missel.families.base import Family
from missel.families.response import Source
from missel.options.families import FAMILIES
from missel.tables.column import Column

__all__ = ["Family", "default_family", "family_for", "family_of"]


@cache
def family_of(name: str) -> Family:
    return import_module(FAMILIES.get(name) or f"{__name__}.{name}").FAMILY


def family_for(column: Column) -> Family:
    """The family of a predictor's regression on other predictors."""
    if not column.discrete:
        return gaussian.FAMILY
    return multinomial.FAMILY if column.width > 1 else binomial.FAMILY


def default_family(source: Source) -> Family:
    """The family of an outcome for which the user names none."""
    if source.options.task == "mixture" or not source.is_discrete():
        return gaussian.FAMILY
    return binomial.FAMILY
