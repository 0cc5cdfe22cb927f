"""The simulations of Zhao, Yang and Ning (2018, section 5): rows missing not at random."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from missel.studies.study import Arm, Figure, Measure, Sample, Study


@dataclass(frozen=True)
class Setting:
    """A row is complete only if `x1` exceeds `x_floor`, and then by a rule on its outcome."""

    n_rows: int
    n_columns: int
    correlation: float
    x_floor: float
    y_floor: float | None = None
    """A Gaussian outcome plus `leak * x3` must exceed this. None makes the outcome binary, and a
    row complete with probability `(2y + 3) / 5`."""
    leak: float = 0.0

    @property
    def slopes(self) -> list[float]:
        return [2.0, -2.0, 1.0, -1.0] if self.y_floor is None else [3.0, 1.5, 0.5]

    def draw(self, rng: np.random.Generator) -> Sample:
        x = rng.standard_normal((self.n_rows, self.n_columns))
        for j in range(1, self.n_columns):
            x[:, j] = self.correlation * x[:, j - 1] + np.sqrt(1 - self.correlation**2) * x[:, j]
        predictor = x[:, : len(self.slopes)] @ self.slopes
        if self.y_floor is None:
            y = rng.binomial(1, expit(predictor)).astype(float)
            seen = rng.random(self.n_rows) < (2 * y + 3) / 5
        else:
            y = predictor + rng.standard_normal(self.n_rows)
            seen = y + self.leak * x[:, 2] > self.y_floor
        # The paper says only which rows are complete. Each rule here hides the cell that it reads.
        x[x[:, 0] <= self.x_floor, 0] = np.nan
        names = [f"x{j + 1}" for j in range(self.n_columns)]
        table = pd.DataFrame(np.column_stack([np.where(seen, y, np.nan), x]), columns=["y", *names])
        return Sample(table, frozenset(names[: len(self.slopes)]))


SETTINGS = {
    "s1": Setting(200, 8, 0.0, -0.4, -3.3),
    "s2": Setting(200, 200, 0.0, -0.4, -2.8),
    "s3": Setting(500, 8, 0.0, -0.7),
    "s4": Setting(500, 500, 0.0, -0.7),
    "s5": Setting(200, 8, 0.0, -0.4, -3.3, leak=0.1),
    "s6": Setting(200, 200, 0.0, -0.4, -2.8, leak=0.1),
    "s1-correlated": Setting(200, 8, 0.5, -0.3, -3.8),
    "s2-correlated": Setting(200, 200, 0.5, -0.3, -4.1),
    "s3-correlated": Setting(500, 8, 0.5, -0.7),
    "s4-correlated": Setting(500, 500, 0.5, -0.7),
    "s5-correlated": Setting(200, 8, 0.5, -0.3, -3.8, leak=0.1),
    "s6-correlated": Setting(200, 200, 0.5, -0.3, -4.1, leak=0.1),
}

PENALTIES = ("lasso", "scad", "mcp")
# Tables 1 to 3, for each penalty: the mean and standard deviation over 100 data sets of the false
# positives, then of the false negatives.
PUBLISHED = {
    "s1": ((2.34, 1.39, 0, 0), (0.98, 1.25, 0, 0), (0.78, 1.31, 0, 0)),
    "s2": ((12.54, 6.83, 0.01, 0.1), (3.91, 2.86, 0.01, 0.1), (1.96, 1.79, 0.03, 0.17)),
    "s3": ((2.32, 1.16, 0, 0), (0.78, 1.08, 0, 0), (0.65, 1.12, 0, 0)),
    "s4": ((23.09, 13.16, 0, 0), (13.73, 5.88, 0, 0), (4.84, 3.08, 0.02, 0.14)),
    "s5": ((1.98, 1.21, 0, 0), (0.79, 1.17, 0, 0), (0.58, 1.11, 0, 0)),
    "s6": ((11.11, 5.96, 0, 0), (3.67, 2.85, 0.01, 0.1), (2.1, 2.3, 0.03, 0.17)),
    "s1-correlated": ((2.28, 1.33, 0, 0), (0.98, 1.22, 0.02, 0.14), (0.63, 1.12, 0.04, 0.2)),
    "s2-correlated": ((9.81, 5.84, 0, 0), (4.35, 2.58, 0.04, 0.2), (2.71, 1.99, 0.1, 0.3)),
    "s3-correlated": ((2.47, 1.1, 0, 0), (0.66, 1.09, 0.01, 0.1), (0.58, 1.12, 0.01, 0.1)),
    "s4-correlated": (
        (24.62, 13.96, 0.39, 0.53),
        (15.59, 6.76, 0.14, 0.38),
        (4.85, 3.49, 0.22, 0.5),
    ),
    "s5-correlated": ((2.48, 1.38, 0, 0), (1.2, 1.4, 0.01, 0.1), (0.81, 1.25, 0.01, 0.1)),
    "s6-correlated": ((9.68, 6.59, 0, 0), (4.02, 2.27, 0.05, 0.22), (2.46, 1.94, 0.1, 0.3)),
}
MEASURES = (Measure("false_positives", False), Measure("false_negatives", False))


def mistakes(selected: list[str], sample: Sample) -> dict[str, float]:
    return {
        "false_positives": len(set(selected) - sample.truth),
        "false_negatives": len(sample.truth - set(selected)),
    }


def _select(sample: Sample, **options: Any) -> dict[str, float]:
    from missel.api import select_variables

    return mistakes(select_variables(sample.table, outcome="y", **options).selected, sample)


def _study(name: str) -> Study:
    arms = [
        Arm(
            f"pairwise-{penalty}-cv",
            partial(_select, method="pairwise", penalty=penalty, criterion="cv"),
            {
                "false_positives": Figure(figures[0], figures[1] / 10),
                "false_negatives": Figure(figures[2], figures[3] / 10),
            },
        )
        for penalty, figures in zip(PENALTIES, PUBLISHED[name], strict=True)
    ]
    arms += [Arm("pairwise", partial(_select, method="pairwise")), Arm("default", _select)]
    source = f"Zhao, Yang and Ning (2018), setting {name[:2].upper()}, Tables 1 to 3"
    return Study(f"zhao-{name}", source, SETTINGS[name].draw, MEASURES, tuple(arms))


STUDIES = {study.name: study for study in map(_study, SETTINGS)}
