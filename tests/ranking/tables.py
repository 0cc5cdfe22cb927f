"""Tables of features, and their ranking without the selection that follows it."""

import numpy as np
import pandas as pd

from missel.design.prepare import build_design
from missel.options.analysis import Options
from missel.options.data import TableOptions
from missel.ranking.columns import rank_columns
from missel.tables.steps import apply_table_options


def ranking_of(table, outcome="y", below_limit=None, **options):
    if below_limit:
        table = apply_table_options(table, TableOptions.parse({"below_limit": [below_limit]}))
    return rank_columns(build_design(table, Options.parse({"outcome": outcome, **options})))


def features(cells, **more):
    return pd.concat([pd.DataFrame(cells).add_prefix("g"), pd.DataFrame(more)], axis=1)


def intensities(rng, n, count):
    """Logarithms, whose variances follow Smyth's prior with 5 degrees of freedom."""
    spreads = 0.3 * np.sqrt(5 / rng.chisquare(5, count))
    return rng.normal(20, 2, count) + spreads * rng.normal(size=(n, count))


def detected(rng, cells, middle=18.5, width=1.0):
    """With a blank wherever a probit curve of detection misses the value."""
    return np.where(cells > middle + width * rng.normal(size=cells.shape), cells, np.nan)
