"""The E-step: exact where it can be, and by weighted completions elsewhere."""
