"""Text for a terminal."""

import re
import sys

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Spell out control characters, with which a column's name could drive the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def tell(text: str) -> None:
    """Write a line to standard error."""
    print(printable(text), file=sys.stderr, flush=True)
