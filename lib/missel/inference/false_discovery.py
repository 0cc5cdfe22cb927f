"""Selection at a false discovery rate, by Benjamini and Hochberg's (1995) rule on Wald tests.

A table that needs screening is screened on half of its rows and tested on the others, several
times over (Meinshausen, Meier and Bühlmann, 2009).
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from math import nan

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.collinear import set_aside_collinear
from missel.design.design import Design
from missel.design.folds import deal_rows
from missel.design.scarcity import set_aside_sparse
from missel.inference.selective.truncated import region_between
from missel.likelihood.fit import JointFit, fit_joint
from missel.messages import InputError, Note, quote_names
from missel.options.analysis import Options
from missel.runtime import track
from missel.selection.candidates import Fitted, joint_path
from missel.selection.methods import method_of
from missel.selection.narrowing import narrow
from missel.selection.search import RegressionSearch
from missel.selection.steps import Traced
from missel.solvers.multiplicity import q_values

SPLITS = 10
"""Five random halvings, in which each half screens for the other."""
RANK = 3
"""A column gets the third smallest of its p-values, times `SPLITS / RANK`. That is a p-value
however the splits depend on each other, and it forgives the screens that miss the column."""


def with_discoveries(whole: Callable[[], Design], traced: Traced, options: Options) -> Traced:
    """Add to the path the model of the columns whose q-value is at most `fdr`."""
    design, fit, notes = traced.screened.design, traced.fit, list[Note]()
    assert fit is not None
    if traced.screened.dropped:
        unscreened = whole()
        p, notes = _split_p_values(unscreened, options)
    else:
        p = _p_values(design, fit)
    table = pd.DataFrame({"p_value": p, "q_value": q_values(p.to_numpy())}).rename_axis("column")
    table = table.sort_values(["q_value", "p_value"], kind="stable")
    found = table["q_value"][table["q_value"] <= options.fdr]
    if not set(found.index) <= set(design.names):
        traced = _widened(unscreened, traced, found.index, options)
    traced = _with_model(traced, found.index, max(found, default=0.0), options)
    path = replace(traced.path, notes=(*traced.path.notes, *notes))
    return replace(traced, path=path, q_values=table)


def wald_p_values(design: Design, fit: JointFit, terms: Ints, estimates: Floats) -> Floats:
    """One test a term, on the last axis, for these estimates under the full model's covariance."""
    p = np.empty((*estimates.shape[:-1], len(terms)))
    for k, g in enumerate(terms):
        p[..., k] = fit.estimates.wald_test(fit.estimates.span(design, g), estimates)[1]
    return p


def discovery_region(design: Design, fit: JointFit, rate: float) -> Callable[[int, Floats], Floats]:
    """For a term and a direction, the steps from the MLE at which the rule selects the term."""
    free, parents = _free(design), design.needs
    estimates = fit.model.outcome.flat

    def region(term: int, direction: Floats) -> Floats:
        span = slice(design.layout.starts[term], design.layout.starts[term + 1])
        weighted = np.linalg.pinv(fit.estimates.covariance[span, span]) @ direction[span]
        weakest = -(weighted @ estimates[span]) / (weighted @ direction[span])
        steps = np.union1d(weakest + np.linspace(-8, 8, 321), [0.0])
        q = q_values(wald_p_values(design, fit, free, estimates + steps[:, None] * direction))
        margins = rate - q[:, [g == term or term in parents.get(g, ()) for g in free]].min(axis=1)
        inside = margins >= 0
        at = np.flatnonzero(np.diff(inside))
        edges = steps[at] - margins[at] * np.diff(steps)[at] / np.diff(margins)[at]
        return region_between(edges, inside[at[:-1] + 1])

    return region


def _free(design: Design) -> Ints:
    return np.setdiff1d(np.arange(design.n_terms), design.keep)


def _p_values(design: Design, fit: JointFit) -> pd.Series:
    if not np.isfinite(fit.estimates.covariance).all():
        raise InputError(
            "Criterion 'fdr' needs the full model's standard errors, which are not finite. "
            "Exclude columns, or use `criterion: ebic`."
        )
    free, names = _free(design), design.names
    p = wald_p_values(design, fit, free, fit.model.outcome.flat)
    return pd.Series(p, index=pd.Index([names[g] for g in free], dtype="str"))


def _split_p_values(design: Design, options: Options) -> tuple[pd.Series, list[Note]]:
    """A split's p-values are scaled by the share of columns that it tests. The others' are 1."""
    names = design.names
    free = pd.Index([names[g] for g in _free(design)], dtype="str")
    p, problems = np.full((SPLITS, len(free)), np.inf), []
    for split in track(range(SPLITS), "Splitting the rows", SPLITS):
        screening = deal_rows(design, options, 2, split // 2) == split % 2
        try:
            own = _tested(design.take_rows(screening), design.take_rows(~screening), options)
        except (InputError, np.linalg.LinAlgError) as error:
            problems.append(str(error))
            continue
        p[split, free.get_indexer(own.index)] = own * len(own) / len(free)
    said = f"{len(problems)} of the {SPLITS} halves of the table gave no tests"
    if len(problems) > SPLITS - RANK:
        raise InputError(
            f"Criterion 'fdr' screens a wide table on half of its rows and tests on the rest, but "
            f"{said}. Use `criterion: ebic`. The first: {problems[0]}"
        )
    message = (
        f"The table needs screening, so criterion 'fdr' screened on half of the rows and tested on "
        f"the others, {SPLITS} times. That keeps the rate, and costs power."
    )
    notes = [Note("approximated", (), message)]
    if problems:
        notes.append(Note("caution", (), f"{said}, which costs power. The first: {problems[0]}"))
    return pd.Series(np.minimum(np.sort(p, axis=0)[RANK - 1] * SPLITS / RANK, 1.0), free), notes


def _tested(screening: Design, testing: Design, options: Options) -> pd.Series:
    if len(np.unique(testing.y[~np.isnan(testing.y)])) < 2 - testing.distribution.has_baseline:
        raise InputError("The outcome is constant in one half.")
    kept = _columns_of(testing, narrow(screening, options).design.names)
    small = set_aside_sparse(set_aside_collinear(testing.take_columns(kept)))
    fit = fit_joint(small, options)
    if not fit.converged:
        raise InputError("The fit did not converge.")
    return _p_values(small, fit)


def _columns_of(design: Design, names: Collection[str]) -> Ints:
    return np.flatnonzero([column.name in names for column in design.columns])


def _widened(whole: Design, traced: Traced, found: Collection[str], options: Options) -> Traced:
    """Bring back the discoveries that the screening of all rows dropped."""
    screened, screening = traced.screened, traced.screened.screening
    assert screening is not None
    kept = _columns_of(whole, {*found, *screened.design.names})
    design = set_aside_collinear(replace(whole.take_columns(kept), notes=screened.design.notes))
    fit = fit_joint(design, options)
    path = method_of(options).find_path(design, fit, options)
    return Traced(replace(screened, design=design), fit, path)


def _with_model(traced: Traced, found: Collection[str], score: float, options: Options) -> Traced:
    """Only the discoveries' model gets a score: their largest q-value."""
    design, fit, path = traced.screened.design, traced.fit, traced.path
    assert fit is not None
    terms = {g for g, name in enumerate(design.names) if name in found}
    needed = {j for g, pair in design.needs.items() if g in terms for j in pair}
    support = tuple(sorted({*terms, *needed, *design.keep}))
    search = RegressionSearch(design, fit, path)
    search.refit(support, fit.model, fit.model.slopes)
    maximum = search.refits[support]
    model, value = maximum.model, maximum.evaluation.log_likelihood
    fitted = Fitted(support, model, value, nan, "q-values", maximum.converged, {"fdr": score})
    others = [c for c in path.candidates if tuple(c.support.tolist()) != support]
    candidates = [*others, *joint_path(design, fit, options, [fitted]).candidates]
    candidates.sort(key=lambda c: (c.degrees_of_freedom, -c.log_likelihood))
    notes = path.notes
    if added := tuple(design.names[j] for j in sorted(needed - terms - set(design.keep))):
        message = (
            f"The model holds {quote_names(added)} only because a discovered interaction, square "
            "or spline needs it. Its own q-value is above the rate."
        )
        notes += (Note("recoded", added, message),)
    return replace(traced, path=replace(path, candidates=tuple(candidates), notes=notes))
