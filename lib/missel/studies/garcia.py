"""The linear model of Garcia, Ibrahim and Zhu (2010, section 4.1), whole and with holes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from missel.api import fit_mle, select_variables
from missel.arrays import Floats
from missel.design.prepare import build_design
from missel.inference.regression import describe_selection
from missel.options.analysis import Options
from missel.selection.steps import Traced, trace
from missel.studies.study import Arm, Figure, Measure, Sample, Study

SLOPES = pd.Series([3, 1.5, 0, 0, 2, 0, 0, 0], index=[f"u{j}" for j in range(1, 9)])
COVARIANCE = 0.5 ** np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
MISSING_LOGIT = -1.55
"""Leaves 65% of the rows complete. The paper gives that share and no coefficients."""


@dataclass(frozen=True)
class Reference:
    """What the arms share for one table."""

    model_error: float
    """Of the unpenalised MLE."""
    paths: dict[str, Traced] = field(default_factory=dict)
    """By penalty. The first arm that needs a path pays for it, and the others only tune it."""


@dataclass(frozen=True)
class Setting:
    """With `holes`, `u1` and `u2` go missing by logistic regressions on `y` and `u3`."""

    n_rows: int
    noise: float
    holes: bool

    def table(self, rng: np.random.Generator) -> pd.DataFrame:
        slopes = SLOPES.to_numpy()
        u = rng.standard_normal((self.n_rows, 8)) @ np.linalg.cholesky(COVARIANCE).T
        y = u @ slopes + self.noise * rng.standard_normal(self.n_rows)
        if self.holes:
            spread = np.sqrt(slopes @ COVARIANCE @ slopes + self.noise**2)
            logit = MISSING_LOGIT + (y / spread + u[:, 2]) / 2
            second = rng.random(self.n_rows) < expit(logit)
            first = rng.random(self.n_rows) < expit(logit + second / 2)
            u[first, 0] = u[second, 1] = np.nan
        return pd.DataFrame(u, columns=SLOPES.index).assign(y=y)

    def draw(self, rng: np.random.Generator) -> Sample:
        table = self.table(rng)
        return Sample(table, Reference(model_error(_slopes(fit_mle(table, "y").coefficients))))


def model_error(slopes: Floats) -> float:
    errors = slopes - SLOPES.to_numpy()
    return float(errors @ COVARIANCE @ errors)


def _slopes(coefficients: pd.DataFrame) -> Floats:
    return coefficients["estimate"].reindex(SLOPES.index, fill_value=0.0).to_numpy()


def slope_measures(slopes: Floats, sample: Sample) -> dict[str, float]:
    is_noise = SLOPES.to_numpy() == 0
    return {
        "relative_model_error": model_error(slopes) / sample.truth.model_error,
        "correct_zeros": int((slopes[is_noise] == 0).sum()),
        "incorrect_zeros": int((slopes[~is_noise] == 0).sum()),
    }


def _measures(coefficients: pd.DataFrame, sample: Sample) -> dict[str, float]:
    return slope_measures(_slopes(coefficients), sample)


def _select(sample: Sample, **options: Any) -> dict[str, float]:
    return _measures(select_variables(sample.table, "y", **options).coefficients, sample)


def _oracle(sample: Sample) -> dict[str, float]:
    """The true model's MLE. As in every arm, all columns help to fill the holes."""
    keep = list(SLOPES.index[SLOPES != 0])
    return _select(sample, keep=keep, strength=1e6)


def _penalised(
    sample: Sample, penalty: str, criterion: str, scale: str = "raw"
) -> dict[str, float]:
    given = {"penalty": penalty, "criterion": criterion, "penalty_scale": scale}
    options = Options.parse({"outcome": "y", "method": "penalized-em"} | given)
    paths, whole = sample.truth.paths, partial(build_design, sample.table, options)
    if penalty not in paths:
        paths[penalty] = trace(whole(), options)
    return _measures(describe_selection(whole, paths[penalty], options).coefficients, sample)


_SCAD, _ALASSO = (partial(_penalised, penalty=name) for name in ("scad", "adaptive-lasso"))
METHODS: dict[str, Callable[[Sample], dict[str, float]]] = {
    "scad-re": partial(_SCAD, criterion="random-effects"),
    "scad-icq": partial(_SCAD, criterion="icq"),
    "alasso-re": partial(_ALASSO, criterion="random-effects"),
    "alasso-icq": partial(_ALASSO, criterion="icq"),
    "sias": partial(_select, method="sias", draws=1000),
    "oracle": _oracle,
}
MEASURES = (
    Measure("relative_model_error", False, median=True),
    Measure("correct_zeros", True),
    Measure("incorrect_zeros", False),
)
# Table 4.1, by rows and noise, one line a method: the three measures without and with holes.
PUBLISHED = {
    (40, 3): (
        ((1.111, 4.91, 0.97), (1.203, 4.90, 0.98)),
        ((0.625, 4.53, 0.33), (0.745, 4.48, 0.45)),
        ((0.632, 3.23, 0.09), (0.690, 3.42, 0.13)),
        ((0.681, 4.31, 0.28), (0.771, 4.23, 0.35)),
        ((0.765, 4.81, 0.55), (1.004, 4.87, 0.77)),
        ((0.256, 5.00, 0.00), (0.305, 5.00, 0.00)),
    ),
    (40, 1): (
        ((0.285, 4.34, 0.01), (0.316, 4.49, 0.01)),
        ((0.333, 4.64, 0.00), (0.549, 4.15, 0.00)),
        ((0.472, 3.45, 0.00), (0.543, 3.23, 0.00)),
        ((0.404, 4.58, 0.00), (0.572, 4.10, 0.00)),
        ((0.321, 4.82, 0.00), (0.360, 4.79, 0.00)),
        ((0.273, 5.00, 0.00), (0.258, 5.00, 0.00)),
    ),
    (60, 1): (
        ((0.322, 4.54, 0.00), (0.351, 4.62, 0.00)),
        ((0.375, 4.86, 0.00), (0.386, 4.73, 0.00)),
        ((0.517, 3.47, 0.00), (0.495, 3.53, 0.00)),
        ((0.425, 4.83, 0.00), (0.447, 4.70, 0.00)),
        ((0.461, 4.70, 0.00), (0.387, 4.82, 0.00)),
        ((0.310, 5.00, 0.00), (0.356, 5.00, 0.00)),
    ),
}


def _study(n_rows: int, noise: int, holes: bool) -> Study:
    arms = [
        Arm(name, run, {m.name: Figure(v) for m, v in zip(MEASURES, row[holes], strict=True)})
        for (name, run), row in zip(METHODS.items(), PUBLISHED[n_rows, noise], strict=True)
    ]
    if holes:  # IC_Q stands in for the BIC of the observed likelihood, which the paper lacks.
        arms.append(Arm("scad-bic", partial(_SCAD, criterion="bic")))
        arms.append(Arm("alasso-bic", partial(_ALASSO, criterion="bic")))
    return Study(
        f"garcia-n{n_rows}-sigma{noise}" + ("" if holes else "-complete"),
        "Garcia, Ibrahim and Zhu (2010), section 4.1, Table 4.1",
        Setting(n_rows, noise, holes).draw,
        MEASURES,
        (*arms, Arm("default", _select)),
    )


STUDIES = {
    study.name: study
    for study in (_study(*key, holes) for holes in (True, False) for key in PUBLISHED)
}
