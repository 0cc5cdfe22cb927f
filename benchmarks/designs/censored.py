"""Tables with a laboratory value that is rounded, and censored at its limits of measurement."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from benchmarks.designs.flexible import Holed, holed

ROWS = 400
SLOPES = (0.5, 1.0)
LAWS = {
    "normal": stats.norm(6, 1),
    "lognormal": stats.lognorm(0.6, scale=1.3),
    "gamma": stats.gamma(3, scale=0.6),
}


@dataclass(frozen=True)
class Laboratory:
    """How it reports. Readings have one decimal, and so have its limits."""

    side: int = -1
    """Whether the limit is a lower or an upper one."""
    spread: float = 0.0
    """Half of the rows have a limit that censors so much more, and the others so much less."""
    strays: int = 0
    """Readings that it gives although they are just past the limit."""


LABORATORIES = {
    "one limit": Laboratory(),
    "stray readings": Laboratory(strays=2),
    "two limits": Laboratory(spread=0.15),
    "upper limit": Laboratory(side=1, strays=1),
}


def draw(law: str, laboratory: Laboratory, share: float, rng: np.random.Generator) -> Holed:
    side, z = laboratory.side, rng.standard_normal((ROWS, 2)) @ [[1, 0.4], [0, 0.84**0.5]]
    x = np.column_stack([z[:, 0], LAWS[law].ppf(stats.norm.cdf(z[:, 1]))])
    y = x @ SLOPES + rng.standard_normal(ROWS)
    shares = share + laboratory.spread * rng.choice([-1, 1], ROWS)
    limits = LAWS[law].ppf(shares if side < 0 else 1 - shares).round(1)
    readings = x[:, 1].round(1)
    beyond = side * (x[:, 1] - limits) > 0
    past = np.flatnonzero(side * (readings - limits) > 0.05)
    beyond[past[np.argsort(side * readings[past], kind="stable")[: laboratory.strays]]] = False
    sample = holed(x, y, SLOPES, np.zeros(x.shape, bool))
    signs = np.where(beyond, "<" if side < 0 else ">", "")
    sample.table["x2"] = np.char.add(signs, np.char.mod("%.1f", np.where(beyond, limits, readings)))
    return sample
