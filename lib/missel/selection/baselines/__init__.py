"""The methods that the papers compare with: imputation, and a Bayesian search."""
