"""What every feature is regressed on: terms of the outcome, beside the kept columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.design.survey import Survey
from missel.families.exposure import NO_EXPOSURE
from missel.families.glm import fit_glm

MOST_BETWEEN = 0.2
"""Groups that differ by no more than this share of the outcome's variance are paired samples."""


@dataclass(frozen=True)
class Comparison:
    """All arrays but `used` are of the rows that are used."""

    used: Bools
    """By row of the design: whether it has the outcome and every kept column."""
    kept: Floats
    """A row for each regressor that is adjusted for, the intercept first."""
    terms: Floats
    """A row for each term of the outcome."""
    labels: tuple[str, ...]
    """What each term's coefficient is, as in `new vs usual` or `per unit`."""
    weights: Floats
    sets: Ints | None = None
    """Matched sets, strata of the hazard or paired samples, from 0. Rows are compared in them."""
    sampling: Survey | None = None
    """The independent units, if the variance is a sandwich."""
    adjusted_for: tuple[str, ...] = ()
    n_without_kept: int = 0

    @cached_property
    def regressors(self) -> Floats:
        return np.vstack([self.kept, self.terms])

    @cached_property
    def scales(self) -> Floats:
        return np.sqrt((self.terms**2).mean(axis=1) + 1e-300)

    @cached_property
    def scaled(self) -> Floats:
        """The regressors, with the outcome's terms over their `scales`."""
        return np.vstack([self.kept, self.terms / self.scales[:, None]])


def comparison_of(design: Design, robust: bool = False) -> Comparison:
    """It reads only the design's outcome, sampling and `keep`. `robust` asks for a sandwich."""
    held = design.take_terms(np.array(sorted(_with_parents(design)), np.int64))
    used = design.has_outcome & ~np.isnan(held.values).any(axis=1)
    held = held.take_rows(used)
    kept = held.matrix().T
    if np.ndim(offset := held.exposure.offset):
        kept = np.vstack([kept, offset - np.mean(offset) if used.any() else offset])
    terms, labels = _outcome_terms(held) if used.any() else (kept[:1], ("",))
    sets = held.follow_up.stratum if held.distribution.timed else held.exposure.sets
    codes = None if sets is None else np.unique(sets, return_inverse=True)[1]
    codes = codes if codes is not None and codes.any() else None
    sampling, lost = _sampling(held, robust), design.count_rows(design.has_outcome & ~used)
    if codes is None and held.grouping is not None and used.any():
        groups = np.unique(held.grouping.codes, return_inverse=True)[1]
        codes = groups if _are_paired(terms, groups) else None
        if codes is not None and not (robust or held.survey) and np.bincount(held.units).max() < 3:
            sampling = None  # The paired t-test is exact.
    return Comparison(
        used, kept, terms, labels, held.weights, codes, sampling, tuple(held.names), lost
    )


def _are_paired(terms: Floats, groups: Ints) -> bool:
    centred = terms - terms.mean(axis=1, keepdims=True)
    between = sum(
        float(np.bincount(groups, own) ** 2 @ (1 / np.bincount(groups))) for own in centred
    )
    return between < MOST_BETWEEN * float((centred**2).sum())


def _with_parents(design: Design) -> set[int]:
    return {*design.keep, *(j for g in design.keep for j in design.needs.get(g, ()))}


def _outcome_terms(held: Design) -> tuple[Floats, tuple[str, ...]]:
    family, outcome, y = held.distribution, held.outcome, held.y
    assert outcome is not None
    if family.timed:
        return _martingale_residuals(held)[None], ("event vs at risk",)
    if held.width > 1 or len(outcome.levels) == 2:
        first, *others = outcome.levels
        indicators = 1.0 * (y == np.arange(1, len(outcome.levels))[:, None])
        return indicators, tuple(f"{level} vs {first}" for level in others)
    term = family.as_predictor(y, NO_EXPOSURE)
    unit = outcome.scale if family.least_squares else 1.0
    step = "per level of {outcome}" if outcome.levels else family.step
    return unit * (term - term.mean())[None], (step.format(outcome=outcome.name),)


def _martingale_residuals(held: Design) -> Floats:
    """Of Cox's model with the kept columns. A feature's sum of products with them is its score,
    and its slope on them about the mean of its Schoenfeld residuals."""
    baseline, x = held.distribution.baseline(held.y, held.exposure), held.matrix()
    eta = np.zeros(len(x))
    if not held.y.any():
        return eta
    if x.shape[1] > 1:
        eta = x @ fit_glm(x, held.y, held.family, held.weights, 1e-4, offset=baseline).coefficients
    return np.asarray(held.y - np.exp(eta + baseline.given(eta, held.weights).shifts))


def _sampling(held: Design, robust: bool) -> Survey | None:
    survey, units = held.survey, held.units
    if survey is None and held.grouping is None and not robust:
        return None
    if survey is not None and len(np.unique(survey.clusters)) <= len(np.unique(units)):
        return survey
    return Survey(np.zeros(len(units), np.int64), units)
