"""A config file: data sets, each with its source and its analyses."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from missel.messages import suggest
from missel.options.analysis import Kind, Options
from missel.options.base import Settings, Value, Values
from missel.options.data import FileOptions, Labels
from missel.options.files import Sha256, check_source
from missel.options.studies import Studies
from missel.options.support import METHODS

_UNFIT = re.compile(r"^\.|[/\\\x00-\x1f\x7f\ud800-\udfff]")
_MOST_NAME_BYTES = 200
_BESIDE_DATASETS = ("index.html", "readme.md", "studies")
_BESIDE_ANALYSES = ("data.parquet", "ingest.parquet", "profile")
_PLACE = ("path", "url", "sha256")
_IN_FULL_REPORTS = {
    "bootstrap", "validate", "export_imputations", "external", "contrasts", "marginal_effects",
}  # fmt: skip


class Dataset(Labels, FileOptions):
    """A table, how it is read, and what is asked of it."""

    path: str | None = None
    """The table's file, relative to the config's folder."""
    url: str | None = None
    """Where the file is downloaded from, if `MISSEL_DATA_DIR` has no copy."""
    sha256: Sha256 = None
    """The file's SHA-256 hash. Required with `url`."""
    example: str | None = None
    """One of R's example tables, such as `survival/pbc`."""
    types: dict[str, Kind] = Field(default_factory=dict)
    """Column types, for all its analyses."""
    levels: dict[str, Values] = Field(default_factory=dict)
    """Levels in order, for all its analyses."""
    reference: dict[str, Value] = Field(default_factory=dict)
    """Reference levels, for all its analyses."""
    analyses: dict[str, Options] = Field(default_factory=dict)
    """The analyses by name, each with its options. Only an `external` data set needs none."""

    @property
    def reading(self) -> dict[str, Any]:
        """The options of reading that differ from their defaults, as plain values."""
        names = set(FileOptions.model_fields)
        values = self.model_dump(mode="json", include=names, exclude_defaults=True)
        if self.join is not None:  # Where a file lies is no part of a result.
            own = {key: value for key, value in values["join"].items() if key not in _PLACE}
            values["join"] = {"path": self.join.file, **own}
        return values

    @property
    def wording(self) -> dict[str, Any]:
        """Likewise those that only the report reads."""
        names = set(Labels.model_fields)
        return self.model_dump(mode="json", include=names, exclude_defaults=True)

    def options_of(self, analysis: str) -> Options:
        options = self.analyses[analysis]
        honoured, merged = METHODS[options.task, options.method].options, {}
        for name in honoured & {"types", "levels", "reference"}:
            if by_column := getattr(self, name) | getattr(options, name):
                merged[name] = dict(sorted(by_column.items()))
        return options.model_copy(update=merged)

    @field_validator("analyses")
    @classmethod
    def _named_as_folders(cls, analyses: dict[str, Options]) -> dict[str, Options]:
        check_folder_names(analyses, _BESIDE_ANALYSES)
        for options in analyses.values():
            unshown = _IN_FULL_REPORTS & options.model_dump(exclude_defaults=True).keys()
            if options.for_each and not options.for_each.reports and unshown:
                raise ValueError(
                    f"option {min(unshown)!r} adds to a full report, and 'for_each' asks for none. "
                    "Remove it, or name some under `reports` in 'for_each'."
                )
        return analyses

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(bool(source) for source in (self.path, self.url, self.example)) != 1:
            raise ValueError("give exactly one of 'path', 'url' and 'example'.")
        check_source(self.path, self.url, self.sha256)
        if self.example and self.sha256:
            raise ValueError("'sha256' does not apply to an example. Remove it.")
        return self


class Config(Settings):
    """Everything that one run computes."""

    datasets: dict[str, Dataset] = Field(default_factory=dict)
    """The data sets by name."""
    studies: Studies = Field(default_factory=dict)
    """The simulation studies by name."""

    @model_validator(mode="before")
    @classmethod
    def _something_to_do(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or not any(values.values()):
            raise ValueError("the config names no data set. `missel init TABLE` prints one.")
        return values

    @field_validator("datasets")
    @classmethod
    def _named_as_folders(cls, datasets: dict[str, Dataset]) -> dict[str, Dataset]:
        check_folder_names(datasets, _BESIDE_DATASETS)
        return datasets

    @model_validator(mode="after")
    def _every_dataset_serves(self) -> Self:
        served = set()
        for name, dataset in self.datasets.items():
            for other in filter(None, (options.external for options in dataset.analyses.values())):
                if other == name or other not in self.datasets:
                    raise ValueError(
                        f"option 'external' of data set {name!r} should name another data set of "
                        f"the config, not {other!r}.{suggest(other, self.datasets.keys() - {name})}"
                        " For a file, use `missel evaluate`."
                    )
                served.add(other)
        for name, dataset in self.datasets.items():
            if not dataset.analyses and name not in served:
                raise ValueError(f"data set {name!r} has no 'analyses'. Give it one, or remove it.")
        return self

    @field_validator("studies")
    @classmethod
    def _studies_have_folders(cls, studies: Studies) -> Studies:
        check_folder_names(studies)
        return studies


def check_folder_names(names: Collection[str], taken: Collection[str] = ()) -> None:
    """Raise ValueError unless each name makes a folder of its own, on any file system."""
    for name in names:
        if name != folder_name(name, taken):
            raise ValueError(
                f"the name {name!r:.80} cannot be a folder of results. "
                f"Use another, such as {folder_name(name, taken)!r:.80}."
            )
    folded = {name: unicodedata.normalize("NFC", name).casefold() for name in names}
    counts = Counter(folded.values())
    if twins := [name for name in names if counts[folded[name]] > 1]:
        raise ValueError(f"the names {twins} differ only in case. Rename one.")


def folder_name(text: str, taken: Collection[str] = _BESIDE_DATASETS) -> str:
    """The text itself, unless it would leave or hide its folder, be too long or be taken."""
    name = _UNFIT.sub("_", text).encode()[:_MOST_NAME_BYTES].decode(errors="ignore")
    return f"{name}_" if not name.strip() or name.casefold() in taken else name
