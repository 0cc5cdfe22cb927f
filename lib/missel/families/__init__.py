"""The outcome's model: one module a family. No code elsewhere asks for a family's name."""

from functools import cache
from importlib import import_module

import pandas as pd

from missel.families import binomial, gaussian, multinomial, ordinal, poisson
from missel.families.base import Family
from missel.families.response import Source
from missel.messages import InputError, quote_names
from missel.options.analysis import Options
from missel.options.families import FAMILIES
from missel.tables.column import Column

__all__ = ["Family", "family_for", "family_of", "outcome_family"]


@cache
def family_of(name: str) -> Family:
    return import_module(FAMILIES.get(name) or f"{__name__}.{name}").FAMILY


def family_for(column: Column) -> Family:
    """The family of a predictor's regression on other predictors."""
    if not column.discrete:
        return gaussian.FAMILY
    return multinomial.FAMILY if column.width > 1 else binomial.FAMILY


def outcome_family(source: Source) -> Family:
    """The one that the options name or imply."""
    options = source.options
    family = family_of(options.family) if options.family else _default_family(source)
    _check_roles(family, options)
    if options.matched is not None:
        return family_of("conditional")
    return family_of("trials") if options.trials or options.failures else family


def _check_roles(family: Family, options: Options) -> None:
    """Refuse a column of the response that the family does not read."""
    for role in (*options.roles, *["competing"] * bool(options.competing)):
        if role not in family.roles:
            able = [name for name in FAMILIES if role in family_of(name).roles]
            raise InputError(
                f"Family {family.name!r} cannot honour option {role!r}. Remove it, or choose a "
                f"family from {quote_names(able)}."
            )


def _default_family(source: Source) -> Family:
    """The family of an outcome for which the user names none."""
    if source.options.time is not None:
        return family_of("cox")
    if source.options.matched or source.options.trials or source.options.failures:
        return binomial.FAMILY
    if source.options.person_time is not None:
        return poisson.FAMILY
    if source.options.task == "regression" and source.options.event is None:
        dtype = source.series.dtype
        ranked = isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
        if ranked and source.declared != "continuous" and source.n_labels > 2:
            return ordinal.FAMILY
        words = source.cells.form == "labels" and source.declared is None
        if (words or source.declared == "categorical") and source.n_labels > 2:
            return multinomial.FAMILY
    if source.options.task == "mixture" or not source.is_discrete():
        return gaussian.FAMILY
    return binomial.FAMILY
