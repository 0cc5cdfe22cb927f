"""Threads and progress. Neither changes a result.

BLAS always runs on one thread, because its sums depend on how many it has. Work is instead cut into
pieces whose size depends on the data alone, and `parallel_map` returns their results in order.
"""

import gc
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")
Reporter = Callable[[str, int, int | None], None]

QUIET_SECONDS = 3.0
"""What ends sooner shows no progress."""

_threads: ContextVar[int] = ContextVar("threads", default=1)
_reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def blas_libraries() -> list[str]:
    """Each with its release, and the kernel that it chose for this processor."""
    found = (own for own in _blas().info() if own["user_api"] == "blas")
    keys = ("internal_api", "version", "architecture")
    return sorted({" ".join(str(own[key]) for key in keys if own.get(key)) for own in found})


@contextmanager
def computing(threads: int = 1) -> Iterator[None]:
    """Give `parallel_map` this many threads, and hold BLAS to one."""
    token = _threads.set(threads)
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _threads.reset(token)


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes so many objects that looking among them for garbage would slow it."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def thread_count() -> int:
    return _threads.get()


def parallel_map(function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
    """Yield `function(item)` in order. It gains only where the function releases the GIL.

    It keeps only a few items ahead of its reader, so that results do not pile up in memory.
    """
    threads = min(_threads.get(), len(items)) if isinstance(items, Sized) else _threads.get()
    if threads <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        begun: deque[Future[Value]] = deque()
        for item in items:
            begun.append(pool.submit(function, item))
            if len(begun) > threads + 1:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()


@contextmanager
def reporting(reporter: Reporter | None) -> Iterator[None]:
    """Send progress to `reporter(label, steps done, steps in all or None)`."""
    token = _reporter.set(reporter)
    try:
        yield
    finally:
        _reporter.reset(token)


def track(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """Yield the items of a loop that may be long, and report each step."""
    reporter = _reporter.get()
    for done, item in enumerate(items):
        if reporter is not None:
            reporter(label, done, total)
        yield item


def announce(stage: str) -> None:
    """Report the start of a stage of the analysis, which ends all loops before it."""
    if (reporter := _reporter.get()) is not None:
        reporter(stage, 0, 0)


def next_line_after(seconds: float) -> float:
    """When a log gets its next line of progress: soon at first, and then once a minute."""
    return seconds + min(seconds, 60.0)


@contextmanager
def showing_progress(wanted: bool) -> Iterator[None]:
    """Show on standard error what a long call is doing, unless its caller follows it already."""
    if not wanted or _reporter.get() is not None or sys.stderr is None:
        yield
        return
    status, ended = _Status(), threading.Event()
    writer = threading.Thread(target=_write_status, args=(status, ended), daemon=True)
    writer.start()
    try:
        with reporting(status.update):
            yield
    finally:
        ended.set()
        writer.join()


class _Status:
    """The stage, the outermost loop of a known length that is running, and the latest step."""

    def __init__(self) -> None:
        self.parts = ["", "", ""]
        self._loop = ""

    def update(self, label: str, done: int, total: int | None) -> None:
        if total == 0:
            self.parts, self._loop = [label, "", ""], ""
        elif total is not None and self._loop in ("", label):
            self.parts[1:] = f"{label} {done + 1}/{total}", ""
            self._loop = label if done + 1 < total else ""
        else:
            self.parts[2] = f"{label} {done + 1}" + (f"/{total}" if total else "")


def _write_status(status: _Status, ended: threading.Event) -> None:
    """Redraw one line on a terminal or in a notebook, and erase it. Elsewhere, add rare lines."""
    stream, began, due, width = sys.stderr, time.monotonic(), QUIET_SECONDS, 0
    with suppress(OSError, ValueError, AttributeError):  # The stream may be closed, or no file.
        live = stream.isatty() or type(stream).__module__.startswith("ipykernel")
        while not ended.wait(max(began + due - time.monotonic(), 0.0)):
            seconds = time.monotonic() - began
            line = ": ".join(filter(None, [f"missel, {seconds:.0f} s", *status.parts]))
            if live:
                width, due = min(max(width, len(line)), 79), seconds + 0.5
                stream.write("\r" + line[:width].ljust(width))
            else:
                due = next_line_after(seconds)
                stream.write(line + "\n")
            stream.flush()
        if width:
            stream.write("\r" + " " * width + "\r")
            stream.flush()
