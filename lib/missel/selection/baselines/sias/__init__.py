"""Simultaneously impute and select."""
