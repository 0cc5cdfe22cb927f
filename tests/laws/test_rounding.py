"""Law 10: another processor changes a result by rounding, or by no more than the result says."""

import os
import pickle
import platform
import subprocess
import sys

import pandas as pd
import pytest
from threadpoolctl import threadpool_info

from tests.laws.agreement import (
    LARGE_MOVE,
    assert_selections_agree,
    numerical_error,
    stated_move,
)
from tests.laws.cross import HOLES, cases_where, law

ELSEWHERE = """
import pickle, sys, types
import missel
from threadpoolctl import threadpool_info

def select(table, options):
    result = missel.select_variables(table, progress=False, **options)
    names = "selected full coefficients details notes".split()
    return types.SimpleNamespace(**{name: getattr(result, name) for name in names})

results = [select(*analysis) for analysis in pickle.load(sys.stdin.buffer)]
pickle.dump((results, threadpool_info()), sys.stdout.buffer)
"""


def kernels(libraries):
    return {own["architecture"] for own in libraries if own["internal_api"] == "openblas"}


@pytest.fixture(scope="module")
def on_another_kernel():
    """The selections of all cases, from one process that OpenBLAS takes for an older machine's."""
    ours, cases = kernels(threadpool_info()), cases_where()
    if platform.machine().lower() not in ("x86_64", "amd64") or not ours:
        pytest.skip("only OpenBLAS on x86-64 can be told to use the Nehalem or Sandybridge kernel")
    older = "Sandybridge" if "Nehalem" in ours else "Nehalem"
    done = subprocess.run(
        [sys.executable, "-c", ELSEWHERE],
        input=pickle.dumps([(case.analysis.table, case.analysis.options) for case in cases]),
        env=os.environ | {"OPENBLAS_CORETYPE": older},
        stdout=subprocess.PIPE,
        check=True,
    )
    results, libraries = pickle.loads(done.stdout)
    if kernels(libraries) == ours:
        pytest.skip("this OpenBLAS was built with one kernel")
    return dict(zip(cases, results, strict=True))


@law()
def test_another_blas_kernel_gives_the_same_answer(case, on_another_kernel):
    here, there = case.analysis.chosen, on_another_kernel[case]
    assert_selections_agree(here, there, numerical_error(here, there))


@law(always="ordinal:groups cox:survey+skewed poisson:errors+skewed")
def test_another_seed_moves_a_result_no_further_than_it_says(case):
    first, second = case.analysis.chosen, case.analysis.but(seed=2).chosen
    assert stated_move(first) <= LARGE_MOVE, f"an ordinary table states {stated_move(first)}"
    assert_selections_agree(first, second, numerical_error(first, second))
    for name in () if case.has(*HOLES) else first.details:
        pd.testing.assert_frame_equal(first.details[name], second.details[name], obj=name)
