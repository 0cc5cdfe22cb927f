"""The joint likelihood of an incomplete table: E-step, EM and information."""
