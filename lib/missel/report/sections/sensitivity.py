"""How far the answer rests on the missing values, and on what was assumed of them."""

from collections.abc import Iterator
from dataclasses import replace
from math import isnan

import pandas as pd

from missel.inference import dependence
from missel.inference.tipping import MOST_COLUMNS, SHIFTS
from missel.report.html.blocks import Block, Items, Record, Section, Table, Text, tabulate
from missel.report.prose.effects import LIMITS, Scale
from missel.report.prose.missing_values import lacks_only_outcomes
from missel.report.prose.naming import naming
from missel.report.prose.outcome import terms_of
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import ABSENT, Numeral, capital, number
from missel.report.sections.curves import without_curves
from missel.report.sections.findings import warning_links
from missel.selection.result import Handling, Selection

MNAR = "missing not at random (MNAR)"


def sensitivity(result: Selection) -> Section | None:
    own = result.handling or Handling()
    lacking = own.missing or own.censored or own.n_without_outcome
    if not (result.sensitivity or lacking or result.tipping_points is not None):
        return None
    doubts = warning_links(result, lambda note: note.kind == dependence.KIND)
    blocks: list[Block | None] = [
        Text(f"{_on_departures(result)}\n{_on_complete_cases(result)}", "lead"),
        Text(_assumption(result)),
        Text("An effect also depends on how the missing values are modelled.", see=doubts)
        if doubts
        else None,
        *_tipping_points(result),
        Items(list(_unmoved(result)), "Not moved"),
        _comparison(result),
        *_other_assumptions(result),
    ]
    return Section("Sensitivity", blocks)


def _at_visit(result: Selection, term: str) -> tuple[str, str]:
    """A conclusion's coefficient, and the visit at which it is taken, if any."""
    name = result.options.get("visits")
    coefficient, found, visit = term.rpartition(f" at {name} ")
    if not (name and found):
        return term, ""
    words = naming(result)
    return coefficient, f", at {words.said(name)} {words.level(name, visit)}"


def _brief(result: Selection, term: str) -> str:
    term, visit = _at_visit(result, term)
    owners = result.terms["column"][result.terms.index == term]
    return (terms_of(result).brief(owners.iloc[0], term) if len(owners) else term) + visit


def _on_departures(result: Selection) -> str:
    if (found := result.tipping_points) is None:
        return f"It was not checked what happens if values are {MNAR}."
    tipped = found.dropna(subset="departure").sort_values("departure", kind="stable")
    if tipped.empty:
        moved = naming(result).listed(dict.fromkeys(found["column"]))
        checked = _owners(result, found["term"])
        return f"No conclusion on {checked} changed when values of {moved} were taken as {MNAR}."
    own = variables_of(result).were_selected and not result.options["treatment"]
    whose = "the selected model's" if own else "the"
    names = _owners(result, tipped["term"])
    return f"If values are {MNAR}, {whose} conclusion on {names} could change."


def _owners(result: Selection, terms: pd.Series) -> str:
    coefficients = [_at_visit(result, term)[0] for term in terms]
    owners = result.terms["column"][result.terms.index.isin(coefficients)]
    return naming(result).listed(dict.fromkeys(owners))


def _compared(result: Selection) -> pd.DataFrame | None:
    """The one fit that the report calls the complete cases', beside that of all rows."""
    if result.sensitivity is not None and result.sensitivity.comparison is not None:
        return result.sensitivity.comparison
    if result.complete_case is None:
        return None
    own = result.terms[result.terms["column"] != ""]
    return own.join(result.complete_case[LIMITS].add_suffix("_complete"), how="inner")


def _on_complete_cases(result: Selection) -> str:
    if not result.selected:
        return ""
    if lacks_only_outcomes(result):
        return "Only outcomes are missing, so a complete-case analysis is the same analysis."
    if (both := _compared(result)) is None:
        return "The complete cases cannot support the model, so there is no fit to compare."
    if "differ" not in both:
        return ""
    if not both["differ"].any():
        where = ", where it can estimate them" * bool(both["gap"].isna().any())
        return f"A complete-case analysis gives the same effects, within sampling error{where}."
    names = naming(result).listed(dict.fromkeys(both["column"][both["differ"]]))
    return f"A complete-case analysis gives a different effect of {names}, beyond sampling error."


def _assumption(result: Selection) -> str:
    assumed = {
        "complete-case": "being complete does not depend on the outcome, given the predictors",
        "pairwise": "the chance of being complete is a function of the outcome times a function "
        "of the predictors",
    }.get(
        result.options["method"],
        "values are missing at random (MAR): whether one is missing depends only on what was "
        "observed. They are missing not at random if it also depends on the unseen value",
    )
    if "missingness_model" in result.details:
        assumed = "its own models of why values are missing not at random are right"
    return f"The analysis assumes that {assumed}. No data can show whether that holds."


def _tipping_points(result: Selection) -> Iterator[Block | None]:
    if (found := result.tipping_points) is None:
        return
    words, variables = naming(result), variables_of(result)
    checked = _owners(result, found["term"])
    yield Text(
        f"So the missing values of {words.listed(dict.fromkeys(found['column']))} were moved away "
        "from what the model expects, one variable at a time: a measurement by up to "
        f"{SHIFTS[-1]:g} standard deviations (SD), and a category until all had one level. "
        + "The outcome's were also moved in each arm alone. " * bool(found["among"].ne("").any())
        + "A scheduled visit that has no row counts as a missing outcome. "
        * bool(result.options.get("visits"))
        + f"A conclusion is whether a 95% confidence interval of the {variables.model} includes "
        f"no effect. That was checked for {checked}."
    )

    def show(row: Record) -> dict[str, str]:
        name = row["column"]
        if isnan(row["in_units"]):
            move = f"{row['departure']:.0%} of them set to {words.level(name, row['direction'])}"
        else:
            size = f"{number(row['in_units'], 2)} {words.unit(name)}".strip()
            move = f"{size} ({number(row['departure'], 2)} SD) {row['direction']} than expected"
        return {
            "Missing values of": words.variable(name) + _among(result, row["among"]),
            "Move": move,
            "Changes the conclusion on": _brief(result, row["term"]),
        }

    note = "Each is the least move that does. Judge whether it is plausible. Pairs that are not "
    note += "listed hold under every move tried."
    note += " The selection is not repeated." * variables.were_selected
    tipped = found.dropna(subset="departure").sort_values("departure", kind="stable")
    yield tabulate("tipping_points", "Tipping points", tipped, show, note=note)


def _among(result: Selection, arm: str) -> str:
    words = naming(result)
    for name in sorted(variables_of(result).passed, key=len, reverse=True) if arm else ():
        if arm.startswith(f"{name} = "):
            level = words.level(name, arm.removeprefix(f"{name} = "))
            return f", where {words.variable(name)} = {level}"
    return arm and f", where {arm}"


def _unmoved(result: Selection) -> Iterator[str]:
    """Each incomplete variable that has no tipping point, with the reason."""
    words, variables, found = naming(result), variables_of(result), result.tipping_points
    handling, model = result.handling or Handling(), variables.model
    if not result.options["sensitivity"]:
        yield "Any variable: the option `sensitivity` is off."
        return
    if result.options["method"] in ("complete-case", "pairwise"):
        yield f"Any variable: this method leaves out the {words.rows} with missing values."
        return
    moved = set() if found is None else set(found["column"])
    inside = [name for name in handling.missing if name in variables.in_model]
    if handling.n_without_outcome and "follow_up" in result.details:
        yield "The outcome: a missing time to an event is not modelled."
    elif handling.n_without_outcome:
        inside.append(result.outcome)
    if found is not None:
        reason = f"only the {MOST_COLUMNS} most incomplete variables are tried"
    elif result.selected and result.information is None:
        reason = f"that needs a maximum-likelihood fit of the {model}, which this run lacks"
    else:
        reason = f"no interval of the {model} excludes no effect, so there is nothing to overturn"
    following = [name for name in inside if name in handling.computed and name not in moved]
    if following:
        yield f"{words.listed(following)}: derived from other variables, whose values they follow."
    if left := [name for name in inside if name not in {*moved, *following}]:
        yield f"{words.listed(left)}: {reason}."
    if outside := [name for name in handling.missing if name not in variables.in_model]:
        quoted = result.findings.effects is not None and not result.options["treatment"]
        yield (
            f"{words.listed(outside)}: not in the {model}."
            + " Their missing values do bear on the table to quote." * quoted
        )
    if variables.were_screened:
        yield "Any variable that did not pass screening."
    if handling.censored:
        yield f"The values of {words.listed(handling.censored)} beyond a limit: they are censored."


def _comparison(result: Selection) -> Table | None:
    if (both := _compared(result)) is None or lacks_only_outcomes(result):
        return None
    words, variables = naming(result), variables_of(result)
    terms = replace(terms_of(result), scale=Scale.of(result.words))
    what = terms.scale.heading[0].lower() + terms.scale.heading[1:]
    modelled = "differ" not in both and "missingness_model" in result.details
    every = f"All {words.rows}, assuming {'MNAR' if modelled else 'MAR'}: {what}"

    complete = "Complete in what passed screening" if variables.were_screened else "Complete cases"

    def show(row: Record) -> dict[str, str]:
        cells = terms.cells(row) | {every: terms.show(row)}
        cells[f"{complete}: {what}"] = terms.show(row, "_complete")
        if "differ" in row:
            cells["Differ"] = ABSENT if isnan(row["gap"]) else "yes" if row["differ"] else "no"
        return cells

    note = "Complete cases here have the outcome and every variable"
    note += " that passed screening." if variables.were_screened else ", in the model or not."
    note += (
        " They are valid if being complete does not depend on the outcome, given the predictors. "
        "Agreement proves no assumption, since both fits can be biased alike."
    )
    note += " Whether two estimates differ is decided by Hausman's test." * ("differ" in both)
    shown = without_curves(result, both)
    if shown["estimate_complete"].isna().any():
        note += " A dash marks an effect that the complete cases do not bound."
    note += " A curve has no one number, and is left out here." * (len(shown) < len(both))
    note += " The intervals ignore the selection." * variables.were_selected
    title = f"The {variables.model} on all {words.rows} and on the complete cases"
    return tabulate("sensitivity", title, shown.reset_index(), show, note=note)


def _other_assumptions(result: Selection) -> Iterator[Block | None]:
    """What each assumption's own method makes of the same variables."""
    if (found := result.sensitivity) is None:
        return
    words, variables, table = naming(result), variables_of(result), found.table
    if variables.were_selected and table["assumption"].nunique() > 1:
        free = table[~table["column"].isin(result.options["keep"])]
        picks = free.pivot_table("selected", "column", "assumption", "first", sort=False)
        note = (
            "The methods differ in their tuning and in whom they use, so a difference here says "
            "nothing by itself about the missing values."
        )
        note += " All chose among the variables that passed screening." * variables.were_screened
        yield tabulate(
            "sensitivity_selection",
            "The selection, repeated under each assumption",
            picks.reset_index(),
            lambda row: (
                {"Variable": words.variable(row["column"])}
                | {
                    _SELECTED[name]: "yes" if row[name] else "no"
                    for name in _SELECTED
                    if name in row
                }
            ),
            note=note,
        )
    if result.options["method"] != "pairwise":
        yield _pairwise(result, table[(table["assumption"] == "pairwise") & table["selected"]])
    reasons = [
        f"{capital(name)}: not available. {reason}"
        for name, reason in found.unavailable.items()
        if variables.were_selected or name == "pairwise"
    ]
    yield Items(reasons, style="routine")


_SELECTED = {
    "missing at random": "Selected assuming MAR",
    "complete cases": "Selected among complete cases",
    "pairwise": "Selected by the pairwise method",
}


def _pairwise(result: Selection, rows: pd.DataFrame) -> Table | None:
    terms = terms_of(result).within(rows["column"])
    terms = replace(terms, scale=Scale.of(result.words, "pairwise"))
    note = (
        "This method lets the chance of being complete depend on unseen values, as a function of "
        "the outcome times a function of the predictors."
    )
    if variables_of(result).were_selected:
        note += " It makes its own selection, which its intervals ignore."
    if not terms.scale.ratios:
        note += (
            " Its estimates are slopes over the dispersion (the residual variance): compare their "
            "signs with the others, not their sizes."
        )
    return tabulate(
        "sensitivity_pairwise",
        "Pairwise estimates, which allow for one kind of MNAR",
        rows,
        lambda row: terms.cells(row) | {terms.scale.heading: terms.show(row)},
        note=note,
    )


def information(result: Selection) -> Table | None:
    if result.information is None:
        return None

    def show(row: Record) -> dict[str, str]:
        cells = {"Term": _brief(result, row["term"])}
        lost = row["fraction_missing"]
        cells["Information lost"] = ABSENT if isnan(lost) else Numeral(f"{lost:.0%}")
        if result.complete_case is not None:
            gain = row["precision_gain"]
            cells["Precision against complete cases"] = (
                ABSENT if isnan(gain) else Numeral(f"{gain:.2f} times")
            )
        return cells

    note = (
        "Information lost is the fraction of missing information: how much smaller the "
        "coefficient's variance would be if no value were missing, to within a few points, "
        "or about ten with robust standard errors."
    )
    if result.complete_case is not None:
        note += (
            " Precision is one over the variance: twice the precision is what twice as many "
            "complete cases would give."
        )
        if (result.information["precision_gain"] < 0.995).any():
            note += (
                " Below 1, the complete cases give the narrower interval, which can happen by "
                "chance, if they vary less, or if this fit's standard errors are robust ones."
            )
    title = f"What the missing values cost the {variables_of(result).model}"
    return tabulate("information", title, result.information.reset_index(), show, note=note)
