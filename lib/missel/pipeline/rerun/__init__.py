"""Compute a folder of results again from what it holds, and say whether the numbers agree."""
