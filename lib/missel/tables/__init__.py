"""Cells to typed columns: parse, derive and filter."""
