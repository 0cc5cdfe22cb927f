"""Tables with strong, weak and absent signals, for the benchmark of inference after selection."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from missel.arrays import Floats

UNITS = {"linear": 1.0, "logistic": 2.3, "Cox": 1.3}
"""What multiplies every coefficient, so that each family's signal is alike."""
SIGNALS = np.array([0.7, 0.2, 0, -0.16, 0, 0.12, 0])
EFFECT = 0.4


def columns(rng: np.random.Generator, n: int, p: int) -> Floats:
    x = rng.standard_normal((n, p))
    for j in range(1, p):
        x[:, j] = 0.5 * x[:, j - 1] + 0.75**0.5 * x[:, j]
    return x


def table_of(
    rng: np.random.Generator,
    family: str,
    x: Floats,
    eta: Floats,
    holed: int,
    share: float,
    informative: bool = True,
) -> pd.DataFrame:
    """`holed` columns after the first lose about `share` of their cells."""
    n, eta = len(x), UNITS[family] * eta
    if family == "Cox":
        event, end = rng.exponential(np.exp(-eta)), rng.exponential(2.2, n)
        outcome = {"y": 1.0 * (event < end), "time": np.minimum(event, end)}
    elif family == "logistic":
        outcome = {"y": 1.0 * (eta > rng.logistic(size=n))}
    else:
        outcome = {"y": eta + rng.standard_normal(n)}
    driver = outcome.get("time", outcome["y"])
    odds = expit(x[:, 0] + informative * np.sign(driver - driver.mean()))
    cells = x.copy()
    cells[:, 1 : 1 + holed][rng.random((n, holed)) < 2 * share * odds[:, None]] = np.nan
    return pd.DataFrame(cells).add_prefix("x").assign(**outcome)


def roles(family: str) -> dict[str, Any]:
    return {"outcome": "y", "sensitivity": False} | ({"time": "time"} if family == "Cox" else {})


def mixed_signals(rng: np.random.Generator, family: str, share: float) -> pd.DataFrame:
    x = columns(rng, 250, len(SIGNALS))
    return table_of(rng, family, x, x @ SIGNALS, 3, share)


def wide(rng: np.random.Generator, signal: bool, share: float) -> pd.DataFrame:
    x = columns(rng, 160, 200)
    return table_of(rng, "linear", x, signal * x[:, [0, 2, 50]] @ [0.8, -0.6, 0.5], 20, share)


def confounded(rng: np.random.Generator, family: str, width: int) -> pd.DataFrame:
    x = columns(rng, 300, width)
    drug = 1.0 * (x[:, 0] + x[:, 2] > rng.logistic(size=300))
    eta = EFFECT * (drug - 0.5) + 0.12 * (x[:, 0] + x[:, 2]) + 0.5 * x[:, 4]
    return table_of(rng, family, x, eta, 2, 0.2).assign(drug=drug)


def to_predict(rng: np.random.Generator, n: int, signal: bool) -> pd.DataFrame:
    x = columns(rng, n, 6)
    return table_of(rng, "logistic", x, signal * x[:, [0, 1, 4]] @ [0.4, 0.3, -0.2], 1, 0.2, False)
