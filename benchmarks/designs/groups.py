"""Tables of groups with a random intercept, and with holes in rows and in whole groups."""

import numpy as np
import pandas as pd
from scipy.special import expit

from missel.studies.study import Sample

SLOPES = {"visit": 0.2, "dose": 0.6, "fever": 0.6, "age": 0.6, "treated": 0.9}
ROW_LEVEL = ("dose", "fever", "row_noise1", "row_noise2")
GROUP_LEVEL = ("age", "treated", "group_noise1")
"""The columns with holes. `visit`, `row_noise3`, `group_noise2` and `group_noise3` have none."""


def draw_groups(
    rng: np.random.Generator,
    family: str = "gaussian",
    count: int = 100,
    size: int = 6,
    skewed: bool = False,
) -> Sample:
    """The intraclass correlation of the outcome, given the columns, is 0.5."""
    group, n = np.arange(count).repeat(size), count * size

    def shared(*columns: np.ndarray) -> np.ndarray:
        return sum(columns, rng.standard_normal(count)[group])

    def varying(*columns: np.ndarray) -> np.ndarray:
        return sum(columns, (shared() + rng.standard_normal(n)) / np.sqrt(2))

    age = shared()
    dose = varying(0.3 * age)
    table = pd.DataFrame(
        {
            "visit": np.tile(np.arange(size) - (size - 1) / 2, count),
            "dose": np.exp(0.6 * dose) / 0.8 - 1.5 if skewed else dose,
            "fever": 1.0 * (varying(0.3 * dose) > 0.3),
            "age": age,
            "treated": 1.0 * (shared(0.3 * age) > 0),
            "row_noise1": varying(0.4 * dose),
            "row_noise2": varying(),
            "row_noise3": rng.standard_normal(n),
            "group_noise1": shared(0.4 * age),
            "group_noise2": shared(),
            "group_noise3": 1.0 * (shared() > 0),
        }
    )
    truth = pd.Series(SLOPES).reindex(table.columns, fill_value=0.0)
    truth *= {"gaussian": 1.0, "binomial": 1.5, "poisson": 0.5}[family]
    deviation = {"gaussian": 1.0, "binomial": np.pi / np.sqrt(3), "poisson": 0.6}[family]
    eta = table.to_numpy() @ truth.to_numpy() + deviation * shared()
    if family == "gaussian":
        y = eta + rng.standard_normal(n)
    else:
        y = 1.0 * (
            rng.random(n) < expit(eta - 1) if family == "binomial" else rng.poisson(np.exp(eta))
        )
    score = pd.Series(y).rank(pct=True).to_numpy() * np.sqrt(12) - np.sqrt(3)
    for name in ROW_LEVEL:
        table[name] = table[name].mask(rng.random(n) < expit(0.7 * score - 1.5))
    for name in GROUP_LEVEL:
        lacking = rng.random(count) < expit(0.7 * score.reshape(count, size).mean(axis=1) - 1.5)
        table[name] = table[name].mask(lacking[group])
    return Sample(table.assign(patient=group, y=y), truth)


DROPOUT = {"month": 0.5, "arm": -0.6, "baseline": 0.8, "baseline:month": 0.3}


def draw_dropout(
    rng: np.random.Generator,
    count: int = 200,
    size: int = 5,
    product: bool = False,
    leaving: float = -2.5,
    noise: int = 0,
) -> Sample:
    """Patients differ in their slopes, and leave after a visit with chance `expit(leaving + y)`.
    A third lack `baseline`, the more often the higher their first score."""
    patient, month = np.indices((count, size))
    arm = rng.integers(2, size=(count, 1))
    baseline, intercept, slope = rng.standard_normal((3, count, 1))
    truth = pd.Series(DROPOUT).iloc[: 3 + product]
    y = intercept + (truth["month"] + 0.7 * slope) * month + 0.7 * rng.standard_normal(month.shape)
    y += (
        truth["arm"] * arm + (truth["baseline"] + truth.get("baseline:month", 0) * month) * baseline
    )
    left = rng.random(y.shape) < expit(leaving + y)
    present = left.cumsum(axis=1) - left == 0
    baseline = np.where(rng.random((count, 1)) < expit(0.6 * y[:, :1] - 0.7), np.nan, baseline)
    columns = {"patient": patient, "month": month, "arm": arm, "baseline": baseline, "y": y}
    columns |= {
        f"noise{j}": rng.standard_normal((count, size if j % 2 else 1)) for j in range(noise)
    }
    cells = {name: np.broadcast_to(own, y.shape)[present] for name, own in columns.items()}
    return Sample(pd.DataFrame(cells), truth)


def draw_centres(
    rng: np.random.Generator,
    family: str = "gaussian",
    count: int = 60,
    size: float = 5,
    deviation: float = 0.5,
    noise: int = 0,
    sites: int = 0,
) -> Sample:
    """Groups of uneven sizes, with correlated columns of which two at each level matter. A quarter
    of `x0` is missing, and a fifth of the groups lack `w0`, the more often the higher the outcome.
    If there are `sites`, they have intercepts too, and `w1` is theirs."""
    group = np.arange(count).repeat(1 + rng.negative_binomial(3, 3 / (size + 2), count))
    n, width = len(group), 2 + noise // 2
    root = np.linalg.cholesky(0.4 ** np.abs(np.subtract.outer(*[np.arange(width)] * 2))).T
    above = (rng.standard_normal((count, width)) @ root)[group]
    below = (0.5 * rng.standard_normal((count, width))[group] + rng.normal(size=(n, width))) @ root
    eta = deviation * rng.standard_normal(count)[group]
    if sites:
        above[:, 1], intercepts = rng.standard_normal((2, sites))[:, group % sites]
        eta += deviation * intercepts
    table = pd.DataFrame(below).add_prefix("x").join(pd.DataFrame(above).add_prefix("w"))
    truth = pd.Series({"x0": 0.3, "x1": -0.2, "w0": 0.4, "w1": -0.3})
    truth = truth.reindex(table.columns, fill_value=0.0) * (2 if family == "binomial" else 1)
    eta += table.to_numpy() @ truth.to_numpy()
    if family == "poisson":
        y = 1.0 * rng.poisson(np.exp(0.5 + eta))
    else:
        y = (
            eta + rng.standard_normal(n)
            if family == "gaussian"
            else 1.0 * (eta > rng.logistic(size=n))
        )
    score = pd.Series(y).rank(pct=True) * np.sqrt(12) - np.sqrt(3)
    table["x0"] = table["x0"].mask(rng.random(n) < expit(0.6 * score - 1.2))
    lacking = rng.random(count) < expit(0.8 * score.groupby(group).mean() - 1.5)
    table["w0"] = table["w0"].mask(lacking.to_numpy()[group])
    table = table.assign(patient=group, y=y)
    return Sample(table.assign(site=group % sites) if sites else table, truth)
