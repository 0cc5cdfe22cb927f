"""The first screen of a regression's report: the verdict, and the one table to quote."""

from dataclasses import replace
from typing import Any

from missel.missingness.profile import Profile
from missel.report.html.blocks import Block, Items, Section, Text, section_link
from missel.report.prose.naming import naming
from missel.report.prose.outcome import outcome_name, regression_name, terms_of
from missel.report.prose.pairs import PairSearch
from missel.report.prose.ranking import finding
from missel.report.prose.variables import variables_of
from missel.report.prose.verdict import model_sentence, on_stand_ins, untested, verdict
from missel.report.sections import evaluation, groups, model, prediction, ranking, survival
from missel.report.sections.comparisons import asked_for, on_treatment
from missel.report.sections.findings import alarms, cautions, notes, row_tiles, rows_sentence
from missel.report.sections.performance import external, measures
from missel.report.sections.quoted import Quoted, split_tests
from missel.report.terminal import plain_text
from missel.selection.result import Selection

MOST_SENTENCES = 6


def answer(result: Selection, _: Profile) -> Section:
    quoted, tiles = Quoted.of(result), {"Variables": f"{variables_of(result).n_offered:,}"}
    blocks: list[Block | None] = [
        alarms(result),
        *_opening(result),
        on_treatment(result),
        row_tiles(result, tiles | survival.tiles(result) | groups.tiles(result)),
        quoted.table() if quoted else None,
        split_tests(result),
        cautions(result),
        quoted.forest() if quoted else None,
        Items(quoted.sentences()[:MOST_SENTENCES] if quoted else [], "In words"),
        _on_model(result),
        _on_cohort(result),
        notes(result),
    ]
    return Section("Answer", blocks)


def printed(result: Selection) -> str:
    """The same for a terminal, which gives the warnings by themselves."""
    quoted = Quoted.of(result)
    blocks: list[Block | None] = [
        *_opening(result),
        quoted.table() if quoted else None,
        split_tests(result),
        ranking.top_table(result, 10),
        *asked_for(result, drawn=False),
        _on_model(result),
        None if quoted else model.effects_table(result),
        measures(result) if result.options["validate"] else None,
        cohort.measures() if (cohort := external(result)) else None,
    ]
    return plain_text(blocks)


def _opening(result: Selection) -> list[Text]:
    search = PairSearch.of(result)
    texts = (on_stand_ins(result), search and search.answer(), untested(result), _setting(result))
    lead = Text("\n".join(verdict(result)), "lead")
    ranked, link = result._ranking_shown, [section_link(ranking.TITLE)]
    alone = [Text(finding(result, ranked), see=link)] if ranked and not result._too_few_rows else []
    if result._too_few_rows:
        lead = replace(lead, see=link)
    return [Text(_question(result)), lead, *alone, *(Text(text) for text in texts if text)]


def _on_model(result: Selection) -> Text | None:
    said, titles = [], []
    if variables_of(result).were_selected:
        said, titles = [model_sentence(result)], [model.title(result)]
    if result.averaged is not None:
        said.append(
            "Predictions come from the averaged model, whose coefficients are shrunk on purpose "
            "and are not for quoting."
        )
        titles.append(prediction.TITLE)
    return Text(" ".join(said), see=[*map(section_link, titles)]) if said else None


def _on_cohort(result: Selection) -> Text | None:
    cohort = external(result)
    return Text(cohort.verdict(), see=[section_link(evaluation.TITLE)]) if cohort else None


def digest(result: Selection) -> dict[str, Any]:
    """What the index says of a report."""
    quoted, outcome = Quoted.of(result), outcome_name(result)
    opening = [] if result.options["treatment"] else [f"Outcome: {outcome}."]
    return {
        "text": " ".join([*opening, *verdict(result)]),
        "outcome": outcome,
        "fixed": not variables_of(result).were_selected,
        "scale": terms_of(result).scale.heading,
        "effects": [[own.variable, own.comparison, own.text] for own in quoted.lines()]
        if quoted
        else [],
    }


def _question(result: Selection) -> str:
    name = outcome_name(result)
    if result.event is not None and " = " not in name:
        name += f" ({result.outcome} = {result.event})"
    timed = "the time to " * ("follow_up" in result.details)
    return " ".join(
        [f"The outcome is {timed}{name}, in {regression_name(result)}.", *_levels(result)]
    )


def _setting(result: Selection) -> str:
    words, without = naming(result), result.handling.n_without_outcome if result.handling else 0
    said = [rows_sentence(result, without), *groups.setting(result)]
    if weights := result.options["weights"]:
        said.append(f"The estimates are weighted by {words.said(weights)}.")
    steps = result.diagnostics.get("row_flow")
    if steps is not None and (filtered := steps["rows"].iloc[0] - result.n_rows):
        said.append(f"A filter had left out another {words.counted(filtered)}.")
    return " ".join(said)


def _levels(result: Selection) -> list[str]:
    """How an outcome with more than an event orders or compares its levels."""
    if result.predictor is None or result.event is not None or not result.predictor.outcome.levels:
        return []
    levels = [naming(result).level(result.outcome, own) for own in result.predictor.outcome.levels]
    if result.predictor.model.outcome.width > 1:
        return [f"Each of its levels is compared with {levels[0]}."]
    return [f"Its levels, from lowest to highest, are {', '.join(levels)}."]
