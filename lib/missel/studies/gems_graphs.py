"""Xu et al. (GEMS), section 6.2: four Gaussian graphs with missing cells (Tables 2 to 4 and 6)."""

from collections.abc import Callable
from functools import partial
from math import sqrt
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import missel
from missel.arrays import Floats
from missel.studies.gems_graph_figures import PUBLISHED
from missel.studies.study import Arm, Figure, Measure, Sample, Study

ROWS = {100: 100, 200: 150, 500: 200}
MECHANISMS = ("mcar", "mar", "mnar")
PAPER_REPLICATES = 50
MEASURES = (
    Measure("tpr", higher_is_better=True),
    Measure("ppv", higher_is_better=True),
    Measure("mcc", higher_is_better=True),
    Measure("kl", higher_is_better=False),
    Measure("norm", higher_is_better=False),
)
ARMS: dict[str, dict[str, Any]] = {
    "missglasso": {"method": "missglasso", "criterion": "bic"},
    "mglasso": {"method": "mglasso", "criterion": "bic"},
    "gems-published": {"candidates": "published", "criterion": "bic"},
}


def true_precision(model: int, p: int, rng: np.random.Generator) -> Floats:
    """Model 1 is a chain, 2 a band of width 4, 3 a random graph and 4 many chains of three."""
    lags = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    if model == 1:
        return np.where(lags <= 1, np.linalg.inv(0.7**lags), 0.0)
    if model == 2:
        return np.array([1.0, 0.4, 0.2, 0.2, 0.1, 0.0])[np.minimum(lags, 5)]
    if model == 4:
        return np.kron(np.eye(p // 3), true_precision(1, 3, rng)).astype(np.float64)
    upper = 0.5 * np.triu(rng.random((p, p)) < 5 / p, 1)
    low, *_, high = np.linalg.eigvalsh(upper + upper.T)
    return upper + upper.T + np.eye(p) * (high - p * low) / (p - 1)


def _normal_rows(precision: Floats, n: int, rng: np.random.Generator) -> Floats:
    factor = np.linalg.cholesky(np.linalg.inv(precision))
    return rng.standard_normal((n, len(precision))) @ factor.T


def _sample(values: Floats, precision: Floats, rng: np.random.Generator) -> Sample:
    # Names follow no order, so that no method gains from meeting a chain's nodes in turn.
    names = [f"x{j + 1}" for j in rng.permutation(len(precision))]
    return Sample(pd.DataFrame(values, columns=names), precision)


def _draw_scattered(model: int, p: int, rate: float, rng: np.random.Generator) -> Sample:
    precision = true_precision(model, p, rng)
    values = _normal_rows(precision, ROWS[p], rng)
    values[rng.random(values.shape) < rate] = np.nan
    return _sample(values, precision, rng)


def _draw_blocks(mechanism: str, rate: float, rng: np.random.Generator) -> Sample:
    precision = true_precision(4, 30, rng)
    values = _normal_rows(precision, 100, rng)
    causes = {
        "mcar": rng.standard_normal((100, 10)),
        "mar": values[:, ::3],
        "mnar": values[:, 2::3],
    }
    values[:, 2::3][causes[mechanism] < ndtri(rate)] = np.nan
    return _sample(values, precision, rng)


def measure_precision(estimate: Floats, truth: Floats) -> dict[str, float]:
    """The paper's measures. `kl` is twice the Kullback-Leibler divergence of centred normals."""
    pairs = np.triu_indices(len(truth), 1)
    found, true = estimate[pairs] != 0, truth[pairs] != 0
    total, hits, n_found, n_true = len(true), *(int(x.sum()) for x in (found & true, found, true))
    spread = n_found * n_true * (total - n_found) * (total - n_true)
    ratio = np.linalg.solve(truth, estimate)
    return {
        "tpr": hits / n_true,
        "ppv": hits / max(n_found, 1),
        "mcc": (hits * total - n_found * n_true) / sqrt(max(spread, 1)),
        "kl": float(np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(truth)),
        "norm": float(np.abs(np.linalg.eigvalsh(estimate - truth)).max()),
    }


def _run(options: dict[str, Any], sample: Sample) -> dict[str, float]:
    graph = missel.select_graph(sample.table, **options)
    return measure_precision(graph.precision.toarray(), sample.truth)


def _study(name: str, table: int, draw: Callable[[np.random.Generator], Sample]) -> Study:
    arms = [Arm("default", partial(_run, {}))]
    for (arm, options), figures in zip(ARMS.items(), PUBLISHED[name], strict=True):
        numbers = np.array(figures.split(), dtype=float).reshape(-1, 2).tolist()
        published = {
            measure.name: Figure(mean, deviation / sqrt(PAPER_REPLICATES))
            for measure, (mean, deviation) in zip(MEASURES, numbers, strict=True)
        }
        arms.append(Arm(arm, partial(_run, options), published))
    return Study(f"gems-{name}", f"GEMS, section 6.2, Table {table}", draw, MEASURES, tuple(arms))


def _studies() -> list[Study]:
    scattered = [
        _study(f"m{model}-p{p}-{rate}", model + 1, partial(_draw_scattered, model, p, rate / 100))
        for model in (1, 2, 3)
        for p in ROWS
        for rate in (10, 20, 30)
    ]
    blocks = [
        _study(f"m4-{mechanism}-{rate}", 6, partial(_draw_blocks, mechanism, rate / 100))
        for mechanism in MECHANISMS
        for rate in (25, 50, 75)
    ]
    return scattered + blocks


STUDIES = {study.name: study for study in _studies()}
