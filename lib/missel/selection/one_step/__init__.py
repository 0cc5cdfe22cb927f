"""Selection by one penalised step from the MLE."""
