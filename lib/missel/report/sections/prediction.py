"""The model that predicts, in full, as TRIPOD asks (Collins and others, 2015)."""

from collections.abc import Iterator

import pandas as pd

from missel.design.splines import user_knots
from missel.prediction.predictor import Predictor
from missel.report.html.blocks import Block, Record, Section, Table, Text, tabulate
from missel.report.prose.naming import naming
from missel.report.prose.outcome import event_name, outcome_name
from missel.report.prose.wording import fixed, number, percent, series
from missel.selection.result import Selection

TITLE = "Prediction model"
DIGITS = 5
MINUS = "\N{MINUS SIGN}"
_SPLINE = (
    "A term with primes is the restricted cubic spline's: with knots t[1] to t[k], the term with j "
    "primes is (c(j) - c(k-1) (t[k] - t[j]) / (t[k] - t[k-1]) + c(k) (t[k-1] - t[j]) / (t[k] - "
    "t[k-1])) / (t[k] - t[1])², where c(j) is the cube of x - t[j] if that is positive, and else 0."
)


def prediction_model(result: Selection) -> Section | None:
    tables, predictor = result.prediction_tables(), result.predicting
    if not tables or predictor is None:
        return None
    words, blocks = naming(result), list[Block | None]()
    if result.averaged is not None:
        text = (
            "Use these coefficients to predict, and do not quote them as effects. They are "
            "averaged over all the models that the variables allow, each weighted by how well it "
            "explains the data, and so are shrunk towards zero."
        )
        blocks.append(Text(text))
    missing = (
        f"The equation is for a new {words.row} with no missing value. `missel predict` takes the "
        "others too, and averages over what they lack."
    )
    blocks += [
        Text(" ".join(_formula(result, predictor))),
        _coefficients(result, predictor, tables["equation"]),
        _baseline(result, tables.get("baseline_survival")),
        Text(missing),
        _inclusion(result),
    ]
    return Section(TITLE, blocks)


def _formula(result: Selection, predictor: Predictor) -> Iterator[str]:
    words, outcome, roles = naming(result), predictor.model.outcome, predictor.roles
    family, name, hazard = outcome.distribution, outcome_name(result), predictor.hazard
    added = [words.said(roles["offset"])] if "offset" in roles else []
    added += (
        [f"the logarithm of {words.said(roles['person_time'])}"] if "person_time" in roles else []
    )
    yield (
        "The linear predictor, LP, is the sum of each coefficient below times its term"
        + f", plus {series(added)}" * bool(added)
        + "."
    )
    if hazard is not None and hazard.rivals:
        yield (
            f"The hazard of {event_name(result)} is proportional to exp(LP). Its risk depends on "
            "the competing events' models too, which `model.json` holds."
        )
    elif hazard is not None:
        yield (
            f"The risk of {event_name(result)} by time t is 1 {MINUS} S₀(t) ^ exp(LP), where S₀ is "
            "the baseline survival."
        )
    elif family.has_baseline:
        yield f"Within a matched set, the odds of {name} are proportional to exp(LP)."
    elif outcome.width > 1:
        yield (
            "Each level has its own LP, and that of the first is 0. A level's probability is "
            "exp(LP) over the sum of exp(LP) for all levels."
        )
    elif family.tabulates_own:
        yield (
            f"The cut points are no part of it. With the cut point c of low|high, the probability "
            f"of being at or below low is 1 / (1 + exp(LP {MINUS} c))."
        )
    elif family.bounded:
        yield f"The probability of {name} is 1 / (1 + exp({MINUS}LP))."
    else:
        yield f"The predicted mean of {name} is {'exp(LP)' if family.words.ratios else 'LP'}."
    if predictor.intercepts is not None:
        yield "That is for a group whose random effects are 0."


def _coefficients(result: Selection, predictor: Predictor, table: pd.DataFrame) -> Table | None:
    words, held = naming(result), set(table["column"])

    def show(row: Record) -> dict[str, str]:
        cells = {"Term": row["term"], "Coefficient": number(row["coefficient"], DIGITS)}
        return cells | ({"Unit": words.unit(row["column"])} if any(map(words.unit, held)) else {})

    note = (
        "The terms are named as in the data. One in square brackets is 1 at that level and else 0, "
        "and the intercept or constant is always 1."
    )
    curved = {
        term.columns[0]
        for term in predictor.derived
        if len(term.parents) == 1 and term.name in held
    }
    knots = [
        f"The knots of {own.name} are {series(number(k, DIGITS) for k in user_knots(own))}."
        for own in predictor.columns
        if own in curved
    ]
    note = " ".join([note, *[_SPLINE] * bool(knots), *knots])
    return tabulate("equation", "The prediction model's equation", table, show, most=200, note=note)


def _baseline(result: Selection, table: pd.DataFrame | None) -> Table | None:
    if table is None:
        return None
    words, strata = naming(result), result.options["baseline_strata"]
    unit = words.unit(result.options["time"])

    def show(row: Record) -> dict[str, str]:
        cells = {words.variable(strata): words.level(strata, row["stratum"])} if strata else {}
        return cells | {
            "Time" + f" ({unit})" * bool(unit): number(row["time"]),
            "Baseline survival": fixed(row["survival"], DIGITS),
        }

    note = "That of a linear predictor of 0."
    return tabulate("baseline_survival", "Baseline survival", table, show, note=note)


def _inclusion(result: Selection) -> Table | None:
    if result.inclusion is None or not result.options["select"]:
        return None
    words = naming(result)
    return tabulate(
        "inclusion",
        "Each variable's share of the averaged models",
        result.inclusion.reset_index(),
        lambda row: {"Variable": words.variable(row["column"]), "Share": percent(row["inclusion"])},
        note="The posterior probability of inclusion. It is no test: where many variables matter a "
        "little it is high for them all, and where none does it is near a half. The evidence for "
        "each is under Answer.",
    )
