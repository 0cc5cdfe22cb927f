"""The column whose levels a study compares."""

from missel.design.design import Design
from missel.options.analysis import Options

MOST_ARMS = 6


def arm_column(design: Design, options: Options) -> int | None:
    """The position of the `treatment`, or else of the first column with few levels that is
    compared, is kept, or has an effect that may change from visit to visit."""
    places = design.places
    if options.treatment is not None:
        return places.get(options.treatment)
    clocks = {options.visits, *options.random_slopes}
    names = [name for own in options.contrasts for name in own.compared]
    names += [*(own.of for own in options.marginal_effects or ()), *options.keep]
    for term in design.derived:
        parents = [column.name for column in term.columns]
        names += parents if clocks.intersection(parents) else ()
    found = (places[n] for n in names if n in places and n not in (*clocks, options.outer_group))
    return next((j for j in found if 1 < len(design.columns[j].levels) <= MOST_ARMS), None)
