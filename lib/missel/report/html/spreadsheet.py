"""Keep text from running as a formula when a spreadsheet opens a CSV file."""

from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def defuse(cell: Any) -> Any:
    """The cell, with an apostrophe in front if it is text that a spreadsheet would evaluate."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell
