"""The time that the command takes on the melanoma analysis, beside its bare start-up costs."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from unittest.mock import patch

import pandas as pd

from benchmarks.harness import arguments, publish
from missel.pipeline.plan.yamltext import read_yaml

PAPERS = Path(__file__).resolve().parents[1] / "config" / "papers.yaml"
LIBRARIES = "import snakemake.cli, pandas, pyarrow.parquet, numba, scipy.linalg, matplotlib.figure"
TEXT = """
# The command

The melanoma analysis (286 rows, six columns) on two cores, from the downloaded file to the report,
with the compiled code cached in all but the last line. The first line is a yardstick: Python
imports each library once and does nothing. Each figure is a median.
"""


def seconds(words: Sequence[str | Path]) -> tuple[float, float]:
    """The wall time of a command, and the CPU time of all its processes."""
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run([sys.executable, *words], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return time.perf_counter() - began, cpu


def run(folder: Path, *flags: str, **options: str) -> tuple[float, float]:
    melanoma = read_yaml(PAPERS)["datasets"]["melanoma"]
    melanoma["analyses"] = {"main": melanoma["analyses"]["died"] | options}
    config = folder / "config.yaml"
    config.write_text(json.dumps({"datasets": {"melanoma": melanoma}}))
    return seconds(["-m", "missel", "run", config, "--out", folder / "out", "--cores", "2", *flags])


def one_round() -> dict[str, tuple[float, float]]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        times = {
            "importing the libraries": seconds(["-c", LIBRARIES]),
            "the whole analysis": run(folder),
            "a rerun with nothing to do": run(folder),
            "the same, with Snakemake made to look": run(folder, "--", "--quiet"),
            "a rerun with another criterion": run(folder, criterion="bic"),
        }
    with tempfile.TemporaryDirectory() as fresh, patch.dict(os.environ, NUMBA_CACHE_DIR=fresh):
        return times | {"the first analysis on a machine, which compiles": run(Path(fresh))}


def main() -> None:
    flags = arguments(__doc__, replicates=3)
    with tempfile.TemporaryDirectory() as scratch:
        run(Path(scratch))  # The download and the compilation are not timed.
    rows = [(name, *times) for _ in range(flags.replicates) for name, times in one_round().items()]
    table = pd.DataFrame(rows, columns=["run", "wall seconds", "CPU seconds"])
    table = table.groupby("run", sort=False).median()
    table["CPU over the yardstick"] = table["CPU seconds"] / table["CPU seconds"].iloc[0]
    load = (
        f"The load average was {os.getloadavg()[0]:.1f}. Above 2, other work inflates wall times."
    )
    publish("command", flags, TEXT, table.reset_index(), load)


if __name__ == "__main__":
    main()
