"""The criteria that a regression's path does not bring with it."""

from collections.abc import Callable
from dataclasses import replace

from missel.design.design import Design
from missel.inference.false_discovery import with_discoveries
from missel.options.analysis import Options
from missel.selection.methods import method_of
from missel.selection.steps import Traced
from missel.tuning.criteria import with_scores


def scored(whole: Callable[[], Design], traced: Traced, options: Options) -> Traced:
    """With the scores of a criterion that the path does not have: `cv` or `fdr`."""
    if options.criterion == "fdr":
        return with_discoveries(whole, traced, options)
    if options.criterion != "cv":
        return traced
    from missel.tuning.cross_validation import cross_validate

    unscreened = traced.screened.restored(whole())
    if validate := getattr(method_of(options), "cross_validate", None):
        scores = validate(unscreened, traced.screened.design, traced.path, options)
    else:
        scores = cross_validate(unscreened, traced.path, options)
    return replace(traced, path=with_scores(traced.path, "cv", scores))
