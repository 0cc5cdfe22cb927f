"""Files that tell Snakemake when a result is out of date.

Snakemake makes no missing file while what comes after it exists, so a new hash alone would leave
an old report in place. Each rule that must notice has a trigger among its inputs. That is newer
than every output while the result is out of date, and older than all of them otherwise.
"""

import hashlib
import os
import secrets
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_MARGIN = 2
"""Seconds. Some file systems keep no finer times."""


def key_of(*words: str) -> str:
    """A name for the user's text that is fit for a file or a wildcard."""
    return hashlib.sha256(repr(words).encode()).hexdigest()[:16]


def trigger_of(*words: str) -> str:
    """Its path in the work folder."""
    return f"triggers/{key_of(*words)}"


def set_trigger(path: Path, due: bool, outputs: Iterable[Path] = ()) -> None:
    """Its content changes too, since Snakemake forgives a newer file with the same checksum."""
    if due or not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(secrets.token_hex(8))
    if not due:
        os.utime(path, (_MARGIN, _MARGIN))
        return
    before = min(path.stat().st_mtime, time.time()) - _MARGIN
    for output in outputs:
        with suppress(OSError):
            if output.stat().st_mtime > before:
                os.utime(output, (before, before))
