"""The largest inputs that are accepted."""

from missel.messages import InputError

MAX_CELLS = 200_000_000
MAX_COLUMNS = 1_000_000
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_LEVELS = 50
"""A text column with more levels is set aside, unless `types` calls it categorical."""
MAX_DECLARED_LEVELS = 500


def check_size(n_rows: int, n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise InputError(
            f"The table has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Save a part of it."
        )
    if n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"The table has at least {n_rows:,} rows of {n_columns:,} columns, and the limit is "
            f"{MAX_CELLS:,} cells. Save a part of it."
        )
