"""The observed information, and the covariance of the estimates."""
