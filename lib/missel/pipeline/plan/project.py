"""A config, with all else that its plan depends on."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from missel.messages import InputError
from missel.options.config import Config, Dataset
from missel.options.files import Join
from missel.pipeline.plan.yamltext import read_yaml
from missel.readers.download import file_hash

JOINED = "/join"
"""What follows a data set's name in the key of its second file."""


@dataclass
class Project:
    """What one run computes."""

    values: Mapping[str, Any]
    """The config as the user wrote it."""
    source: str
    """The file that it came from, which tells its results from others' in the same folder."""
    folder: str
    """Where its relative paths start."""
    conda: bool = False
    """Whether the jobs run in the pinned conda environment, and not in this Python."""
    hashes: dict[str, str | None] = field(default_factory=dict)
    """By key, those of the files that have been looked at."""
    stored: dict[str, str] = field(default_factory=dict)
    """The data sets whose file is gone, each with a table that an earlier run read from it."""

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls(read_yaml(path), str(path), str(path.absolute().parent))

    @cached_property
    def config(self) -> Config:
        try:
            return Config.parse(self.values)
        except InputError as error:
            raise InputError(f"In {self.source}: {error}") from None

    @property
    def origin(self) -> str:
        return hashlib.sha256(os.fsencode(Path(self.source).resolve())).hexdigest()[:16]

    def files_of(self, dataset: str) -> dict[str, Dataset | Join]:
        """By key, what says where a data set's table is, and that of its `join`."""
        own = self.config.datasets[dataset]
        return {dataset: own} | ({f"{dataset}{JOINED}": own.join} if own.join else {})

    @property
    def files(self) -> list[str]:
        """The keys of them all."""
        return [key for dataset in self.config.datasets for key in self.files_of(dataset)]

    def path_of(self, key: str) -> Path | None:
        """None for an example or a download."""
        path = self.files_of(dataset_of(key))[key].path
        return Path(self.folder, os.path.expanduser(path)) if path else None  # noqa: PTH111  (it never raises)

    def hash_of(self, key: str) -> str | None:
        """A file that cannot be read has none. It fails in its own job, and the others go on."""
        if dataset_of(key) in self.stored:
            return self.files_of(dataset_of(key))[key].sha256
        if key not in self.hashes:
            path = self.path_of(key)
            try:
                self.hashes[key] = file_hash(path) if path and path.is_file() else None
            except OSError:
                self.hashes[key] = None
        return self.hashes[key]


def dataset_of(key: str) -> str:
    return key.removesuffix(JOINED)
