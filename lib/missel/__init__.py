"""Variable selection for data with missing values."""
