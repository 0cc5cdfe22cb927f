"""Tables with competing events, and matched sets of cases and controls."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, softmax


def _column(kind: str, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if kind == "binary":
        return 1.0 * (rng.random(latent.shape) < expit(1.7 * latent - 0.5))
    latent = latent + 0.8 * rng.normal(size=latent.shape)
    return np.exp(0.5 * latent) * 1.7 if kind == "skewed" else latent


@dataclass(frozen=True)
class Competing:
    """Column `x` raises both hazards, and half of it is missing."""

    kind: str
    by_status: bool = False
    rows: int = 1000

    @property
    def truth(self) -> pd.Series:
        return pd.Series({"x": 0.7, "z": 0.5})

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        z = rng.normal(size=self.rows)
        x = _column(self.kind, 0.5 * z, rng)
        centred = x - x.mean()
        event = rng.weibull(1.3, self.rows) * np.exp(-(0.7 * centred + 0.5 * z) / 1.3)
        rival = rng.weibull(0.9, self.rows) * np.exp(-(1.2 * centred - 0.3 * z) / 0.9)
        times = np.array([rng.uniform(0.3, 3, self.rows), event, rival])
        status = times.argmin(axis=0)
        odds = 0.7 * z + self.by_status * (1.2 * (status == 2) - 0.5)
        x[rng.random(self.rows) < expit(odds)] = np.nan
        return pd.DataFrame({"x": x, "z": z, "time": times.min(axis=0), "status": status})


@dataclass(frozen=True)
class Matched:
    """Each set is one case and its controls, from a population that shares a level of `x`."""

    kind: str
    controls: int
    by_outcome: bool = False
    sets: int = 400

    @property
    def truth(self) -> pd.Series:
        return pd.Series({"x": 0.7, "z": 0.5})

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """The disease is rare: controls are as the population, and a case is drawn by its odds."""
        shared, shape = 0.8 * rng.normal(size=(self.sets, 1)), (self.sets, 300)
        z = 0.5 * shared + rng.normal(size=shape)
        x = _column(self.kind, 0.4 * z + 0.6 * shared, rng)
        chances = softmax((0.7 * x + 0.5 * z)[:, self.controls :], axis=1).cumsum(axis=1)
        case = self.controls + (chances < rng.random((self.sets, 1))).sum(axis=1)
        members = np.column_stack([case, np.tile(np.arange(self.controls), (self.sets, 1))])
        x, z = (np.take_along_axis(own, members, axis=1).ravel() for own in (x, z))
        sets, place = np.divmod(np.arange(len(x)), self.controls + 1)
        odds = -0.9 + 0.5 * z + self.by_outcome * (0.5 - 1.2 * (place == 0))
        x[rng.random(len(x)) < expit(odds)] = np.nan
        return pd.DataFrame({"x": x, "z": z, "case": 1 * (place == 0), "set": sets})


COMPETING = {
    "normal": Competing("normal"),
    "binary, by status": Competing("binary", by_status=True),
    "skewed, by status": Competing("skewed", by_status=True),
}
MATCHED = {
    "normal, 1:1, by outcome": Matched("normal", 1, by_outcome=True),
    "binary, 1:2, by outcome": Matched("binary", 2, by_outcome=True),
    "skewed, 1:2": Matched("skewed", 2),
}
