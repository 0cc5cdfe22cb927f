"""Intervals and p-values for the selected columns that hold after their selection."""
