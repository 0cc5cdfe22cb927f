"""Survival tables whose holes depend on what was observed of the outcome."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import rankdata

from missel.arrays import Floats


def follow_up(rng: np.random.Generator, linear_predictor: Floats) -> dict[str, Floats]:
    """Weibull times of shape 1.5, with uniform censoring of about a third."""
    times = (rng.exponential(size=len(linear_predictor)) / np.exp(linear_predictor)) ** (1 / 1.5)
    ends = rng.uniform(0, 3, len(times))
    return {"time": np.minimum(times, ends), "status": 1.0 * (times <= ends)}


def lateness(table: pd.DataFrame) -> Floats:
    """The observed time's rank, from -1 to 1."""
    return 2 * rankdata(table["time"]) / len(table) - 1


@dataclass(frozen=True)
class Setting:
    """`x` has holes and `z` is standard normal. `x` depends on `z`, and `w` is an even coin."""

    rows: int
    effect: float
    """Of `x` and of `z`. That of `w` is its negative."""
    column: Callable[[np.random.Generator, Floats], Floats]
    log_odds: Callable[[pd.DataFrame], Floats]
    """Of a hole in `x`."""
    centres: bool = False
    """There are three, which differ in the mean of `x` and in their baseline hazards."""

    @property
    def truth(self) -> pd.Series:
        return pd.Series({"x": self.effect, "z": self.effect, "w": -self.effect})

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        z, w = rng.normal(size=self.rows), 1.0 * (rng.random(self.rows) < 0.5)
        table = pd.DataFrame({"x": self.column(rng, z), "z": z, "w": w})
        centre = (np.arange(self.rows) % 3 - 1) * self.centres
        table["x"] += centre
        outcome = follow_up(rng, table.to_numpy() @ self.truth.to_numpy() - 0.3 * centre)
        table = table.assign(**outcome, **({"centre": centre} if self.centres else {}))
        return table.assign(x=table["x"].mask(rng.random(self.rows) < expit(self.log_odds(table))))


def normal(rng: np.random.Generator, z: Floats) -> Floats:
    return 0.5 * z + np.sqrt(0.75) * rng.normal(size=len(z))


def binary(rng: np.random.Generator, z: Floats) -> Floats:
    return 1.0 * (rng.random(len(z)) < expit(z))


def skewed(rng: np.random.Generator, z: Floats) -> Floats:
    return np.exp(0.7 * normal(rng, z))


SETTINGS = {
    "time": Setting(500, 0.5, normal, lambda t: -1 + 2 * lateness(t) * (1 + t["z"].to_numpy())),
    "status": Setting(500, 0.7, binary, lambda t: (-2 + t["status"] * (2 + t["z"])).to_numpy()),
    "strong": Setting(1000, 1.0, normal, lambda t: 2 * lateness(t) + t["status"].to_numpy() - 0.6),
    "skewed": Setting(500, 0.5, skewed, lambda t: 1.5 * lateness(t) - 0.7),
    "strata": Setting(500, 0.7, normal, lambda t: 1.5 * lateness(t) - 0.7, centres=True),
}


def correlated(
    rng: np.random.Generator, rows: int, columns: int, rho: float, missing: float
) -> tuple[pd.DataFrame, set[str]]:
    """Normal columns with correlation `rho^|i-j|`, of which four matter, and the names of those.

    A share `missing` of the cells is missing, more often where follow-up is short.
    """
    x = rng.normal(size=(rows, columns))
    for j in range(1, columns):
        x[:, j] = rho * x[:, j - 1] + np.sqrt(1 - rho**2) * x[:, j]
    true = [0, 1, 4, 9]
    outcome = pd.DataFrame(follow_up(rng, x[:, true] @ [0.9, -0.6, 0.6, 0.45]))
    x[rng.random(x.shape) < missing * (1 - 0.5 * lateness(outcome))[:, None]] = np.nan
    table = pd.DataFrame(x).add_prefix("x")
    return table.join(outcome), set(table.columns[true])
