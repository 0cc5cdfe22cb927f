"""Three logistic designs with 20 correlated columns, of which four matter, and many holes."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from missel.api import select_variables
from missel.arrays import Bools, Floats
from missel.studies.study import Arm, Measure, Sample, Study

SLOPES = {0: 1.5, 1: -1.0, 4: 1.0, 9: 0.75}
MEASURES = (
    Measure("exact_recovery", True),
    Measure("false_positives", False),
    Measure("false_negatives", False),
)
Holes = Callable[[np.random.Generator, Floats, Floats], Bools]


def at_random(share: float) -> Holes:
    return lambda rng, x, y: rng.random(x.shape) < share


def _by_outcome(rng: np.random.Generator, x: Floats, y: Floats) -> Bools:
    chance = expit(-1.5 + 1.5 * y + x[:, -1])
    return (rng.random(x.shape) < chance[:, None]) & (np.arange(x.shape[1]) < 10)


def draw(rng: np.random.Generator, n: int, rho: float, holes: Holes, p: int = 20) -> Sample:
    lags = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    x = rng.standard_normal((n, p)) @ np.linalg.cholesky(rho**lags).T
    y = (rng.random(n) < expit(x[:, list(SLOPES)] @ list(SLOPES.values()))).astype(float)
    x[holes(rng, x, y)] = np.nan
    table = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(p)]).assign(y=y)
    return Sample(table, {f"x{j + 1}" for j in SLOPES})


def recovery(selected: Iterable[str], truth: set[str]) -> dict[str, float]:
    found = set(selected)
    return {
        "exact_recovery": float(found == truth),
        "false_positives": len(found - truth),
        "false_negatives": len(truth - found),
    }


def _default(sample: Sample) -> dict[str, float]:
    return recovery(select_variables(sample.table, "y").selected, sample.truth)


STUDIES = {
    name: Study(
        name,
        source,
        partial(draw, n=n, rho=rho, holes=holes),
        MEASURES,
        (Arm("default", _default),),
    )
    for name, source, n, rho, holes in (
        ("w1", "15% of cells missing completely at random", 500, 0.5, at_random(0.15)),
        ("w2", "30% of strongly correlated cells missing", 500, 0.8, at_random(0.3)),
        ("w3", "holes that depend on the outcome", 1000, 0.7, _by_outcome),
    )
}
