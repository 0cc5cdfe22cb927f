"""The one way in which a kernel is compiled."""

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
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # No folder can hold the cache, as with a read-only install and home.
        return cast(Function, njit(**options)(function))
