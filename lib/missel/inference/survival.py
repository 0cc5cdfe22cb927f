"""What is reported of a model with a baseline hazard, beside its coefficients."""

from dataclasses import replace
from math import floor, log10

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.design.checks.repeats import REPEATS
from missel.design.design import Design
from missel.families.cox.follow_up import FollowUp
from missel.families.cox.measures import aalen_johansen, concordance
from missel.families.cox.risk_sets import RiskSets
from missel.families.matched_sets import MatchedSets
from missel.inference.arms import MOST_ARMS
from missel.inference.competing import on_rivals, rival_table
from missel.inference.proportional_hazards import check_proportionality, on_proportionality
from missel.likelihood.covariates.given import on_small_strata
from missel.likelihood.covariates.structure import without_auxiliary
from missel.likelihood.fit import JointFit
from missel.likelihood.profile import linear_predictors, with_baseline
from missel.messages import Note
from missel.options.analysis import Options

GROUPS = {1: ["all"], 2: ["lower risk", "higher risk"], 3: ["low risk", "middle risk", "high risk"]}
MOST_STEPS = 300
"""Of a stored curve."""


def describe_survival(
    design: Design, fit: JointFit | None, support: Ints, slopes: Floats | None, options: Options
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """Tables by file stem, and notes, for the model of these groups."""
    if isinstance(design.exposure, MatchedSets):
        return {"matched_sets": _count_sets(design, design.exposure)}, []
    if fit is None or slopes is None or not design.distribution.timed:
        return {}, []
    assert fit.model.outcome.baseline is not None
    model = with_baseline(fit.chunks, fit.model.restricted(design.regressors_of(support), slopes))
    risk = linear_predictors(fit.chunks, without_auxiliary(model))
    agreement = concordance(fit.model.outcome.baseline.risk_sets, risk, design.weights)
    tables = {
        "follow_up": _follow_up(design).assign(concordance=agreement),
        **_by_risk(design, risk),
    }
    notes = on_rivals(design, model)
    if model.rivals:
        tables["incidence_by_cause"] = _by_cause(design)
        tables |= rival_table(fit)
    if not len(support):
        return tables, notes
    tables["proportional_hazards"] = check_proportionality(design, fit.chunks, model, support)
    notes += on_small_strata(design, [design.names[g] for g in support])
    return tables, notes + on_proportionality(design, tables["proportional_hazards"], options.held)


def _count_sets(design: Design, sets: MatchedSets) -> pd.DataFrame:
    """`stranded` are the complete rows that have no complete row to be compared with."""
    cases, controls = sets.counts(design.y)
    compared = sets.informative(np.where(design.complete, design.y, np.nan))
    both = cases * controls > 0
    counts: dict[str, Floats | Bools] = {"sets": cases + controls > 0, "informative": both}
    counts |= {"cases": cases[both], "controls": controls[both]}
    counts["stranded"] = design.complete & sets.informative(design.y) & ~compared
    return pd.DataFrame([{name: int(own.sum()) for name, own in counts.items()}])


def _follow_up(design: Design) -> pd.DataFrame:
    """The median follow-up is by the reverse Kaplan-Meier method. Counts are not weighted."""
    own = design.take_rows(design.has_outcome)
    first, patients = own.take_rows(_until_first_event(own)), _by_patient(own)
    names = {role: column.name for role, column in own.follow_up.columns.items()}
    spans, ended = _lengths(patients.follow_up), 1 - patients.follow_up.any_event(patients.y)
    row = {
        **{role: names.get(role, "") for role in ("time", "entry", "baseline_strata")},
        "rows": own.count_rows(),
        "patients": _count_patients(own),
        "events": int(own.y.sum()),
        "first_events": int(first.y.sum()),
        "time_at_risk": _lengths(own.follow_up).sum(),
        "median_follow_up": _median(ended, FollowUp.of(spans), patients.weights),
        "median_survival": _median(first.y, first.follow_up.within(), first.weights),
    }
    if own.follow_up.causes:
        row["competing_events"] = int((own.follow_up.any_event(own.y) - own.y).sum())
    return pd.DataFrame([row])


def _lengths(follow_up: FollowUp) -> Floats:
    return follow_up.time - follow_up.entry.clip(min=0.0)


def _count_patients(design: Design) -> float:
    """NaN where rows that are at risk together may be a centre's patients or a patient's eyes, and
    where rows repeat within a column that no option names."""
    if design.clustering is not None:
        return design.clustering.grouping.count if design.clustering.of_patients else np.nan
    return np.nan if any(note.kind == REPEATS.name for note in design.notes) else len(design.y)


def _by_patient(design: Design) -> Design:
    """Each patient's last interval, with the entry of the first, if the rows are intervals of one
    follow-up. Otherwise the rows as they are."""
    if design.clustering is None or not design.clustering.successive:
        return design
    grouping, follow_up = design.clustering.grouping, design.follow_up
    order = np.lexsort((follow_up.time, grouping.codes))
    starts = np.unique(grouping.codes[order], return_index=True)[1]
    last = design.take_rows(order[np.append(starts[1:], len(order)) - 1])
    return replace(last, exposure=replace(last.follow_up, entry=follow_up.entry[order[starts]]))


def _until_first_event(design: Design) -> Bools:
    """The rows in which a patient has had no event yet, of which a survival curve speaks."""
    if design.clustering is None or not design.clustering.successive:
        return design.has_outcome
    codes, time = design.clustering.grouping.codes, design.follow_up.time
    first = np.full(design.clustering.grouping.count, np.inf)
    np.minimum.at(first, codes[design.y == 1], time[design.y == 1])
    return design.has_outcome & (time <= first[codes])


def _median(y: Floats, follow_up: FollowUp, weights: Floats) -> float:
    """Where the risk reaches one half, or NaN. If it rests there, the middle of that stretch."""
    sets = RiskSets.of(follow_up.any_event(y), follow_up)
    curve = aalen_johansen(sets, y, weights)
    reached, passed = (sets.times[curve > 0.5 + margin][:1] for margin in (-1e-9, 1e-9))
    return float(np.concatenate([reached, passed]).mean()) if len(reached) else np.nan


def _by_cause(design: Design) -> pd.DataFrame:
    """Each cause's cumulative incidence among all rows, the event's first."""
    assert design.outcome is not None
    own, curves = design.take_rows(_until_first_event(design)), []
    follow_up = own.follow_up.within()
    sets = RiskSets.of(follow_up.any_event(own.y), follow_up)
    for k, cause in enumerate((design.outcome.levels[1], *follow_up.causes)):
        status = follow_up.status(own.y, k)
        steps = _steps(sets, aalen_johansen(sets, status, own.weights), 0, follow_up, slice(None))
        curves.append(steps.assign(cause=cause, events=int(status.sum())))
    return pd.concat(curves, ignore_index=True)[["cause", "events", "time", "incidence"]]


def _steps(
    sets: RiskSets, risks: Floats, stratum: int, follow_up: FollowUp, rows: Bools | slice
) -> pd.DataFrame:
    """Where one curve rises, between the origin and the end of its rows' follow-up."""
    own = np.flatnonzero(sets.strata == stratum)
    own = own[np.diff(risks[own], prepend=0.0) > 0]
    own = own[np.linspace(0, len(own) - 1, min(len(own), MOST_STEPS)).round().astype(np.int64)]
    heights = np.append(0.0, risks[own])
    times = [max(float(follow_up.entry.min()), 0.0), *sets.times[own], follow_up.time[rows].max()]
    return pd.DataFrame({"time": times, "incidence": np.append(heights, heights[-1])})


def _by_risk(design: Design, risk: Floats) -> dict[str, pd.DataFrame]:
    seen = _until_first_event(design)
    group = _thirds(risk[seen].round(10))
    return _curves(design, seen, group, GROUPS[group.max() + 1])


def survival_by_arm(design: Design, j: int) -> dict[str, pd.DataFrame]:
    """The curves and numbers at risk of each level of a column, where that was observed."""
    column, cells = design.columns[j], design.values[:, j]
    seen = _until_first_event(design) & ~np.isnan(cells)
    if not 1 < len(column.levels) <= MOST_ARMS or not design.y[seen].any():
        return {}
    present, group = np.unique(cells[seen].astype(np.int64), return_inverse=True)
    tables = _curves(design, seen, group, [column.levels[k] for k in present])
    return {f"{name}_by_arm": table.assign(column=column.name) for name, table in tables.items()}


def _curves(design: Design, seen: Bools, group: Ints, names: list[str]) -> dict[str, pd.DataFrame]:
    """Kaplan-Meier curves of the groups of these rows, or under competing events Aalen-Johansen's,
    with their numbers at risk."""
    y, follow_up, weights = design.y[seen], design.follow_up.take(seen), design.weights[seen]
    time, entry = follow_up.time, follow_up.entry
    sets = RiskSets.of(follow_up.any_event(y), follow_up.within(group))
    risks, origin = aalen_johansen(sets, y, weights), max(float(entry.min()), 0.0)
    ticks, curves, counts = _ticks(origin, float(time.max())), [], []
    for k, name in enumerate(names):
        rows = group == k
        curves.append(_steps(sets, risks, k, follow_up, rows).assign(group=name))
        for tick in ticks:
            at_risk = rows & ((entry < tick) | (entry == origin)) & (time >= tick)
            counts.append((name, tick, int(at_risk.sum()), int(y[rows & (time <= tick)].sum())))
    table = pd.concat(curves, ignore_index=True)[["group", "time", "incidence"]]
    if not follow_up.causes:
        table["survival"] = (1 - table.pop("incidence")).clip(0, 1)
    return {
        "cumulative_incidence" if follow_up.causes else "kaplan_meier": table,
        "numbers_at_risk": pd.DataFrame(counts, columns=["group", "time", "at_risk", "events"]),
    }


def _thirds(risk: Floats) -> Ints:
    """Rows of equal risk stay together, so there may be fewer than three groups."""
    _, place, counts = np.unique(risk, return_inverse=True, return_counts=True)
    if len(counts) <= 3:
        return place
    middles = (counts.cumsum() - counts / 2) / len(risk)
    return np.unique(np.floor(3 * middles), return_inverse=True)[1][place]


def _ticks(first: float, last: float) -> Floats:
    """Four to seven round times."""
    span = last - first or 1.0
    unit = 10.0 ** floor(log10(span / 7))
    step = next(unit * k for k in (1, 2, 2.5, 5, 10) if span / (unit * k) < 7)
    return step * np.arange(np.ceil(first / step), last / step + 1e-9)
