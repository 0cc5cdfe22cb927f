"""What a job asks of a cluster: threads, memory and time, by the cells that it reads."""

import bz2
import lzma
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from math import ceil, prod
from pathlib import Path
from typing import Any

from missel.pipeline.plan.jobs import Job
from missel.readers.limits import BLOCK_CELLS, MAX_CELLS

LIBRARY_MEGABYTES = 1000
_PAIR_BYTES = 24
"""A graph holds three matrices with a number for each pair of columns."""
_CELL_BYTES = 4
"""The least that a cell takes in most files, once they are unpacked."""
_THREADED_CELLS = 60_000
_USUAL_THREADS = 8
_UNPACKERS: dict[bytes, Callable[[], Any]] = {
    b"\x1f\x8b": lambda: zlib.decompressobj(31),
    b"BZh": bz2.BZ2Decompressor,
    b"\xfd7zXZ": lzma.LZMADecompressor,
}


class Demands:
    """Each method gives the value of a rule's directive. `find` gives the job of some wildcards."""

    def __init__(self, find: Callable[[Any], Job], work: Path, most_threads: int | None) -> None:
        self._find, self._work, self._threads = find, work, most_threads or _USUAL_THREADS

    def threads(self, wildcards: Any) -> int:
        return 1 if self._cells(self._find(wildcards)) < _THREADED_CELLS else self._threads

    def memory(self, cell_bytes: float) -> Callable[[Any, int], int]:
        """Megabytes: the libraries' own, and so many bytes for each cell. A retry doubles it."""

        def megabytes(wildcards: Any, attempt: int) -> int:
            job = self._find(wildcards)
            size = cell_bytes * self._cells(job) + _PAIR_BYTES * job.hints.get("pairs", 0)
            return min(LIBRARY_MEGABYTES + ceil(size / 1e6), 64_000) << (attempt - 1)

        return megabytes

    def minutes(self, per_million: float, least: int = 5) -> Callable[[Any, int], int]:
        """Running time for a million cells, with room to compile. A retry doubles it."""

        def minutes(wildcards: Any, attempt: int) -> int:
            job = self._find(wildcards)
            cells = self._cells(job) * len(range(*job.request.get("members", [1])))
            guess = min(least + ceil(per_million * cells / 1e6), 480)
            return int(job.hints.get("minutes", guess)) << (attempt - 1)

        return minutes

    def _cells(self, job: Job) -> int:
        if job.rule == "ingest" and (file := self._work / job.hints.get("file", "")).is_file():
            return cells_in(file, file.stat().st_mtime_ns)
        return int(job.hints.get("cells", 0))


@cache
def cells_in(file: Path, changed: int = 0) -> int:
    """A guess for a file that has not been read. `changed` tells its versions apart."""
    size = file.stat().st_size
    with suppress(
        OSError, EOFError, ValueError, LookupError, ImportError, zlib.error, lzma.LZMAError
    ):
        with file.open("rb") as stream:
            start = stream.read(1 << 20)
        if start.startswith(b"PAR1"):
            from missel.readers.parquet import shape_of

            cells = prod(shape_of(file))
            return cells if cells <= MAX_CELLS else 2 * BLOCK_CELLS  # It is read in blocks.
        if zipfile.is_zipfile(file):
            with suppress(zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
                size = sum(member.file_size for member in archive.infolist())
        for mark in filter(start.startswith, _UNPACKERS):
            unpacked = _UNPACKERS[mark]().decompress(start, 1 << 26)
            size = max(size, size * len(unpacked) // len(start))
    return size // _CELL_BYTES
