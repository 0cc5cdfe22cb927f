"""The configs that a folder of results holds, and where their tables are now."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from missel.messages import InputError
from missel.options.config import Dataset
from missel.options.files import Join
from missel.pipeline.plan.project import Project
from missel.pipeline.plan.yamltext import read_yaml
from missel.pipeline.run.provenance import CONFIG
from missel.pipeline.run.terminal import tell
from missel.pipeline.store.files import read_json
from missel.readers.download import fetch, file_hash


@dataclass
class Recipe:
    """One config, for all the analyses that agree on how their data sets are read."""

    values: dict[str, Any] = field(default_factory=dict)
    folders: dict[str, Path] = field(default_factory=dict)
    """The stored results, by their place in a results folder."""
    tables: dict[str, str] = field(default_factory=dict)
    """The data sets whose file is gone, each with the copy of its table that the results hold."""

    def project(self, source: Path) -> Project:
        return Project(self.values, str(source), "", stored=self.tables)

    def take(self, values: Mapping[str, Any], tables: Mapping[str, str]) -> bool:
        """Add a config, unless it contradicts this one."""
        entries = [(kind, name, own) for kind in values for name, own in values[kind].items()]
        for kind, name, entry in entries:
            known = self.values.get(kind, {}).get(name, entry)
            if _joined(known, entry, kind) != _joined(entry, known, kind):
                return False
        for kind, name, entry in entries:
            known = self.values.setdefault(kind, {}).get(name, entry)
            self.values[kind][name] = _joined(known, entry, kind)
        self.tables |= tables
        return True


def _joined(entry: dict[str, Any], other: dict[str, Any], kind: str) -> dict[str, Any]:
    if kind != "datasets":
        return entry
    return entry | {"analyses": other.get("analyses", {}) | entry.get("analyses", {})}


def stored_analyses(folder: Path) -> list[Path]:
    """`folder` is one of results, of a data set or of an analysis."""
    patterns = ("summary.json", "[!.]*/summary.json", "[!.]*/[!.]*/summary.json")
    found = next(filter(None, (sorted(folder.glob(own)) for own in patterns[::-1])), [])
    if not found:
        raise InputError(f"{folder} holds no result of missel. Name a folder such as results.")
    return [summary.parent for summary in found]


def recipes_of(folders: Sequence[Path], data: Sequence[Path]) -> list[Recipe]:
    """There are several only if a failed run has left results of different configs side by side."""
    recipes: list[Recipe] = []
    finder = _Finder(data)
    for folder in folders:
        values, summary = read_yaml(folder / CONFIG), read_json(folder / "summary.json")
        Project(values, str(folder / CONFIG), "").config  # noqa: B018  (it names any mistake)
        tables = dict(finder.locate(values.get("datasets", {}), folder))
        if not (recipe := next((own for own in recipes if own.take(values, tables)), None)):
            recipes.append(recipe := Recipe())
            recipe.take(values, tables)
        place = (
            [summary[key] for key in ("dataset", "analysis")]
            if "dataset" in summary
            else ["studies", summary["study"]]
        )
        recipe.folders["/".join(place)] = folder
    return recipes


class _Finder:
    def __init__(self, data: Sequence[Path]) -> None:
        self._data = [*data, *map(Path, filter(None, [os.environ.get("MISSEL_DATA_DIR")]))]
        self._found: dict[str | None, Path | None] = {}
        self._told: set[str] = set()

    def locate(self, datasets: dict[str, Any], folder: Path) -> Iterator[tuple[str, str]]:
        """Give each entry its file's present path, and yield the tables that must stand in."""
        for name, entry in datasets.items():
            dataset, lost = Dataset.parse(entry), []
            files: list[tuple[Dataset | Join, dict[str, Any]]] = [(dataset, entry)]
            files = files[bool(dataset.example) :]
            files += [(dataset.join, entry["join"])] if dataset.join else []
            for own, place in files:
                if own.sha256 not in self._found:
                    self._found[own.sha256] = self._file(own, folder)
                file = self._found[own.sha256]
                lost += [] if file else [own]
                if own.path:
                    place["path"] = str(file.absolute()) if file else Path(own.path).name
            if not lost:
                continue
            yield name, str(_stored_table(dataset, lost[0], folder.resolve().parents[1] / name))
            if name not in self._told:
                self._told.add(name)
                tell(
                    f"Note: {lost[0].path or lost[0].url} is gone or has changed, so {name!r} "
                    "starts from the stored table, and its reading is not checked. "
                    "If you have the file, give its folder with --data."
                )

    def _file(self, dataset: Dataset | Join, folder: Path) -> Path | None:
        if dataset.url:
            with suppress(InputError):
                return fetch(dataset.url, str(dataset.sha256))
            return None
        path = Path(os.path.normpath(folder.resolve() / str(dataset.path)))
        places = [path, *(own / path.name for own in (*self._data, Path()))]
        return next(
            (own for own in places if own.is_file() and file_hash(own) == dataset.sha256), None
        )


def _stored_table(dataset: Dataset, lost: Dataset | Join, folder: Path) -> Path:
    from missel.pipeline.store.formats import open_parquet

    with suppress(InputError, KeyError):
        facts = open_parquet(folder / "data.parquet")[1]
        source, join = facts["input"], dataset.join
        same = (source.get("sha256"), facts["reading"]) == (dataset.sha256, dataset.reading)
        same &= join is None or source["joined"]["sha256"] == join.sha256
        if same and (folder / "ingest.parquet").is_file():
            return folder / "ingest.parquet"
    raise InputError(
        f"No file {lost.path or lost.url} has the sha256 {lost.sha256}, and {folder} "
        "holds no copy of its table. Give the file's folder with --data."
    )
