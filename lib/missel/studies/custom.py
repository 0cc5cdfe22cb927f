"""A study that the user declares: how well would selection work on tables like theirs?"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from missel.api import select_variables
from missel.arrays import Bools, Floats
from missel.options.studies import OwnStudy, Simulation
from missel.studies import recovery
from missel.studies.study import Arm, Measure, Sample, Study

NAME = "own"
MEASURES = (*recovery.MEASURES, Measure("coverage", True), Measure("converged", True))


def declared(settings: OwnStudy) -> Study:
    """Beside `MEASURES`, each influential column has its own, as in `bias[x1]`."""
    arms = tuple(
        Arm(name, partial(_analyse, settings, settings.options_of(name)))
        for name in settings.analyses
    )
    draw = partial(recovery.simulate, settings, partial(_holes, settings))
    return Study(NAME, "Declared in the config", draw, MEASURES, arms)


def _holes(settings: Simulation, rng: np.random.Generator, x: Floats, y: Floats) -> Bools:
    """The log odds of a hole rise by 1 with each standard deviation of its cause."""
    chance: Floats | float = settings.missing
    if settings.mechanism == "mar":
        chance = _chances((y - y.mean()) / (y.std() or 1), settings.missing)[:, None]
    elif settings.mechanism == "mnar":
        chance = _chances(x, settings.missing)
    hidden = rng.random(x.shape) < chance
    if settings.incomplete is None:
        return hidden
    return hidden & np.isin(np.arange(x.shape[1]), recovery.positions(settings.incomplete))


def _chances(cause: Floats, share: float) -> Floats:
    from scipy.optimize import brentq

    reach = 50 + np.abs(cause).max()
    return expit(cause + brentq(lambda shift: expit(cause + shift).mean() - share, -reach, reach))


def _analyse(settings: Simulation, options: Mapping[str, Any], sample: Sample) -> dict[str, float]:
    result = select_variables(sample.table, **options)
    # The pairwise likelihood estimates each slope over the residual variance.
    scale = settings.noise**2 if result.options["method"] == "pairwise" else 1.0
    estimates = scale * result.coefficients[["estimate", "ci_low", "ci_high"]]
    return (
        recovery.recovery(result.selected, sample.truth)
        | accuracy(estimates, recovery.true_slopes(settings))
        | {"converged": float(result.converged)}
    )


def accuracy(estimates: pd.DataFrame, slopes: Mapping[str, float]) -> dict[str, float]:
    """A column that is not selected has the estimate 0 and an interval that misses."""
    if not slopes:
        return {}
    truth = pd.Series(slopes)
    found = estimates.reindex(truth.index)
    selected = truth.index.to_series().isin(estimates.index)
    columns = {
        "selected": selected,
        "bias": found["estimate"].where(selected, 0.0) - truth,
        "coverage": truth.between(found["ci_low"], found["ci_high"]),
    }
    return {"coverage": float(columns["coverage"].mean())} | {
        f"{measure}[{name}]": float(values[name])
        for name in slopes
        for measure, values in columns.items()
    }
