import numba
import numpy as np

from missel.solvers.compiled import kernel


def corner(matrix):
    return matrix[0, 1]


def test_jobs_that_compile_at_once_do_not_get_each_others_code(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    matrix = np.arange(6.0).reshape(2, 3)
    kernel(corner)(matrix)
    # The second job finds no index yet, and the first job's is the last to be written.
    (index,) = tmp_path.rglob("*.nbi")
    first = index.read_bytes()
    index.unlink()
    kernel(corner)(np.asfortranarray(matrix))
    index.write_bytes(first)
    assert kernel(corner)(matrix) == matrix[0, 1]
    assert len(list(tmp_path.rglob("*.nbc"))) == 2  # The third compiled nothing.
