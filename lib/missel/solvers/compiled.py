"""The one way in which a kernel is compiled."""

import secrets
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL.

    Sums may be reordered so that loops vectorise, but NaN and infinity keep their meaning. The
    cache does not notice an edit in another file, so a kernel calls only kernels of its own module.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract"},
    }
    try:
        return cast(Function, _filed_apart(njit(cache=True, **options)(function)))
    except RuntimeError:  # No folder can hold the cache, as with a read-only install and home.
        return cast(Function, njit(**options)(function))


def _filed_apart(dispatcher: Any) -> Any:
    """Give each compiled version a file of its own in the cache.

    numba numbers these files from 1 without a lock. Two jobs that compile at once can take the same
    number, and later ones then run code that was made for other arrays or another processor.
    """
    files: Any = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
    if name := getattr(files, "_data_name", None):
        files._data_name = lambda number: name(secrets.randbits(60))
    return dispatcher
