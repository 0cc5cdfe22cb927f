"""Time and memory of logistic selection on up to a million rows, and the cost of one E-step."""

import time
from collections.abc import Callable

import numpy as np
import pandas as pd

import missel
from benchmarks import harness
from missel import stages
from missel.likelihood.score import evaluate
from missel.options.analysis import Options
from missel.runtime import computing
from missel.studies.recovery import at_random, draw

TEXT = """
# Many rows

`select_variables` on design `w1` of [the recovery benchmark](recovery.md), widened to 50 columns,
each with 15% of its cells missing. Each line is one run in a new process, and the memory includes
the table itself. Where one thread's `seconds` exceed its CPU seconds, other work shared the cores.
"""
E_STEP = """
One E-step with its score on 100,000 of these rows, beside the two matrix products that it cannot
avoid: the residuals times the precision matrix, and their cross-products. The rest is the inversion
of each row's own block of missing cells, and the quadrature.
"""
RUNS = ((10_000, 1), (100_000, 1), (100_000, 2), (1_000_000, 1), (1_000_000, 2))


def table_of(rows: int, seed: int) -> tuple[pd.DataFrame, set[str]]:
    sample = draw(np.random.default_rng(seed), rows, 0.5, at_random(0.15), p=50)
    return sample.table, sample.truth


def run(rows: int, threads: int, seed: int) -> dict[str, object]:
    missel.select_variables(table_of(1000, seed)[0], "y")  # Imports and compilation are not timed.
    table, truth = table_of(rows, seed)
    wall, cpu = time.perf_counter(), time.process_time()
    chosen = missel.select_variables(table, "y", threads=threads)
    return {
        "rows": f"{rows:,}",
        "threads": threads,
        "seconds": time.perf_counter() - wall,
        "CPU seconds": time.process_time() - cpu,
        "converged": chosen.converged,
        "true model found": set(chosen.selected) == truth,
    }


def least_cpu(function: Callable[[], object], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        function()
        seconds.append(time.process_time() - began)
    return min(seconds)


def e_step(seed: int, repeats: int) -> dict[str, float]:
    options = Options.parse({"outcome": "y"})
    with computing():
        fit = stages.fit(stages.screen(table_of(100_000, seed)[0], options), options)
        blocks = [np.ascontiguousarray(chunk.regressors[:, 1:]) for chunk in fit.chunks]
        precision = fit.model.block.precision
        whole = least_cpu(lambda: evaluate(fit.chunks, fit.model), repeats)
        bare = least_cpu(lambda: [((x @ precision)[0], x.T @ x) for x in blocks], repeats)
    return {"E-step, CPU seconds": whole, "products, CPU seconds": bare, "ratio": whole / bare}


def main() -> None:
    flags = harness.arguments(__doc__, replicates=5)
    runs = (harness.in_new_process(run, *size, flags.seed) for size in RUNS)
    table = pd.DataFrame([row | {"peak GB": peak} for row, peak in runs])
    step = pd.DataFrame([e_step(flags.seed, flags.replicates)])
    harness.publish("scale", flags, TEXT, table, E_STEP, step)


if __name__ == "__main__":
    main()
