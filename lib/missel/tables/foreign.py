"""Tables of other libraries than pandas."""

from typing import Any

import pandas as pd

from missel.messages import InputError


def as_frame(table: Any) -> pd.DataFrame:
    """A pandas table itself, or a copy of a Polars, Arrow or other table that speaks Arrow."""
    if isinstance(table, pd.DataFrame):
        return table
    if hasattr(table, "collect_schema") and hasattr(table, "collect"):  # a lazy Polars query
        table = table.collect()
    if not hasattr(table, "__arrow_c_stream__") or not hasattr(table, "schema"):
        raise InputError(
            f"The table should be a pandas DataFrame, or a Polars or Arrow table, not "
            f"{type(table).__name__}. missel.read_table reads one from a file."
        )
    import pyarrow as pa

    from missel.readers.parquet import from_arrow

    return from_arrow(table.to_arrow() if hasattr(table, "to_arrow") else pa.table(table))
