"""What was asked of the model beyond its coefficients: marginal effects, contrasts, joint tests."""

from collections.abc import Iterator
from math import isnan, nan

import pandas as pd

from missel.effects.contrasts import OUTCOME, Contrasted
from missel.effects.joint_tests import WITH_INTERACTIONS
from missel.effects.standardise import Standardised
from missel.report.figures.forest import Line, forest_plot
from missel.report.html.blocks import (
    Block,
    Items,
    Record,
    Section,
    Table,
    Text,
    section_link,
    tabulate,
)
from missel.report.prose.comparisons import (
    MeasureWords,
    compared_rows,
    in_words,
    setting_of,
    source,
    value_of,
)
from missel.report.prose.effects import LIMITS, Scale
from missel.report.prose.naming import naming
from missel.report.prose.outcome import outcome_name, terms_of
from missel.report.prose.pairs import PairSearch
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import ABSENT, Numeral, capital, number, p_value
from missel.selection.result import Selection

TITLE = "Comparisons"
MOST_ROWS, MOST_SENTENCES = 60, 4
_NOTHING, _REFERENCE = Numeral(""), Numeral("reference")


def comparisons(result: Selection) -> Section | None:
    found = [*asked_for(result), _joint_tests(result)]
    return Section(TITLE, found) if any(found) else None


def on_treatment(result: Selection) -> Text | None:
    """For the answer: its effect on the outcome's own scale, where the model's is a ratio."""
    for found in result.comparisons.marginal_effects if result.words.ratios else ():
        shown = MeasureWords(result, found.table["measure"].iloc[0], "time" in found.table)
        if found.column == result.options["treatment"] and (said := in_words(shown, found)):
            return Text(" ".join(said[:MOST_SENTENCES]), see=[section_link(TITLE)])
    return None


def asked_for(result: Selection, drawn: bool = True) -> Iterator[Block | None]:
    """The tables of the options `marginal_effects` and `contrasts`, and if `drawn` the rest."""
    count = 0
    for found in result.comparisons.marginal_effects:
        for measure in dict.fromkeys(found.table["measure"]):
            count += 1
            name = "marginal_effects" + f"_{count}" * (count > 1)
            yield from _marginal(
                MeasureWords(result, measure, "time" in found.table), found, name, drawn
            )
    if result.comparisons.contrasts:
        yield from _contrasts(result, drawn)


def _marginal(
    shown: MeasureWords, found: Standardised, name: str, drawn: bool
) -> Iterator[Block | None]:
    result, words, column = shown.result, naming(shown.result), found.column
    rows = compared_rows(found, shown.measure)

    def where(row: Record) -> dict[str, str]:
        subgroup = found.subgroups[row["subgroup"]]
        cells = {"Subgroup": setting_of(words, subgroup)} if subgroup else {}
        cells |= {"Time": shown.time(row)} if shown.is_timed else {}
        return cells | (
            {"Outcome": words.level(result.outcome, row[OUTCOME])} if OUTCOME in row else {}
        )

    def show(record: Record) -> dict[str, str]:
        own, cells = record["own"], where(record["own"]["mean"])
        level = words.variable(column)
        cells[level + " " * (level in (*cells, "p"))] = value_of(
            words, column, own["mean"]["level"]
        )
        cells[shown.heading(capital(shown.name), "mean")] = shown.show(own["mean"])
        gap, ratio = own.get("difference"), own.get("ratio")
        cells[shown.heading("Difference", "difference")] = shown.show(gap) if gap else _REFERENCE
        cells["p"] = p_value(gap["p_value"]) if gap else _NOTHING
        if shown.has_ratio:
            cells["Ratio (95% CI)"] = shown.show(ratio) if ratio else _REFERENCE
        return cells

    among = "each subgroup's" if any(found.subgroups) else "all the"
    title = f"Standardised {shown.subject}, by {words.said(column)}"
    title += f" within each {words.listed(found.subgroups[0])}" * any(found.subgroups)
    note = (
        f"CI: confidence interval. Each row is the model's prediction if {among} {words.rows} had "
        "that value and kept their other variables, averaged over them. The p-value is the "
        "difference's. It is a causal effect only if the model holds every confounder, and no "
        f"consequence of {words.said(column)}. {source(result)}"
    )
    yield tabulate(
        name, title, pd.DataFrame({"own": rows}), show, most=MOST_ROWS, note=note.strip()
    )
    if drawn and any(found.subgroups):
        lines = [
            Line(
                "; ".join(where(own["mean"]).values()),
                " vs ".join(
                    value_of(words, column, own[k]["level"]) for k in ("mean", "reference")
                ),
                shown.show(own["difference"]),
                shown.limits(own["difference"]),
            )
            for own in rows
            if "difference" in own
        ]
        scale = Scale(shown.heading("Difference", "difference").removesuffix(" (95% CI)"), False)
        yield forest_plot(lines, scale, "Differences by subgroup", f"{title}.", f"{name}_forest")
    elif drawn:
        yield Items(in_words(shown, found)[:MOST_SENTENCES], "In words")


def _contrasts(result: Selection, drawn: bool) -> Iterator[Block | None]:
    found, scale = result.comparisons.contrasts, terms_of(result).scale
    rows = pd.concat([_worded(result, own) for own in found], ignore_index=True)
    is_tested, is_divided = any(rows["heterogeneity"].notna()), any(rows["subgroup"])

    def effect(row: Record) -> str:
        return Numeral("no finite estimate") if row["unbounded"] else scale.show(row)

    def show(row: Record) -> dict[str, str]:
        cells = {"Variable": row["variable"], "Comparison": row["comparison"]}
        cells |= {"Subgroup": row["subgroup"] or "all"} if is_divided else {}
        cells |= {
            scale.heading: effect(row),
            "p": ABSENT if row["unbounded"] else p_value(row["p_value"]),
        }
        if is_tested:
            p = row["heterogeneity"]
            cells["p for interaction"] = _NOTHING if isnan(p) else p_value(p)
        return cells

    notes = ["CI: confidence interval. Any further variable that interacts is at its mean."]
    notes += [
        "The p-value for interaction tests that a comparison is equal in its subgroups."
    ] * is_tested
    if any(own.is_assumed_equal for own in found):
        notes.append(
            "Where subgroups share an estimate, the model assumes so: it has no such interaction."
        )
    title = f"Contrasts: {scale.plural.lower()} {'for' if scale.ratios else 'in'} "
    title += outcome_name(result)
    note = " ".join([*notes, source(result)]).strip()
    yield tabulate("contrasts", title, rows, show, most=MOST_ROWS, note=note)
    if drawn:
        lines = [
            Line(
                row["subgroup"] or row["variable"],
                row["comparison"]
                if not row["subgroup"] or rows["variable"].nunique() == 1
                else f"{row['variable']} {row['comparison']}",
                effect(row),
                [nan if row["unbounded"] else row[key] for key in LIMITS],
            )
            for row in rows.to_dict("records")
        ]
        yield forest_plot(
            lines, scale, "Forest plot of the contrasts", f"{title}.", "contrasts_forest"
        )


def _worded(result: Selection, own: Contrasted) -> pd.DataFrame:
    """A column that has one value in both settings names a subgroup."""
    words = naming(result)
    same = {name: value for name, value in own.of.items() if value == own.against[name]}
    names = [name for name in own.of if name not in same]
    sides = (
        " and ".join(value_of(words, n, side[n]) for n in names) for side in (own.of, own.against)
    )
    comparison = " vs ".join(sides)
    if own.level is not None:
        comparison += f", for {words.level(result.outcome, own.level)}"
    return own.table.assign(
        variable=" and ".join(map(words.variable, names)),
        comparison=comparison,
        subgroup=[setting_of(words, same | within) for within in own.subgroups],
        heterogeneity=[own.heterogeneity] + [nan] * (len(own.table) - 1),
        unbounded=own.unbounded,
    )


def _joint_tests(result: Selection) -> Table | None:
    """If they add to the table to quote, and owe nothing to a selection."""
    words, selected = naming(result), variables_of(result).were_selected
    if (tests := result._valid_tests()) is None:
        return None
    derived = [words.parents[name] for name in tests.index if name in words.parents]
    if not derived and (result.findings.effects is not None or (tests["df"] == 1).all()):
        return None
    if selected:  # The treatment has one p-value, which is the selected model's.
        tests = tests.drop(index=result.options["treatment"] or [])

    def show(row: Record) -> dict[str, str]:
        name = row["column"].removesuffix(WITH_INTERACTIONS)
        parents, tested = {*words.parents.get(name, ())}, "Any effect"
        if name != row["column"]:
            tested = "Any effect, alone or in an interaction"
        elif parents:
            tested = "Interaction" if len(parents) > 1 else "Departure from a straight line"
            tested += ", on average" * any(len(parents) > 1 and parents < {*own} for own in derived)
        else:
            tested += ", straight or curved" * any({name} == {*own} for own in derived)
            tested += ", on average" * any({name} < {*own} for own in derived)
        return {
            "Variable": words.variable(next(iter(parents)) if len(parents) == 1 else name),
            "Test of": tested,
            "Chi-square": ABSENT if isnan(row["p_value"]) else number(row["statistic"]),
            "df": number(row["df"]),
            "p": p_value(row["p_value"]),
        }

    note = "Wald tests of all of a term's coefficients together, not adjusted for their number. "
    note += "df: degrees of freedom." + " They are from the model with every variable." * selected
    if (search := PairSearch.of(result)) and search.found:
        note += (
            f" A p-value that rests on an interaction found among {search.tried} allows for that."
        )
    return tabulate("tests", "Joint tests", tests.reset_index(), show, most=MOST_ROWS, note=note)
