"""Whether the rows are too few for a selection among so many columns to mean anything."""

from collections.abc import Sequence
from math import comb, exp, log

import numpy as np
from scipy.special import betainc, chdtri

from missel.arrays import Bools
from missel.design.design import Design
from missel.families.glm import fit_glm
from missel.messages import Note
from missel.options.analysis import Options
from missel.path import Candidate, ModelPath
from missel.readers.frames import count_of
from missel.selection.result import FEW_ROWS

REACHED = 0.9
"""A column that separates the outcome gains about this share of the deviance, under its ridge."""
BY_CHANCE = 0.3
"""How many models of noise may be expected to do as well."""


def on_few_rows(design: Design, path: ModelPath, chosen: Candidate, options: Options) -> list[Note]:
    """Either no column can pay the criterion's price, or columns of noise can."""
    kept, criterion = np.array(design.keep, np.int64), options.criterion
    df, count = design.n_coefficients(kept), design.n_choices
    without, one = (path.complexity(df + k * design.width, len(kept) + k) for k in (0, 1))
    if criterion == "fdr":  # A lone discovery, tested on half of the rows if there was screening.
        tested = chdtri(design.width, options.fdr / max(count, 1)) * (1 + (count > design.n_terms))
        without["fdr"], one["fdr"] = 0.0, float(tested)
    if count < 1 or criterion not in one or options.strength is not None or not path.is_likelihood:
        return []
    price, family, n = one[criterion] - without[criterion], design.distribution, design.n_observed
    if family.bounded and len(chosen.support) == len(kept):
        held, gain = design.take_terms(kept), 0.0
        held = held.take_rows(held.has_outcome)
        (marker, splits), left = _perfect_markers(held), _deviance(held)
        for split in splits:
            gain = max(gain, REACHED * (left - (0 if split is None else _deviance(held, split))))
            if gain > price:
                return []
        reason = (
            f"Criterion {criterion!r} asks a column to lower the deviance by {price:.1f}, and "
            f"even a perfect {marker} would lower it by only about {gain:.1f}. So an empty "
            "selection is no sign that nothing matters."
        )
    elif family.least_squares and criterion == "ebic" and options.ebic_gamma != 0 and count > n:
        steps = [(df, 1, price)] + [
            (1 + len(own.support), added, 2 * (chosen.log_likelihood - own.log_likelihood))
            for own in path.candidates
            if (added := len(chosen.support) - len(own.support)) > 0
            and np.isin(own.support, chosen.support).all()
        ]
        if not any(_is_chance(n, count, *step) for step in steps):
            return []
        reason = "Columns of pure noise can fit so few well enough to be selected."
    else:
        return []
    rows = count_of(n, "row")
    if family.timed:
        rows += f" with {count_of(int(np.nansum(design.y)), 'event')}"
    message = (
        f"The {rows} are too few to select among {count_of(count, 'column')}. {reason} Use the "
        "ranking, which tests each column by itself (`.ranking`, or ranking.csv beside a full "
        "report)."
    )
    return [Note("caution", (), message, kind=FEW_ROWS)]


def _is_chance(n: int, count: int, df: int, added: int, gain: float) -> bool:
    """Whether some set of so many columns of noise is likely to gain as much in least squares."""
    if n <= df + added:
        return True
    chance = betainc((n - df - added) / 2, added / 2, exp(-max(gain, 0.0) / n))
    return bool(chance > 0 and log(comb(max(count, added), added)) + log(chance) > log(BY_CHANCE))


def _perfect_markers(held: Design) -> tuple[str, Sequence[Bools | None]]:
    """What they are called, and the rows in which each is high. None explains the whole outcome."""
    y, levels = held.y, np.unique(held.y)
    if held.distribution.timed and y.any():
        times = held.follow_up.time
        ends = np.quantile(times[y > 0], [0.5, 0.75, 1.0])
        return "marker of the earlier events", [(y > 0) & (times <= end) for end in ends]
    if held.outcome is None or len(held.outcome.levels) <= 2:
        return "predictor", [None]
    if held.width > 1:
        return "marker of one level", [y == level for level in levels]
    return "marker of the higher levels", [y >= level for level in levels[1:]]


def _deviance(held: Design, marker: Bools | None = None) -> float:
    """What the kept terms, with any marker, leave to be explained."""
    family, x, y = held.distribution, held.matrix(), held.y
    if marker is not None:
        x = np.column_stack([x, 2.0 * (marker - marker.mean())])
    offset = family.baseline(y, held.exposure) if family.has_baseline else held.exposure.offset
    start = np.zeros((held.width, x.shape[1])) if held.width > 1 else None
    fit = fit_glm(x, y, held.family, held.weights, 0.01, start, 1e-4, offset=offset)
    return 2 * (float(held.weights @ family.saturated(y, fit.own)) - fit.log_likelihood)
