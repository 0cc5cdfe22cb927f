"""What may be said of the chosen model."""
