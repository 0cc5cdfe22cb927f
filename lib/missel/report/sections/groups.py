"""What a report adds for grouped rows: the groups' sizes, and how much they differ."""

from collections.abc import Iterator
from math import isnan, sqrt

from missel.report.figures.groups import caterpillar
from missel.report.html.blocks import Block, Facts, Fold, Record, Section, Text, tabulate
from missel.report.prose.naming import naming
from missel.report.prose.patients import TABLE, Owners
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import number, shorten
from missel.selection.result import Selection

TABLES = frozenset({"groups", "group_intercepts", TABLE})
"""The result's details that are shown here."""


def _facts(result: Selection) -> Record | None:
    table = result.details.get("groups")
    return None if table is None else {str(k): v for k, v in table.to_dict("records")[0].items()}


def tiles(result: Selection) -> dict[str, str]:
    facts, owners = _facts(result), Owners.of(result)
    found = {f"{owners.unit.capitalize()}s": f"{owners.count:,}"} if owners else {}
    if facts is None:
        return found
    found, correlation = (
        found or {"Groups": f"{facts['groups']:,}"},
        facts["intraclass_correlation"],
    )
    return found if isnan(correlation) else found | {"Intraclass correlation": f"{correlation:.2f}"}


def setting(result: Selection) -> list[str]:
    """What the effects compare."""
    if (facts := _facts(result)) is None:
        return []
    name = naming(result).said(facts["column"])
    if isnan(facts["variance"]):
        return [
            f"Effects are averages over the groups of {name}, whose {naming(result).rows} may be "
            "correlated."
        ]
    unit = owners.unit if (owners := Owners.of(result)) else "group"
    return [f"Each {unit} has a random intercept, so effects are within a {unit}."]


def sections(result: Selection) -> Iterator[Section]:
    if (facts := _facts(result)) is None:
        return
    words = naming(result)
    constant = filter(None, facts["group_level_columns"].split(" + "))
    values = {
        "Groups with an outcome": f"{facts['groups']:,} ({words.said(facts['column'])})",
        f"{words.heading} in a group": (
            f"{facts['smallest']:,} to {facts['largest']:,}, with a median of {facts['median']:,g}"
        ),
        "Constant within groups": shorten(", ".join(map(words.variable, constant)), 300)
        or "no variable",
    }
    if isnan(facts["variance"]):
        text = "This family has no random intercept. The intervals are cluster-robust."
        if variables_of(result).were_selected:
            text += " A criterion charges each variable its usual price times its design effect."
        yield Section("Groups", [Text(text), Facts(values)])
        return
    values["Variance of the intercept"] = (
        f"{number(facts['variance'])} (standard deviation {number(sqrt(facts['variance']))})"
    )
    values["Intraclass correlation"] = f"{facts['intraclass_correlation']:.2f}"
    ratios, intercepts = result.words.ratios, result.details["group_intercepts"]
    text = (
        f"An effect compares two {words.rows} of one group. That of a variable which is constant "
        "within groups compares two groups with the same intercept. The intraclass correlation is "
        "the groups' share of the variance that the model's variables "
        f"leave{', on the scale of the linear predictor' * ratios}."
    )
    blocks: list[Block | None] = [Text(text), Facts(values)]
    if facts["variance"]:
        unit = "Intercept" + " (log ratio)" * ratios
        headed = intercepts.rename(columns={"rows": words.rows, "intercept": unit})
        table = tabulate("group_intercepts", "Each group's intercept", headed)
        figure = caterpillar(
            intercepts[intercepts["rows"] > 0], words.variable(facts["column"]), unit
        )
        blocks += [figure, Fold("Each group's intercept", [table], printed=False)]
    yield Section("Groups", blocks)
