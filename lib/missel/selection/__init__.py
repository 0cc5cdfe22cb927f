"""One module a regression method. Each yields a ModelPath."""
