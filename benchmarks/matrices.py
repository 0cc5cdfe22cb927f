"""The command on matrices of growing size, from the file to the report."""

import json
import resource
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.special import expit

from benchmarks.command import seconds
from benchmarks.harness import arguments, in_new_process, publish

SAMPLES, MARKERS = 240, 5
SIZES = [
    ("intensities", 5_000, "rows"),
    ("intensities", 50_000, "rows"),
    ("methylation", 86_500, "rows"),
    ("methylation", 865_000, "rows"),
    ("methylation", 865_000, "columns"),
]
TEXT = f"""
# Matrices

A Parquet file of {SAMPLES} samples holds lognormal *intensities*, a tenth of them zeros under one
limit (`below_limit`, `transform: log2`), or shares of *methylation* with 2% blanks. {MARKERS}
features are 1.2 standard deviations higher in the cases. The command runs from the file to the
report. Over 200 million cells it [works in blocks](../matrices.md#past-the-limit-on-cells).
"""


def write(folder: Path, kind: str, size: int, layout: str, seed: int) -> list[str]:
    """The files and their config. It returns the markers."""
    rng, cases = np.random.default_rng(seed), np.arange(SAMPLES) % 2
    cells = rng.standard_normal((size, SAMPLES), np.float32)
    markers = rng.choice(size, MARKERS, replace=False)
    levels = rng.normal(20, 1.5, size).astype(np.float32)
    levels[markers] = 19
    cells += levels[:, None]
    cells[markers] += 1.2 * cases
    dataset: dict[str, Any] = {"path": "m.parquet", "join": {"path": "s.csv", "by": "label"}}
    if kind == "intensities":
        np.exp2(cells, out=cells)
        cells[cells < 2**17.7] = 0
        dataset |= {"below_limit": "f*", "transform": {"f*": "log2"}}
    else:
        expit((cells - 20) / 2, out=cells)
        cells[rng.random(cells.shape, np.float32) < 0.02] = np.nan
    names, samples = [f"f{j}" for j in range(size)], [f"s{i}" for i in range(SAMPLES)]
    if layout == "rows":
        table = pa.table({"name": names, **dict(zip(samples, cells.T, strict=True))})
        dataset["features"] = {"name": "name"}
    else:
        table = pa.table({"label": samples, **dict(zip(names, cells, strict=True))})
    pq.write_table(table, folder / "m.parquet", use_dictionary=False)
    pd.DataFrame({"label": samples, "case": cases}).to_csv(folder / "s.csv", index=False)
    dataset["analyses"] = {"main": {"outcome": "case"}}
    (folder / "c.yaml").write_text(json.dumps({"datasets": {"m": dataset}}))
    return [names[j] for j in markers]


def run(folder: Path) -> tuple[float, float]:
    """The CPU seconds, and the largest process in GB."""
    _, cpu = seconds(["-m", "missel", "run", folder / "c.yaml", "--out", folder, "--cores", "2"])
    return cpu, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9


def one(kind: str, size: int, layout: str, seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        markers = set(in_new_process(write, folder, kind, size, layout, seed)[0])
        cpu, peak = in_new_process(run, folder)[0]
        ranking = pd.read_parquet(folder / "m" / "main" / "ranking.parquet")
        selected = set(json.loads((folder / "m" / "main" / "summary.json").read_text())["selected"])
    found = set(ranking.loc[ranking["q_value"] <= 0.05, "column"])
    return {
        "matrix": f"{kind}, {size:,} {layout}",
        "CPU seconds": round(cpu),
        "for a million cells": cpu / (size * SAMPLES / 1e6),
        "largest process, GB": peak,
        "q at most 0.05: markers, others": f"{len(found & markers)}, {len(found - markers)}",
        "selected: markers, others": f"{len(selected & markers)}, {len(selected - markers)}",
    }


def main() -> None:
    flags = arguments(__doc__, replicates=1)
    one("intensities", 1000, "rows", 0)  # The compilation is not timed.
    rows = [one(*own, flags.seed + k) for own in SIZES for k in range(flags.replicates)]
    publish("matrices", flags, TEXT, pd.DataFrame(rows))


if __name__ == "__main__":
    main()
