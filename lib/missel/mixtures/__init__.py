"""The order of a finite mixture: how many subpopulations one measurement comes from."""
