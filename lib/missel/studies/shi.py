"""The simulations of Shi (2012, sections 5.5 and 6.1 to 6.4): recover a whole chain of regressions.

Each `x_j` is regressed on those with higher numbers, and `y` on all of them. Two readings depart
from the text, to agree with its coefficients and its shares of holes: the leading block of `A` is
tridiagonal, and each `expit` gives the chance that a cell is observed.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd
from scipy.special import expit

from missel.api import select_chain
from missel.arrays import Floats
from missel.design.prepare import build_design
from missel.options.analysis import Options
from missel.selection.baselines.imputers import IMPUTERS
from missel.studies.recovery import MEASURES, recovery
from missel.studies.study import Arm, Figure, Sample, Study

Rng = np.random.Generator
THESIS: dict[str, Any] = {"information": "scores", "refit": False, "criterion": "bic"}
NORMAL = THESIS | {"criterion": "double-bic"}
"""Chapter 5 tunes by equation 4.22. Chapter 6 names no equation, and gets the usual BIC."""
SETTINGS = {"1a": NORMAL, "1b": NORMAL | {"family": "gaussian"}}
LOGISTIC_EDGES = {"x4>y", "x6>x1", "x4>x2", "x5>x4", "x6>x5"}


def _coin(rng: Rng, log_odds: Floats) -> Floats:
    return (rng.random(len(log_odds)) < expit(log_odds)).astype(float)


def _hide(rng: Rng, table: pd.DataFrame, intercepts: Mapping[int, float], shift: Any) -> None:
    for j, intercept in intercepts.items():
        table.loc[_coin(rng, intercept + np.asarray(shift)) == 0, f"x{j}"] = np.nan


def normal_covariance(size: int, related: int) -> Floats:
    """`A'A`, where `A` has 0.5 beside the diagonal among the first `related` columns."""
    beside = np.diag(0.5 * (np.arange(1, size) < related), 1)
    root = np.eye(size) + beside + beside.T
    return root.T @ root


def _normal(rng: Rng, n: int, size: int, related: int) -> tuple[pd.DataFrame, set[str]]:
    x = rng.standard_normal((n, size)) @ np.linalg.cholesky(normal_covariance(size, related)).T
    edges = {f"x{k}>x{j}" for k in range(2, related + 1) for j in range(1, k)}
    return pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(size)]), edges


def model_1a(rng: Rng, n: int, cause: str | None = None, binary: bool = False) -> Sample:
    """Ten normal columns. Model 1b adds a `binary` outcome, which may have one `cause`."""
    table, edges = _normal(rng, n, 10, 5)
    if binary:
        table["y"] = _coin(rng, np.zeros(n) if cause is None else 2 * table[cause].to_numpy())
        edges |= set() if cause is None else {f"{cause}>y"}
    shift = table.loc[:, "x5":"x10"] @ np.array([0.8, -0.3, 0.5, -0.05, 0.8, 0.6])
    _hide(rng, table, {1: 1.7, 2: 1.6, 3: 1.4, 4: 1.5}, shift)
    return Sample(table, edges)


def model_2(rng: Rng, n: int) -> Sample:
    """Model 1a's columns and a binary outcome. The thesis does not say which two have holes."""
    table, edges = _normal(rng, n, 10, 5)
    table["y"] = _coin(rng, (table["x1"] + 3 * table["x3"]).to_numpy())
    for name in ("x1", "x2"):
        table.loc[rng.choice(n, n // 5, replace=False), name] = np.nan
    return Sample(table, edges | {"x1>y", "x3>y"})


def model_2a(rng: Rng, n: int) -> Sample:
    """Six normal columns and a binary outcome."""
    table, edges = _normal(rng, n, 6, 3)
    table["y"] = _coin(rng, (table["x1"] + 3 * table["x3"]).to_numpy())
    _hide(rng, table, {2: 1.7, 3: 1.6, 4: 1.5, 5: 1.5}, 0.8 * table["x1"] - 0.3 * table["x6"])
    return Sample(table, edges | {"x1>y", "x3>y"})


def _logistic(rng: Rng, x5: Floats, x6: Floats, intercepts: Mapping[int, float]) -> Sample:
    x4 = _coin(rng, 2 * x5)
    x3, x2, x1, y = (_coin(rng, log_odds) for log_odds in (0 * x4, 1.2 * x4, x6, 2 * x4))
    table = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "x4": x4, "x5": x5, "x6": x6, "y": y})
    _hide(rng, table, intercepts, 0.8 * y - 0.3 * x6)
    return Sample(table, LOGISTIC_EDGES)


def model_2b(rng: Rng, n: int) -> Sample:
    """Six binary columns and a binary outcome."""
    x6 = (rng.random(n) < 0.6).astype(float)
    return _logistic(rng, _coin(rng, -0.8 * x6), x6, {1: 1.2, 2: 1.3, 3: 1.1, 4: 1.0, 5: 0.9})


def model_2c(rng: Rng, n: int) -> Sample:
    """Two normal columns, then four binary ones and a binary outcome."""
    x6 = rng.standard_normal(n)
    x5 = -0.8 * x6 + 0.6 * rng.standard_normal(n)
    return _logistic(rng, x5, x6, {2: 1.7, 3: 1.6, 4: 1.5, 5: 1.5})


def chain_of(table: pd.DataFrame) -> list[str]:
    """The thesis's order of a simulated table's columns."""
    names = [str(name) for name in table.columns]
    return [name for name in reversed(names) if name != "y"] + ["y"] * ("y" in names)


def _select(sample: Sample, **options: Any) -> dict[str, float]:
    outcome = "y" if "y" in sample.table else None
    edges = select_chain(sample.table, outcome, chain=chain_of(sample.table), **options).edges
    return recovery(edges["source"] + ">" + edges["target"], sample.truth)


def _imputed(sample: Sample, imputer: str, **options: Any) -> dict[str, float]:
    """The same selection on one imputed table of continuous columns."""
    design = build_design(sample.table, Options.parse({"outcome": "y"}))
    rng = np.random.default_rng(crc32(design.y.tobytes()))
    inside = next(IMPUTERS[imputer](design, rng))[:, 1:].T
    cells = {c.name: c.centre + c.scale * x for c, x in zip(design.columns, inside, strict=True)}
    return _select(replace(sample, table=sample.table.assign(**cells)), **options)


_1B = [partial(model_1a, cause=cause, binary=True) for cause in (None, "x3", "x1")]
# Each model's generator, table and replicates. Then, for each sample size, the L-function's share
# of correct fits, and the mean and standard deviation of its false positives and false negatives.
# The L-function is the thesis's best method at every size.
MODELS: dict[str, tuple[Callable[..., Sample], str, int, dict[int, tuple[float, ...]]]] = {
    "1a": (model_1a, "IV", 1000, {
        200: (0.69, 0.11, 0.34, 0.29, 0.63),
        400: (0.80, 0.01, 0.10, 0.25, 0.59),
        800: (0.87, 0.00, 0.00, 0.18, 0.52),
    }),
    "1b-case1": (_1B[0], "VII", 0, {
        400: (0.79, 0.14, 0.62, 0.25, 0.62), 800: (0.83, 0.01, 0.13, 0.22, 0.55),
    }),
    "1b-case2": (_1B[1], "VII", 0, {
        400: (0.70, 0.12, 0.41, 0.33, 0.61), 800: (0.75, 0.04, 0.24, 0.29, 0.55),
    }),
    # The table counts 11.03 true edges found, of 11, so this case has no usable false negatives.
    "1b-case3": (_1B[2], "VII", 0, {400: (0.27, 0.13, 0.39), 800: (0.39, 0.00, 0.00)}),
    "logistic": (model_2, "VIII", 500, {
        200: (0.17, 1.85, 1.31, 0.3, 0.54),
        400: (0.54, 0.88, 1.13, 0.2, 0.37),
        800: (0.76, 0.40, 0.83, 0.1, 0.29),
    }),
    "2a": (model_2a, "IX", 200, {
        300: (0.70, 0.43, 0.73, 0.07, 0.26), 600: (0.90, 0.12, 0.36, 0.00, 0.07),
    }),
    "2b": (model_2b, "XI", 200, {
        300: (0.40, 1.10, 1.11, 0.46, 0.63), 600: (0.71, 0.29, 0.57, 0.14, 0.36),
    }),
    "2c": (model_2c, "XIII", 200, {
        300: (0.61, 0.47, 0.74, 0.06, 0.24), 600: (0.91, 0.07, 0.25, 0.03, 0.17),
    }),
}  # fmt: skip
# The other rows of Table VIII, in the same form.
IMPUTED = {
    "normal": {
        200: (0.12, 2.39, 1.44, 0.3, 0.46),
        400: (0.37, 1.26, 1.19, 0.2, 0.37),
        800: (0.55, 0.83, 1.06, 0.1, 0.24),
    },
    "chained": {
        200: (0.16, 2.21, 1.46, 0.3, 0.54),
        400: (0.36, 1.33, 1.21, 0.2, 0.35),
        800: (0.63, 0.68, 1.03, 0.1, 0.27),
    },
}


def _published(figures: tuple[float, ...], replicates: int) -> dict[str, Figure]:
    share, *moments = figures
    root = np.sqrt(replicates or np.nan)  # The thesis does not say how often model 1b ran.
    pairs = [(share, np.sqrt(share * (1 - share))), *zip(moments[::2], moments[1::2], strict=True)]
    return {
        measure.name: Figure(value, float(deviation / root))
        for measure, (value, deviation) in zip(MEASURES, pairs, strict=False)
    }


def _study(model: str, n: int) -> Study:
    draw, table, replicates, figures = MODELS[model]
    options, label = SETTINGS.get(model[:2], THESIS), "2" if model == "logistic" else model[:2]
    arms = [Arm("l-function", partial(_select, **options), _published(figures[n], replicates))]
    for imputer, own in IMPUTED.items() if model == "logistic" else ():
        run = partial(_imputed, imputer=imputer, **options)
        arms.append(Arm(f"impute-{imputer}", run, _published(own[n], replicates)))
    source = f"Shi (2012), model {label}, Table {table}"
    arms.append(Arm("default", _select))
    return Study(f"shi-{model}-n{n}", source, partial(draw, n=n), MEASURES, tuple(arms))


STUDIES = {s.name: s for s in (_study(model, n) for model in MODELS for n in MODELS[model][3])}
