"""SPSS, Stata and SAS files, with their own missing codes and value labels."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from missel.messages import InputError, Note, quote_names
from missel.options.data import FileOptions
from missel.tables.cells import as_typed, tidy
from missel.tables.derive import blank_codes
from missel.tables.formats.grid import replace_columns
from missel.tables.frames import carry, column_places, name_columns
from missel.tables.limits import check_size


def read_labelled(path: Path, options: FileOptions, reader: str) -> pd.DataFrame:
    """Read with one of pyreadstat's functions, which blanks the codes that the file declares."""
    import pyreadstat

    if reader == "read_xport" and path.stat().st_size % 80:  # the format has no count of rows
        raise InputError("It is cut short: its last 80-byte record is not whole. Copy it again.")
    read = getattr(pyreadstat, reader)
    settings = {"encoding": options.encoding} if options.encoding else {}
    _, about = read(str(path), metadataonly=True, **settings)
    check_size(about.number_rows or 0, about.number_columns)
    frame, about = read(str(path), **settings)
    stored = about.readstat_variable_types
    typed = {
        j: as_typed(frame[name].to_numpy())
        for j, name in enumerate(frame)
        if stored[name] == "float" and frame[name].dtype.kind == "f"
    }
    return with_labels(replace_columns(frame, typed), about.variable_value_labels, options)


def with_labels(
    frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], options: FileOptions
) -> pd.DataFrame:
    """A column whose every value has a label becomes a category, in the order of its codes."""
    if not labels or not options.value_labels:
        return frame
    frame = blank_codes(frame, options.missing_codes, strict=False)
    places, categories, partial, example = column_places(frame), {}, [], ""
    for name in (name for name in places if name in labels):
        series, known = frame.iloc[:, places[name]], labels[name]
        codes = sorted(code for code in series.dropna().unique().tolist() if code != "")
        texts = [tidy(known[code]) for code in codes if code in known]
        if len(texts) == len(codes):
            uses = Counter(text.casefold() for text in texts)
            levels = [
                text if text and uses[text.casefold()] == 1 else f"{text} ({tidy(code)})".strip()
                for code, text in zip(codes, texts, strict=True)
            ]
            positions = pd.Index(codes).get_indexer(series)
            categories[places[name]] = pd.Categorical.from_codes(positions, levels)
        elif texts:
            partial.append(name)
            pairs = (f"{tidy(code)} = {known[code]}" for code in codes if code in known)
            example = example or quote_names(pairs, 3)
    message = (
        f"{name_columns(partial)}: only some values have labels ({example}), so the codes were "
        "kept. Declare any that mean missing under 'missing_codes'."
    )
    notes = [Note("caution", tuple(partial), message)] if partial else []
    return carry(replace_columns(frame, categories), notes)
