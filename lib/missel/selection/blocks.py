"""What each block of a large matrix hands on to the selection, and all of it together."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from missel.design.design import Design
from missel.messages import Note
from missel.options.analysis import Options
from missel.ranking.pending import computed
from missel.ranking.result import Ranking
from missel.ranking.table import in_order
from missel.readers.frames import ELSEWHERE
from missel.selection.narrowing import Screened

FIRST = 250
"""So many of a block's ranking go on. They are more than pass unscreened, so that the result knows
that the outcome chose them."""


@dataclass(frozen=True)
class Shortlist:
    names: tuple[str, ...]
    ranking: Ranking | None
    notes: tuple[Note, ...]
    """On the block's own features."""


def shortlist(
    design: Design, screened: Screened, own: Collection[str], options: Options
) -> Shortlist:
    """`own` are the block's features. The design has others too, which every block has."""
    ranking, count = computed(screened.ranking), max(FIRST, 2 * (options.screen_size or 0))
    first = [] if ranking is None else [name for name in ranking.table.index if name in own][:count]
    names = (*first, *(column.name for column in screened.design.columns))
    notes = [_on_some(note, own) for note in design.notes if note.action != "recoded"]
    return Shortlist(names, ranking, tuple(note for note in notes if note.columns))


def _on_some(note: Note, names: Collection[str]) -> Note:
    said = note.by_column or [note.message] * len(note.columns)
    own = {name: text for name, text in zip(note.columns, said, strict=True) if name in names}
    return replace(note, columns=tuple(own), by_column=tuple(own.values()))


def joint_ranking(lists: Sequence[Shortlist]) -> Ranking | None:
    """With q-values over all features. The blocks agree on those that they share."""
    if not (parts := [own.ranking for own in lists if own.ranking is not None]):
        return None
    table = pd.concat([own.table for own in parts])
    return replace(
        parts[0], table=in_order(table[~table.index.duplicated()].drop(columns="q_value"))
    )


def on_the_rest(lists: Sequence[Shortlist], present: Collection[str]) -> list[Note]:
    """One note for each kind, on the features that go no further."""
    kinds: dict[tuple[str, str, bool], dict[str, str]] = {}
    for note in (note for own in lists for note in own.notes):
        said = zip(note.columns, note.by_column, strict=True)
        own = kinds.setdefault((note.action, note.kind, note.is_warning), {})
        own |= {name: text for name, text in said if name not in present}
    notes = []
    for (action, _, grave), own in kinds.items():
        if own:
            message = (
                f"Among the features that no block kept, {len(own):,} "
                f"{'were set aside' if action == 'set aside' else 'are in doubt'}, as in this one. "
                f"{next(iter(own.values()))}"
            )
            note = Note("caution", tuple(own), message, grave, ELSEWHERE, tuple(own.values()))
            notes.append(replace(note, action="set aside") if action == "set aside" else note)
    return notes
