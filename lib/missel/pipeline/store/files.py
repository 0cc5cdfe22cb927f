"""Files that appear whole or not at all, and the version that every stored format carries."""

import json
import math
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from missel.messages import InputError
from missel.pipeline.store.migrations import upgrade_json
from missel.readers.download import file_hash as file_hash  # Releases 1.0 and 1.1 had it here.

FORMAT_VERSION = 3
PARTIAL = ".partial"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a unique name to write to, which becomes `path` only if the writing succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{secrets.token_hex(8)}{PARTIAL}")
    try:
        yield partial
        # Windows flushes only a file that is open for writing.
        with partial.open("r+b" if os.name == "nt" else "rb") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


def write_bytes(path: Path, content: bytes) -> None:
    """A file that holds this already is left alone."""
    if not (path.is_file() and path.read_bytes() == content):
        with replacing(path) as partial:
            partial.write_bytes(content)


def write_json(path: Path, record: Mapping[str, Any]) -> None:
    """Write strict JSON with the format version. A number that is not finite becomes null."""
    plain = _plain({"format_version": FORMAT_VERSION, **record})
    write_text(path, json.dumps(plain, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}.") from None
    check_version(path, record.get("format_version") if isinstance(record, dict) else None)
    return upgrade_json(path.name, record)


def check_version(path: Path, version: object) -> None:
    if not isinstance(version, int):
        raise InputError(f"{path} has no format version, so missel did not write it.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this missel reads up to version "
            f"{FORMAT_VERSION}. Upgrade missel."
        )


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
