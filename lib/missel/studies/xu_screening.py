"""The nine screening designs of Xu (2012), section 2.5, with and without missing cells."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from math import log, nan, sqrt

import numpy as np
import pandas as pd
from scipy.special import expit

import missel
from missel.arrays import Floats, Ints
from missel.options.families import FamilyName
from missel.studies import recovery
from missel.studies.study import Arm, Figure, Measure, Sample, Study

THESIS_RUNS = 1000
SCREENERS = ("sis", "isis", "forward", "lasso", "smle")
MEASURES = (Measure("coverage", True), *recovery.MEASURES, Measure("wrong_columns", False))


@dataclass(frozen=True)
class Setup:
    """A design, with the thesis's coverage for each screener and exact recovery by SMLE-SCAD."""

    family: FamilyName
    number: int
    n: int
    p: int
    effects: tuple[float, ...]
    """The coefficients. In setup 1: their floor, the scale of their excess, the share positive."""
    coverages: tuple[float, ...]
    exact: float
    sigma: float = nan


_ALTERNATING = (2, -1.8, 1.6, -1.4, 1.2)
SETUPS = {
    "linear-1": Setup(
        "gaussian", 1, 200, 10_000, (4 * log(200) / sqrt(200), 1, 0.6),
        (0.22, 0.94, 1.00, 0.98, 0.99), 0.49, sigma=3,
    ),
    "linear-2": Setup(
        "gaussian", 2, 120, 5000, (5, 3.5, 2.8, 2.5, 2.2),
        (0.58, 0.63, 0.34, 0.89, 0.78), 0.11, sigma=5,
    ),
    "linear-3": Setup(
        "gaussian", 3, 100, 1000, (2.5,) * 4, (0.01, 0.73, 0.88, 0.28, 0.99), 0.71, sigma=1
    ),
    "logistic-1": Setup(
        "binomial", 1, 400, 1000, (4 * log(400) / sqrt(400), 1 / 4, 0.5),
        (0.94, 1.00, nan, 0.99, 0.99), 0.67,
    ),
    "logistic-2": Setup(
        "binomial", 2, 400, 1000, _ALTERNATING, (0.11, 0.89, nan, 0.85, 0.97), 0.45
    ),
    "logistic-3": Setup("binomial", 3, 400, 1000, (1.5,) * 4, (0.02, 0.61, nan, 0.17, 0.77), 0.13),
    "poisson-1": Setup(
        "poisson", 1, 200, 1000, (log(200) / sqrt(200), 1 / 8, 0.8),
        (0.07, 0.94, nan, 0.67, 0.97), 0.63,
    ),
    "poisson-2": Setup("poisson", 2, 200, 1000, _ALTERNATING, (0.01, 0.84, nan, 0.39, 0.94), 0.37),
    "poisson-3": Setup("poisson", 3, 200, 1000, (0.7,) * 4, (0.00, 0.54, nan, 0.01, 0.93), 0.14),
}  # fmt: skip


def draw(setup: Setup, missing: float, rng: np.random.Generator) -> Sample:
    """A table with the outcome `y`, whose truth is the set of influential columns' names."""
    x, support, coefficients = _predictors(setup, rng)
    linear_predictor = x[:, support] @ coefficients
    if setup.family == "gaussian":
        y = linear_predictor + setup.sigma * rng.standard_normal(setup.n)
    elif setup.family == "binomial":
        y = rng.binomial(1, expit(linear_predictor)).astype(float)
    else:
        y = rng.poisson(np.exp(linear_predictor)).astype(float)
    if missing:
        x[rng.random(x.shape) < missing] = nan
    names = [f"x{j + 1}" for j in range(setup.p)]
    table = pd.DataFrame(np.column_stack([y, x]), columns=["y", *names], copy=False)
    return Sample(table, {names[j] for j in support})


def _predictors(setup: Setup, rng: np.random.Generator) -> tuple[Floats, Ints, Floats]:
    x = rng.standard_normal((setup.n, setup.p + 2))
    if setup.number == 1:
        floor, scale, positive = setup.effects
        signs = np.where(rng.random(8) < positive, 1, -1)
        sizes = floor + scale * np.abs(rng.standard_normal(8))
        return x[:, 2:], rng.choice(setup.p, 8, replace=False), signs * sizes
    if setup.number == 2:
        moving_average = (x[:, :-2] + x[:, 1:-1] + x[:, 2:]) / sqrt(3)
        return moving_average, np.arange(0, 10, 2), np.array(setup.effects)
    common, own = sqrt(0.3) * x[:, :1], sqrt(0.7) * x[:, 2:]
    own[:, :4] = x[:, 2:6] @ np.linalg.cholesky(0.85 * np.eye(4) - 0.15).T
    return common + own, np.arange(4), np.array(setup.effects)


def mistakes(selected: Iterable[str], truth: set[str]) -> dict[str, float]:
    found = recovery.recovery(selected, truth)
    return found | {"wrong_columns": found["false_positives"] + found["false_negatives"]}


def _screen(family: FamilyName, screener: str, sample: Sample) -> dict[str, float]:
    kept = missel.screen_features(sample.table, outcome="y", family=family, screen=screener)
    return {"coverage": float(sample.truth <= set(kept.selected))}


def _select(family: FamilyName, screener: str, sample: Sample) -> dict[str, float]:
    chosen = missel.select_variables(sample.table, outcome="y", family=family, screen=screener)
    stages = chosen.screening.set_index("column")["stage"][sorted(sample.truth)]
    coverage = float(stages.isin(["", "selection"]).all())
    return {"coverage": coverage} | mistakes(chosen.selected, sample.truth)


def _share(value: float) -> Figure:
    return Figure(value, sqrt(value * (1 - value) / THESIS_RUNS))


def _study(name: str, setup: Setup, missing: float = 0.0) -> Study:
    arms = [Arm("default", partial(_select, setup.family, "auto"))]
    source = "Xu (2012), section 2.5"
    if missing:
        name, source = f"{name}-missing-{100 * missing:.0f}", f"{source}, with cells deleted"
    else:
        for screener, coverage in zip(SCREENERS, setup.coverages, strict=True):
            published = {"coverage": _share(coverage)}
            run = _screen
            if screener == "smle":
                run, published = _select, published | {"exact_recovery": _share(setup.exact)}
            arms.insert(-1, Arm(screener, partial(run, setup.family, screener), published))
    return Study(f"xu-{name}", source, partial(draw, setup, missing), MEASURES, tuple(arms))


STUDIES: dict[str, Study] = {
    study.name: study
    for missing in (0.0, 0.1, 0.3)
    for study in (_study(name, setup, missing) for name, setup in SETUPS.items())
}
