"""From the features' tests to one table, in the order of the evidence."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
import pandas as pd

from missel.ranking.comparison import Comparison
from missel.ranking.features import Tests
from missel.ranking.result import Ranking
from missel.ranking.shared import Shared
from missel.solvers.multiplicity import q_values


def tabulate(comparison: Comparison, names: Sequence[str], tests: Tests) -> pd.DataFrame:
    """A row for each feature of a block, still without its q-value. With several classes, the
    `estimate` is that of the class which differs most clearly from the first."""
    labels, rows = comparison.labels, np.arange(len(names))
    clearest = np.nan_to_num(np.abs(tests.estimates / tests.std_errors), nan=-1).argmax(axis=1)
    columns = {
        "estimate": tests.estimates[rows, clearest],
        "std_error": tests.std_errors[rows, clearest],
        "p_value": tests.p_values,
        "comparison": pd.array(labels, dtype="str").take(clearest),
        "level": "",
        "standardised": tests.estimates[rows, clearest] / tests.deviations,
        "measured": tests.measured,
        "censored": tests.censored,
        "unbounded": tests.unbounded[rows, clearest],
    }
    for k, label in enumerate(labels if len(labels) > 1 else ()):
        columns[f"estimate[{label}]"] = tests.estimates[:, k]
        columns[f"std_error[{label}]"] = tests.std_errors[:, k]
        columns[f"unbounded[{label}]"] = tests.unbounded[:, k]
    return pd.DataFrame(columns, pd.Index(names, dtype="str", name="column"))


def in_order(table: pd.DataFrame) -> pd.DataFrame:
    """With Benjamini and Hochberg's q-values, over the features that were tested."""
    table, p = table.copy(deep=False), table["p_value"].to_numpy()
    q, tested = np.full(len(p), np.nan), ~np.isnan(p)
    q[tested] = q_values(p[tested])
    table.insert(3, "q_value", q)
    strength = (table["estimate"] / table["std_error"]).abs().to_numpy()
    return table.iloc[np.lexsort([-strength, p])]


def ranked(comparison: Comparison, shared: Shared, parts: Sequence[pd.DataFrame]) -> Ranking:
    """Of the tables of all blocks."""
    return Ranking(
        table=in_order(pd.concat(parts) if len(parts) > 1 else parts[0]),
        adjusted_for=comparison.adjusted_for,
        n_used=len(comparison.weights),
        n_without_kept=comparison.n_without_kept,
        within_sets=comparison.sets is not None,
        sandwich=comparison.sampling is not None,
        one_scale=shared.prior is not None,
        prior_df=shared.prior.df if shared.prior and shared.moderates else None,
        detection=astuple(shared.detection) if shared.detection else None,
    )
