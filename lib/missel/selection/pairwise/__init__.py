"""The pairwise pseudo-likelihood."""
