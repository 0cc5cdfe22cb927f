"""A matrix that is past the limit on cells, as blocks in the folder of its `ingest` job."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import pandas as pd

from missel.options.analysis import Options
from missel.options.data import FileOptions, TableOptions
from missel.pipeline.plan.contents import mentioned, texts_in
from missel.pipeline.store.codec import load, save
from missel.readers.frames import carry
from missel.tables.large import Outline, assembled, on_sample, split
from missel.tables.patterns import matches_of
from missel.tables.read import read_second
from missel.tables.steps import with_cells_changed

_OUTLINE = ".outline.parquet"
_BY_PATTERN_ONLY = ("predictors", "exclude", "types")
"""An analysis's options whose patterns ask for no feature to be in every block."""


def _block(folder: Path, number: int) -> Path:
    return folder / f".block-{number}.parquet"


@dataclass
class Matrix:
    folder: Path
    outline: Outline

    @classmethod
    def write(cls, folder: Path, path: Path, options: FileOptions) -> Self:
        def keep(number: int, block: pd.DataFrame) -> None:
            save(_block(folder, number), block)

        save(folder / _OUTLINE, outline := split(path, options, read_second(options), keep))
        return cls(folder, outline)

    @classmethod
    def open(cls, folder: Path) -> Self:
        return cls(folder, load(folder / _OUTLINE))

    @cached_property
    def _blocks(self) -> dict[str, int]:
        return {name: k for k, own in enumerate(self.outline.names) for name in own}

    def table(
        self, options: Options | None = None, block: int | None = None, also: Collection[str] = ()
    ) -> pd.DataFrame:
        """With the table options applied: the sheet, the sample of features, every feature that an
        option needs, and a block or some more."""
        reading = FileOptions.model_validate_json(self.outline.options)
        values = {} if options is None else options.model_dump(exclude_defaults=True)
        loose = [values.pop(name, ()) for name in _BY_PATTERN_ONLY]
        loose.append(
            reading.model_dump(include=set(TableOptions.model_fields), exclude_defaults=True)
        )
        texts = list(texts_in(loose))
        wanted = {
            *(name for name in also if name in self._blocks),
            *self._named([*texts_in(values), *(t for t in texts if "*" not in t)]),
        }
        # A pattern that covered nothing here would be an error.
        for text in (
            t for t in texts if "*" in t and not matches_of(t, self.outline.sample.columns)
        ):
            wanted.update(list(matches_of(text, self._blocks))[:1])
        parts = []
        for number in sorted(
            {*map(self._blocks.__getitem__, wanted), *([] if block is None else [block])}
        ):
            own = load(_block(self.folder, number))
            parts.append(own if number == block else own.loc[:, own.columns.isin(wanted)].copy())
        frame = carry(assembled(self.outline, parts), [on_sample(self.outline)])
        frame = with_cells_changed(frame, reading, False, self.outline.absent)
        unseen = 0 if block is None else len(self._blocks) - frame.shape[1]
        return carry(frame, n_blocks=len(self.outline.names), n_elsewhere=max(unseen, 0))

    def _named(self, texts: Iterable[str]) -> set[str]:
        return mentioned(texts, self._blocks)
