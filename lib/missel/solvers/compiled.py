"""The one way in which a kernel is compiled."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import NumbaError
from numba.core.sigutils import normalize_signature

from missel.runtime import collector_paused
from missel.solvers.machine_code import OPTIONS, cached_dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk where that works, and release the GIL.

    Sums may be reordered so that loops vectorise, but NaN and infinity keep their meaning. The
    cache does not notice an edit in another file, so a kernel calls only kernels of its own module.
    It cannot call itself.

    A loop that adds up a number should not also write to an array. LLVM gives such a loop a
    vector and a scalar form, which add in different orders, and picks one at run time by the
    arrays' addresses. So two equal calls can differ. The exception is a loop from 0 that updates
    `array[j]` in place, for which LLVM's test of the addresses is exact.
    """
    dispatcher: Any = numba.njit(**OPTIONS)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set.
        return function
    compile_uncached = dispatcher.compile
    versions = []  # numba frees compiled code along with the dispatcher that made it.

    def compile_cached(signature: Any) -> Any:
        types = tuple(normalize_signature(signature)[0])
        with global_compiler_lock, collector_paused():
            if types not in dispatcher.overloads and (version := _cached(dispatcher, types)):
                versions.append(version)
                dispatcher.add_overload(version.overloads[types])
            return compile_uncached(signature)

    dispatcher.compile = compile_cached
    return cast(Function, dispatcher)


def _cached(dispatcher: Any, types: tuple[Any, ...]) -> Any:
    """A cached copy of a kernel, compiled for these types, or None if the cache is unusable."""
    for _ in range(2):
        try:
            name = _name_apart(dispatcher, types)
            version = cached_dispatcher(dispatcher.py_func, name)
        except (RuntimeError, OSError):  # No source file, or no folder that can be written.
            return None
        try:
            version.compile(types)
        except NumbaError:
            raise
        except Exception:  # A damaged pickle can raise anything, and a full disk raises OSError.
            with suppress(OSError):
                for file in Path(version.stats.cache_path).glob(f"*{name}*"):
                    file.unlink()
        if types in version.overloads:
            return version
    return None


def _name_apart(dispatcher: Any, types: tuple[Any, ...]) -> str:
    """A name, and so cache files, for this compilation alone.

    numba numbers the files of one name from 1, without a lock. Two jobs that compile at once can
    take the same number, and later ones then run code made for other arrays or another processor.
    """
    function, processor = dispatcher.py_func, dispatcher.targetctx.codegen().magic_tuple()
    facts = (types, processor, numba.__version__, _source_hash(function.__code__.co_filename))
    return f"{function.__name__}_{hashlib.sha256(repr(facts).encode()).hexdigest()[:16]}"


@cache
def _source_hash(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()
