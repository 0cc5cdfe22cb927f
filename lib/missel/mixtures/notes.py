"""Signs that a mixture's order says more about the data's quirks than about subpopulations."""

from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from missel.arrays import Floats
from missel.mixtures.model import Model
from missel.mixtures.tally import Tally
from missel.tables.column import Column


def on_fit(tally: Tally, model: Model, outcome: Column) -> Iterator[str]:
    """A sentence for each doubt about a refitted model."""
    name, order = repr(outcome.name), len(model.means)

    def shown(value: float) -> str:
        value = outcome.centre + outcome.scale * value
        return f"{value:.6g}" if abs(value) > 1e-13 * abs(outcome.centre) else "0"

    if tally.n < 30:
        yield f"{name} has only {tally.n} values, too few to tell the order with any confidence."
    if places := [shown(mean) for mean in model.means[tally.n * model.weights < 2.5]]:
        subject = "A component" if len(places) == 1 else f"Each of {len(places)} components"
        yield (
            f"{subject} of {name} (at {', '.join(places)}) rests on one or two rows. They may be "
            "outliers rather than a subpopulation: check them."
        )
    distances = _distances(tally, model)
    if distances.max() > np.sqrt(2 * np.log(tally.n)) + 2:
        yield (
            f"The value {shown(tally.values[distances.argmax()])} of {name} lies far from every "
            "component and may distort the fit. Check it."
        )
    if model.poisson:
        return
    commonest = int(tally.counts.argmax())
    if tally.counts[commonest] >= max(0.1 * tally.n, 5):
        yield (
            f"{name} is heavily tied: {tally.counts[commonest]:.0f} of its {tally.n} values are "
            f"{shown(tally.values[commonest])}. Normal components describe such data poorly, so "
            "the order is doubtful. If these are counts, set family 'poisson'."
        )
    peaks = _count_peaks(model)
    if peaks < order:
        yield (
            f"The {order} components of {name} overlap and form {peaks} "
            f"peak{'' if peaks == 1 else 's'}. Some may stand for skewness or unequal spreads "
            "rather than subpopulations, because the model gives all the same variance."
        )


def _distances(tally: Tally, model: Model) -> Floats:
    """From each value to the nearest component, in standard deviations."""
    if model.poisson:  # The square root of a count has a standard deviation of about one half.
        return 2 * np.abs(np.sqrt(tally.values)[:, None] - np.sqrt(model.means)).min(axis=1)
    return np.abs(tally.values[:, None] - model.means).min(axis=1) / np.sqrt(model.variance)


def _count_peaks(model: Model) -> int:
    grid = np.linspace(model.means[:-1], model.means[1:], 100, endpoint=False).T.ravel()
    heights = logsumexp(model.log_parts(np.append(grid, model.means[-1])), axis=1)
    rises = np.diff(heights) > 0
    return 1 + int(np.count_nonzero(~rises[:-1] & rises[1:]))
