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
    y += truth["arm"] * arm + (truth["baseline"] + truth.get("baseline:month", 0) * month) * baseline
    left = rng.random(y.shape) < expit(leaving + y)
    present = left.cumsum(axis=1) - left == 0
    baseline = np.where(rng.random((count, 1)) < expit(0.6 * y[:, :1] - 0.7), np.nan, baseline)
    columns = {"patient": patient, "month": month, "arm": arm, "baseline": baseline, "y": y}
    columns |= {f"noise{j}": rng.standard_normal((count, size if j % 2 else 1)) for j in range(noise)}
    cells = {name: np.broadcast_to(own, y.shape)[present] for name, own in columns.items()}
    return Sample(pd.DataFrame(cells), truth)
