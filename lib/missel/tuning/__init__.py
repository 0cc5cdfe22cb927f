"""Criteria and cross-validation: which candidate."""
