"""Gaussian graphical models: which variables depend on each other directly."""
