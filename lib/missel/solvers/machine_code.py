"""Make and load a kernel's machine code with less work than numba would do.

Loading it without numba's compiler takes a private method, so a release later than `TRIED` is left
to its own way. The compiler's passes stay numba's own, since a fault in them would be silent.
"""

from collections.abc import Callable, Mapping
from functools import cache, update_wrapper
from types import FunctionType
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys
from numba.extending import is_jitted

TRIED = (0, 68)
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,  # No kernel is passed to another as a value.
}


def cached_dispatcher(function: Any, name: str) -> Any:
    """A dispatcher for the function, whose files in numba's cache have this name."""
    tried = numba.version_info.short <= TRIED
    copy = _copy(function, _inner_kernels(function) if tried else {})
    copy.__name__ = copy.__qualname__ = name
    if not tried:
        return numba.njit(cache=True, **OPTIONS)(copy)
    dispatcher: Any = numba.njit(**OPTIONS)(copy)
    dispatcher._cache = _Cache(copy)
    return dispatcher


def _copy(function: Any, replaced: Mapping[str, Any]) -> Callable[..., Any]:
    scope = function.__globals__ | replaced
    copy = FunctionType(function.__code__, scope, None, function.__defaults__, function.__closure__)
    return update_wrapper(copy, function)


def _inner_kernels(function: Any) -> dict[str, Any]:
    """The kernels that it calls, in versions that Python cannot call."""
    called = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    return {name: _inner(own.py_func) for name, own in called.items() if is_jitted(own)}


@cache
def _inner(function: Any) -> Any:
    options: dict[str, Any] = OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return numba.njit(**options)(_copy(function, _inner_kernels(function)))


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first import all that it can compile, which compiled code does not need."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)
