"""What is reported of a model with a baseline hazard, beside its coefficients."""

from dataclasses import replace
from math import floor, log10

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.design.checks.repeats import REPEATS
from missel.design.design import Design
from missel.families.cox.follow_up import FollowUp
from missel.families.cox.measures import concordance, kaplan_meier
from missel.families.cox.risk_sets import RiskSets
from missel.inference.arms import MOST_ARMS
from missel.inference.proportional_hazards import check_proportionality, on_proportionality
from missel.likelihood.covariates.given import on_small_strata
from missel.likelihood.covariates.structure import without_auxiliary
from missel.likelihood.fit import JointFit
from missel.likelihood.profile import linear_predictors, with_baseline
from missel.messages import Note

GROUPS = {1: ["all"], 2: ["lower risk", "higher risk"], 3: ["low risk", "middle risk", "high risk"]}
MOST_STEPS = 300
"""Of a stored curve."""


def describe_survival(
    design: Design, fit: JointFit | None, support: Ints, slopes: Floats | None
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """Tables by file stem, and notes, for the model of these groups. None without a baseline."""
    if fit is None or slopes is None or fit.model.outcome.baseline is None:
        return {}, []
    model = with_baseline(fit.chunks, fit.model.restricted(design.regressors_of(support), slopes))
    risk = linear_predictors(fit.chunks, without_auxiliary(model))
    agreement = concordance(fit.model.outcome.baseline.risk_sets, risk, design.weights)
    tables = {
        "follow_up": _follow_up(design).assign(concordance=agreement),
        **_by_risk(design, risk),
    }
    if not len(support):
        return tables, []
    tables["proportional_hazards"] = check_proportionality(design, fit.chunks, model, support)
    notes = on_small_strata(design, [design.names[g] for g in support])
    return tables, notes + on_proportionality(design, tables["proportional_hazards"])


def _follow_up(design: Design) -> pd.DataFrame:
    """The median follow-up is by the reverse Kaplan-Meier method. Counts are not weighted."""
    own = design.take_rows(design.has_outcome)
    first, patients = own.take_rows(_until_first_event(own)), _by_patient(own)
    names = {role: column.name for role, column in own.follow_up.columns.items()}
    spans, ended = _lengths(patients.follow_up), 1 - patients.y
    row = {
        **{role: names.get(role, "") for role in ("time", "entry", "baseline_strata")},
        "rows": own.count_rows(),
        "patients": _count_patients(own),
        "events": int(own.y.sum()),
        "first_events": int(first.y.sum()),
        "time_at_risk": _lengths(own.follow_up).sum(),
        "median_follow_up": _median(RiskSets.of(ended, FollowUp.of(spans)), patients.weights),
        "median_survival": _median(RiskSets.of(first.y, first.follow_up.within()), first.weights),
    }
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


def _median(sets: RiskSets, weights: Floats) -> float:
    """Where the curve reaches one half, or NaN. If it rests there, the middle of that stretch."""
    curve = kaplan_meier(sets, weights)
    reached, passed = (sets.times[curve < 0.5 + margin][:1] for margin in (1e-9, -1e-9))
    return float(np.concatenate([reached, passed]).mean()) if len(reached) else np.nan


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
    """Kaplan-Meier curves of the groups of these rows, with their numbers at risk."""
    y, follow_up, weights = design.y[seen], design.follow_up.take(seen), design.weights[seen]
    time, entry = follow_up.time, follow_up.entry
    sets = RiskSets.of(y, follow_up.within(group))
    survival, origin = kaplan_meier(sets, weights), max(float(entry.min()), 0.0)
    ticks, curves, counts = _ticks(origin, float(time.max())), [], []
    for k, name in enumerate(names):
        own, rows = np.flatnonzero(sets.strata == k), group == k
        own = own[np.linspace(0, len(own) - 1, min(len(own), MOST_STEPS)).round().astype(np.int64)]
        heights = np.append(1.0, survival[own])
        steps = {
            "time": [origin, *sets.times[own], time[rows].max()],
            "survival": np.append(heights, heights[-1]),
        }
        curves.append(pd.DataFrame({"group": name, **steps}))
        for tick in ticks:
            at_risk = rows & ((entry < tick) | (entry == origin)) & (time >= tick)
            counts.append((name, tick, int(at_risk.sum()), int(y[rows & (time <= tick)].sum())))
    return {
        "kaplan_meier": pd.concat(curves, ignore_index=True),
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
