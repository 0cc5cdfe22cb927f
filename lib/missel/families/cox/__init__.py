"""A time to an event: Cox regression, with Efron's rule for tied events."""
