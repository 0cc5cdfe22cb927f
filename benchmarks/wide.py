"""Wide tables: wrong columns with holes, the way from narrow to wide, speed, memory, prediction."""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

import missel
from benchmarks import harness
from benchmarks.harness import Sheet
from benchmarks.rivals.abess import best_subset, fill_with_means
from missel.design.prepare import build_design
from missel.options.analysis import Options
from missel.runtime import computing
from missel.screening import screen_design
from missel.studies import recovery, xu_screening
from missel.studies.study import Arm, Figure, Sample, Study
from missel.studies.xu_screening import SETUPS, draw, mistakes

HOLES = """
## Missing cells

The linear designs of the [screening benchmark](screening.md), with 10% or 30% of cells deleted
at random. The figures are the wrong columns: false positives plus false negatives.
"""
WIDTHS = """
## From narrow to wide

The design `w1` of the [recovery benchmark](recovery.md) on 300 rows, at three widths. Only the
table of 20 columns passes screening whole. The figures are the wrong columns.
"""
SPEED = """
## Speed

Linear setup 1, 200 x 10,000 without holes: the median over 15 tables. Both programs start from
a matrix of numbers, and abess runs with its defaults.
"""
MEMORY = """
## Memory

`missel run` on one Parquet file of 500 x 100,000 with 10% of cells missing, one job at a time. The
peak is that of the largest process.
"""
PROSTATE = """
## Prostate data

102 samples and 6033 genes. Each split holds out ten tumours and ten controls, and screens and
selects on the rest. The thesis's figure is for a copy with 12,600 genes, and predicts a tumour
above a chance of 0.75.
"""
WITH_HOLES = ("linear-1", "linear-2", "linear-3")
SHOWN = ["design", "method", "data sets", "exact recovery", "wrong columns", "cpu seconds"]


def abess_arm(family: str) -> Arm:
    def run(sample: Sample) -> dict[str, float]:
        x, y = sample.table.drop(columns="y"), sample.table["y"].to_numpy()
        chosen = best_subset(fill_with_means(x.to_numpy()), y, family)
        return mistakes(x.columns[chosen], sample.truth)

    return Arm("mean fill + abess", run)


def holes(flags: argparse.Namespace) -> pd.DataFrame:
    summaries = [
        harness.measure(
            xu_screening.STUDIES[f"xu-{name}-missing-{percent}"],
            flags,
            [abess_arm(SETUPS[name].family)],
        )
        for name in WITH_HOLES
        for percent in (10, 30)
    ]
    return harness.side_by_side(summaries)[SHOWN]


def widths(flags: argparse.Namespace) -> pd.DataFrame:
    def default(sample: Sample) -> dict[str, float]:
        return mistakes(missel.select_variables(sample.table, "y").selected, sample.truth)

    summaries = []
    for p in (20, 60, 150):
        tables = partial(recovery.draw, n=300, rho=0.5, holes=recovery.at_random(0.15), p=p)
        study = Study(f"300 x {p}", "", tables, xu_screening.MEASURES, (Arm("default", default),))
        summaries.append(harness.measure(study, flags, [abess_arm("binomial")]))
    return harness.side_by_side(summaries)[SHOWN]


def speed(flags: argparse.Namespace) -> pd.DataFrame:
    rows = []
    for replicate in range(16):
        table = draw(SETUPS["linear-1"], 0.0, np.random.default_rng([flags.seed, replicate])).table
        design = build_design(table, Options(outcome="y"))
        x = np.ascontiguousarray(design.values)
        runs: dict[str, Callable[[], object]] = {
            "abess": partial(best_subset, x, design.y, "gaussian")
        }
        for screen in ("auto", *xu_screening.SCREENERS):
            runs[screen] = partial(screen_design, design, Options(outcome="y", screen=screen))
        for name, run in runs.items():
            with computing():
                began = process_time()
                run()
                rows += [(name, process_time() - began)] * (replicate > 0)
    times = pd.DataFrame(rows, columns=["method", "cpu seconds"]).groupby("method", sort=False)
    medians = times.median()
    return medians.assign(**{"over abess": medians / medians.iloc[0]}).reset_index()


def _write_large(path: Path, seed: int) -> set[str]:
    setup = replace(SETUPS["linear-1"], n=500, p=100_000)
    sample = draw(setup, 0.1, np.random.default_rng(seed))
    sample.table.to_parquet(path, compression=None, use_dictionary=False)
    return sample.truth


def _run_command(path: Path) -> tuple[float, float]:
    flags = ["--outcome", "y", "--out", path.with_name("out"), "--cores", "1"]
    subprocess.run([sys.executable, "-m", "missel", "run", path, *flags], check=True, stdout=2)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9


def memory(flags: argparse.Namespace) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "large.parquet")
        truth, _ = harness.in_new_process(_write_large, path, flags.seed)
        (seconds, peak), _ = harness.in_new_process(_run_command, path)
        summary = json.loads(Path(scratch, "out/large/main/summary.json").read_text())
    wrong = len(truth.symmetric_difference(summary["selected"]))
    return pd.DataFrame([{"cpu seconds": seconds, "peak GB": peak, "wrong columns": wrong}])


def prostate(flags: argparse.Namespace) -> pd.DataFrame:
    table = harness.paper_table("prostate")

    def split(rng: np.random.Generator) -> Sample:
        held = table.groupby("y").sample(10, random_state=rng)
        return Sample(table.drop(held.index), held)

    def errors(sample: Sample, **options: object) -> dict[str, float]:
        chosen = missel.select_variables(sample.table, "y", **options)
        chance, y = chosen.predict(sample.truth), sample.truth["y"]
        found = {f"error at {cut}": float(((chance > cut) != y).mean()) for cut in (0.5, 0.75)}
        return found | {"genes": len(chosen.selected)}

    thesis = partial(errors, screen="smle", screen_size=20, ebic_gamma=0.5)
    arms = (Arm("default", errors), Arm("smle", thesis, {"error at 0.75": Figure(0.14)}))
    return harness.side_by_side([harness.measure(Study("prostate", "", split, (), arms), flags)])


def by_design(name: str, table: pd.DataFrame) -> list[harness.Part]:
    wrong = table.pivot_table("wrong columns", "design", "method", aggfunc="first", sort=False)
    return [wrong.reset_index(), Sheet(name, "with exact recovery and time", table)]


def main() -> None:
    flags = harness.arguments(__doc__)
    harness.publish(
        "wide",
        flags,
        *("# Wide tables", SPEED, speed(flags), MEMORY, memory(flags)),
        *(HOLES, *by_design("missing", holes(flags))),
        *(WIDTHS, *by_design("widths", widths(flags))),
        *(PROSTATE, prostate(flags)),
    )


if __name__ == "__main__":
    main()
