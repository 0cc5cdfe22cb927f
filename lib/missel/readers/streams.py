"""A file's bytes: unpacked, measured and decoded without holding them all in memory."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from missel.messages import InputError, Note, quote_names
from missel.readers import limits

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_PACKERS |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
ZIP = b"PK\x03\x04"
PIECE = 2**20
_ACCENTS = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
STRAY_BYTES = "missel-cp1252"
"""The name of the error handler for UTF-8 text that another program has written into."""


def _as_western(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_western)


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def is_packed(path: Path) -> bool:
    return first_bytes(path).startswith((ZIP, *_PACKERS))


@contextmanager
def unpacked(path: Path) -> Iterator[Any]:
    """The content of a plain or compressed file, or of the one file in a zip archive."""
    start = first_bytes(path)
    if not start.startswith(ZIP):
        opener = next((use for mark, use in _PACKERS.items() if start.startswith(mark)), open)
        with opener(path, "rb") as stream:
            yield stream
        return
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not re.search("^__MACOSX|/$", name)]
        if len(names) != 1:
            raise InputError(
                f"It is an archive of {quote_names(names)}. Save the table alone, as CSV or xlsx."
            )
        with archive.open(names[0]) as stream:
            yield stream


def pieces(path: Path) -> Iterator[bytes]:
    """The unpacked content in pieces, up to the limit on its size."""
    packed, size = is_packed(path), 0
    with unpacked(path) as stream:
        while piece := stream.read(PIECE):
            size += len(piece)
            limits.check_unpacked(size if packed else 0)
            yield piece


def count_lines(path: Path) -> int:
    """At least the number of lines, and at most a few more."""
    feeds = returns = both = unbroken = 0
    for piece in pieces(path):
        n_feeds, n_returns = piece.count(b"\n"), piece.count(b"\r") if b"\r" in piece else 0
        feeds, returns = feeds + n_feeds, returns + n_returns
        if n_feeds and n_returns:
            both += sum(piece.count(b"\r" + bytes(gap) + b"\n") for gap in (0, 1, 3))
        unbroken = 0 if n_feeds or n_returns else unbroken + len(piece)
        if unbroken > limits.MAX_LINE_BYTES:
            raise InputError(
                f"It has a line longer than the limit of {limits.MAX_LINE_BYTES:,} bytes. "
                "Check that it is a table."
            )
        limits.check_size(feeds + returns - both - 1, 1)
    return feeds + returns - both + 1


def find_encoding(path: Path, declared: str | None) -> tuple[str, list[Note]]:
    """The encoding that a mark or an option gives, else UTF-8, else a guess with a note."""
    with unpacked(path) as stream:
        start = stream.read(4096)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if encoding := marked or declared:
        return encoding, []
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le", []
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > len(start) / 25:
        raise InputError("It is not a table in a known format. Save it as CSV, xlsx or Parquet.")
    decoder = codecs.getincrementaldecoder("utf-8")()
    piece = b""
    try:
        for piece in pieces(path):
            decoder.decode(piece)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        if piece.decode(errors="replace").count("\ufffd") < len(_ACCENTS.findall(piece)) / 4:
            message = "The file is UTF-8 but for a few bytes, which were read as cp1252."
            return "utf-8", [Note("caution", (), message)]
        words = re.findall(rb"[A-Za-z ]{0,20}[\x80-\xff][A-Za-z@-\xff ]{0,200}", piece)[:500]
        encoding = _guess_encoding(b"\n".join(words))
        example = b"".join(words[:1]).decode(encoding, "replace").strip()
        message = (
            f"The file is not UTF-8 and was read as {encoding}, which gives {example!r}. "
            "If labels look wrong, set the option 'encoding'."
        )
        return encoding, [Note("caution", (), message)]
    return "utf-8", []


def _guess_encoding(text: bytes) -> str:
    """Detectors confuse the Latin code pages, so lone accents are read as Western European."""
    if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", text):
        from charset_normalizer import from_bytes

        common = "cp1252 cp1250 cp1251 cp1253 cp1255 cp1256 cp932 cp949 gb18030 big5 mac_roman"
        matches = from_bytes(text, cp_isolation=common.split())
        # Almost any bytes pass for half-width katakana, which hardly anyone writes.
        likely = (
            match.encoding for match in matches if not re.search("[\\uff61-\\uff9f]", str(match))
        )
        chinese = "\ufffd" not in text.decode("gb18030", "replace")
        return next(likely, "gb18030" if chinese else "latin-1")
    return "cp1252"
