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

    if type(table).__module__.startswith("polars."):
        table = _without_128_bits(table)
    try:
        return from_arrow(table.to_arrow() if hasattr(table, "to_arrow") else pa.table(table))
    except pa.ArrowException as error:
        raise InputError(
            f"A column has a type that cannot be read ({error}). Cast it to numbers or text."
        ) from None


def _without_128_bits(table: Any) -> Any:
    """Arrow lacks Polars' longest whole numbers. Those that need the room are codes, so text."""
    import polars as pl

    for name in [name for name, kind in table.schema.items() if "Int128" in str(kind)]:
        column = table[name]
        if not column.dtype.is_integer():
            raise InputError(f"Column {name!r} holds {column.dtype}. Drop it, or cast it to text.")
        short = column.cast(pl.Int64, strict=False)
        fits = short.null_count() == column.null_count()
        table = table.with_columns(short if fits else column.cast(pl.String))
    return table
