"""What the report draws for a mixture, as tables in the user's units."""

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.mixtures.model import Model
from missel.mixtures.tally import Tally
from missel.path import ModelPath
from missel.tables.column import Column

_MOST_BARS = 80


def by_component(cells: Floats) -> pd.DataFrame:
    return pd.DataFrame(cells, columns=[f"component {k + 1}" for k in range(cells.shape[1])])


def histogram(tally: Tally, model: Model, outcome: Column) -> pd.DataFrame:
    """Bars about a standard deviation wide or less, each spanning whole steps of rounded data."""
    low, span = tally.values[0], np.ptp(tally.values)
    step = 1.0 if model.poisson else max(np.diff(tally.values).min(), 1e-9 * span)
    wanted = min(span / np.sqrt(tally.n), np.sqrt(model.variances @ model.weights))
    width = step * np.ceil(max(wanted, span / _MOST_BARS) / step - 1e-6)
    bars = ((tally.values - low + step / 2) // width).astype(np.int64)
    counts = np.bincount(bars, tally.counts)
    edges = outcome.centre + outcome.scale * (low - step / 2 + width * np.arange(len(counts) + 1))
    columns = {
        "left": edges[:-1],
        "right": edges[1:],
        "count": counts.astype(np.int64),
        "density": counts / (tally.n * width * outcome.scale),
    }
    return pd.DataFrame(columns)


def density(tally: Tally, model: Model, outcome: Column) -> pd.DataFrame:
    """The fit over the data's range, on a grid that is finer around each component."""
    around = model.means + np.sqrt(model.variances) * np.linspace(-4, 4, 41)[:, None]
    grid = np.append(around, np.linspace(tally.values[0], tally.values[-1], 200))
    grid = np.unique(np.maximum(grid, 0).round() if model.poisson else grid)
    parts = np.exp(model.log_parts(grid)) / outcome.scale
    whole = {"value": outcome.centre + outcome.scale * grid, "density": parts.sum(axis=1)}
    return pd.DataFrame(whole).join(by_component(parts))


def fusion(path: ModelPath, poisson: bool, outcome: Column) -> pd.DataFrame:
    rows = [
        (candidate.strength, k, outcome.centre + outcome.scale * mean, len(candidate.support))
        for candidate in path.candidates
        if not np.isnan(candidate.strength)
        for k, mean in enumerate(Model.from_state(candidate.estimates, poisson).means, 1)
    ]
    return pd.DataFrame(rows, columns=["strength", "component", "mean", "order"])
