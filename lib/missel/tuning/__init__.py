"""Criteria, cross-validation and stability."""
