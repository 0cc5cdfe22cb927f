"""How a regression's report speaks of its outcome, and of the terms that act on it."""

from dataclasses import replace
from functools import lru_cache
from math import inf

import pandas as pd

from missel.families import family_of
from missel.report.prose.effects import Scale, Terms
from missel.report.prose.naming import naming
from missel.selection.result import Selection


def outcome_name(result: Selection) -> str:
    """The event if there is one, as in `death` or `status = 2`."""
    words = naming(result)
    if result.event is not None:
        return words.stated(result.outcome, result.event)
    name, unit = words.said(result.outcome), words.unit(result.outcome)
    return f"{name} ({unit})" if unit and f"({unit})" not in name else name


def event_name(result: Selection) -> str:
    """For a sentence that needs a noun."""
    if result.event is None or " = " in (name := outcome_name(result)):
        return "the event"
    return name


def regression_name(result: Selection) -> str:
    model = result.words.model
    return f"{'an' if model[0] in 'aeiou' else 'a'} {model} regression"


def target(result: Selection) -> str:
    """What the effects act on, as in `the hazard of death`."""
    name = outcome_name(result)
    acted_on = result.words.target.replace("the event", "{outcome}").format(outcome=name)
    if not family_of(result.family).least_squares:
        return acted_on
    divided = ", divided by its residual variance" * (result.options["method"] == "pairwise")
    return f"the mean of {acted_on}{divided}"


def quartile_spans(result: Selection) -> pd.DataFrame:
    """The quartiles of each measurement in which they differ."""
    if (table := result.diagnostics.get("characteristics")) is None:
        return pd.DataFrame(columns=["column", "q1", "q3"])
    return table.loc[(table["by"] == "") & (table["q3"] > table["q1"]), ["column", "q1", "q3"]]


@lru_cache(maxsize=2)
def terms_of(result: Selection) -> Terms:
    """Those of the selected model. Where a few far values make a column's scale, its interquartile
    range sets the step."""
    words, spans = naming(result), quartile_spans(result).set_index("column")
    ranges, levels = (spans["q3"] - spans["q1"]).to_dict(), {}
    columns = {
        own.name: replace(own, scale=ranges[own.name])
        if own.scale > 10 * ranges.get(own.name, inf)
        else own
        for own in result.columns
    }
    if result.predictor is not None and result.predictor.model.outcome.width > 1:
        levels = {own: words.level(result.outcome, own) for own in result.predictor.outcome.levels}
    scale = Scale.of(result.words, result.options["method"])
    return Terms(words, columns, scale, levels, stepped=True).within(result.selected)
