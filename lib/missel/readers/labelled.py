"""SPSS, Stata and SAS files, with their own missing codes and value labels."""

import codecs
import re
from collections import Counter
from collections.abc import Mapping
from itertools import compress
from pathlib import Path
from typing import Any

import pandas as pd

from missel.messages import InputError, Note, own_name, quote_names
from missel.options.data import FileOptions
from missel.readers.cells import as_typed, match_values, tidy
from missel.readers.frames import carry, column_places, describe, name_columns
from missel.readers.grid import replace_columns
from missel.readers.limits import check_size
from missel.readers.times import by_format, note_durations

_PROGRAMS = {
    "read_sav": "spss",
    "read_por": "spss",
    "read_dta": "stata",
    "read_sas7bdat": "sas",
    "read_xport": "sas",
}
_ICONV_NAMES = {"mac-roman": "macintosh", "utf-8-sig": "utf-8"}
"""pyreadstat hands the encoding to iconv, which knows some under other names than Python."""


def read_labelled(path: Path, options: FileOptions, reader: str) -> pd.DataFrame:
    """Read with one of pyreadstat's functions, which blanks the codes that the file declares."""
    import pyreadstat

    if reader == "read_xport":
        _check_transport(path)
    read, settings = getattr(pyreadstat, reader), {}
    if options.encoding:
        name = codecs.lookup(options.encoding).name
        settings["encoding"] = _ICONV_NAMES.get(name, name.replace("_", "-"))
    try:
        _, about = read(str(path), metadataonly=True, **settings)
        check_size(about.number_rows or 0, about.number_columns)
        # Its own conversion knows few date formats, and drops the whole days of a duration.
        frame, about = read(str(path), disable_datetime_conversion=True, **settings)
    except (pyreadstat.ReadstatError, UnicodeError) as error:
        if not re.search("encoding|character set|codec", str(error)):
            raise
        raise InputError(
            f"Its text cannot be read as {options.encoding or 'the encoding that it declares'}. "
            "Name another with the option 'encoding', such as cp1252."
        ) from None
    typed, durations = {}, []
    for j, name in enumerate(frame):
        stored, display = about.readstat_variable_types[name], about.original_variable_types[name]
        if stored == "string":
            continue
        if (times := by_format(frame[name], display or "", _PROGRAMS[reader])) is not None:
            typed[j] = times
            durations += [name] * (times.dtype.kind == "m")
        elif stored == "float" and frame[name].dtype.kind == "f":
            typed[j] = as_typed(frame[name].to_numpy())
    frame = replace_columns(frame, typed)
    frame = carry(frame, note_durations(durations)) if durations else frame
    describe(frame, labels=about.column_names_to_labels)
    return with_labels(frame, about.variable_value_labels, options)


def _check_transport(path: Path) -> None:
    """The format has no count of rows, so the reader takes whatever follows a header for data."""
    if path.stat().st_size % 80:
        raise InputError("It is cut short: its last 80-byte record is not whole. Copy it again.")
    n_tables = 0
    with path.open("rb") as file:
        while records := file.read(80 * 2**14):
            n_tables += records.count(b"HEADER RECORD*******MEMB")
    if n_tables > 1:
        raise InputError(f"It holds {n_tables} data sets. Export the one to analyse on its own.")


def with_labels(
    frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], options: FileOptions
) -> pd.DataFrame:
    """A column whose every value has a label becomes a category, in the order of its codes."""
    if not labels or not options.value_labels:
        return frame
    places, categories, partial, example = column_places(frame), {}, [], ""
    declared = options.missing_codes
    if isinstance(declared, Mapping):
        declared = {own_name(places, name): values for name, values in declared.items()}
    for name in (name for name in places if name in labels):
        series, known = frame.iloc[:, places[name]], labels[name]
        codes = sorted(code for code in series.dropna().unique().tolist() if code != "")
        absent = declared.get(name, ()) if isinstance(declared, Mapping) else declared
        # A code that is declared missing needs no label, and stays itself until it is blanked.
        valid = list(compress(codes, match_values([*map(tidy, codes)], absent) < 0))
        texts = {code: tidy(known[code]) for code in valid if code in known}
        if len(texts) == len(valid):
            uses = Counter(text.casefold() for text in texts.values())
            for code, text in texts.items():
                if not text or uses[text.casefold()] > 1:
                    texts[code] = f"{text} ({tidy(code)})".strip()
            levels = [texts.get(code, tidy(code)) for code in codes]
            positions = pd.Index(codes).get_indexer(series)
            categories[places[name]] = pd.Categorical.from_codes(positions, levels)
        elif texts:
            partial.append(name)
            pairs = (f"{tidy(code)} = {known[code]}" for code in texts)
            example = example or quote_names(pairs, 3)
    message = (
        f"{name_columns(partial)}: only some values have labels ({example}), so the codes were "
        "kept. Declare any that mean missing under 'missing_codes'."
    )
    notes = [Note("caution", tuple(partial), message)] if partial else []
    coded = {name: True for name, j in places.items() if j in categories}
    return describe(carry(replace_columns(frame, categories), notes), coded=coded)
