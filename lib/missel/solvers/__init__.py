"""Penalties, coordinate descent, thresholding and quadrature: arrays in, arrays out."""
