"""The missingness profile: where the holes are, before any model."""
