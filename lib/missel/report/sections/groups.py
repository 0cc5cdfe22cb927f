"""What a report adds for grouped rows: the groups' sizes, and how much they differ."""

from collections.abc import Iterator
from math import isnan, sqrt

import pandas as pd

from missel.report.figures.groups import caterpillar
from missel.report.html.blocks import Block, Facts, Fold, Record, Section, Table, Text, tabulate
from missel.report.prose.groups import Grouped
from missel.report.prose.naming import naming
from missel.report.prose.patients import TABLE, Owners
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import Numeral, fixed, number, shorten
from missel.selection.result import Selection

TABLES = frozenset({"groups", "group_covariance", "group_intercepts", TABLE})
"""The result's details that are shown here."""


def tiles(result: Selection) -> dict[str, str]:
    grouped, owners = Grouped.of(result), Owners.of(result)
    found = {f"{owners.unit.capitalize()}s": f"{owners.count:,}"} if owners else {}
    if grouped is None:
        return found
    found = found or {"Groups": f"{grouped.facts['groups']:,}"}
    return found | _correlation(grouped) if grouped.is_mixed else found


def _correlation(grouped: Grouped) -> dict[str, str]:
    name = "Mean correlation of visits" if grouped.visits else "Intraclass correlation"
    return {name: f"{grouped.facts['intraclass_correlation']:.2f}"}


def setting(result: Selection) -> list[str]:
    """What the effects compare."""
    return list(grouped.setting()) if (grouped := Grouped.of(result)) else []


def sections(result: Selection) -> Iterator[Section]:
    if (grouped := Grouped.of(result)) is None:
        return
    words, facts = naming(result), grouped.facts
    constant = filter(None, facts["group_level_columns"].split(" + "))
    values = {
        "Groups with an outcome": f"{facts['groups']:,} ({words.said(facts['column'])})",
        f"{words.heading} in a group": (
            f"{facts['smallest']:,} to {facts['largest']:,}, with a median of {facts['median']:,g}"
        ),
        "Constant within groups": shorten(", ".join(map(words.variable, constant)), 300)
        or "no variable",
    }
    if grouped.outer:
        values["Nested in"] = f"{facts['outer_groups']:,} groups ({grouped.outer})"
    if not grouped.is_mixed:
        text = "This family has no random intercept. The intervals are cluster-robust."
        if variables_of(result).were_selected:
            text += " A criterion charges each variable its usual price times its design effect."
        yield Section("Groups", [Text(text), Facts(values)])
        return
    simple = not (grouped.slopes or grouped.visits or grouped.role == "random")
    if simple:
        values["Variance of the intercept"] = (
            f"{number(facts['variance'])} (standard deviation {number(sqrt(facts['variance']))})"
        )
    blocks: list[Block | None] = [Text(_meaning(grouped)), Facts(values | _correlation(grouped))]
    blocks += [] if simple else [_covariance(grouped)]
    if not grouped.visits and (facts["variance"] or not simple):
        blocks += _intercepts(grouped)
    yield Section("Groups", blocks)


def _meaning(grouped: Grouped) -> str:
    if grouped.visits:
        return (
            f"Each visit has a variance of its own, and each pair a correlation. A {grouped.unit} "
            "who dropped out contributes the visits that they had, which is valid if dropping out "
            "depends only on what was observed."
        )
    result = grouped.result
    text = (
        f"An effect compares two {naming(result).rows} of one group. That of a variable which is "
        "constant within groups compares two groups with the same "
        f"{'random effects' if grouped.slopes else 'intercept'}. The intraclass correlation is the "
        "groups' share of the variance that the model's variables "
        f"leave{', on the scale of the linear predictor' * result.words.ratios}."
    )
    if grouped.slopes:
        text += (
            f" The effect of {grouped.slopes} is the mean of the groups' own slopes, of which "
            "about 95% lie within two standard deviations of it."
        )
    return text


def _covariance(grouped: Grouped) -> Table | None:
    """One row an effect, with its correlations with those above it."""
    result, facts, words = grouped.result, grouped.facts, naming(grouped.result)
    pairs = result.details["group_covariance"]
    own = pairs[(pairs["level"] == facts["column"]) & (pairs["first"] != pairs["second"])]
    correlations = own.set_index(["first", "second"])["correlation"].to_dict()

    def name(level: str, effect: str) -> str:
        if level != facts["column"]:
            return f"Intercept of {grouped.outer}" if level else "Residual"
        if grouped.visits:
            return words.level(result.options["visits"], effect)
        if effect == "intercept":
            return "Intercept" if grouped.slopes else f"Intercept of {words.said(level)}"
        return f"Slope of {words.said(effect)}"

    def show(row: Record) -> dict[str, str]:
        cells = {
            words.variable(result.options["visits"]) if grouped.visits else "Effect": name(
                row["level"], row["first"]
            ),
            "Standard deviation": number(sqrt(row["covariance"])),
        }
        for other in dict.fromkeys(own["first"]):
            value = correlations.get((other, row["first"]), float("nan"))
            blank = isnan(value) or row["level"] != facts["column"]
            heading = name(facts["column"], other)
            heading = heading if grouped.visits else heading[0].lower() + heading[1:]
            cells[f"Correlation with {heading}"] = Numeral("") if blank else fixed(value, 2)
        return cells

    note = "They are on the scale of the log ratios. " * result.words.ratios
    note += f"The intercept is that where {grouped.slopes} is 0." * bool(grouped.slopes)
    title = "Covariance of the visits" if grouped.visits else "Random effects"
    variances = pairs[pairs["first"] == pairs["second"]]
    return tabulate("group_covariance", title, variances, show, note=note.strip())


def _intercepts(grouped: Grouped) -> list[Block | None]:
    words, unit = naming(grouped.result), "Intercept" + " (log ratio)" * grouped.result.words.ratios
    intercepts: pd.DataFrame = grouped.result.details["group_intercepts"]
    title = "Each group's intercept" + " and slopes" * bool(grouped.slopes)
    headed = intercepts.rename(columns={"rows": words.rows, "intercept": unit})
    figure = caterpillar(
        intercepts[intercepts["rows"] > 0], words.variable(grouped.facts["column"]), unit
    )
    return [figure, Fold(title, [tabulate("group_intercepts", title, headed)], printed=False)]
