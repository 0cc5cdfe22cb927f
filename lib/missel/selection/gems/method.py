"""Model selection inside EM, for mixed predictors (Xu, Shang, Tang, Shan and Tian, section 4)."""

from dataclasses import replace
from math import log

import numpy as np
import pandas as pd

from missel.arrays import Ints
from missel.design.design import Design
from missel.likelihood.fit import JointFit, fit_joint, log_jacobian, refit_joint
from missel.messages import Note
from missel.options.analysis import Options
from missel.path import Candidate, ModelPath
from missel.runtime import track
from missel.screening.limits import admit, is_narrow, most_regressors
from missel.screening.problem import build_problem
from missel.screening.screeners import doubts, run_screener
from missel.selection.candidates import empty_path
from missel.selection.final import FinalFit
from missel.selection.gems.outcome import ObservedFit
from missel.selection.gems.steps import State, first_state, forest_step, regression_step

MOST_COLUMNS = 1000
"""The forest weighs every pair of columns, so a wider table is first screened to this many."""
MOST_STEPS = 200
TOLERANCE = 0.02
"""The forest has settled when a step lowers the criterion by less than this for each column."""


def find_path(design: Design, fit: JointFit | None, options: Options) -> ModelPath:
    """The best regression of each size, under the forest on which GEMS settles."""
    counts, columns = empty_path(design, options), np.arange(len(design.columns))
    if options.ebic_gamma is None and design.distribution.bounded:
        counts = replace(counts, gamma=_binary_gamma(counts))
    notes = []
    if len(columns) > (most := MOST_COLUMNS + len(design.keep)):
        columns = np.sort(run_screener(design, "search", most, options.distributions)[0])
        message = (
            f"The forest models the {most} of {len(design.columns)} columns that screening ranks "
            "highest, and only those could be selected."
        )
        notes.append(Note("approximated", (), message))
    start = first_state(design.take_columns(columns), counts, np.random.default_rng(options.seed))
    state, trace = run_gems(start)
    if len(trace) > MOST_STEPS:
        message = f"GEMS was still lowering its criterion after {MOST_STEPS} steps."
        notes.append(Note("not converged", (), message))
    notes += doubts(state.search)
    if state.fit.sampled:
        message = (
            "Some rows lack so many discrete values that the search sampled their combinations, "
            "so its criteria are approximate."
        )
        notes.append(Note("approximated", (), message))
    candidates = (_candidate(design, columns, fit) for fit in _best_of_each_size(state))
    details = {"gems_steps": trace, "gems_forest": _edges(state)}
    return replace(counts, candidates=tuple(candidates), notes=tuple(notes), details=details)


def _binary_gamma(counts: ModelPath) -> float:
    """A binary outcome says little, so missed columns are its main risk. It gets the least weight
    at which EBIC is consistent (Chen and Chen, 2008), and 0.5 at least."""
    return max(1 - log(counts.n) / (2 * log(max(counts.n_choices, 2))), 0.5)


def run_gems(state: State) -> tuple[State, pd.DataFrame]:
    """Settle the forest, choose the regression, and repeat until the choice stands."""
    holes = bool(np.isnan(state.model.design.values).any())
    rows, kind = [_describe("start", state)], "forest" if holes else "regression"
    for _ in track(range(MOST_STEPS), "GEMS"):
        before, state = state, (forest_step if kind == "forest" else regression_step)(state)
        rows.append(_describe(kind, state))
        if kind == "forest":
            settled = before.criterion - state.criterion < TOLERANCE * len(state.model.widths)
            kind = "regression" if settled else kind
        elif state.fit.support == before.fit.support or not holes:
            break
        else:
            kind = "forest"
    trace = pd.DataFrame(rows, columns=["change", "criterion", "edges", "columns"])
    return state, trace.rename_axis("step").reset_index()


def _describe(kind: str, state: State) -> tuple[str, float, int, int]:
    edges = int(np.count_nonzero(state.model.beliefs.forest.parents >= 0))
    return kind, state.criterion, edges, len(state.fit.support)


def _edges(state: State) -> pd.DataFrame:
    names, parents = state.model.design.names, state.model.beliefs.forest.parents
    edges = [(names[u], names[v]) for v, u in enumerate(parents) if u >= 0]
    return pd.DataFrame(edges, columns=["parent", "child"], dtype="str")


def _best_of_each_size(state: State) -> list[ObservedFit]:
    """Add smaller models, and the larger ones that BIC and AIC prefer, as far as the rows allow."""
    search = state.search
    search.backward(state.fit)
    room = max(int(most_regressors(state.model.design)) + 1, len(state.fit.positions))
    for per_regressor in (search.per_regressor, 2.0):
        looser = replace(
            search,
            per_regressor=per_regressor,
            per_size=lambda _: 0.0,
            most_regressors=room,
            settled=set(),
        )
        looser.forward(looser.best, patience=2, trials=1)
        looser.descend(looser.best, trials=1)
    best: dict[tuple[int, int], ObservedFit] = {}
    for fit in search.ranked():
        assert isinstance(fit, ObservedFit)
        best.setdefault((len(fit.positions), len(fit.support)), fit)
    return [best[size] for size in sorted(best)]


def _candidate(design: Design, columns: Ints, fit: ObservedFit) -> Candidate:
    support = columns[list(fit.support)]
    estimates = np.zeros(design.starts[-1])
    estimates[design.regressors_of(support)] = fit.coefficients
    df, units = len(fit.positions), log_jacobian(design.take_columns(columns[:0]))
    return Candidate(
        support, estimates, df, fit.log_likelihood + units, source="gems", converged=fit.converged
    )


def estimate(
    design: Design, fit: JointFit | None, candidate: Candidate, options: Options
) -> FinalFit:
    """Refit by the joint likelihood, beside the columns that say most about the chosen ones."""
    columns = _with_helpers(design, candidate.support.tolist(), options.distributions)
    narrowed = design.take_columns(columns)
    terms = np.searchsorted(columns, candidate.support)
    joint = fit_joint(narrowed, options)
    if len(terms) < len(columns):
        joint = refit_joint(joint, terms, candidate.estimates[design.regressors_of(columns)])
    inside = np.zeros(design.starts[-1])
    inside[design.regressors_of(candidate.support)] = joint.model.outcome.coefficients[0]
    notes = (*joint.notes, *joint.outcome_notes)
    return FinalFit(joint.estimates, inside, joint.converged, notes, refit=joint)


def _with_helpers(design: Design, chosen: list[int], distributions: str) -> Ints:
    if not np.isnan(design.values[:, chosen]).any():
        return np.array(chosen, dtype=np.int64)
    if is_narrow(design):
        return np.arange(len(design.columns))
    return np.sort(admit(design, chosen, build_problem(design, distributions).helpers(chosen)))
