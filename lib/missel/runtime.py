"""Threads and progress. Neither changes a result.

BLAS always runs on one thread, because its sums depend on how many it has. Work is instead cut into
pieces whose size depends on the data alone, and `parallel_map` returns their results in order.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")
Reporter = Callable[[str, int, int | None], None]

_threads: ContextVar[int] = ContextVar("threads", default=1)
_reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def computing(threads: int = 1) -> Iterator[None]:
    """Give `parallel_map` this many threads, and hold BLAS to one."""
    token = _threads.set(threads)
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _threads.reset(token)


def parallel_map(function: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value]:
    """Yield `function(item)` in order. It gains only where the function releases the GIL."""
    threads = min(_threads.get(), len(items))
    if threads <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(function, items)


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
