"""Every pairing of method, family, penalty, criterion, weights and `keep` works or is refused."""

from itertools import product
from typing import get_args

import numpy as np
import pytest

import missel
from missel import stages
from missel.options.analysis import Criterion, Options
from missel.options.families import FAMILIES
from missel.options.support import METHODS
from tests.laws.cross import Case
from tests.samples import mixed_table

REGRESSIONS = [method for task, method in METHODS if task == "regression"]
PENALTIES = ("scad", "mcp", "lasso", "adaptive-lasso")
QUICK = {"sias": {"draws": 300}, "impute": {"imputations": 3}}

# What must work is stated here, apart from the table in options/support.py that decides it.
CRITERIA = {
    "one-step": "gcv icq fdr",
    "complete-case": "gcv icq fdr",
    "penalized-em": "gcv icq random-effects",
    "sias": "posterior",
}
WEIGHTED = ("one-step", "complete-case", "penalized-em")
PENALTIES_OF = {"gems": ("scad",), "sias": ("scad",), "pairwise": ("scad", "mcp", "lasso")}
FAMILIES_OF = dict.fromkeys(("gems", "pairwise", "sias"), ("gaussian", "binomial", "poisson"))


def should_work(values):
    method, penalty, criterion = values["method"], values["penalty"], values["criterion"]
    return (
        criterion in f"ebic bic aic cv {CRITERIA.get(method, '')}".split()
        and penalty in PENALTIES_OF.get(method, PENALTIES)
        and (values["weights"] is None or method in WEIGHTED)
        and (criterion != "random-effects" or penalty in ("scad", "adaptive-lasso"))
    )


def accepted(values):
    """The options of a pairing that should work. Any other must be refused with its cause."""
    if should_work(values):
        return Options.parse(values)
    with pytest.raises(missel.InputError, match="'{method}'|'{criterion}'".format(**values)):
        Options.parse(values)
    return None


def check_pairings(method, family, settings):
    analysis = Case(family, ("holes", "discrete", "no_outcome")).analyses(rows=200, loss=0.4)[1]
    table = analysis.table.drop(columns="sex")
    if family not in FAMILIES_OF.get(method, FAMILIES):
        with pytest.raises(missel.InputError, match=f"'{method}'"):
            missel.select_variables(table, method=method, **analysis.options)
        return
    for penalty, weighted, keep in settings:
        frame = table.assign(w=1 + np.arange(len(table)) % 3) if weighted else table
        values = {**analysis.options, "method": method, **QUICK.get(method, {})}
        values |= {
            "penalty": penalty,
            "keep": ["noise"] * keep,
            "weights": "w" if weighted else None,
        }
        found = [accepted(values | {"criterion": name}) for name in get_args(Criterion)]
        path = None
        for options in filter(None, found):
            if path is None:
                screened = stages.screen(frame, options)
                full = stages.fit(screened, options)
                path = stages.select(screened, full, options)
            options = options.changed(folds=2) if options.criterion == "cv" else options
            result = stages.tune(frame.copy, screened, full, path, options)
            case = (penalty, weighted, keep, options.criterion)
            assert np.isfinite(result.coefficients[["estimate", "std_error"]]).all(axis=None), case
            assert "noise" in result.selected or not keep, case
            assert result.selected, case
            scores = result.criteria[options.criterion]
            assert scores[result.chosen] <= scores.min() + 1e-9, case


@pytest.mark.parametrize(
    ("method", "family"),
    [
        pytest.param(method, family, marks=[pytest.mark.slow] * ((i + k) % 2))
        for (i, method), (k, family) in product(enumerate(REGRESSIONS), enumerate(FAMILIES))
    ],
)
def test_each_pairing_works_or_is_refused(method, family):
    """The penalties, weights and `keep` rotate over the families."""
    place = list(FAMILIES).index(family)
    turn = place % 3
    settings = [("scad", False, turn != 1), (PENALTIES[turn + 1], turn != 0, turn == 1)]
    if place >= 3:  # One setting each is enough, and `impute` takes no weights.
        settings = [(PENALTIES[place % 4], turn == 1 and method in WEIGHTED, turn == 2)]
    check_pairings(method, family, settings)


@pytest.mark.parametrize("method", REGRESSIONS)
def test_just_the_pairings_that_should_work_are_accepted(method):
    names = ("family", "penalty", "criterion", "weights")
    pairings = product(FAMILIES, PENALTIES, get_args(Criterion), (None, "w"))
    values = {"outcome": "y", "method": method}
    found = [accepted(values | dict(zip(names, pairing, strict=True))) for pairing in pairings]
    assert sum(options is not None for options in found) >= 4 * len(FAMILIES)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"method": "pairwise", "weights": "age"}, "'pairwise' cannot honour option 'weights'"),
        ({"method": "gems", "penalty": "mcp"}, "'gems' cannot honour option 'penalty'"),
        ({"criterion": "random-effects"}, "cannot be tuned by criterion 'random-effects'"),
        ({"max_order": 3}, "does not apply to task 'regression'"),
        ({"method": "mglasso"}, "has no method 'mglasso'"),
        ({"missingness": {"dose": "y"}}, "needs mechanism 'selection-model'"),
        ({"folds": 3}, "needs criterion 'cv'"),
        ({"pnealty": "mcp"}, "Did you mean 'penalty'"),
        ({"penalty": "ridge"}, "not 'ridge'"),
        ({"chain": ["dos"]}, "Did you mean 'dose'"),
        ({"task": "graph"}, "does task 'regression'"),
        ({"threads": 0}, "at least 1"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(values, message):
    with pytest.raises(missel.InputError, match=message):
        missel.select_variables(mixed_table("gaussian", 50), "y", **values)


def test_a_function_refuses_the_options_of_later_stages():
    with pytest.raises(missel.InputError, match="fit_mle does not use option 'penalty'"):
        missel.fit_mle(mixed_table("gaussian", 50), "y", penalty="mcp")
