"""What a report adds for a time to an event: follow-up, curves and a check of proportionality."""

from collections.abc import Iterator
from math import isnan

from missel.inference.proportional_hazards import PROPORTIONAL_HAZARDS
from missel.readers.frames import count_of
from missel.report.figures.survival import survival_curves
from missel.report.html.blocks import Block, Facts, Fold, Record, Section, Text, tabulate
from missel.report.prose.patients import Owners
from missel.report.prose.wording import number, p_value, quoted
from missel.selection.result import Selection

TABLES = frozenset({"follow_up", "kaplan_meier", "numbers_at_risk", "proportional_hazards"})
"""The result's details that are shown here."""


def follow_up(result: Selection) -> Record | None:
    """None unless the outcome is a time to an event."""
    table = result.details.get("follow_up")
    return None if table is None else {str(k): v for k, v in table.to_dict("records")[0].items()}


def tiles(result: Selection) -> dict[str, str]:
    facts = follow_up(result)
    if facts is None:
        return {}
    found = {"Events": f"{facts['events']:,}"}
    if result.selected and not isnan(facts["concordance"]):
        found["Concordance"] = f"{facts['concordance']:.2f}"
    return found


def sections(result: Selection) -> Iterator[Section]:
    if (facts := follow_up(result)) is not None:
        yield _survival(result, facts)
    if "proportional_hazards" in result.details:
        yield _proportionality(result)


def _survival(result: Selection, facts: Record) -> Section:
    unit, owners = quoted(facts["time"]), Owners.of(result)
    successive = owners is not None and owners.successive
    recurrent = facts.get("first_events", facts["events"]) < facts["events"]
    among, each = (
        count_of(facts["rows"], "row"),
        " of a row" * (owners is not None and not successive),
    )
    if owners is not None:
        counted = owners.counted(owners.with_outcome)
        among = f"{counted} ({among})" if successive else f"{among}, from {counted}"
    values = {"Events": f"{facts['events']:,} in {among}"}
    if recurrent:
        values["Patients with an event"] = f"{facts['first_events']:,}"
    values |= {
        f"Median follow-up{each} (reverse Kaplan-Meier)": _median(facts["median_follow_up"]),
        f"Median time to the {'first ' * recurrent}event": _median(facts["median_survival"]),
        "Total time at risk": number(facts["time_at_risk"]),
    }
    blocks: list[Block | None] = [
        Text(f"Follow-up is the column {unit}, and keeps its unit.{_on_rows(result, facts)}"),
        Facts(values),
    ]
    caption = "The model has no column, so all rows share one curve."
    if result.selected:
        caption = (
            "Rows are grouped by the model's risk score, in thirds where ties allow. The score was "
            "fitted to these rows, so the curves lie further apart than they would in new ones."
        )
    if "Concordance" in tiles(result):
        within = " of one stratum" * bool(facts["baseline_strata"])
        blocks.append(
            Text(
                f"The concordance (Harrell's C) is {facts['concordance']:.3f}: in that share of "
                f"the comparable pairs of rows{within}, the one with the higher risk score had the "
                "event first. Chance gives 0.5. It is measured on the fitted rows, and so is "
                "optimistic. A row with holes is scored from its other columns, not its outcome."
            )
        )
    if successive:
        caption += " The numbers at risk are patients."
        caption += " One whose score changes can move to another group." * bool(result.selected)
        caption += " The curves and the counts end at a patient's first event." * recurrent
    elif owners is not None:
        caption += f" The numbers at risk are rows, of which a {owners.unit} can have several."
    caption += " Each curve pools the strata." * bool(facts["baseline_strata"])
    caption += " The curves are weighted and the counts are not." * bool(result.options["weights"])
    if facts["entry"] and not successive:
        caption += " Under delayed entry, a curve's start is unsteady where few rows are at risk."
    curves, counts = result.details["kaplan_meier"], result.details["numbers_at_risk"]
    tables = [
        tabulate("numbers_at_risk", "Numbers at risk, and events so far", counts, most=30),
        tabulate("kaplan_meier", "The curves", curves),
    ]
    blocks += [
        survival_curves(curves, counts, facts["time"], caption),
        Fold("The numbers behind the curves", tables, printed=False),
    ]
    return Section("Survival", blocks)


def _on_rows(result: Selection, facts: Record) -> str:
    """Start-stop rows may be patients or their intervals, and only an option says which."""
    if not facts["entry"] or result.options.get("groups") or result.options.get("clusters"):
        return ""
    return (
        " Each row counts as a patient here. If a patient has several rows, name the column that "
        "identifies patients under the option groups."
    )


def _median(value: float) -> str:
    return "not reached" if isnan(value) else number(value)


def _proportionality(result: Selection) -> Section:
    table = result.details["proportional_hazards"]
    said = [n.message for n in result.notes if n.kind == PROPORTIONAL_HAZARDS]
    verdict = (
        "No column shows an effect that changes with time. With few events, the test can miss one."
    )

    def show(row: Record) -> dict[str, str]:
        return {
            "Column": row["column"],
            "Chi-square": number(row["chi_square"]),
            "df": number(row["df"]),
            "p": p_value(row["p_value"]),
            "Adjusted p": p_value(row["adjusted_p_value"]),
            "Proportional": "no" if row["fails"] else "not rejected",
        }

    note = (
        "Each is a score test of a trend in the log hazard ratio over Kaplan-Meier time. A column "
        "fails if its p-value, adjusted for the number of columns by Holm's method, is below 0.05."
    )
    title = "Tests of proportional hazards"
    blocks = [
        Text(said[0] if said else verdict),
        tabulate("proportional_hazards", title, table, show, most=100, note=note),
    ]
    return Section("Proportional hazards", blocks)
