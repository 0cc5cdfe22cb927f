import errno
import os
from pathlib import Path

import numba
import numpy as np
import pytest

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
