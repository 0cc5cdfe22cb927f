"""Whether two folders of one analysis hold the same numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from missel.pipeline.store.files import read_json

TOLERANCE = 1e-4
"""Of a number's size: no figure that a report prints is that exact."""
_FLOOR = 1e-6
"""Of the largest number in a column. A difference of large ones is no more exact than they are."""
_NOT_RESULTS = {"screen", "mle", "select", "tune", "changes"}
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
    """Every table and the summary. What only the new folder has does not count."""
    ends = (".csv", ".parquet")
    files = [f for f in sorted(stored.iterdir()) if f.suffix in ends and f.stem not in _NOT_RESULTS]
    manifest = stored / ".missel.json"
    ours = (
        set(read_json(manifest)["files"]) if manifest.exists() else {f.name for f in new.iterdir()}
    )
    files.sort(key=lambda file: not file.stem.endswith(("effects", "coefficients")))
    found = Agreement()
    for name in [*(file.name for file in files if file.name in ours), "summary.json"]:
        if (new / name).exists():
            found += _compare_tables(name, _read(stored / name), _read(new / name))
        else:
            found += Agreement(differences=(f"{name} was not written again",))
    return found


def _read(file: Path) -> pd.DataFrame:
    if file.suffix == ".json":
        summary = {key: own for key, own in read_json(file).items() if key not in _NOT_NUMBERS}
        return pd.DataFrame([dict(_leaves(summary, ""))])
    if file.suffix == ".parquet":
        return pd.read_parquet(file)
    try:
        return pd.read_csv(file, low_memory=False)
    except ValueError:  # Empty, or no longer a table.
        return pd.DataFrame()


def _leaves(value: Any, place: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(inner, f"{place}.{key}".lstrip("."))
    elif isinstance(value, list) and 0 < len(value) <= 1000 and isinstance(value[0], dict):
        for k, inner in enumerate(value):
            yield from _leaves(inner, f"{place}[{k}]")
    elif not isinstance(value, list) or all(isinstance(inner, str) for inner in value):
        yield place, value


def _compare_tables(name: str, old: pd.DataFrame, new: pd.DataFrame) -> Agreement:
    if len(old) != len(new):
        return Agreement(differences=(f"{name} had {len(old):,} rows, and now has {len(new):,}",))
    if lost := [column for column in old if column not in new]:
        return Agreement(differences=(f"{name} no longer has {lost[0]!r}",))
    found = Agreement()
    for column in old:
        a, b = old[column], new[column]
        if a.dtype.kind in "fiu" and b.dtype.kind in "fiu":
            errors = _relative_errors(*(own.to_numpy(float, na_value=np.nan) for own in (a, b)))
            wrong = errors > TOLERANCE
            found += Agreement(int(a.notna().sum()), float(errors[~wrong].max(initial=0)))
        else:
            wrong = a.map(str).to_numpy() != b.map(str).to_numpy()
        for row in np.flatnonzero(wrong)[:1]:
            label = f" of {old.iloc[row, 0]}" if len(old) > 1 and column != old.columns[0] else ""
            text = f"{name}: {column}{label} was {a.iloc[row]}, and is now {b.iloc[row]}"
            found += Agreement(differences=(text[:300],))
    return found


def _relative_errors(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    sizes = np.fmax(np.abs(a), np.abs(b))
    floor = _FLOOR * sizes[np.isfinite(sizes)].max(initial=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        errors = np.nan_to_num(np.abs(a - b) / np.maximum(sizes, floor), nan=np.inf)
    return np.where((a == b) | (np.isnan(a) & np.isnan(b)), 0.0, errors)
