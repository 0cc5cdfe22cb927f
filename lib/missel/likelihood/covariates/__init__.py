"""The model of the incomplete columns."""
