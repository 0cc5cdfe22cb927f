"""What a table holds, and the part of it that an analysis reads.

A job is named after a hash of that part, and is given nothing else. So a change to another column
reruns no fit, and no fit can rest on a column that its name leaves out.
"""

import hashlib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from missel.options.analysis import Options
from missel.pipeline.store.files import read_json
from missel.tables.names import named_in

CONTENTS = ".contents.json"
"""In the folder of an `ingest` job."""
_ONLY_NAMING = {"exclude", "types", "levels", "reference"}
"""The options that name a column without asking for its cells."""

Runs = list[list[int]]
"""Places of columns, as the start and the end of each run of neighbours."""


@dataclass(frozen=True)
class View:
    """Some columns of a table."""

    digest: str
    read: Runs
    blank: Runs
    """The columns that are there by name alone."""
    n_columns: int


@dataclass(frozen=True)
class Contents:
    """A table as a plan knows it, without its cells."""

    n_rows: int
    columns: Mapping[str, str]
    """Each with a hash of its cells and of what reading recorded on it."""
    rest: str
    """A hash of the rows' names, and of what reading recorded on the whole."""
    sources: Mapping[str, Sequence[str]]
    """Of each derived column, and of each R `Surv` object."""
    labels_of_units: Sequence[str]
    """The columns that may name patients, centres or matched sets, which every analysis checks."""
    subgroups: Mapping[str, Sequence[str]]
    """The values of the columns that some `for_each` divides the rows by."""
    n_blocks: int = 0
    """Of a matrix that is past the limit on cells. Its `columns` are then only a sample."""

    @classmethod
    def read(cls, folder: Path) -> Self:
        record = read_json(folder / CONTENTS)
        return cls(**{field.name: record[field.name] for field in fields(cls)})

    def view(self, options: Options, *also: str) -> View:
        """What an analysis with these options reads, with some more columns."""
        values = options.model_dump(exclude_defaults=True)
        listed = self._mentioned(texts_in([values.pop(name, ()) for name in _ONLY_NAMING]))
        read = {*self._mentioned([*texts_in(values), *also]), *self.labels_of_units}
        if options.task != "mixture" and "." in (options.predictors or "."):
            read |= self.columns.keys() - set(options.exclude)
        if not all(self._mentioned([name]) for name in named_in(options) if name != "."):
            read |= self.columns.keys()  # The error looks among all for the name that was meant.
        for start, star, _ in (name.partition("*") for name in options.replicate_weights):
            read |= {name for name in self.columns if star and name.startswith(start)}
        read.update(*(self.sources.get(name, ()) for name in tuple(read)))
        used = [(name, own) for name, own in self.columns.items() if name in read]
        return View(
            hashlib.sha256(repr((self.rest, used)).encode()).hexdigest(),
            self._runs(read),
            self._runs(listed - read),
            len(used),
        )

    def _mentioned(self, texts: Iterable[str]) -> set[str]:
        return mentioned(texts, self.columns, self.sources)

    def _runs(self, names: set[str]) -> Runs:
        runs: Runs = []
        for place in (place for place, name in enumerate(self.columns) if name in names):
            if runs and runs[-1][1] == place:
                runs[-1][1] += 1
            else:
                runs.append([place, place + 1])
        return runs


def texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for part in value.items() if isinstance(value, Mapping) else value:
            yield from texts_in(part)


def mentioned(
    texts: Iterable[str], columns: Collection[str], parts: Iterable[str] = ()
) -> set[str]:
    """The columns that these texts name, in any case: alone, in a term, or by a pattern."""
    found, others = set(), []
    for text in texts:
        found.add(text) if text in columns else others.append(text)
    for text in (text for text in others if "*" in text):
        pattern = re.compile(".*".join(map(re.escape, text.split("*"))), re.I | re.S)
        found.update(filter(pattern.fullmatch, columns))
    rest = "\n".join(others).casefold()
    return found | {
        name
        for name in (*columns, *parts) * bool(rest)
        if (word := name.casefold()) in rest and re.search(rf"(?<!\w){re.escape(word)}(?!\w)", rest)
    }
