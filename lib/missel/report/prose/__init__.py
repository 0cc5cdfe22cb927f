"""Sentences, numbers and names as a reader wants them."""
