"""Recognise an export with features in rows, and guess the options that read it."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.readers.blocks import gather_numbers
from missel.readers.cells import is_plain_number, read_cells
from missel.readers.frames import column_places
from missel.tables.checks.bookkeeping import PERSON_NAME, words_of

FEWEST_SAMPLES, FEWEST_FEATURES = 4, 30
_QUANTITIES = (
    r"(max)?lfq[\W_]intensity", r"reporter[\W_]intensity[\W_]corrected", r"reporter[\W_]intensity",
    r"abundances?[\W_]+normali[sz]ed\)?", r"(pg\.)?quantity", "abundances?", "intensity",
    r"(peak|norm\.?)?[\W_]?area", "ibaq", "tpm", "[fr]pkm", "beta", "counts?",
)  # fmt: skip
"""What headings call a measurement, the most processed first."""
_NAMING = (
    {"gene", "genes", "symbol"}, {"metabolite", "compound", "lipid", "biochemical", "analyte"},
    {"protein", "proteins", "accession", "uniprot"},
    {"probe", "probeset", "feature", "transcript", "peptide", "cpg", "otu", "asv", "geneid", "ref"},
)  # fmt: skip
_FLAGS = {"reverse", "contaminant", "decoy", "site"}
_PLACE = {"start", "end", "length", "position", "pos", "mz", "rt", "mass", "chr", "score"}


def matrix_options(frame: pd.DataFrame) -> dict[str, Any]:
    """`features`, and a `filter` for any flags. Nothing, if the rows do not look like features."""
    places, dtypes = column_places(frame), frame.dtypes.tolist()
    numeric = [name for name, j in places.items() if is_plain_number(dtypes[j])]
    if len(frame) < FEWEST_FEATURES or not FEWEST_SAMPLES <= len(numeric) <= 2 * len(frame):
        return {}
    texts = [name for name in places if name not in numeric][:50]
    names = [name for name in texts if frame[name].nunique() > len(frame) / 2]
    if any(PERSON_NAME.fullmatch(word) for name in names for word in words_of(name) - {"id"}):
        return {}
    name = next((own for words in _NAMING for own in names if words & words_of(own)), None)
    pattern, samples = _by_quantity(numeric)
    if pattern is None:
        samples = [own for own in numeric if not words_of(own) & _PLACE]
    cells = gather_numbers(
        frame.iloc[:: len(frame) // 2000 + 1], np.array([places[n] for n in samples[:200]], int)
    )[0]
    labels = frame[name or names[0]] if names else frame.index.to_series()
    labelled = bool(name) or _are_codes(labels)
    long = len(frame) >= 200 and len(frame) > 5 * len(samples) and len(samples) >= 0.8 * len(places)
    agreement = _agreement(cells) if len(samples) >= FEWEST_SAMPLES else 0.0
    if not (labelled and agreement > (0.3 if name else 0.85) and (name or long)):
        return {}
    features = {"name": name or names[0]} if names else {}
    options: dict[str, Any] = {
        "features": features | {"samples": pattern or _as_few(samples, numeric)}
    }
    flags = {own: read_cells(frame[own]).labels for own in texts if words_of(own) & _FLAGS}
    if marks := {
        own: {"none_of": list(labels)} for own, labels in flags.items() if len(labels) == 1
    }:
        options["filter"] = marks
    return options


def _are_codes(labels: pd.Series) -> bool:
    """As accessions and symbols are, but not dates or people's names."""
    cells = read_cells(labels.iloc[:2000])
    return (
        cells.form == "labels" and sum(" " in own for own in cells.labels) < len(cells.labels) / 4
    )


def _by_quantity(numeric: Sequence[str]) -> tuple[str | None, list[str]]:
    """The pattern of the headings that start or end with the name of a measurement."""
    for quantity in _QUANTITIES:
        patterns = {}
        for name in numeric:
            if found := re.fullmatch(rf"({quantity}[\W_]+).+", name, re.I):
                patterns[name] = f"{found[1]}*"
            elif found := re.fullmatch(rf".+?([\W_]+{quantity})", name, re.I):
                patterns[name] = f"*{found[1]}"
        for pattern, count in Counter(patterns.values()).most_common(1):
            if count >= FEWEST_SAMPLES:
                return pattern, [name for name in patterns if patterns[name] == pattern]
    return None, []


def _as_few(samples: list[str], numeric: Sequence[str]) -> str | list[str]:
    return "*" if len(samples) == len(numeric) else samples


def _agreement(cells: Floats) -> float:
    """Samples rank the features alike. This is their median correlation with the mean rank."""
    ranks = pd.DataFrame(cells.T).rank(pct=True)
    ranks = ranks.loc[:, ranks.std() > 0]
    others = (ranks.sum(axis=1).to_numpy()[:, None] - ranks).div(ranks.count(axis=1) - 1, axis=0)
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(ranks.corrwith(others).median()))


def is_on_a_raw_scale(frame: pd.DataFrame, names: Sequence[str]) -> bool:
    """Whether these columns are positive and span powers of ten, as intensities do."""
    places = column_places(frame)
    some = names[:: len(names) // 2000 + 1]
    cells = gather_numbers(frame, np.array([places[name] for name in some], np.int64))[0]
    positive = cells[cells > 0]
    if (cells[np.isfinite(cells)] < 0).any() or not len(positive):
        return False
    low, middle, high = np.quantile(positive, [0.05, 0.5, 0.99])
    return bool(high > 10 * middle and high > 50 * low)


def group_pattern(samples: Sequence[str]) -> str | None:
    """For names such as `control_1`: the pattern whose first `*` is the group."""
    for sign in "_.- ":
        parts = [name.rpartition(sign) for name in samples]
        groups = Counter(group for group, _, _ in parts)
        if all(groups) and len(groups) > 1 and min(groups.values()) > 1:
            return f"*{sign}*"
    return None
