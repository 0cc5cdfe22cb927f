"""Text for a terminal."""

import io
import re
import sys

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Spell out control characters, with which a column's name could drive the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def prepare_output(is_data: bool) -> None:
    """Spell out what the terminal's encoding lacks. A config or a CSV file is always UTF-8."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = "utf-8" if is_data and not sys.stdout.isatty() else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")


def tell(text: str) -> None:
    """Write a line to standard error."""
    print(printable(text), file=sys.stderr, flush=True)
