"""The column whose levels a study compares."""

from missel.design.design import Design
from missel.options.analysis import Options

MOST_ARMS = 6


def arm_column(design: Design, options: Options) -> int | None:
    """The position of the `treatment`, or else of the first kept column that has few levels."""
    places = design.places
    if options.treatment is not None:
        return places.get(options.treatment)
    others = options.visits, options.outer_group, *options.random_slopes
    kept = (places[name] for name in options.keep if name in places and name not in others)
    return next((j for j in kept if 1 < len(design.columns[j].levels) <= MOST_ARMS), None)
