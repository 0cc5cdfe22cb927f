"""A continuous outcome's errors, when they are not normal with one variance."""
