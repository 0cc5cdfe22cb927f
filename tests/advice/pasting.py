"""A table that earns a warning, and the answer that pasting the warning's line has to give."""

import argparse
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import yaml
from pydantic import TypeAdapter
from statsmodels.discrete.discrete_model import DiscreteModel

import missel
from missel.options.analysis import Options
from missel.options.data import TableOptions
from missel.pipeline.plan.flags import add_flags, given_options
from missel.pipeline.plan.yamltext import parse_yaml

TRAPS = {}


@dataclass
class Trap:
    table: pd.DataFrame
    options: dict[str, Any]
    right: pd.DataFrame
    """By term, the `estimate` and the `std_error`, from anywhere but the line."""
    lines: int = 1
    """How many are pasted. Any later ones are for another reading of the table."""
    instead_of: tuple[str, ...] = ()
    """The options that the warning says to remove."""
    within: float = 0.02
    """In standard errors."""
    errors_within: float = 0.06
    confirms: bool = False
    """Whether the line only confirms what was done."""
    run: Any = missel.fit_mle


def as_written(given, **options):
    """With the checks of the fit that only a selection makes."""
    return missel.select_variables(given, select=False, **options)


def trap(site):
    """Register a function that makes a Trap for the warning that `sites` finds at this place."""

    def register(make):
        TRAPS[f"{site}-{make.__name__}"] = site, make
        return make

    return register


def lines_in(message):
    return re.findall(r"`(\w+: [^`]*)`", message)


def pasted(lines):
    """As keyword arguments. A config and the command's flags have to read them alike."""
    options = yaml.safe_load("\n".join(lines))
    words = [word for line in lines for word in f"--{line}".split(": ", 1)]
    words[::2] = [flag.replace("_", "-") for flag in words[::2]]
    # A shell takes the quotation marks from a single value.
    words[1::2] = [text.strip('"') for text in words[1::2]]
    config = parse_yaml("\n".join(lines), "config")
    for model in (Options, TableOptions):
        parser = argparse.ArgumentParser(allow_abbrev=False)
        add_flags(parser, model, model.model_fields.keys() - options.keys())
        flags = given_options(parser.parse_known_args(words)[0], model)
        for name, value in flags.items():
            read = [_read(model, name, own) for own in (value, config[name], options[name])]
            assert read[0] == read[1] == read[2], read
    return options


def _read(model, name, value):
    kind = model.model_fields[name].rebuild_annotation()
    return TypeAdapter(kind, config={"coerce_numbers_to_str": True}).validate_python(value)


def gap(result, trap):
    """How far a result is from the right one, as a multiple of what the trap allows."""
    found = result.coefficients
    found = found[~found.index.str.contains(r"intercept|\|")]
    if set(found.index) != set(trap.right.index):
        return np.inf
    found, errors = found.loc[trap.right.index], trap.right["std_error"]
    moves = (found["estimate"] - trap.right["estimate"]).abs() / errors / trap.within
    return max(moves.max(), np.abs(np.log(found["std_error"] / errors)).max() / trap.errors_within)


def _table(fit, names):
    found = pd.DataFrame({"estimate": np.asarray(fit.params), "std_error": np.asarray(fit.bse)})
    return found.iloc[: len(names)].set_axis(names)


def fitted(y, x, model=sm.OLS, fit=(), **arguments):
    """By statsmodels, on the rows that have all."""
    x = pd.DataFrame(x).astype(float)
    found = model(np.asarray(y, float), x.assign(const=1.0), missing="drop", **arguments)
    quiet = {"disp": 0} if isinstance(found, DiscreteModel) else {}
    return _table(found.fit(**quiet, **dict(fit)), x.columns)


def cox(time, status, x, groups=None, **arguments):
    x = pd.DataFrame(x).astype(float)
    model = sm.PHReg(np.asarray(time), x.to_numpy(), np.asarray(status), ties="efron", **arguments)
    return _table(model.fit(groups=groups), x.columns)


def mixed(y, x, groups, **arguments):
    x = pd.DataFrame(x).astype(float)
    return _table(sm.MixedLM(y, x.assign(const=1.0), groups, **arguments).fit(), x.columns)
