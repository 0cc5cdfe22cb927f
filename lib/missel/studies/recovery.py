"""Regressions on correlated normal columns with holes, and three logistic designs of that kind."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from missel.api import select_variables
from missel.arrays import Bools, Floats
from missel.options.studies import Simulation
from missel.studies.study import Arm, Measure, Sample, Study

SLOPES = {0: 1.5, 1: -1.0, 4: 1.0, 9: 0.75}
MEASURES = (
    Measure("exact_recovery", True),
    Measure("false_positives", False),
    Measure("false_negatives", False),
)
_WIDE = 1000
Holes = Callable[[np.random.Generator, Floats, Floats], Bools]


def at_random(share: float) -> Holes:
    return lambda rng, x, y: rng.random(x.shape) < share


def _by_outcome(rng: np.random.Generator, x: Floats, y: Floats) -> Bools:
    chance = expit(-1.5 + 1.5 * y + x[:, -1])
    return (rng.random(x.shape) < chance[:, None]) & (np.arange(x.shape[1]) < 10)


def draw(rng: np.random.Generator, n: int, rho: float, holes: Holes, p: int = 20) -> Sample:
    slopes = {f"x{j + 1}": slope for j, slope in SLOPES.items()}
    settings = Simulation.model_construct(
        rows=n, columns=p, coefficients=slopes, correlation=rho, family="binomial"
    )
    return simulate(settings, holes, rng)


def simulate(settings: Simulation, holes: Holes, rng: np.random.Generator) -> Sample:
    """A table with the outcome `y`, whose truth is the set of influential columns' names."""
    x, slopes = _columns(settings, rng), true_slopes(settings)
    predictor = settings.intercept + x[:, positions(slopes)] @ list(slopes.values())
    if settings.family == "binomial":
        y = (rng.random(len(x)) < expit(predictor)).astype(float)
    elif settings.family == "poisson":
        y = rng.poisson(np.exp(predictor)).astype(float)
    else:
        y = predictor + settings.noise * rng.standard_normal(len(x))
    x[holes(rng, x, y)] = np.nan
    table = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(x.shape[1])]).assign(y=y)
    return Sample(table, set(slopes))


def positions(names: Iterable[str]) -> list[int]:
    return [int(name[1:]) - 1 for name in names]


def true_slopes(settings: Simulation) -> dict[str, float]:
    """The coefficients that are not 0, in the table's order."""
    ordered = sorted(settings.coefficients.items(), key=lambda item: positions(item[:1]))
    return {name: slope for name, slope in ordered if slope}


def _columns(settings: Simulation, rng: np.random.Generator) -> Floats:
    p, rho = settings.columns, settings.correlation
    x = rng.standard_normal((settings.rows, p))
    if settings.structure == "exchangeable":
        return np.sqrt(1 - rho) * x + np.sqrt(rho) * rng.standard_normal((len(x), 1))
    if p <= _WIDE:
        return x @ np.linalg.cholesky(rho ** np.abs(np.subtract.outer(*[np.arange(p)] * 2))).T
    for j in range(1, p):  # The same product, without a square matrix.
        x[:, j] = rho * x[:, j - 1] + np.sqrt(1 - rho**2) * x[:, j]
    return x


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
