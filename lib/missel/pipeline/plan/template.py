"""The commented config that `missel init` prints."""

import json
import re
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from missel.design.prepare import draft_design
from missel.messages import InputError
from missel.options.analysis import Kind, Options
from missel.options.data import FileOptions
from missel.pipeline.plan.matrices import drafted_table
from missel.readers.frames import column_places, described, find_column
from missel.tables.checks.suspicion import Suspicion, joint_setting
from missel.tables.dates import doubt_dates
from missel.tables.describe import describe_columns

_MOST_LISTED = 200
_MOST_REASONS = 60
_WHY = {
    "features": "one row a feature",
    "filter": "leaves out the flagged features",
    "derive": "from the samples' names",
    "below_limit": "blanks or zeros follow low values",
    "transform": "the values span powers of ten",
}
_TEMPLATE = """\
# Save this as a .yaml file, edit it, and give it to `missel run`.
datasets:
  {name}:
    path: {path}  # or relative to this file
{reading}{for_table}
    # Values that mean missing, the rows to use, and new columns:
    # missing_codes: [-9, 999]
    # filter: {{age: {{at_least: 18}}}}
    # derive: {{log_dose: {{log: dose}}}}

    # What the report calls columns, their units and their values:
    # labels: {{sbp: Systolic pressure}}
    # units: {{sbp: mmHg}}
    # level_labels: {{status: {{0: alive, 1: death}}}}

    # The types found in {rows} rows. Numbers that are codes should be `categorical`.
    types:{types}

    analyses:
      main:
        outcome: {outcome}{for_analysis}
        # keep: []          # columns that every model holds
        # exclude: []       # columns to leave out
        # criterion: ebic   # bic or aic select more
        # bootstrap: 200    # how often each column is selected in resamples
"""


def config_template(name: str, path: Path, reading: Mapping[str, Any], outcome: str | None) -> str:
    frame, guessed = drafted_table(path, reading, outcome)
    features = described(frame, "features")
    columns = describe_columns(frame)[["name", "kind", "values", "missing", "remark"]]
    usable = columns["kind"].isin(get_args(Kind))
    alike = {*features, *described(frame, "below_limit"), *described(frame, "transformed")}
    columns, usable = (own[~columns["name"].isin(alike)] for own in (columns, usable))
    if outcome is not None:
        outcome = str(frame.columns[find_column(column_places(frame), outcome, "outcome")])
    unreadable = columns.loc[columns["kind"] == "unreadable", "name"].tolist()
    few = columns.loc[columns["kind"].isin(["binary", "categorical"]), "name"].tolist()
    likely = outcome or (few[0] if features and few else None)
    suspicions = _find_suspicions(frame, likely, unreadable)
    dates = columns.loc[columns["kind"] == "date", "name"].head(_MOST_LISTED)
    suspicions += [note for note in doubt_dates(frame, dates) if isinstance(note, Suspicion)]
    if outcome is not None:
        outcome = _yaml(outcome)
    elif features or not len(columns):
        outcome = (
            f"{_yaml(likely or 'group')}  # CHANGE THIS if the samples are compared by another"
        )
    else:
        last = (columns[usable] if usable.any() else columns)["name"].iloc[-1]
        outcome = f"{_yaml(last)}  # CHANGE THIS to the column to explain: it is only the last one"
    if len(columns) > _MOST_LISTED:
        columns = columns[(columns["kind"] != "continuous") | (columns["remark"] != "")]
    lines = [_type_line(*row) for row in columns.head(_MOST_LISTED).itertuples(index=False)]
    if unlisted := frame.shape[1] - len(lines):
        lines.append(f"# and {unlisted:,} more columns")
    empty = all(line.startswith("#") for line in lines)
    return _TEMPLATE.format(
        name=_yaml(name),
        path=_yaml(str(path.absolute())),
        reading="".join(f"    {key}: {_yaml(value)}\n" for key, value in _located(reading).items())
        + _guesses(guessed, has_sheet="join" in reading or not features),
        rows=f"{len(frame):,}",
        types=" {}" * empty + "".join(f"\n      {line}" for line in lines),
        outcome=outcome,
        for_table=_suggestions(suspicions, of_table=True),
        for_analysis=_suggestions(suspicions, of_table=False),
    )


def _located(reading: Mapping[str, Any]) -> dict[str, Any]:
    """The config may be saved anywhere."""
    join = reading.get("join", {})
    where = {"path": str(Path(join["path"]).absolute())} if "path" in join else {}
    return {**reading, **({"join": join | where} if join else {})}


def _guesses(guessed: Mapping[str, Any], has_sheet: bool) -> str:
    lines = ["# It looks like a matrix of features. Check these guesses:"] * bool(guessed)
    lines += [f"{key}: {_yaml(own)}  # {_WHY[key]}" for key, own in guessed.items()]
    lines += ["# min_observed: 0.5  # leaves out what was measured in under half"] * bool(guessed)
    lines += ["# join: {path: samples.csv, by: label}  # the sample sheet"] * (not has_sheet)
    return "".join(f"    {line}\n" for line in lines)


def _find_suspicions(
    frame: pd.DataFrame, outcome: str | None, unreadable: list[str]
) -> list[Suspicion]:
    """What an analysis would suspect: with the outcome if it is usable, and else without. If it
    lacks a time, also what it would suspect with that."""
    found = _drafted(frame, {"outcome": outcome, "exclude": unreadable})
    if found is None:
        return _drafted(frame, {"task": "chain", "exclude": unreadable}) or []
    for timed in (one for one in found if one.complaint.option == "time"):
        options = {"outcome": outcome, "time": timed.setting, **timed.beside}
        if (later := _drafted(frame, options | {"exclude": unreadable})) is not None:
            return [timed, *later]
    return found


def _drafted(frame: pd.DataFrame, options: Mapping[str, Any]) -> list[Suspicion] | None:
    with suppress(InputError):
        notes = draft_design(frame, Options.parse(options)).notes
        return [note for note in notes if isinstance(note, Suspicion)]
    return None


def _suggestions(suspicions: list[Suspicion], of_table: bool) -> str:
    """One line to uncomment for each option, under its reasons. Types have their own list."""
    by_option: dict[str, list[Suspicion]] = {}
    for suspicion in suspicions:
        option = suspicion.complaint.option
        if option != "types" and (option in FileOptions.model_fields) == of_table:
            by_option.setdefault(option, []).append(suspicion)
    lines = []
    for option, group in by_option.items():
        reasons = [f"Suspected {one.complaint.name}: {one.evidence}." for one in group]
        for reason in list(dict.fromkeys(reasons))[:_MOST_REASONS]:
            lines += textwrap.wrap(_printable(reason), 88, subsequent_indent="  ")
        lines += [f"{key}: {_yaml(own)}  # instead" for key, own in group[0].beside.items()]
        lines.append(f"{option}: {_yaml(joint_setting(group))}")
    indent = " " * (4 if of_table else 8)
    return "".join(f"\n{indent}# {line}" for line in lines) + "\n" * bool(lines and of_table)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _type_line(name: str, kind: str, values: str, missing: int, remark: str) -> str:
    facts = "; ".join(filter(None, (values, f"{missing:,} missing" if missing else "", remark)))
    comment = _printable(facts)
    if kind not in get_args(Kind):
        return f"# {_yaml(name)}: {comment}"
    # Declaring a suspected code missing may change the column's type, so that one is left open.
    line = f"{'# ' if remark else ''}{_yaml(name)}: {kind}"
    return f"{line:<32}  # {comment}"


def _yaml(value: Any) -> str:
    """A value on one line, in quotes unless every YAML reader takes it for the same text."""
    plain = r"(?!(?i:yes|no|on|off|true|false|null)$)[A-Za-z/][\w./-]*"
    if isinstance(value, str) and re.fullmatch(plain, value):
        return value
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
