"""What a report adds for grouped rows: the groups' sizes, and how much they differ."""

from collections.abc import Iterator
from math import isnan, sqrt

from missel.report.figures.groups import caterpillar
from missel.report.html.blocks import Block, Facts, Fold, Record, Section, Text, tabulate
from missel.report.prose.patients import TABLE, Owners
from missel.report.prose.wording import number, quoted, shorten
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
    name = quoted(facts["column"])
    if isnan(facts["variance"]):
        return [f"Effects are averages over the groups of {name}, whose rows may be correlated."]
    return [f"Each {name} has a random intercept, so effects are within a group."]


def sections(result: Selection) -> Iterator[Section]:
    if (facts := _facts(result)) is None:
        return
    values = {
        "Groups with an outcome": f"{facts['groups']:,} of {quoted(facts['column'])}",
        "Rows in a group": f"{facts['smallest']:,} to {facts['largest']:,}, with a median of "
        f"{facts['median']:,g}",
        "Constant within groups": shorten(facts["group_level_columns"].replace(" + ", ", "), 300)
        or "no column",
    }
    if isnan(facts["variance"]):
        text = (
            "This family has no random intercept. The intervals are cluster-robust, and a "
            "criterion charges each column its usual price times its design effect."
        )
        yield Section("Groups", [Text(text), Facts(values)])
        return
    values["Variance of the intercept"] = (
        f"{number(facts['variance'])} (standard deviation {number(sqrt(facts['variance']))})"
    )
    values["Intraclass correlation"] = f"{facts['intraclass_correlation']:.2f}"
    ratios, intercepts = result.words.ratios, result.details["group_intercepts"]
    text = (
        "An effect compares two rows of one group. That of a column which is constant within "
        "groups compares two groups with the same intercept. The intraclass correlation is the "
        "groups' share of the variance that the model's columns leave"
        f"{', on the scale of the linear predictor' * ratios}."
    )
    blocks: list[Block | None] = [Text(text), Facts(values)]
    if facts["variance"]:
        unit = "Intercept" + " (log ratio)" * ratios
        table = tabulate("group_intercepts", "Each group's intercept", intercepts)
        figure = caterpillar(intercepts[intercepts["rows"] > 0], facts["column"], unit)
        blocks += [figure, Fold("Each group's intercept", [table], printed=False)]
    yield Section("Groups", blocks)
