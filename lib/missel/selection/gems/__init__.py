"""Model selection inside EM, with a forest for the predictors."""
