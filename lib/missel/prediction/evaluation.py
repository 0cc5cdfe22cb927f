"""A model on another cohort: the measures of `performance`, with intervals, and net benefit.

The predictions are held, and the cohort's rows are weighted anew (Rubin's Bayesian bootstrap).
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.families.cox.curves import read_times
from missel.messages import InputError, Note, warnings_of
from missel.prediction.calibration import calibration_table, predicted_risks, usual_horizon
from missel.prediction.cohort import read_cohort
from missel.prediction.horizon import Horizon
from missel.prediction.intervals import IDENTITY, LOG, LOGIT, Link
from missel.prediction.performance import Predictions, measures, risk_measures, to_score
from missel.prediction.predictor import Predictor
from missel.readers.cells import number_label
from missel.runtime import computing, track

RESAMPLES, FEWEST_RESAMPLES = 400, 100
MOST_WORK = 2e6
"""Resamples times rows."""
THRESHOLDS = np.arange(1, 100) / 100
"""The risks at which a decision curve treats."""
USUAL_THRESHOLDS = (0.05, 0.1, 0.2, 0.3, 0.5)
FEW_EVENTS = 100
"""Under so many events or non-events a validation is imprecise (Collins and others, 2016)."""
LIMITS = ["estimate", "ci_low", "ci_high"]
_SCALES: dict[str, Link] = {
    "auc": LOGIT,
    "c_index": LOGIT,
    "brier": LOG,
    "observed_expected": LOG,
    "r2": (lambda r2: -LOG[0](1 - r2), lambda eta: 1 - np.exp(-eta)),
}

Key = tuple[str, float, float]
"""A measure, with its time and its threshold. NaN stands for none."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Performance:
    """How a model predicts a cohort that had no part in it."""

    measures: pd.DataFrame
    """By measure: `estimate`, `ci_low` and `ci_high`, after any `time` and `threshold`."""
    calibration: pd.DataFrame
    decision_curve: pd.DataFrame | None
    """By time and threshold: the model's net benefit with its limits, and that of `treat_all`."""
    n_rows: int
    n_used: int
    n_complete: int
    """Of the rows used, those that have every column of the model's equation."""
    n_events: int | None
    notes: tuple[Note, ...]

    def tables(self) -> dict[str, pd.DataFrame]:
        """By file stem."""
        tables = {"external": self.measures.reset_index(), "external_calibration": self.calibration}
        curve = self.decision_curve
        return tables if curve is None else tables | {"decision_curve": curve}

    def warned(self) -> pd.DataFrame:
        """The measures, for a caller who sees no notes."""
        for message in warnings_of(self.notes):
            warnings.warn(message, stacklevel=3)
        return self.measures


def evaluate(
    predictor: Predictor,
    rows: pd.DataFrame,
    sampling: Mapping[str, str],
    times: float | Sequence[float] | None = None,
    thresholds: Sequence[float] | None = None,
    seed: int = 1,
) -> Performance:
    """`sampling` is as for `read_cohort`."""
    design, units = read_cohort(predictor, rows, sampling)
    everyone, has_risks = np.arange(len(design.y)), _has_risks(design)
    horizons, notes = _horizons(predictor, design, times)
    asked = _thresholds(thresholds, has_risks)
    with computing():
        predicted = Predictions(everyone, to_score(predictor, design, everyone), 0 * everyone)
        risks = {t: predicted_risks(predictor, design, everyone, t) for t in horizons}
        statistics = _statistics(design, predicted, risks, np.union1d(THRESHOLDS, asked))
        order = np.lexsort([design.y, design.weights, *predicted.means.round(6).T])
        table = _with_intervals(statistics, design.weights, units, order, seed)
    tables = [calibration_table(design, everyone, own[:, None], t) for t, own in risks.items()]
    benefits = table["measure"].str.startswith("net_benefit")
    shown = table[~benefits | table["threshold"].isin(asked)].set_index("measure")
    n_events = int(design.y.sum()) if has_risks else None
    return Performance(
        measures=_without_empty_keys(shown),
        calibration=pd.concat(
            tables or [calibration_table(design, everyone, predicted.means, None)],
            ignore_index=True,
        ),
        decision_curve=_decision_curve(table) if has_risks else None,
        n_rows=len(rows),
        n_used=len(design.y),
        n_complete=int((~np.isnan(design.values[:, list(predictor.needed)])).all(axis=1).sum()),
        n_events=n_events,
        notes=(*design.notes, *notes, *_on_size(n_events, design)),
    )


def _has_risks(design: Design) -> bool:
    """Whether one chance is predicted for each row."""
    assert design.outcome is not None
    return design.outcome.kind == "binary" or design.distribution.needs_sandwich


def _horizons(
    predictor: Predictor, design: Design, times: float | Sequence[float] | None
) -> tuple[list[float], list[Note]]:
    if predictor.hazard is None:
        if times is not None:
            raise InputError(
                f"'times' needs a survival outcome, and this model's family is {design.family!r}."
            )
        return [], []
    follow_up, usual = design.follow_up, usual_horizon(design)
    assert usual is not None
    ours = follow_up.time[design.y == 1].min(), follow_up.time.max()
    fitted = (
        predictor.hazard.times.min(),
        predictor.hazard.ends[follow_up.stratum.astype(int)].min(),
    )
    first, last = max(ours[0], fitted[0]), min(ours[1], fitted[1])
    horizons = read_times(np.clip(usual, first, last) if times is None else times)[0]
    for time in horizons[(horizons < first) | (horizons > last)][:1]:
        here, there = ("{:.6g} to {:.6g}".format(*own) for own in (ours, fitted))
        raise InputError(
            f"Risks cannot be checked at time {number_label(time)}. From the first event to the "
            f"end of follow-up, these rows span {here}, and the fitted ones {there}. Choose a time "
            "within both, and check that the two have one unit."
        )
    notes = []
    if not 0.1 < (ratio := usual / np.median(predictor.hazard.times)) < 10:
        message = (
            f"These rows' events come at {ratio:.2g} times the fitted rows' times. Check that the "
            f"column {predictor.roles['time']!r} has the same unit in both."
        )
        notes.append(Note("caution", (predictor.roles["time"],), message))
    return list(dict.fromkeys(horizons.tolist())), notes


def _thresholds(given: Sequence[float] | None, has_risks: bool) -> Floats:
    if given is not None and not has_risks:
        raise InputError("'thresholds' are risks, so they need a binary or a survival outcome.")
    risks = np.atleast_1d(USUAL_THRESHOLDS if given is None else given)
    if risks.ndim > 1 or risks.dtype.kind != "f" or not ((risks > 0) & (risks < 1)).all():
        raise InputError(f"'thresholds' should be risks between 0 and 1, not {given!r}.")
    return risks.astype(float)


def _statistics(
    design: Design, predicted: Predictions, risks: Mapping[float, Floats], thresholds: Floats
) -> Callable[[Floats], dict[Key, float]]:
    """Every measure, as a function of the rows' weights."""
    horizons = {t: Horizon.of(design.y, design.follow_up, t) for t in risks}
    y, mean, family, none = design.y, predicted.means[:, 0], design.distribution, np.nan
    first = design.follow_up.time[y == 1].min() if risks else none

    def statistics(weights: Floats) -> dict[Key, float]:
        overall = measures(replace(design, weights=weights), predicted)
        found, weights = {(k, none, none): v for k, v in overall.items()}, weights / weights.sum()
        if family.least_squares:
            assert design.outcome is not None
            found["mean_error", none, none] = design.outcome.scale * float(weights @ (y - mean))
        elif not risks and predicted.means.shape[1] == 1:
            sizes = weights * family.trials(y)
            found["observed_expected", none, none] = float(sizes @ y / (sizes @ mean))
            if _has_risks(design):
                found |= _net_benefits(y, mean, weights, thresholds, none)
        for time, risk in risks.items():
            failed, shares = horizons[time].failed.astype(float), horizons[time].shares(weights)
            found |= {(k, time, none): v for k, v in risk_measures(failed, risk, shares).items()}
            # Those who enter late have survived till then, and so have lower risks than all.
            everyone = shares if design.follow_up.entry.max() > first else weights
            found["observed_expected", time, none] = float(shares @ failed / (everyone @ risk))
            found |= _net_benefits(failed, risk, shares, thresholds, time)
        return found

    return statistics


def _net_benefits(
    y: Floats, risk: Floats, shares: Floats, thresholds: Floats, time: float
) -> dict[Key, float]:
    """True positives less false ones, at the odds of the threshold (Vickers and Elkin, 2006)."""
    passed, odds = thresholds.searchsorted(risk, side="right"), thresholds / (1 - thresholds)
    true, false = (
        np.bincount(passed, shares * own, len(thresholds) + 1)[::-1].cumsum()[::-1]
        for own in (y, 1 - y)
    )
    curves = {"net_benefit": true[1:] - odds * false[1:]}
    curves["net_benefit_treat_all"] = true[0] - odds * false[0]
    return {
        (name, time, threshold): value
        for name, curve in curves.items()
        for threshold, value in zip(thresholds.tolist(), curve.tolist(), strict=True)
    }


def _with_intervals(
    statistics: Callable[[Floats], dict[Key, float]],
    weights: Floats,
    units: Ints,
    order: Ints,
    seed: int,
) -> pd.DataFrame:
    """Normal ones, on a scale without limits. The units get their draws in the rows' `order`."""
    found, rng = statistics(weights), np.random.default_rng(seed)
    units = pd.factorize(units[order])[0][order.argsort()]
    count = int(np.clip(MOST_WORK / len(weights), FEWEST_RESAMPLES, RESAMPLES))
    draws = [list(found.values())]
    for _ in track(range(count), "Resampling", count):
        factors = rng.exponential(size=units.max() + 1)
        draws.append(list(statistics(weights * (factors / factors.mean())[units]).values()))
    limits = []
    for (name, *_), values in zip(found, np.array(draws).T, strict=True):
        link, inverse = _SCALES.get(name, IDENTITY)
        linked = link(values[np.isfinite(values)])
        if np.isfinite(values[0]) and len(linked) > count / 2:
            reach = ndtri(0.975) * linked[1:].std(ddof=1)
            limits.append([values[0], *inverse(linked[0] + np.array([-reach, reach]))])
        else:
            limits.append([values[0], np.nan, np.nan])
    keys = pd.DataFrame(list(found), columns=["measure", "time", "threshold"])
    return keys.join(pd.DataFrame(limits, columns=LIMITS))


def _decision_curve(table: pd.DataFrame) -> pd.DataFrame:
    model, everyone = (
        table[table["measure"] == name] for name in ("net_benefit", "net_benefit_treat_all")
    )
    curve = model.drop(columns="measure").assign(treat_all=everyone["estimate"].to_numpy())
    return _without_empty_keys(curve.reset_index(drop=True))


def _without_empty_keys(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns=[key for key in ("time", "threshold") if table[key].isna().all()])


def _on_size(n_events: int | None, design: Design) -> list[Note]:
    if n_events is None:
        return []
    others = np.inf if design.distribution.has_baseline else len(design.y) - n_events
    message = (
        f"The cohort has {n_events:,} events among {len(design.y):,} rows. With under {FEW_EVENTS} "
        "events or non-events, a validation is imprecise and its intervals are rough."
    )
    return [Note("approximated", (), message)] * (min(n_events, others) < FEW_EVENTS)
