"""The measures of performance: each one's name, and how to read it."""

MEASURES = {
    "auc": ("AUC", "0.5 is chance and 1 is perfect"),
    "c_index": ("Concordance", "0.5 is chance and 1 is perfect"),
    "brier": ("Brier score", "the probabilities' mean squared error: lower is better"),
    "r2": ("R²", "the share of the outcome's variance that is predicted"),
    "calibration_slope": ("Calibration slope", "under 1, predictions are too extreme"),
    "observed_expected": ("Observed over expected", "over 1, predictions are too low"),
    "mean_error": ("Observed less predicted", "over 0, predictions are too low"),
}
