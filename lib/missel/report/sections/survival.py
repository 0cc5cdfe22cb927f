"""What a report adds for a time to an event: follow-up, curves and a check of proportionality."""

from collections.abc import Iterator
from math import isnan

import pandas as pd

from missel.inference.proportional_hazards import PROPORTIONAL_HAZARDS
from missel.report.figures.drawing import picture
from missel.report.figures.survival import survival_curves
from missel.report.html.blocks import Block, Facts, Fold, Record, Section, Text, tabulate
from missel.report.prose.naming import naming
from missel.report.prose.outcome import event_name, terms_of
from missel.report.prose.patients import Owners
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import number, p_value, series
from missel.report.sections.findings import warning_links
from missel.selection.result import Selection

TABLES = frozenset(
    {
        "follow_up", "kaplan_meier", "numbers_at_risk", "proportional_hazards",
        "cumulative_incidence", "incidence_by_cause", "competing_hazards", "matched_sets",
    }
)  # fmt: skip
"""The result's details that are shown here."""


def follow_up(result: Selection) -> Record | None:
    """None unless the outcome is a time to an event."""
    table = result.details.get("follow_up")
    return None if table is None else {str(k): v for k, v in table.to_dict("records")[0].items()}


def tiles(result: Selection) -> dict[str, str]:
    if (sets := result.details.get("matched_sets")) is not None:
        return {"Matched sets": f"{sets['informative'].iloc[0]:,}"}
    facts = follow_up(result)
    if facts is None:
        return {}
    found = {"Events": f"{facts['events']:,}"}
    measured_apart = result.averaged or result.external  # Its own figure is the one to read.
    if result.selected and not measured_apart and not isnan(facts["concordance"]):
        found["Concordance"] = f"{facts['concordance']:.2f}"
    return found


def sections(result: Selection) -> Iterator[Section]:
    if (facts := follow_up(result)) is not None:
        yield _survival(result, facts)
        if "incidence_by_cause" in result.details:
            yield _competing(result, facts)
    if "proportional_hazards" in result.details:
        yield _proportionality(result)


def _survival(result: Selection, facts: Record) -> Section:
    words, owners, event = naming(result), Owners.of(result), event_name(result)
    successive = owners is not None and owners.successive
    recurrent = facts.get("first_events", facts["events"]) < facts["events"]
    among, unit = words.counted(facts["rows"]), words.unit(facts["time"])
    each = f" per {words.row}" * (owners is not None and not successive)
    if owners is not None:
        counted = owners.counted(owners.with_outcome)
        among = f"{counted} ({among})" if successive else f"{among}, from {counted}"

    def time(value: float) -> str:
        return "not reached" if isnan(value) else f"{number(value)} {unit}".strip()

    values = {"Events": f"{facts['events']:,} in {among}"}
    if recurrent:
        values["Patients with an event"] = f"{facts['first_events']:,}"
    if competes := "competing_events" in facts:
        values["Competing events"] = f"{facts['competing_events']:,}"
    values |= {
        f"Median follow-up{each} (reverse Kaplan-Meier)": time(facts["median_follow_up"]),
        f"Median time to {'the first event' if recurrent else event}": time(
            facts["median_survival"]
        ),
        "Total time at risk": time(facts["time_at_risk"]),
    }
    in_unit = unit or f"the unit of the variable {words.said(facts['time'])}"
    blocks: list[Block | None] = [
        Text(f"Times are in {in_unit}.{_on_rows(result, facts)}"),
        Facts(values),
    ]
    stem, title = _kind(facts)
    if f"{stem}_by_arm" in result.diagnostics:
        blocks += _by_arm(result, facts)
    if "Concordance" in tiles(result):
        within = " of one stratum" * bool(facts["baseline_strata"])
        blocks.append(
            Text(
                f"The {variables_of(result).model}'s concordance (Harrell's C) is "
                f"{facts['concordance']:.3f}: in that share of the comparable pairs{within}, the "
                "one with the higher risk score had the event first. Chance gives 0.5. It is "
                f"measured in the {words.rows} that the model was made from, and so is optimistic."
                + " A competing event ends follow-up here, as censoring does."
                * competes
            )
        )
    caption = "The model has no variable, so there is one curve."
    if result.selected:
        title += "s, by risk score"
        caption = (
            f"{words.heading} are grouped by the model's risk score, in thirds where ties allow. "
            "The score was fitted to them, so the curves lie further apart than they would in new "
            "ones."
        )
        caption += " A patient whose score changes can move to another group." * successive
    curves, counts = result.details[stem], result.details["numbers_at_risk"]
    return Section(
        "Survival", [*blocks, *_curves(result, facts, "", curves, counts, title, caption)]
    )


def _kind(facts: Record) -> tuple[str, str]:
    """The stem of the curves' tables, and what one curve is called."""
    if "competing_events" in facts:
        return "cumulative_incidence", "Cumulative incidence curve"
    return "kaplan_meier", "Kaplan-Meier curve"


def _competing(result: Selection, facts: Record) -> Section:
    words, terms, event = naming(result), terms_of(result), event_name(result)
    table, counts = result.details["incidence_by_cause"], result.details["numbers_at_risk"]
    names = {cause: words.stated(result.outcome, cause) for cause in table["cause"].unique()}
    text = (
        f"After {series(list(names.values())[1:])}, {event} can no longer occur. So the hazard "
        f"ratios are cause-specific: they compare the rate of {event} among those who are still "
        "free of every event. Risks are cumulative incidences, and depend on the competing hazards "
        "too. A variable that raises those can lower the risk without any effect on the event."
    )
    curves = table.assign(group=table["cause"].map(names))
    everyone = counts.groupby("time", as_index=False)["at_risk"].sum().assign(group="all")
    axes = words.with_unit(facts["time"]), "Cumulative incidence"
    caption = "Aalen-Johansen estimates, not adjusted for any variable."
    caption += " The curves are weighted and the counts are not." * bool(result.options["weights"])
    title = "Cumulative incidence of each event"
    blocks: list[Block | None] = [
        Text(text),
        picture(
            "incidence_by_cause", title, caption, lambda: survival_curves(curves, everyone, *axes)
        ),
        Fold(
            "The numbers behind the curves",
            [tabulate("incidence_by_cause", title, table)],
            printed=False,
        ),
    ]
    if (hazards := result.details.get("competing_hazards")) is not None:
        terms = terms.within(list(hazards["column"]))

        def show(row: Record) -> dict[str, str]:
            effect = {terms.scale.heading: terms.show(row)}
            return {"Event": names[row["cause"]]} | terms.cells(row) | effect

        note = "Nothing was selected for a competing event: its hazard holds every variable"
        note += " that passed screening." if variables_of(result).were_screened else "."
        heading = "Hazard ratios of the competing events"
        blocks.append(tabulate("competing_hazards", heading, hazards, show, most=60, note=note))
    return Section("Competing events", blocks)


def _by_arm(result: Selection, facts: Record) -> list[Block | None]:
    words, owners = naming(result), Owners.of(result)
    stem, curve = _kind(facts)
    tables = [result.diagnostics[f"{name}_by_arm"] for name in (stem, "numbers_at_risk")]
    name = tables[0]["column"].iloc[0]
    curves, counts = (
        own.drop(columns="column").assign(group=[words.group(name, k) for k in own["group"]])
        for own in tables
    )
    caption = "The curves are not adjusted for any other variable."
    if result.handling and (lacking := result.handling.missing.get(name)):
        caption += f" Left out: {words.counted(lacking)} with a missing {words.said(name)}."
    if owners and owners.successive:
        caption += f" A patient whose {words.said(name)} changes moves to the other curve."
    title = f"{curve}s, by {words.variable(name)}"
    return _curves(result, facts, "_by_arm", curves, counts, title, caption)


def _curves(
    result: Selection,
    facts: Record,
    suffix: str,
    curves: pd.DataFrame,
    counts: pd.DataFrame,
    title: str,
    caption: str,
) -> list[Block | None]:
    words, owners = naming(result), Owners.of(result)
    if owners is not None and owners.successive:
        caption += " The numbers at risk are patients."
        recurrent = facts.get("first_events", facts["events"]) < facts["events"]
        caption += " The curves and the counts end at a patient's first event." * recurrent
    elif owners is not None:
        caption += (
            f" The numbers at risk are {words.rows}, of which a {owners.unit} can have several."
        )
    caption += " Each curve pools the strata." * bool(facts["baseline_strata"])
    caption += " The curves are weighted and the counts are not." * bool(result.options["weights"])
    if facts["entry"] and not (owners and owners.successive):
        caption += " Under delayed entry, a curve's start is unsteady where few are at risk."
    share = "Share free of" if "survival" in curves else "Risk of"
    caption += " The Aalen-Johansen estimate allows for competing events." * ("incidence" in curves)
    axes, stem = (words.with_unit(facts["time"]), f"{share} {event_name(result)}"), _kind(facts)[0]
    counts_shown, curves_shown = (own.rename(columns={"time": axes[0]}) for own in (counts, curves))
    tables = [
        tabulate(
            f"numbers_at_risk{suffix}", "Numbers at risk, and events so far", counts_shown, most=30
        ),
        tabulate(f"{stem}{suffix}", "The curves", curves_shown),
    ]
    return [
        picture(f"{stem}{suffix}", title, caption, lambda: survival_curves(curves, counts, *axes)),
        Fold("The numbers behind the curves", tables, printed=False),
    ]


def _on_rows(result: Selection, facts: Record) -> str:
    """Start-stop rows may be patients or their intervals, and only an option says which."""
    if not facts["entry"] or result.options.get("groups") or result.options.get("clusters"):
        return ""
    return (
        " Each row of the data counts as a patient here. If a patient has several rows, name the "
        "variable that identifies patients under the option `groups`."
    )


def _proportionality(result: Selection) -> Section:
    table = result.details["proportional_hazards"]
    words, model = naming(result), variables_of(result).model
    verdict = (
        f"No variable of the {model} shows an effect that changes with time. With few events, the "
        "test can miss one."
    )
    if failing := list(table["column"][table["fails"]]):
        verdict = (
            f"The effect of {words.listed(failing)} changes with time, so its hazard ratio is an "
            "average over this follow-up."
        )

    def show(row: Record) -> dict[str, str]:
        return {
            "Variable": words.variable(row["column"]),
            "Chi-square": number(row["chi_square"]),
            "df": number(row["df"]),
            "p": p_value(row["p_value"]),
            "Adjusted p": p_value(row["adjusted_p_value"]),
            "Proportional": "no" if row["fails"] else "not rejected",
        }

    note = (
        "Each is a score test of a trend in the log hazard ratio over Kaplan-Meier time. A "
        "variable fails if its p-value, adjusted for the number of tests by Holm's method, is "
        "below 0.05."
    )
    title = "Tests of proportional hazards"
    blocks = [
        Text(verdict, see=warning_links(result, lambda note: note.kind == PROPORTIONAL_HAZARDS)),
        tabulate("proportional_hazards", title, table, show, most=100, note=note),
    ]
    return Section("Proportional hazards", blocks)
