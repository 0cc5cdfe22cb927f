"""The mixtures of Xu (2012, Table 4.1), and samples that show how readily a method adds components.

The thesis draws its results as bars without figures, so no arm has published values.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from missel.studies.study import Arm, Measure, Sample, Study


@dataclass(frozen=True)
class Setting:
    """Normal components have unit variance. `shares` are in proportion to the weights."""

    family: str
    n_rows: int
    means: tuple[float, ...]
    shares: tuple[float, ...] = ()
    """Empty for equal weights."""

    def draw(self, rng: np.random.Generator) -> Sample:
        shares = np.array(self.shares or [1.0] * len(self.means))
        means = rng.choice(self.means, self.n_rows, p=shares / shares.sum())
        y = rng.poisson(means) if self.family == "poisson" else rng.normal(means)
        return Sample(pd.DataFrame({"y": y}), len(self.means))


NORMAL = {
    "normal-1": Setting("gaussian", 100, (0, 3)),
    "normal-2": Setting("gaussian", 100, (0, 3), (3, 7)),
    "normal-3": Setting("gaussian", 100, (0, 4, 6), (2, 4, 4)),
    "normal-4": Setting("gaussian", 100, (0, 3, 6, 9)),
    "normal-5": Setting("gaussian", 100, (0, 2, 5, 8)),
    "normal-6": Setting("gaussian", 100, (0, 2, 4, 6), (3, 2, 3, 2)),
    "normal-7": Setting("gaussian", 300, (0, 3, 6, 9, 12, 15)),
    "normal-8": Setting("gaussian", 300, (0, 2, 4, 6, 9, 12)),
    "normal-9": Setting("gaussian", 300, (0, 2, 4, 7, 9, 11)),
    "normal-10": Setting("gaussian", 300, (0, 2, 4, 6, 8, 10)),
}
_POISSON_MODELS = (
    ((1, 3), ()),
    ((1, 3), (1, 4)),
    ((1, 3), (4, 1)),
    ((1, 4, 12, 20), ()),
    ((1, 4, 12, 20), (1, 2, 3, 4)),
    ((1, 4, 12, 20), (4, 3, 2, 1)),
)
POISSON = {
    f"poisson-{number}-n{n}": Setting("poisson", n, means, shares)
    for number, (means, shares) in enumerate(_POISSON_MODELS, 1)
    for n in (100, 300)
}
SINGLE_NORMAL = {f"one-normal-n{n}": Setting("gaussian", n, (0,)) for n in (30, 100, 300)}
SINGLE_POISSON = {f"one-poisson-n{n}": Setting("poisson", n, (4,)) for n in (30, 100, 300)}
SEPARATED = {
    "apart": Setting("gaussian", 200, (0, 5, 10), (5, 3, 2)),
    "rare": Setting("gaussian", 200, (0, 5), (95, 5)),
}
SETTINGS = NORMAL | POISSON | SINGLE_NORMAL | SINGLE_POISSON | SEPARATED
MEASURES = (Measure("true_order", True), Measure("too_many", False))


def outcomes(order: int, sample: Sample) -> dict[str, float]:
    return {"true_order": float(order == sample.truth), "too_many": float(order > sample.truth)}


def _select(sample: Sample, **options: Any) -> dict[str, float]:
    from missel.api import select_order

    return outcomes(select_order(sample.table["y"], **options).order, sample)


def _study(name: str) -> Study:
    select = partial(_select, family=SETTINGS[name].family)
    arms = (
        Arm("mscad-rbic", partial(select, criterion="rbic")),
        Arm("bic", partial(select, criterion="bic")),
        Arm("default", select),
    )
    printed = name in NORMAL | POISSON
    source = "Xu (2012), Table 4.1" if printed else "A check added to those of Xu (2012), Table 4.1"
    return Study(f"xu-mixture-{name}", source, SETTINGS[name].draw, MEASURES, arms)


STUDIES = {study.name: study for study in map(_study, SETTINGS)}
