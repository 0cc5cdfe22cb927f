"""The sections that put an analysis on record: its columns, its method's tables, its origin."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from missel.missingness.profile import Profile
from missel.options.support import FOR_SELECTING, METHODS
from missel.report.html.blocks import Block, Facts, Fold, Record, Section, Text, heading, tabulate
from missel.report.prose.naming import naming
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import number, shorten
from missel.report.sections.findings import warning_links
from missel.results import Choice
from missel.selection.result import Selection
from missel.tables.patterns import by_name

_DETAILS = {
    "gems_steps": "The steps of GEMS",
    "gems_forest": "The forest that models the predictors",
    "inclusion": "Posterior probabilities of inclusion, and how well the sampler mixed",
    "frequent_models": "The models that the sampler visited most",
    "proportional_odds": "Score tests of proportional odds, with the range of each variable's "
    "log odds ratio per standard deviation over the cut points",
    "pairs": "The pairs that were searched for an interaction",
    "votes": "The share of imputations that select each variable",
    "pooling": "The share of each variance that is due to missing values",
    "missingness_model": "The models for being missing, as log odds",
}
_ROLES = {
    "groups": "It names the groups.",
    "matched": "It names the matched sets.",
    "strata": "It names the strata.",
    "clusters": "It names the clusters.",
    "replicate_weights": "A replicate weight.",
}
"""What the profile says of such a column, as a predictor, is beside the point."""
_OF_SELECTION = {"screen", *FOR_SELECTING} - {"strength"}
"""A strength of zero is why nothing was selected."""


def details(tables: Mapping[str, pd.DataFrame]) -> Section:
    """The tables that are peculiar to a method."""
    blocks = [
        tabulate(name, _DETAILS.get(name, heading(name)), _flat(table), most=30)
        for name, table in tables.items()
    ]
    return Section("Method's details", blocks)


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index() if any(table.index.names) else table


def columns(result: Choice, profile: Profile) -> Section:
    """What became of each variable, how it was read, and what was changed."""
    read, words = profile.description, naming(result)
    for key, given in (("label", result.options.get("labels")), ("unit", words.units)):
        if given:
            read = read.assign(**{key: read["name"].map(given).fillna("")})
    ordered = [*result.options.get("levels", ()), *result.options.get("reference", ())]
    if types := result.options["types"] | dict.fromkeys(ordered, "categorical"):
        read = read.assign(kind=read["name"].map(types).fillna(read["kind"]))
    if isinstance(result, Selection):
        roles = {
            str(name): remark
            for option, remark in _ROLES.items()
            for name in np.ravel(result.options.get(option) or [])
        }
        own = read["name"].map(by_name(roles, {*read["name"]} - {result.options["weights"]}))
        read = read.assign(remark=read["remark"].mask(own.notna(), own.astype(str)))
        leading = {result.outcome, *result.selected}
        if len(read) > 60:
            read = read.sort_values("name", key=lambda name: ~name.isin(leading), kind="stable")
    changes = result.changes
    blocks: list[Block | None] = [
        *(_stages(result) if isinstance(result, Selection) else []),
        tabulate("columns", "How each variable was read", read, _reading, most=60),
        Fold(
            f"What was set aside, changed or doubted ({len(changes):,})",
            [
                tabulate(
                    "changes",
                    "Notes by variable",
                    changes,
                    see=lambda row: warning_links(
                        result, lambda note: note.message == row["message"]
                    ),
                )
            ],
            printed=False,
        ),
    ]
    return Section("Variables", blocks)


def _stages(result: Selection) -> list[Block | None]:
    words, table = naming(result), result.screening
    if not variables_of(result).were_selected:
        return []
    table = table[~table["column"].isin(list(words.parents))]
    rank = table["stage"].map({"": 0, "selection": 1, "set aside": 2}).fillna(3)
    ordered = table.iloc[rank.argsort(kind="stable")]
    facts = {
        f"{_fate(str(stage))} ({len(group):,})": words.listed(group.tolist(), 30)
        for stage, group in ordered.groupby("stage", sort=False)["column"]
    }
    listed = tabulate(
        "screening",
        "The stage at which each variable was dropped",
        ordered,
        lambda row: {"Variable": words.variable(row["column"]), "Fate": _fate(row["stage"])},
    )
    return [Facts(facts), Fold("Each variable's fate, as a table", [listed], printed=False)]


def _fate(stage: str) -> str:
    return {"": "In the model", "set aside": "Set aside"}.get(stage, f"Dropped at {stage}")


def _reading(row: Record) -> dict[str, str]:
    return {
        "Name": row["name"],
        **{heading(key): row[key] for key in ("label", "unit") if key in row},
        "Read as": row["kind"],
        "Values": row["values"],
        "Missing": number(row["missing"]),
        "Remark": row["remark"],
    }


def provenance(result: Choice, origin: Mapping[str, Any]) -> Section:
    """What it takes to run the analysis again."""
    labels = {"input": "Input", "input_sha256": "SHA-256", "seed": "Seed", "versions": "Versions"}
    facts = {
        labels.get(key, heading(key)): _plain(value)
        for key, value in origin.items()
        if key != "options" and value not in ([], {})
    }
    read = METHODS[result.options["task"], result.options["method"]].options
    if isinstance(result, Selection) and not variables_of(result).were_selected:
        read -= _OF_SELECTION
    options = {
        key: _plain(value)
        for key, value in sorted(result.options.items())
        if key in read and value not in (None, [], {})
    }
    aside = Text("The options that this method reads, defaults included.", "aside")
    again = (
        "Beside this page, `config.yaml` holds every setting and `requirements.txt` every package. "
        "`missel rerun FOLDER` computes it all again, and says whether the numbers agree."
    )
    blocks: list[Block] = [Facts(facts), Fold("Options", [aside, Facts(options)])]
    return Section("Provenance", [*blocks, Text(again, "aside")])


def _plain(value: Any) -> str:
    if isinstance(value, Mapping):
        text = ", ".join(
            f"{key}: {{{_plain(inner)}}}"
            if isinstance(inner, Mapping)
            else f"{key}: {_plain(inner)}"
            for key, inner in value.items()
        )
    elif isinstance(value, list) and value and isinstance(value[0], Mapping):
        text = "; ".join(map(_plain, value))
    else:
        text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return shorten(text, 2000)
