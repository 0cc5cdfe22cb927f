"""Names such as `log(bili)` and `log(crp + 1)`: columns that a table gets on demand."""

import re
from collections.abc import Collection, Iterable

from missel.messages import own_name
from missel.options.data import Derivation

_LOGARITHM = re.compile(
    r"log\(((?:(?!\):).)+?)(?: ?\+ ?((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))?\)", re.DOTALL
)


def logarithms_in(asked: Iterable[str], names: Collection[str] = ()) -> dict[str, Derivation]:
    """The rules for those of the names asked for that are logarithms and no column's name."""
    rules = {}
    for name in asked:
        if (found := _LOGARITHM.fullmatch(name)) and own_name(names, name) not in names:
            whole = name[len("log(") : -1]
            source, shift = (whole, 0) if whole in names else (found[1], found[2] or 0)
            rules[name] = Derivation(log=source, shift=float(shift))
    return rules
