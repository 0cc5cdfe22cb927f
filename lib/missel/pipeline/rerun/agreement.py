"""Whether two folders of one analysis hold the same numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from missel.pipeline.store.files import read_json
from missel.pipeline.store.publish import MANIFEST

TOLERANCE = 1e-4
"""Of a number's size: no figure that a report prints is that exact."""
_FLOOR = 1e-6
"""Of the largest number in a column. A difference of large ones is no more exact than they are."""
_ZERO = 1e-12
"""What is left of a number that should be zero."""
_MOST_RECORDS = 200
"""Of a list in a JSON file. A longer one is a table too."""
_RESULT = re.compile(r"(?!(screen|mle|select|tune|changes)\.)\w+\.(csv|parquet|json)")
_NOT_NUMBERS = {"provenance", "format_version", "warnings", "notes", "headline", "answer", "words"}


@dataclass(frozen=True)
class Agreement:
    """`largest` is the largest relative difference among the numbers that agree."""

    count: int = 0
    largest: float = 0.0
    differences: tuple[str, ...] = ()

    def __add__(self, other: "Agreement") -> "Agreement":
        largest = max(self.largest, other.largest)
        return Agreement(self.count + other.count, largest, self.differences + other.differences)

    def __str__(self) -> str:
        if self.differences:
            more = len(self.differences) - 5
            lines = [*self.differences[:5], *[f"and {more:,} more"] * (more > 0)]
            return "\n  ".join(["DIFFERS", *lines])
        if self.largest:
            return f"{self.count:,} numbers agree, to within {self.largest:.0e} of their size"
        return f"{self.count:,} numbers are identical"


def compare(stored: Path, new: Path) -> Agreement:
    """Every table, the summary and the model. What only the new folder has does not count."""
    listed = read_json((stored if (stored / MANIFEST).exists() else new) / MANIFEST)["files"]
    names = [name for name in listed if _RESULT.fullmatch(name)]
    found = Agreement()
    for name in sorted(names, key=lambda name: not re.search(r"(effects|coefficients)\.", name)):
        if not (stored / name).exists():
            found += Agreement(differences=(f"{name} has been removed from the stored results",))
        elif not (new / name).exists():
            found += Agreement(differences=(f"{name} was not written again",))
        else:
            found += _compare_files(stored / name, new / name)
    return found


def _compare_files(stored: Path, new: Path) -> Agreement:
    if stored.suffix == ".json":
        old, now = (dict(_leaves(read_json(file), "")) for file in (stored, new))
        parts = (
            _compare_cells(f"{stored.name}: {key}", own, now.get(key)) for key, own in old.items()
        )
        return sum(parts, Agreement())
    before, after = _read(stored), _read(new)
    keys = [key for key in ("analysis", "term") if key in before] or list(before)[:1]
    labels = before[keys].astype(str)
    parts = (
        _compare_cells(f"{stored.name}: {key}", before[key], after.get(key), labels)
        for key in before
    )
    return sum(
        parts,
        Agreement(
            differences=(f"{stored.name} holds no table",)
            * (len(before.columns) == 0 < len(after.columns))
        ),
    )


def _read(file: Path) -> pd.DataFrame:
    try:
        return (
            pd.read_parquet(file)
            if file.suffix == ".parquet"
            else pd.read_csv(file, low_memory=False)
        )
    except ValueError:  # Empty, or no longer a table.
        return pd.DataFrame()


def _leaves(value: Any, place: str) -> Iterator[tuple[str, pd.Series]]:
    """Each value, and each array of them however deep, by its path."""
    if isinstance(value, dict):
        for key in value if place else (key for key in value if key not in _NOT_NUMBERS):
            yield from _leaves(value[key], f"{place}.{key}".lstrip("."))
        return
    cells = [value]
    while any(isinstance(cell, list) for cell in cells):
        cells = [inner for cell in cells for inner in (cell if isinstance(cell, list) else [cell])]
    if any(isinstance(cell, dict) for cell in cells):
        for k, cell in enumerate(cells[:_MOST_RECORDS]):
            yield from _leaves(cell, f"{place}[{k}]")
    else:
        yield place, pd.Series(cells)


def _compare_cells(
    name: str, old: pd.Series, new: pd.Series | None, labels: pd.DataFrame | None = None
) -> Agreement:
    """`labels` name the rows."""
    if new is None or len(old) != len(new):
        count = 0 if new is None else len(new)
        return Agreement(differences=(f"{name} had {len(old):,} values, and now has {count:,}",))
    found = Agreement()
    if old.dtype.kind in "fiu" and new.dtype.kind in "fiu":
        errors = _relative_errors(*(own.to_numpy(float, na_value=np.nan) for own in (old, new)))
        wrong = errors > TOLERANCE
        found = Agreement(int(old.notna().sum()), float(errors[~wrong].max(initial=0)))
    else:
        wrong = old.map(str).to_numpy() != new.map(str).to_numpy()
    for row in np.flatnonzero(wrong)[:1]:
        where = "" if labels is None else f" of {', '.join(map(str, labels.iloc[row]))}"
        text = f"{name}{where} was {old.iloc[row]}, and is now {new.iloc[row]}"
        found += Agreement(differences=(text[:300],))
    return found


def _relative_errors(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    sizes = np.fmax(np.abs(a), np.abs(b))
    floor = _FLOOR * sizes[np.isfinite(sizes)].max(initial=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        errors = np.nan_to_num(np.abs(a - b) / np.maximum(sizes, floor), nan=np.inf)
    errors[(errors > TOLERANCE) & (np.abs(a) < _ZERO) & (np.abs(b) < _ZERO)] = 0.0
    return np.where((a == b) | (np.isnan(a) & np.isnan(b)), 0.0, errors)
