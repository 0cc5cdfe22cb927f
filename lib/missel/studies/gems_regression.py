"""Logistic regression on mixed predictors: Xu, Shang, Tang, Shan and Tian, 6.1 and Table 1."""

from functools import partial
from math import sqrt
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import missel
from missel.arrays import Floats, Ints
from missel.studies.study import Arm, Figure, Measure, Sample, Study

N_ROWS = 200
LEVELS = np.array(["a", "b", "c"], dtype=object)
MEASURES = (
    Measure("true_positives", higher_is_better=True),
    Measure("false_positives", higher_is_better=False),
    Measure("mcc", higher_is_better=True),
    Measure("mcc_of_columns", higher_is_better=True),
)
PUBLISHED = {
    (100, 10): (5.83, 1.66, 0.63),
    (100, 20): (5.81, 1.69, 0.63),
    (200, 10): (5.28, 2.32, 0.57),
    (200, 20): (5.24, 2.36, 0.57),
}
"""GEMS30, by the number of columns of each kind and the percentage of missing cells."""


def draw(each: int, missing: float, rng: np.random.Generator) -> Sample:
    """`each` categorical and `each` continuous columns. The truth is the influential ones' names,
    with every column's number of coefficients."""
    # A random DAG in which a vertex meets two arrows on average. Categorical vertices come first.
    arrows = np.triu(rng.random((2 * each, 2 * each)) < 2 / (2 * each - 1), 1)
    sizes = rng.integers(2, 4, each)
    w, z = np.zeros((each, N_ROWS), np.int64), np.zeros((each, N_ROWS))
    for v in range(2 * each):
        _, cell = np.unique(np.vstack([0 * w[0], w[arrows[:each, v]]]), axis=1, return_inverse=True)
        if v < each:
            odds = rng.integers(2, 9, (cell.max() + 1, sizes[v])).cumsum(axis=1)[cell]
            w[v] = (rng.random((N_ROWS, 1)) * odds[:, -1:] > odds).sum(axis=1)
        else:
            z[v - each] = _continuous(cell, z[arrows[each:, v]], rng)

    linear_predictor, effects = np.zeros(N_ROWS), (-2, -1, 1, 2)
    categorical, continuous = (rng.choice(each, rng.integers(3, 6), replace=False) for _ in "wz")
    for j in categorical:
        linear_predictor += np.append(0, rng.choice(effects, sizes[j] - 1))[w[j]]
    linear_predictor += rng.choice(effects, len(continuous)) @ z[continuous]
    y = rng.binomial(1, expit(linear_predictor))

    holes = rng.random((2 * each, N_ROWS)) < missing
    names = [f"{kind}{j + 1}" for kind in "wz" for j in range(each)]
    cells = [*np.where(holes[:each], np.nan, LEVELS[w]), *np.where(holes[each:], np.nan, z)]
    table = pd.DataFrame({"y": y, **dict(zip(names, cells, strict=True))})
    widths = dict(zip(names, [*(sizes - 1).tolist(), *[1] * each], strict=True))
    return Sample(table, ({names[j] for j in (*categorical, *(each + continuous))}, widths))


def _continuous(cell: Ints, parents: Floats, rng: np.random.Generator) -> Floats:
    """A normal column whose regression and variance depend on its categorical parents' cell."""
    count = cell.max() + 1
    if len(parents):
        slopes = rng.choice((-1, -0.5, 0.5, 1), (len(parents) + 1, count))[:, cell]
        mean = slopes[0] + (slopes[1:] * parents).sum(axis=0)
    else:
        mean = rng.uniform(-1, 1, count)[cell]
    return rng.normal(mean, np.sqrt(rng.uniform(0.5, 2, count))[cell])


def agreement(selected: list[str], sample: Sample) -> dict[str, float]:
    """The paper's counts are of coefficients. The intercept is not counted here."""
    truth, widths = sample.truth
    right, wrong, mcc = _confusion(set(selected), truth, widths)
    of_columns = _confusion(set(selected), truth, dict.fromkeys(widths, 1))[2]
    return dict(zip((m.name for m in MEASURES), (right, wrong, mcc, of_columns), strict=True))


def _confusion(
    selected: set[str], truth: set[str], widths: dict[str, int]
) -> tuple[float, float, float]:
    parts = (selected & truth, selected - truth, truth - selected, widths.keys() - selected - truth)
    tp, fp, fn, tn = (sum(widths[name] for name in part) for part in parts)
    return tp, fp, (tp * tn - fp * fn) / sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn) or 1)


def _select(sample: Sample, **options: Any) -> dict[str, float]:
    return agreement(missel.select_variables(sample.table, outcome="y", **options).selected, sample)


def _study(each: int, percent: int) -> Study:
    figures = zip(MEASURES, PUBLISHED[each, percent], strict=False)
    published = {measure.name: Figure(value) for measure, value in figures}
    arms = (Arm("gems", partial(_select, method="gems"), published), Arm("default", _select))
    source = "Xu, Shang, Tang, Shan and Tian, Table 1"
    name = f"gems-mixed-{each}-missing-{percent}"
    return Study(name, source, partial(draw, each, percent / 100), MEASURES, arms)


STUDIES: dict[str, Study] = {study.name: study for study in (_study(*key) for key in PUBLISHED)}
