"""Tables for each outcome family, whose holes depend on the outcome."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

SLOPES = np.array([0.4, 0.5, -0.6])
THIRD_LEVEL = np.array([-0.5, 1.0, 0.7])
"""A multinomial's slopes for level `c`. `SLOPES` are those of `b`, and `a` is the reference."""
OPTIONS = {
    "rate": {"family": "poisson", "person_time": "years"},
    "negative-binomial": {"family": "negative-binomial"},
    "gamma": {"family": "gamma"},
    "ordinal": {"family": "ordinal"},
    "multinomial": {"family": "multinomial"},
}


@dataclass(frozen=True)
class Sample:
    table: pd.DataFrame
    options: dict[str, Any]
    truth: pd.Series
    """The slopes, by missel's name of the term."""


def outcome(rng: np.random.Generator, design: str, x: np.ndarray) -> dict[str, np.ndarray]:
    """The response's columns, given the three columns that have an effect."""
    eta, n = x @ SLOPES, len(x)
    if design == "rate":  # Rows with a high x2 are followed for a shorter time.
        years = np.exp(0.7 - 0.4 * x[:, 1] + rng.normal(0, 0.5, n))
        return {"years": years, "y": rng.poisson(years * np.exp(eta))}
    if design == "negative-binomial":
        return {"y": rng.poisson(np.exp(1 + eta) * rng.gamma(1.5, 1 / 1.5, n))}
    if design == "gamma":
        return {"y": np.exp(7 + eta) * rng.gamma(2, 1 / 2, n)}
    if design == "multinomial":
        logits = np.column_stack([np.zeros(n), eta, x @ THIRD_LEVEL - 0.5])
        return {"y": np.array(list("abc"))[(logits + rng.gumbel(size=(n, 3))).argmax(axis=1)]}
    cuts = [-1.5, -0.5, 0.4, 1.5] if design == "ordinal" else [0.0]
    return {"y": np.searchsorted(cuts, eta + rng.logistic(size=n))}


def holed(design: str, rng: np.random.Generator, n: int = 1000) -> Sample:
    """`x1` is complete. The normal `x2` and the binary `x3` are missing more for a high `y`."""
    x1 = rng.standard_normal(n)
    x3 = 1.0 * (rng.random(n) < expit(x1 / 2))
    x = np.column_stack([x1, 0.4 * x1 + 0.4 * (x3 - 0.5) + 0.9 * rng.standard_normal(n), x3])
    table = pd.DataFrame(x, columns=["x1", "x2", "x3"]).assign(**outcome(rng, design, x))
    y = table["y"]
    high = (y == "c") if design == "multinomial" else y > y.median()
    for name in ("x2", "x3"):
        table.loc[rng.random(n) < expit(-2 + high * (1.8 + 0.8 * x1)), name] = np.nan
    truth = pd.Series(SLOPES, ["x1", "x2", "x3"])
    if design == "multinomial":
        third = pd.Series(THIRD_LEVEL, truth.index)
        truth = pd.concat([truth.add_prefix("b: "), third.add_prefix("c: ")])
    return Sample(table, OPTIONS[design], truth)


def twenty_columns(design: str, rng: np.random.Generator, n: int = 1000) -> Sample:
    """Correlated normal columns, of which the first three matter. A tenth of cells is missing."""
    lags = np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    x = rng.standard_normal((n, 20)) @ np.linalg.cholesky(0.5**lags).T
    names = [f"x{j}" for j in range(1, 21)]
    table = pd.DataFrame(x, columns=names).mask(rng.random(x.shape) < 0.1)
    table = table.assign(**outcome(rng, design, x[:, :3]))
    return Sample(table, OPTIONS.get(design, {"family": design}), pd.Series(SLOPES, names[:3]))
