"""Make and load a kernel's machine code with less work than numba would do.

numba optimises every function that a kernel calls, down to `max` and `np.empty`, makes machine
code for it, and then does both again inside the kernel. Only that last code is ever run. To skip
the rest takes numba's private methods, so a release later than `TRIED` is left to its own way.
"""

from collections.abc import Callable, Mapping
from functools import cache, update_wrapper
from types import FunctionType, SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime.nrt import rtsys
from numba.extending import is_jitted

TRIED = (0, 68)
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,  # No kernel is passed to another as a value.
}

_EARLY_PASSES = (
    "sroa", "simplify_cfg", "instruction_combine", "always_inliner", "loop_rotate",
    "jump_threading", "refprune",
)  # fmt: skip
"""They clear loops of reference counts, which would keep them from being vectorised."""


def cached_dispatcher(function: Any, name: str) -> Any:
    """A dispatcher for the function, whose files in numba's cache have this name."""
    tried = numba.version_info.short <= TRIED
    copy = _copy(function, _inner_kernels(function) if tried else {})
    copy.__name__ = copy.__qualname__ = name
    if not tried:
        return numba.njit(cache=True, **OPTIONS)(copy)
    dispatcher: Any = numba.njit(pipeline_class=_OnePass, **OPTIONS)(copy)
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


class _OnePass(Compiler):
    def compile_extra(self, func: Any) -> Any:
        """numba's lock is held, so that nobody else's function is compiled in this way."""
        generator = self.state.targetctx.codegen()
        generator.create_library = lambda name: _Library(generator, name)
        try:
            return super().compile_extra(func)
        finally:
            del generator.create_library


class _Library(JITCodeLibrary):
    """The code of one function. Unless Python can call it, it only waits to be linked."""

    _is_called = False

    @property
    def codegen(self) -> Any:
        if self._finalized and not self._is_called:  # It has no address at which to set anything.
            return SimpleNamespace(set_env=lambda name, environment: None)
        return self._codegen

    def add_ir_module(self, ir_module: Any) -> None:
        self._is_called |= ir_module.name == "wrapper"
        super().add_ir_module(ir_module)

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        if not self._is_called:
            return
        early = llvm.create_new_module_pass_manager()
        for name in _EARLY_PASSES:
            getattr(early, f"add_{name}_pass")()
        early.run(self._final_module, self._codegen._pass_builder())
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        if self._is_called:
            super()._finalize_final_module()
        self._finalized = True
