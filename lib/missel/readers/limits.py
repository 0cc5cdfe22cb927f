"""The largest inputs that are accepted."""

from missel.messages import InputError

MAX_CELLS = 200_000_000
BLOCK_CELLS = 10_000_000
"""A Parquet matrix of more than `MAX_CELLS` is analysed in blocks of so many."""
MAX_ROWS = 20_000_000
MAX_COLUMNS = 1_000_000
MAX_SHEET_CELLS = 20_000_000
MAX_UNPACKED_BYTES = 2**30
MAX_LINE_BYTES = 2**25
MAX_LEVELS = 50
"""A text column with more levels is set aside, unless `types` calls it categorical."""
MAX_DECLARED_LEVELS = 500


def check_size(n_rows: int, n_columns: int, most_cells: int = MAX_CELLS) -> None:
    check_count("rows", n_rows, MAX_ROWS)
    check_count("columns", n_columns, MAX_COLUMNS)
    check_count("cells", n_rows * n_columns, most_cells)


def check_count(unit: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"The table has at least {count:,} {unit}, and the limit is {limit:,}. "
            "Save a part of it."
        )


def check_unpacked(n_bytes: int) -> None:
    if n_bytes > MAX_UNPACKED_BYTES:
        raise InputError(
            f"It unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes. "
            "Save the table as plain CSV, or save a part of it."
        )
