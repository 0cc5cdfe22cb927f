"""The sections of a regression's report that state and draw its effects."""

from dataclasses import replace
from math import inf

import numpy as np
import pandas as pd

from missel.families import family_of
from missel.inference.curves import AVERAGE_SLOPE
from missel.missingness.profile import Profile
from missel.readers.frames import count_of
from missel.report.figures import forest
from missel.report.html.blocks import Block, Fold, Items, Record, Section, Table, Text, tabulate
from missel.report.prose.effects import Scale, Terms
from missel.report.prose.patients import Owners
from missel.report.prose.regression_methods import sentences, was_screened, was_selected
from missel.report.prose.wording import interval, measured, names, number, p_value, quoted, shorten
from missel.report.sections import certainty, curves, groups, record, robustness, survival
from missel.report.sections.choice import choice, coefficient_path
from missel.report.sections.diagnostics import modelled_values, residuals
from missel.report.sections.findings import (
    alarms,
    doubted_columns,
    notices,
    row_tiles,
    rows_sentence,
)
from missel.report.sections.participants import participants
from missel.report.sections.performance import performance
from missel.selection.result import Selection
from missel.tables.column import Column

__all__ = ["answer", "evidence", "modelled_values", "participants", "sentences"]

MOST_SENTENCES = 8
_SHOWN_ELSEWHERE = {*survival.TABLES, *groups.TABLES, curves.TABLE}
_LIMITS = ["estimate", "ci_low", "ci_high"]


def _scale(result: Selection) -> Scale:
    return Scale.of(result.words, result.options["method"])


def _spans(result: Selection) -> pd.DataFrame:
    """The quartiles of each measurement in which they differ."""
    if (table := result.diagnostics.get("characteristics")) is None:
        return pd.DataFrame(columns=["column", "q1", "q3"])
    return table.loc[(table["by"] == "") & (table["q3"] > table["q1"]), ["column", "q1", "q3"]]


def _columns(result: Selection) -> list[Column]:
    """Where a few far values make a column's scale, its interquartile range stands in."""
    spans = _spans(result).set_index("column")
    ranges = (spans["q3"] - spans["q1"]).to_dict()
    return [
        replace(own, scale=ranges[own.name]) if own.scale > 10 * ranges.get(own.name, inf) else own
        for own in result.columns
    ]


def _stepped(result: Selection) -> Scale:
    """The scale on which each term's effect is for its column's round step."""
    tables = [table for table in (result.terms, result.full) if table is not None]
    if result.sensitivity is not None:
        tables.append(result.sensitivity.table.set_index("term"))
    owners = {str(term): name for table in tables for term, name in table["column"].items()}
    terms = Terms.of(_columns(result), result.options["interactions"], owners.values())
    owners |= {term + AVERAGE_SLOPE: name for term, name in owners.items()}
    return replace(terms, stepped=True).stepping(_scale(result), owners)


def _terms(result: Selection) -> Terms:
    """To be used with `_stepped`."""
    terms = Terms.of(_columns(result), result.options["interactions"], result.selected)
    terms = replace(terms, stepped=True)
    if result.predictor is None or result.predictor.model.outcome.width == 1:
        return terms
    return replace(terms, outcome_levels=result.predictor.outcome.levels)


def _levels(result: Selection) -> list[str]:
    """How an outcome with more than an event orders or compares its levels."""
    if result.predictor is None or result.event is not None or not result.predictor.outcome.levels:
        return []
    levels, outcome = result.predictor.outcome.levels, quoted(result.outcome)
    if result.predictor.model.outcome.width > 1:
        return [f"Each level of {outcome} is compared with {levels[0]}."]
    return [f"The levels of {outcome}, from lowest to highest, are {', '.join(levels)}."]


def answer(result: Selection, profile: Profile) -> Section:
    """What was selected, how large its effects are, and all that qualifies them."""
    scale, terms, effects = _stepped(result), _terms(result), _effects(result)
    if result.adjustment is not None:  # Its effect is an average over any interaction or curve.
        terms = replace(terms, products={})
    elif result.selective is not None:
        result = replace(result, selective=curves.without_curves(result, result.selective))
    stated, title = (
        effects,
        "With the model's other columns held fixed" * (len(result.selected) > 1),
    )
    if result.selective is not None and certainty.leads(result):
        stated = result.selective.reset_index()
        if result.adjustment is None:
            title = "With all other candidates held fixed, and allowing for the selection"
    found_first = stated.iloc[stated["column"].isin(result.options["keep"]).argsort(kind="stable")]
    doubted, bent = doubted_columns(result), curves.curved(result, result.selected)
    said = [
        terms.sentence(row, scale, _target(result))
        + " That is an average over its curve." * (row["column"] in bent)
        + certainty.close_call(result, row)
        + " See the warnings." * (row["column"] in doubted)
        for row in found_first.head(MOST_SENTENCES).to_dict("records")
    ]
    if len(stated) > MOST_SENTENCES:
        said.append(f"The table has {len(stated) - MOST_SENTENCES:,} more.")
    said += curves.sentences(result, scale, _target(result))
    held, total = (
        len(result._columns_of(g)) for g in (result.selected, result.screening["column"])
    )
    tiles = {"Columns in the model": f"{held:,} of {total:,}"}
    blocks: list[Block | None] = [
        alarms(result),
        Text(_verdict(result), "lead"),
        Text(" ".join(_setting(result, profile))),
        row_tiles(result, tiles | survival.tiles(result) | groups.tiles(result)),
        Items(said, title),
        certainty.selective_effects(result, scale, terms),
        *certainty.treatment(result),
        _effect_table(result, effects),
        Text(" ".join(_after_selection(result))) if len(effects) and was_selected(result) else None,
        *notices(result),
    ]
    return Section("Answer", blocks)


def evidence(result: Selection) -> list[Section | None]:
    """The sections between the missing cells and the methods."""
    return [
        _estimates(result),
        *groups.sections(result),
        *survival.sections(result),
        certainty.discoveries(result),
        _performance(result),
        choice(result, "columns", coefficient_path(result, result.trace)),
        _sensitivity(result),
        robustness.stability(result, _stepped(result)),
        record.details(
            {k: table for k, table in result.details.items() if k not in _SHOWN_ELSEWHERE}
        ),
    ]


def _performance(result: Selection) -> Section | None:
    measured = performance(result)
    return measured and replace(measured, blocks=[*measured.blocks, *residuals(result)])


def _sensitivity(result: Selection) -> Section | None:
    compared, tipping = (
        robustness.sensitivity(result, _stepped(result)),
        certainty.tipping_points(result),
    )
    blocks = [*(compared.blocks if compared else ()), *tipping]
    return Section("Sensitivity", blocks) if blocks else None


def _estimates(result: Selection) -> Section:
    """The forest plot, and the coefficients on the model's own scale."""
    effects = _effects(result)
    tables = [
        ("coefficients", "Coefficients of the selected model", result.terms),
        ("full_model", "Coefficients of the full model", result.full),
        ("complete_cases", "Coefficients on complete cases", result.complete_case),
    ]
    note = "Each is per unit"
    note += (
        f", and is the logarithm of the {_scale(result).name.lower()}."
        if _scale(result).ratios
        else "."
    )
    if family_of(result.family).tabulates_own:
        note += " A cut point low|high is instead the log odds of being at or below low."
    folds = [
        Fold(title, [tabulate(name, title, table.reset_index(), _coefficient, most=60, note=note)])
        for name, title, table in tables
        if table is not None
    ]
    remark = _incomparable(result)
    if certainty.leads(result) and result.adjustment is None:
        remark += " These intervals do not allow for the selection."
    if result.complete_case is not None and was_screened(result):
        remark += " Complete cases are complete in the columns that passed screening."
    titled = effects.assign(
        title=list(map(_terms(result).title, effects["column"], effects["term"]))
    )
    drawn = forest.forest_plot(titled, _stepped(result), remark) if len(effects) else None
    folds.insert(0, Fold("Effects per interquartile range", [_per_quartiles(result, titled)]))
    return Section(
        "Estimates",
        [
            drawn,
            *curves.figures(result, _scale(result)),
            _on_complete_cases(result),
            certainty.information(result),
            *folds,
        ],
    )


def _per_quartiles(result: Selection, effects: pd.DataFrame) -> Table | None:
    """The straight effects of measurements, on a scale on which they can be compared."""
    if (spans := _spans(result)).empty:
        return None
    terms, scale = _terms(result), _scale(result)
    own = effects[["term", "title", "column", *_LIMITS]].merge(spans)
    own = own.loc[[not terms.partners(name) for name in own["column"]]]
    own[_LIMITS] = own[_LIMITS].mul(own["q3"] - own["q1"], axis=0)

    def show(row: Record) -> dict[str, str]:
        return {
            "Term": row["title"],
            "Compares": " against ".join(
                measured(row[q], row["q3"] - row["q1"]) for q in ("q3", "q1")
            ),
            f"{scale.name} (95% interval)": scale.show(row),
        }

    note = "The upper quartile of the observed values against the lower, in the selected model."
    note += " The intervals do not allow for the selection." * was_selected(result)
    note += " The CSV file has logarithms." * scale.ratios
    title = "Effects per interquartile range"
    return tabulate("effects_per_iqr", title, own, show, most=100, note=note)


def _effects(result: Selection) -> pd.DataFrame:
    """One row a selected term, with the full model's and the complete cases' estimates beside."""
    table = curves.without_curves(result, result.terms[result.terms["column"] != ""])
    for suffix, other in (("_full", result.full), ("_complete_cases", result.complete_case)):
        if other is not None:
            other = curves.without_curves(result, other[other["column"] != ""])[_LIMITS]
            table = table.join(other[~other.index.duplicated()].add_suffix(suffix))
    return table.rename_axis("term").reset_index()


def _verdict(result: Selection) -> str:
    if result.adjustment is not None:
        return certainty.treatment_verdict(result, result.adjustment)
    kept = [name for name in result.selected if name in result.options["keep"]]
    found = [name for name in result._columns_of(result.selected) if name not in kept]
    total = len(result._columns_of(result.screening["column"])) - len(kept)
    outcome = quoted(result.outcome)
    if found and result.options["strength"] == 0:
        text = f"With no penalty, the model for {outcome} holds {names(found)}."
    elif found:
        verb = "was" if len(found) == 1 else "were"
        text = (
            f"{len(found):,} of {count_of(total, 'column')} {verb} selected for {outcome}: "
            f"{names(found)}."
        )
    elif total:
        text = f"No column was selected for {outcome}, out of {total:,}."
    else:
        text = f"There was no column to select for {outcome}."
    if kept:
        text += f" The model holds {names(kept)} by request."
    if bent := curves.curved(result, result.selected):
        text += f" The effect of {names(bent)} is curved."
    return text


def _setting(result: Selection, profile: Profile) -> list[str]:
    said = []
    if (
        set(result.selected) <= set(result.options["keep"])
        and result.screening["stage"].ne("").any()
    ):
        reason = "No candidate improved the fit by enough to earn its place."
        if result.q_values is not None:
            reason = f"No candidate has a q-value of {result.options['fdr']:g} or less."
        said.append(f"{reason} That is a lack of evidence, not proof that none matters.")
    if result.event is not None:
        said.append(f"The event is {quoted(result.outcome)} = {result.event}.")
    said += [*_levels(result), *groups.setting(result), rows_sentence(result)]
    steps = result.diagnostics.get("row_flow")
    if steps is not None and (filtered := steps["rows"].iloc[0] - result.n_rows):
        more = count_of(filtered, "more row") if Owners.of(result) else f"{filtered:,} more"
        said.append(f"A filter had left out {more}.")
    lacking = int(profile.columns.loc[profile.columns["name"] == result.outcome, "missing"].sum())
    if lacking and result.n_used == result.n_rows:
        said.append(
            f"The outcome is missing in {count_of(lacking, 'row')}, which can only help to model "
            "the predictors."
        )
    return said


def _target(result: Selection) -> str:
    family = family_of(result.family)
    target = result.words.target.format(outcome=quoted(result.outcome))
    if not family.least_squares:
        return target
    divided = ", divided by its residual variance" * (result.options["method"] == "pairwise")
    unit = result.predictor.outcome.unit if result.predictor else ""
    return f"the mean of {target}{divided}{unit and f', in {shorten(unit, 30)}'}"


def _effect_table(result: Selection, effects: pd.DataFrame) -> Table | None:
    scale, terms = _stepped(result), _terms(result)
    saved = effects.copy()
    per_unit = replace(terms, stepped=False)
    saved.insert(1, "compares", list(map(per_unit.contrast, effects["column"], effects["term"])))
    if scale.ratios:
        stem = scale.name.lower().replace(" ", "_")
        with np.errstate(over="ignore"):
            saved[[stem, f"{stem}_low", f"{stem}_high"]] = np.exp(effects[_LIMITS].to_numpy())

    def show(row: Record) -> dict[str, str]:
        cells = certainty.effect_cells(row, scale, terms)
        if result.full is not None:
            cells["In the full model"] = scale.show(row, "_full")
        return cells

    notes = []
    if result.options["method"] == "pairwise":
        notes.append(
            "Pairwise estimates are coefficients over the dispersion, which is "
            + ("1 for this outcome." if scale.ratios else "the unknown residual variance.")
        )
    if terms.products:
        notes.append(
            "A main effect in an interaction or square is conditional: it is the slope where the "
            "other column (for a square, the same one) is 0 or at its reference level."
        )
    notes.append(_incomparable(result))
    title = (
        "Effects in the selected model, as if it were fixed in advance"
        if certainty.leads(result)
        else "Effects"
    )
    return tabulate("effects", title, saved, show, most=100, note=" ".join(notes).strip())


def _incomparable(result: Selection) -> str:
    """A main effect means something else beside an interaction that only the full model has."""
    if result.full is None:
        return ""
    own = _terms(result)
    full = Terms.of(_columns(result), result.options["interactions"], result.full["column"])
    changed = [name for name in result.selected if own.partners(name) != full.partners(name)]
    bent = set(curves.curved(result, result.full["column"])).intersection(result.selected)
    bent -= set(curves.curved(result, result.selected))
    said = [
        f"The full model has further interactions or squares of {names(changed)}, so those main "
        "effects are conditional there and cannot be compared."
    ] * bool(changed)
    said += [f"The full model has a curve for {names(sorted(bent))}, and no one slope."] * bool(
        bent
    )
    return " ".join(said)


def _after_selection(result: Selection) -> list[str]:
    said = [
        "These intervals and p-values ignore the selection: they treat the model as fixed in "
        "advance, so they overstate the evidence."
    ]
    if result.adjustment is not None:
        return [*said, "The treatment's do not, because of the way in which the rest were chosen."]
    if result.full is None:
        said.append("This method fits no full model to set beside them.")
    elif was_screened(result):
        said.append(
            "The full model holds every column that passed screening, and its intervals ignore "
            "the screening in the same way."
        )
    else:
        said.append("The full model holds every candidate, so its intervals are free of that.")
    if result.stability is None:
        said.append("The option bootstrap shows how the selection itself varies.")
    return said


def _on_complete_cases(result: Selection) -> Text | None:
    if result.complete_case is not None or result.n_complete >= result.n_used:
        return None
    return Text(
        "There are no complete-case estimates to compare: the complete rows are too few, or "
        "give the selected model no stable fit.",
        "aside",
    )


def _coefficient(row: Record) -> dict[str, str]:
    return {
        "Term": row["term"],
        "Coefficient (95% interval)": interval(*(row[key] for key in _LIMITS)),
        "Standard error": number(row["std_error"]),
        "p": p_value(row["p_value"]),
    }
