"""The evidence on each candidate: Benjamini and Hochberg's rule on the full model's Wald tests.

That model was fixed before the outcome was seen, so its tests and intervals need no correction for
the selection, as long as all of them are shown.
"""

from math import log, nan

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.terms import Spline
from missel.inference.false_discovery import wald_p_values
from missel.likelihood.fit import JointFit
from missel.likelihood.unbounded import rests_on_ridge
from missel.options.analysis import Options
from missel.selection.evidence import RATE, Evidence
from missel.selection.final import FinalFit
from missel.selection.neighbours import Quadratic
from missel.selection.steps import Traced
from missel.solvers.multiplicity import q_values

LITTLE_COST = 6.0
"""A difference in BIC below which the evidence between two models is not called strong."""
VERDICTS = ("clear", "uncertain", "none")


def weigh_evidence(
    traced: Traced, candidates: list[str], support: Ints, estimate: FinalFit, options: Options
) -> Evidence:
    """`candidates` are the terms' names before screening."""
    design, fit, dropped = traced.screened.design, traced.fit, traced.screened.dropped
    tests = _untested(traced, candidates, support, options)
    if options.treatment is not None:
        assert estimate.refit is not None
        own = estimate.estimates.span(design, design.names.index(options.treatment))
        tests.loc[options.treatment, "p_value"] = float(estimate.estimates.wald_test(own)[1])
    if dropped and traced.q_values is not None:
        tests.loc[traced.q_values.index, "p_value"] = traced.q_values["p_value"]
        return Evidence(basis="split", tests=_judged(tests))
    pooled = not options.select and options.method == "impute"  # Its estimates are not the fit's.
    if dropped or pooled or fit is None or not _is_testable(fit):
        return Evidence(basis="screened" if dropped else "no full model", tests=_judged(tests))
    p = wald_p_values(design, fit, np.arange(design.n_terms), fit.model.outcome.flat)
    p = np.minimum(p * [design.searched.get(name, 1) for name in design.names], 1.0)
    tests["p_value"] = tests["p_value"].fillna(pd.Series(p, design.names))
    stand_ins = _stand_ins(design, fit, support, traced.path.n)
    named = {design.names[g]: [design.names[k] for k in own] for g, own in stand_ins.items()}
    tests["stand_ins"] = [tuple(named.get(name, ())) for name in tests.index]
    for g, others in stand_ins.items():
        places = design.layout.regressors_of(np.array([g, *others]))[design.width :]
        tests.loc[design.names[g], "joint_p_value"] = float(fit.estimates.wald_test(places)[1])
    tests = _judged(tests)
    return Evidence(
        basis="full model", tests=tests, effects=_effects(fit, tests, estimate, options)
    )


def _is_testable(fit: JointFit) -> bool:
    covariance = fit.estimates.covariance
    positive = covariance.diagonal()[fit.design.layout.starts[0] :] > 0
    return bool(fit.converged and np.isfinite(covariance).all() and positive.all())


def _untested(
    traced: Traced, candidates: list[str], support: Ints, options: Options
) -> pd.DataFrame:
    design, names = traced.screened.design, traced.screened.design.names
    index = pd.Index(candidates, dtype="str", name="column")
    # The data chose the predictors of a treatment, so they stay candidates.
    kept = index.isin([names[g] for g in design.keep]) & ~index.isin(traced.screened.confounders)
    parents = {names[g]: tuple(names[j] for j in own) for g, own in design.parents.items()}
    nothing = np.fromiter([()], object).repeat(len(index))
    roles = np.select([index == options.treatment, kept], [0, 1], 2)
    columns = {
        "selected": index.isin([names[g] for g in support]),
        "p_value": nan,
        "q_value": nan,
        "verdict": "none",
        "stand_ins": nothing,
        "joint_p_value": nan,
        "role": pd.array(["treatment", "kept", "candidate"], "str").take(roles),
        "parents": [parents.get(name, ()) for name in candidates] if parents else nothing,
    }
    if traced.screened.pairs is not None:
        columns["searched"] = index.isin(list(design.searched))
    return pd.DataFrame(columns, index)


def q_values_by_role(tests: pd.DataFrame, analyses: int = 1) -> Floats:
    """What was named in advance is a question of its own, so each role has its own q-values.

    So have the pairs that a search found. Their p-values allow for their own analysis's search, and
    their q-values for those of all the `analyses`, most of which may have found nothing.
    """
    p, roles = tests["p_value"].to_numpy(), tests["role"].to_numpy(str)
    q = np.full(len(p), nan)
    searched = tests["searched"].to_numpy(bool) if "searched" in tests else np.zeros(len(p), bool)
    for role in np.unique(roles[~np.isnan(p)]):
        own = (roles == role) & ~np.isnan(p) & ~searched
        q[own] = q_values(p[own])
    if (own := searched & ~np.isnan(p)).any():
        q[own] = np.clip(q_values(p[own]) * analyses / own.sum(), p[own], 1.0)
    return q


def _judged(tests: pd.DataFrame) -> pd.DataFrame:
    q, roles = q_values_by_role(tests), tests["role"].to_numpy(str)
    doubted = tests["selected"].to_numpy() & (roles == "candidate") & ~(q <= RATE)
    doubted |= tests.index.isin([name for own in tests["stand_ins"][doubted] for name in own])
    ranks = np.select([q <= RATE, doubted], [0, 1], 2)
    tests = tests.assign(q_value=q, verdict=pd.array(VERDICTS, "str").take(ranks))
    return tests.iloc[np.lexsort([ranks * (roles == "candidate"), roles == "candidate",
                                  roles != "treatment"])]  # fmt: skip


def _stand_ins(design: Design, fit: JointFit, support: Ints, n: float) -> dict[int, list[int]]:
    """By selected term, those that could replace it at little cost in BIC, the cheapest first.

    Any column replaces a weak one cheaply. So a stand-in must also owe its gain to the other's
    absence, and make up at least half of that loss.
    """
    slopes, layout = fit.model.outcome.flat, design.layout
    quadratic = Quadratic.around(layout, slopes, 0.0, np.zeros(len(slopes)), fit.information)
    chosen = tuple(support.tolist())
    moves, present = quadratic.moves(chosen), quadratic.value(quadratic.maximiser(chosen))
    change = np.zeros((design.n_terms + 1, design.n_terms + 1))
    change[moves.leaving, moves.entering] = moves.log_likelihoods - present
    swaps = moves.take((moves.leaving >= 0) & (moves.entering >= 0))
    out, into, widths = swaps.leaving, swaps.entering, np.diff(layout.starts)
    loss = -change[out, -1]
    shared = change[out, into] + loss - change[-1, into]
    effects = 1.0 if fit.design_effects is None else fit.design_effects[out]
    costs = -2 * change[out, into] / effects + (widths[into] - widths[out]) * log(n)
    found: dict[int, list[int]] = {}
    for k in np.argsort(costs, kind="stable"):
        if costs[k] <= LITTLE_COST and shared[k] >= loss[k] / 2:
            found.setdefault(int(out[k]), []).append(int(into[k]))
    return found


def _effects(
    fit: JointFit, tests: pd.DataFrame, estimate: FinalFit, options: Options
) -> pd.DataFrame:
    """A treatment has the double selection's effect, so that there is one number for it."""
    design = fit.design
    parts = [_average_effects(fit, np.arange(design.n_terms))]
    averaged = {design.names[j] for own in design.parents.values() for j in own}
    if (name := options.treatment) is not None and (refit := estimate.refit) is not None:
        own = _average_effects(refit, np.array([refit.design.names.index(name)]))
        parts = [parts[0][parts[0]["column"] != name], own]
    for term in (term for term in design.derived if isinstance(term, Spline)):
        row = {"p_value": tests.at[term.name, "p_value"], "column": term.name, "unbounded": False}
        parts.append(pd.DataFrame(row, pd.Index([term.name], dtype="str", name="term")))
    table = pd.concat(parts) if len(parts) > 1 else parts[0]
    places = tests.index.get_indexer(pd.Index(table["column"]))
    return table.assign(
        q_value=tests["q_value"].to_numpy()[places],
        verdict=tests["verdict"].array[places],
        averaged=table["column"].isin(averaged),
    ).iloc[np.argsort(places, kind="stable")]


def _average_effects(fit: JointFit, terms: Ints) -> pd.DataFrame:
    """With the rows that are `unbounded`: a separated term's, if the ridge has a say in them."""
    units, outcome = fit.estimates.average_effects(fit.design, terms), fit.model.outcome
    names = set(fit.model.layout.owners(outcome.separated_by))
    names |= {
        fit.design.names[j]
        for g, own in fit.design.parents.items()
        if fit.design.names[g] in names
        for j in own
    }
    held = rests_on_ridge(fit, units.matrix)
    table = fit.estimates.table_after_search(fit.design, units)
    return table.assign(unbounded=held & units.rows["column"].isin(names))
