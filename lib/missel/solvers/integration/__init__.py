"""Integrals over missing values: quadrature, quasi-random draws and their subsamples."""
