"""What a report calls variables, their levels, the event and the rows."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import permutations
from typing import TypeVar

import pandas as pd

from missel.design.checks.repeats import REPEATS
from missel.messages import Note, quote_names
from missel.options.data import Labels
from missel.options.interactions import ALL
from missel.readers.cells import match_values, read_cells, truth_of
from missel.readers.frames import MATRIX, column_places, find_column
from missel.report.prose.patients import Owners
from missel.report.prose.wording import capital, quoted, series, shorten
from missel.results import Result
from missel.selection.result import Selection
from missel.tables.checks.suspicion import config_line
from missel.tables.logarithms import logarithms_in
from missel.tables.measurements import transform_in
from missel.tables.names import parents_of, product_name, spline_name
from missel.tables.patterns import by_name

LONGEST_TITLE = 60
TIMES = " \N{MULTIPLICATION SIGN} "
_SINGULARS = {"children": "child", "people": "person", "women": "woman", "men": "man"}
_SINGULARS |= {"mice": "mouse", "fetuses": "fetus"}

Answer = TypeVar("Answer", bound=Result)


def labelled(result: Answer, description: pd.DataFrame, given: Labels | None = None) -> Answer:
    """The result with the file's labels and units among its options, under the config's."""
    words, names = (given or Labels()).model_dump(), description["name"].tolist()
    places = {name: k for k, name in enumerate(names)}
    for option in ("labels", "units", "level_labels"):
        entries = by_name(words[option], places).items()
        own = {names[find_column(places, k, option)]: text for k, text in entries}
        filed = description[option[:-1]].tolist() if option[:-1] in description else ()
        words[option] = {name: text for name, text in zip(names, filed, strict=False) if text}
        for name in own if option == "units" else ():  # A unit is of the file's values.
            kind = transform_in(words[option].get(name, ""))
            if kind and not re.match(r"log|ln\b|sqrt|√", own[name], re.I):
                own[name] = f"{kind} {own[name]}"
        words[option] |= own
    return replace(result, options=result.options | words)


def on_level_labels(frame: pd.DataFrame, given: Labels, result: Result) -> list[Note]:
    """A filter may have taken a level away, so a label without one is no error."""
    places, notes = column_places(frame), []
    measured = {column.name for column in getattr(result, "columns", ()) if not column.discrete}
    for name, labels in by_name(given.level_labels, places).items():
        cells = read_cells(frame.iloc[:, find_column(places, name, "level_labels")], as_labels=True)
        found = set(match_values(cells.labels, list(labels)).tolist())
        if name in measured and name not in result.options["types"] and -1 not in found:
            line = config_line("types", {name: "categorical"})
            message = (
                f"Every value of {name!r} has a label, and yet it was fitted as a measurement, "
                f"with one slope. If it is a category, write `{line}`."
            )
            notes.append(Note("caution", (name,), message))
        if absent := [value for k, value in enumerate(labels) if k not in found]:
            message = (
                f"Option 'level_labels' names {quote_names(absent)}, which {name!r} does not hold. "
                f"It has {quote_names(cells.labels)}."
            )
            notes.append(Note("set aside", (name,), message))
    return notes


@dataclass(frozen=True)
class Naming:
    """Wherever no label is given, the data's own word stands."""

    labels: Mapping[str, str]
    """Of the columns whose label is their own: no other column has it, or is named so."""
    units: Mapping[str, str]
    levels: Mapping[str, Mapping[str, str]]
    parents: Mapping[str, tuple[str, ...]]
    """Of each derived term: a spline's one column, or a product's several."""
    rows: str
    """In the plural."""

    def variable(self, name: str, longest: int = LONGEST_TITLE) -> str:
        """A column or a derived term, for a table. A label that is too long gives way."""
        if (parents := self.parents.get(name)) is None:
            label = self.labels.get(name, name)
            return label if len(label) <= max(longest, len(name)) else name
        own = [self.variable(parent, longest) for parent in dict.fromkeys(parents)]
        if len(own) > 1:
            return TIMES.join(own)
        return f"{own[0]} (curve)" if len(parents) == 1 else f"{own[0]} squared"

    def with_unit(self, name: str, longest: int = LONGEST_TITLE) -> str:
        title, unit = self.variable(name, longest), self.unit(name)
        return title if unit in ("", title) or f"({unit})" in title else f"{title} ({unit})"

    def unit(self, name: str) -> str:
        return shorten(self.units.get(name, ""), 30)

    def said(self, name: str) -> str:
        """The same for a sentence, in which a reader must see where a name ends."""
        if (parents := self.parents.get(name)) is not None:
            own = [self.said(parent) for parent in dict.fromkeys(parents)]
            if len(own) > 1:
                return TIMES.join(own)
            return f"the curve of {own[0]}" if len(parents) == 1 else f"{own[0]} squared"
        title = self.variable(name)
        plain = title != name and not re.search(r"[,;:?`]|\. | and ", title)
        return shorten(title, 80) if plain else quoted(title)

    def listed(self, names: Iterable[str], most: int = 20) -> str:
        return series((self.said(name) if k < most else name for k, name in enumerate(names)), most)

    def level(self, name: str, level: str) -> str:
        labels = self.levels.get(name, {})
        (place,) = match_values([level], list(labels)) if labels else (-1,)
        return list(labels.values())[place] if place >= 0 else level

    def stated(self, name: str, level: str) -> str:
        """A level where its variable is not named: its label, if that can stand alone."""
        label = self.level(name, level)
        alone = label != level and truth_of(label) not in ("yes", "no")
        return label if alone else f"{self.said(name)} = {label}"

    def group(self, name: str, level: str) -> str:
        """A level as the name of those who have it. A bare number would say nothing."""
        label = self.level(name, level)
        return f"{self.variable(name)} = {label}" if re.fullmatch(r"-?[\d.]+", label) else label

    def counted(self, count: int) -> str:
        """As in `418 patients`."""
        return f"{count:,} {self.row if count == 1 else self.rows}"

    @property
    def row(self) -> str:
        return _SINGULARS.get(self.rows, re.sub("ies$", "y", self.rows).removesuffix("s"))

    @property
    def heading(self) -> str:
        """Of a column of counts of rows."""
        return capital(self.rows)


@lru_cache(maxsize=2)
def naming(result: Result) -> Naming:
    options, columns = result.options, [*getattr(result, "columns", ())]
    if predictor := getattr(result, "predictor", None):
        columns += [*predictor.columns, predictor.outcome]
    labels = {own.name: own.label for own in columns if own.label} | options.get("labels", {})
    units = {own.name: own.unit for own in columns if own.unit} | options.get("units", {})
    known = {own.name for own in columns}
    uses = Counter([*labels.values(), *known - labels.keys()])
    parents: dict[str, tuple[str, ...]] = {spline_name(n): (n,) for n in options.get("splines", ())}
    for factors in _products(result):
        parents |= {product_name(*own): own for own in permutations(factors)}
    for name, rule in logarithms_in(known - labels.keys()).items():
        if source := labels.get(rule.sources[0]):
            labels[name] = name.replace(f"({rule.log}", f"({source}", 1)
            uses[labels[name]] += 1
    return Naming(
        labels={name: label for name, label in labels.items() if label and uses[label] == 1},
        units=units,
        levels=options.get("level_labels", {}),
        parents={name: own for name, own in parents.items() if name not in known},
        rows=options.get("rows_are") or _default_rows(result),
    )


def _products(result: Result) -> list[tuple[str, ...]]:
    """The interactions that were named, and those that a search found here or in a resample."""
    entries = result.options.get("interactions", ())
    products = [tuple(own) for own in entries if own != ALL]
    if ALL in entries and isinstance(result, Selection):
        parents = result.findings.tests["parents"]
        columns = set(parents.index[parents.map(len) == 0])
        others = result.stability.frequencies.index if result.stability else ()
        products += [
            *parents,
            *(parents_of(name, columns) for name in others if name not in parents),
        ]
    return [own for own in products if len(own) > 1]


def _default_rows(result: Result) -> str:
    """A row is a participant unless something says that it may be a visit or a stratum's total."""
    if any(note.kind == MATRIX for note in result.notes):
        return "samples"
    options, owners = result.options, Owners.of(result)
    sampled = owners is not None and owners.unit == "cluster" and bool(options["weights"])
    repeated = (owners and not sampled) or any(note.kind == REPEATS.name for note in result.notes)
    doubted = any(options.get(role) for role in ("offset", "person_time", "trials", "failures"))
    doubted = doubted or (bool(options.get("entry")) and not options.get("groups"))
    plain = options["task"] == "regression" and not repeated and not doubted
    return "participants" if plain else "observations"
