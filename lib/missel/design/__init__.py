"""Typed columns to numbers: roles, terms, scaling, folds and the survey design."""
