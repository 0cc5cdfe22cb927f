"""The files of exported imputations."""

from pathlib import Path

import pandas as pd

from missel.design.design import Design
from missel.pipeline.store.csvtext import write_csv
from missel.pipeline.store.formats import write_parquet


def write_imputations(path: Path, long: pd.DataFrame, design: Design) -> None:
    """Write the long table at `path`, and beside it the levels that CSV alone cannot carry."""
    write_parquet(path.with_suffix(".parquet"), long)
    write_csv(path.with_name("imputation_levels.csv"), _levels(long, design), for_programs=True)
    write_csv(path, long, for_programs=True)


def _levels(long: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Each factor's cells as the long table spells them, by level, with the reference first."""
    factors = [
        (column, design.values[:, j])
        for j, column in enumerate(design.columns)
        if column.discrete and not column.numbers  # That one has its effect per unit.
    ]
    if design.outcome is not None and design.outcome.discrete:
        factors.append((design.outcome, design.y))
    rows = []
    for column, codes in factors:
        cells = long[column.name].iloc[design.rows].astype(object)
        pairs = pd.DataFrame({"code": codes, "cell": cells.to_numpy()}).dropna().drop_duplicates()
        for code, cell in pairs.sort_values("code", kind="stable").itertuples(index=False):
            rows.append((column.name, str(cell), column.levels[int(code)]))
    return pd.DataFrame(rows, columns=["column", "value", "level"])
