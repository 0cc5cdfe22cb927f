"""Accuracy, speed and memory beside rivals. Run one with `python -m benchmarks.NAME`."""
