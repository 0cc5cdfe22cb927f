"""Predictions for new rows, which may lack any column."""
