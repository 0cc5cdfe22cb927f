"""The missingness profile: where a table's holes are, before any model."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.messages import InputError, own_name, plain_notes_of, quote_names, warnings_of
from missel.missingness.mcar import (
    explain_missingness,
    independent_rows,
    littles_test,
    number_patterns,
)
from missel.options.analysis import Kind
from missel.readers.blocks import chunks
from missel.readers.cells import read_cells
from missel.readers.frames import carried_notes, column_places, count_of
from missel.readers.limits import check_size
from missel.tables.column import Column
from missel.tables.describe import description_rows, description_table
from missel.tables.kinds import read_columns

MOST_PATTERNS = 50
MOST_TESTED_COLUMNS = 2000
MOST_TESTED_CELLS = 2_000_000
MAP_SHAPE = (200, 100)


@dataclass(frozen=True, repr=False, eq=False)
class Profile:
    """Where cells are missing, and how far that looks like chance."""

    n_rows: int
    n_columns: int
    n_complete: int
    """Rows with no missing cell."""
    share_missing: float
    """The share of all cells."""
    columns: pd.DataFrame
    """One row a column: `name`, `missing`, `share`, `influx` and `outflux`."""
    rows: pd.DataFrame
    """For each number of `missing` cells, its `share` of a row and how many `rows` have it."""
    n_patterns: int
    patterns: pd.DataFrame
    """The commonest patterns: their `rows`, `share` of rows, `missing` cells and `columns`."""
    little_statistic: float | None
    little_df: int | None
    little_p_value: float | None
    little_remark: str
    """The verdict of Little's test in a sentence, or why there is none."""
    predictors: pd.DataFrame
    """For a `column`, each `predictor` of its being missing, with their `correlation` (unsigned for
    a category) and a `p_value` below 0.05 after adjustment for the number of pairs tried."""
    map: pd.DataFrame
    """The share missing in bands of rows with like patterns, under the columns' own names."""
    description: pd.DataFrame
    """How each column was read: `name`, `kind`, `values`, `missing` and `remark`."""
    warnings: tuple[str, ...]
    """What was doubted in reading the table."""
    notes: tuple[str, ...] = ()
    """What reading the table changed, and what was limited because of its size."""
    n_censored: int = 0
    """Cells that are known only to lie past a limit. They do not count as missing."""

    def headline(self) -> str:
        return (
            f"{count_of(self.n_rows, 'row')} and {count_of(self.n_columns, 'column')}: "
            f"{self.share_missing:.1%} of cells are missing, in "
            f"{count_of(self.n_patterns, 'pattern')}, with "
            f"{count_of(self.n_complete, 'complete row')}."
        )

    def __repr__(self) -> str:
        incomplete = self.columns[self.columns["missing"] > 0]
        worst = incomplete.sort_values("missing", ascending=False, kind="stable").head(20)
        lines = [self.headline()]
        if len(worst):
            lines.append(worst.to_string(index=False, float_format="{:.3f}".format))
        if len(incomplete) > len(worst):
            lines.append(f"... and {len(incomplete) - len(worst):,} more incomplete columns")
        lines.append(self.little_remark)
        for name, found in list(self.predictors.groupby("column", sort=False))[:10]:
            lines.append(
                f"Whether {name!r} is missing goes with {quote_names(found['predictor'])}."
            )
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])


def profile_missingness(
    frame: pd.DataFrame,
    types: Mapping[str, Kind] | None = None,
    groups: Mapping[str, Ints] | None = None,
) -> Profile:
    """Describe the holes of any table. Counts are exact at any size, and tests use a sample.
    `groups` are as `group_codes` gives them."""
    places = column_places(frame)
    names = list(places)
    types = {own_name(places, name): kind for name, kind in (types or {}).items()}
    n, p = frame.shape
    check_size(n, p)
    if not n or not p:
        raise InputError("The table has no rows." if p else "The table has no columns.")
    sample = _spread_over(n, max(2000, MOST_TESTED_CELLS // min(p, MOST_TESTED_COLUMNS)))
    tested = set(_spread_over(p, MOST_TESTED_COLUMNS).tolist())
    missing, described = np.empty((p, n), dtype=bool), []
    n_censored = 0
    columns: list[Column] = []
    cells: list[Floats] = []
    for part in chunks(p, n, 5_000_000):
        positions = np.arange(part.start, part.stop)
        reading = read_columns(frame, names[part], positions, types, censoring=True)
        missing[part] = ~reading.known(slice(None))
        n_censored += sum(int(np.isfinite(ends).sum()) for ends in reading.limits.values())
        for j, ends in reading.limits.items():  # The tests take a censored cell at its limit.
            limit = np.where(np.isfinite(ends[:, 0]), ends[:, 0], ends[:, 1])
            reading.cells[j] = np.where(np.isfinite(limit), limit, reading.cells[j])
        described += description_rows(reading)
        usable = sorted(j for j in reading.columns if j + part.start in tested)
        columns += [reading.columns[j] for j in usable]
        cells.append(reading.cells[usable][:, sample])
    values = np.concatenate(cells).T
    by_row, by_column = missing.sum(axis=0), missing.sum(axis=1)
    pattern_of_row, examples = number_patterns(missing[by_column > 0].T)
    codes = {name: own[sample] for name, own in (groups or {}).items()}
    rows, unit = independent_rows(np.isnan(values), codes)
    thinned = (
        f" Missing values cluster within {unit!r}, so the tests take one row of each, at random."
    )
    values = values[rows] if unit else values
    little = littles_test(values, columns)
    predictors, limited = explain_missingness(values, columns)
    sizes, frequencies = np.unique(by_row, return_counts=True)
    limits = {
        f"The tests of missingness use {len(sample):,} of {n:,} rows.": len(sample) < n,
        f"The tests of missingness draw on {len(tested):,} of {p:,} columns.": len(tested) < p,
        f"The map shows the {MAP_SHAPE[1]} most incomplete columns.": p > MAP_SHAPE[1],
    }
    read = carried_notes(frame)
    return Profile(
        n_rows=n,
        n_columns=p,
        n_complete=int(np.count_nonzero(by_row == 0)),
        share_missing=float(by_row.sum() / missing.size),
        columns=_flux(names, missing, by_row, by_column),
        rows=pd.DataFrame({"missing": sizes, "share": sizes / p, "rows": frequencies}),
        n_patterns=len(examples),
        patterns=_commonest(names, missing, pattern_of_row, examples, by_row),
        little_statistic=little.statistic,
        little_df=little.df,
        little_p_value=little.p_value,
        little_remark=little.remark + thinned * bool(unit),
        predictors=predictors,
        map=_draw_map(names, missing, by_column),
        description=description_table(frame, described),
        warnings=tuple(warnings_of(read)),
        n_censored=n_censored,
        notes=(
            *plain_notes_of(read),
            *limited,
            *(text for text, applies in limits.items() if applies),
        ),
    )


def group_codes(frame: pd.DataFrame, names: str | Iterable[str]) -> dict[str, Ints]:
    """Each row's group, or -1, for columns that go from the outermost inward."""
    places, found = column_places(frame), {}
    codes = np.zeros(len(frame), np.int64)
    for name in [names] if isinstance(names, str) else names:
        if (name := own_name(places, name)) not in places:
            raise InputError(f"'groups' names {name!r}, which is not a column of the table.")
        own = read_cells(frame.iloc[:, places[name]], as_labels=True).codes
        codes = np.unique(codes * (len(frame) + 1) + own + 1, return_inverse=True)[1]
        found[name] = np.where(own < 0, -1, codes)
    return found


def narrowed(
    whole: Profile,
    load_frame: Callable[[], pd.DataFrame],
    names: Collection[str],
    types: Mapping[str, Kind],
    groups: str | Sequence[str] = (),
) -> Profile:
    """Of some columns, if others have holes too or the rows have `groups`. Without those, any
    column may still predict their holes, which makes it worth trying as an auxiliary one."""
    if not groups and whole.columns["name"][whole.columns["missing"] > 0].isin(names).all():
        return whole
    frame = load_frame()
    places = [j for name, j in column_places(frame).items() if name in names]
    types = {k: types[k] for k in types if k in names}
    own = profile_missingness(frame.iloc[:, places], types, group_codes(frame, groups))
    predictors = (
        own.predictors if groups else whole.predictors[whole.predictors["column"].isin(names)]
    )
    return replace(own, predictors=predictors, description=whole.description)


def _spread_over(count: int, most: int) -> Ints:
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def _flux(names: list[str], missing: Bools, by_row: Ints, by_column: Ints) -> pd.DataFrame:
    """Influx is the share of observed cells that lie in rows where the column is missing, and
    outflux the share of missing cells in rows where it is observed (van Buuren's definitions)."""
    p, n = missing.shape
    total = int(by_row.sum())
    beside = np.concatenate([missing[part] @ by_row.astype(np.float64) for part in chunks(p, n)])
    with np.errstate(invalid="ignore"):
        influx, outflux = (p * by_column - beside) / (n * p - total), (total - beside) / total
    table = {"missing": by_column, "share": by_column / n, "influx": influx, "outflux": outflux}
    return pd.DataFrame({"name": names} | table)


def _commonest(
    names: list[str], missing: Bools, pattern_of_row: Ints, examples: Ints, by_row: Ints
) -> pd.DataFrame:
    counts = np.bincount(pattern_of_row)
    top = np.lexsort((by_row[examples], -counts))[:MOST_PATTERNS]
    holes = [np.flatnonzero(missing[:, row]) for row in examples[top]]
    more = [f" and {len(found) - 8:,} more" if len(found) > 8 else "" for found in holes]
    listed = [", ".join(names[j] for j in found[:8]) for found in holes]
    return pd.DataFrame(
        {
            "rows": counts[top],
            "share": counts[top] / len(by_row),
            "missing": by_row[examples[top]],
            "columns": [text + rest for text, rest in zip(listed, more, strict=True)],
        }
    )


def _draw_map(names: list[str], missing: Bools, by_column: Ints) -> pd.DataFrame:
    """Indexed by how many rows lie above each band."""
    n = missing.shape[1]
    worst = np.argsort(-by_column, kind="stable")[: MAP_SHAPE[1]]
    order = np.lexsort(np.packbits(missing[worst], axis=0)[::-1])
    starts = np.unique(np.linspace(0, n, MAP_SHAPE[0], endpoint=False).astype(np.int64))
    sizes = np.diff(starts, append=n)
    shares = {
        names[j]: np.add.reduceat(missing[j, order], starts, dtype=np.int64) / sizes
        for j in np.sort(worst)
    }
    return pd.DataFrame(shares, index=starts)
