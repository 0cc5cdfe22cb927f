import ast
import errno
import gc
import os
from pathlib import Path

import numba
import numpy as np
import pytest

import missel
from missel.solvers import machine_code
from missel.solvers.compiled import kernel

MATRIX = np.arange(6.0).reshape(2, 3)


def corner(matrix, shift=0.0):
    return matrix[0, 1] + shift


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def compilations():
    """How often a fresh process would compile the kernel, which must give the right answer."""
    with numba.core.event.install_recorder("numba:compile") as recorder:
        assert kernel(corner)(MATRIX) == MATRIX[0, 1]
    mine = [e for _, e in recorder.buffer if "corner" in e.data["dispatcher"].py_func.__name__]
    return sum(event.is_start for event in mine)


def test_jobs_that_compile_at_once_do_not_get_each_others_code(cache):
    assert compilations() == 1
    # The second job finds no index yet, and the first job's is the last to be written.
    (index,) = cache.rglob("*.nbi")
    first = index.read_bytes()
    index.unlink()
    kernel(corner)(np.asfortranarray(MATRIX))
    index.write_bytes(first)
    assert compilations() == 0


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-20], lambda b: bytes(len(b))])
def test_a_damaged_cache_is_made_anew(cache, suffix, damage):
    compilations()
    (file,) = cache.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [compilations(), compilations()] == [1, 0]


@kernel
def doubled(row):
    twice = np.empty(len(row))
    for j in range(len(row)):
        twice[j] = 2 * row[j]
    return twice


def with_a_call(matrix):
    return doubled(matrix[1])


@pytest.mark.parametrize(
    "tried", [(99, 0), pytest.param((0, 0), marks=pytest.mark.slow)], ids=["tried", "later"]
)
def test_a_kernel_that_calls_another_is_right_when_compiled_and_when_loaded(monkeypatch, tried):
    monkeypatch.setattr(machine_code, "TRIED", min(tried, machine_code.TRIED))
    assert kernel(with_a_call)(MATRIX).tolist() == [6, 8, 10]
    with numba.core.event.install_recorder("numba:compile") as recorder:
        assert kernel(with_a_call)(MATRIX).tolist() == [6, 8, 10]
    assert not recorder.buffer


@pytest.mark.slow
def test_the_users_own_functions_can_use_what_a_kernel_has_compiled():
    kernel(with_a_call)(MATRIX)
    own = numba.njit(**machine_code.OPTIONS)(doubled.py_func)
    assert own(MATRIX[1]).tolist() == doubled(MATRIX[1]).tolist() == [6, 8, 10]


def refuse(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_damaged_cache_that_cannot_be_removed_is_done_without(cache, monkeypatch):
    compilations()
    next(cache.rglob("*.nbi")).write_bytes(b"")
    monkeypatch.setattr(Path, "unlink", refuse)
    assert compilations() == 1


def test_a_full_disk_costs_only_the_cache(cache, monkeypatch):
    monkeypatch.setattr(os, "replace", refuse)
    assert compilations() == 1
    assert not list(cache.rglob("*.nb?"))


def test_a_fault_in_a_kernel_is_not_taken_for_a_damaged_cache():
    with pytest.raises(numba.TypingError):
        kernel(corner)(1.0)


@pytest.mark.parametrize("switch", [gc.disable, gc.enable])
def test_compiling_leaves_the_garbage_collector_as_it_was(switch):
    switch()
    try:
        compilations()
        assert gc.isenabled() == (switch is gc.enable)
    finally:
        gc.enable()


def sums_in_an_order_set_by_addresses(loop):
    """Whether an innermost loop breaks the rule in the docstring of `kernel`."""
    nodes = [node for statement in loop.body for node in ast.walk(statement)]
    if any(isinstance(node, ast.For | ast.While) for node in nodes):
        return False
    cells = [node for node in nodes if isinstance(node, ast.Subscript)]
    updated = [node.target for node in nodes if isinstance(node, ast.AugAssign)]
    uses = {node.id for node in nodes if isinstance(node, ast.Name) and node not in updated}
    totals = [node.id for node in updated if isinstance(node, ast.Name)]
    if not totals or uses.intersection(totals):  # A running total is never vectorised.
        return False
    read = {ast.unparse(cell) for cell in cells if isinstance(cell.ctx, ast.Load)}
    written = [cell for cell in cells if isinstance(cell.ctx, ast.Store)]
    in_place = all(cell in updated or ast.unparse(cell) in read for cell in written)
    from_zero = ast.unparse(loop.iter).startswith("range(") and len(loop.iter.args) == 1
    return bool(written) and not (from_zero and in_place)


def test_no_kernel_adds_in_an_order_that_depends_on_where_its_arrays_lie():
    sources = {file: file.read_text() for file in Path(missel.__file__).parent.rglob("*.py")}
    kernels = [
        (file, function)
        for file, source in sources.items()
        if "@kernel" in source
        for function in ast.parse(source).body
        if "kernel" in map(ast.unparse, getattr(function, "decorator_list", ()))
    ]
    assert len(kernels) > 50
    assert not [
        f"{file}:{loop.lineno}"
        for file, function in kernels
        for loop in ast.walk(function)
        if isinstance(loop, ast.For) and sums_in_an_order_set_by_addresses(loop)
    ]
