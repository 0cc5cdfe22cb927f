"""Run studies beside their rivals, and write a benchmark's page under docs/benchmarks."""

import argparse
import json
import os
import platform
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pandas as pd

import missel
from missel.options.config import Config
from missel.pipeline.plan.yamltext import read_yaml
from missel.readers.download import fetch
from missel.studies.study import FAILED, Arm, Study, run_replicates, summarise

ROOT = Path(__file__).resolve().parents[1]
PAGES = ROOT / "docs" / "benchmarks"
PAPERS = ROOT / "config" / "papers.yaml"
LEGENDS = {
    r"\d \(\d": "Round brackets after a figure hold its Monte Carlo error.",
    r" \[-?\d": "Square brackets hold the paper's figure.",
}


@dataclass(frozen=True)
class Sheet:
    """A table too long for its page, which links to it as `<page>-<name>.csv`."""

    name: str
    caption: str
    table: pd.DataFrame


Part = str | pd.DataFrame | Sheet


def arguments(description: str | None, replicates: int = 100) -> argparse.Namespace:
    return flag_parser(description, replicates).parse_args()


def flag_parser(description: str | None, replicates: int) -> argparse.ArgumentParser:
    """The flags of every benchmark."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replicates", type=int, default=replicates, help="data sets a design")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--write", action="store_true", help="rewrite the benchmark's docs page")
    return parser


class Store:
    """Results by key, in a file if one is named, so that a long run goes on where it stopped."""

    def __init__(self, flags: argparse.Namespace) -> None:
        self._file, self._seed = flags.store, flags.seed
        lines = self._file.read_text().splitlines() if self._file and self._file.exists() else []
        self._known = dict(map(json.loads, lines))

    @staticmethod
    def add_flag(parser: argparse.ArgumentParser) -> None:
        parser.add_argument("--store", type=Path, help="a file of results, to go on from")

    def get(self, name: str, compute: Callable[..., Any], *arguments: Any) -> Any:
        """What is stored under this name and the run's seed, or else `compute(*arguments)`."""
        if (key := f"{name} {self._seed}") not in self._known:
            self._known[key] = compute(*arguments)
            if self._file:
                with self._file.open("a") as file:
                    print(json.dumps([key, self._known[key]]), file=file)
        return self._known[key]


def paper_table(dataset: str) -> pd.DataFrame:
    """A data set of config/papers.yaml, read as the pipeline reads it."""
    source = Config.parse(read_yaml(PAPERS)).datasets[dataset]
    return missel.read_table(fetch(source.url, source.sha256), **source.reading)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """A function's value, and the peak memory in GB of a new process that computes it."""
    with get_context("spawn").Pool(1) as pool:
        return pool.apply(_with_peak, (function, arguments))


def _with_peak(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float]:
    value = function(*arguments)
    # The kernel's own high-water mark, since `ru_maxrss` starts from the parent's.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return value, int(peak[1]) * 1024 / 1e9


def measure(study: Study, flags: argparse.Namespace, rivals: Iterable[Arm] = ()) -> pd.DataFrame:
    """Summarise the study's arms and the rivals on the same tables, on one thread."""
    study = replace(study, arms=(*study.arms, *rivals))
    run_replicates(study, [flags.replicates], flags.seed)  # Imports and compilation are not timed.
    summary = summarise(study, run_replicates(study, range(flags.replicates), flags.seed))
    print(summary.to_string(index=False), file=sys.stderr, flush=True)
    return summary


def with_error(values: pd.Series) -> str:
    """The mean with its Monte Carlo error, or nothing if there is no value."""
    values = values.dropna().astype(float)
    return f"{values.mean():.3f} ({values.sem():.3f})" if len(values) else ""


def side_by_side(summaries: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """One row a study and arm, one column a measure: `figure (Monte Carlo error) [paper]`."""
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for row in pd.concat(summaries).itertuples():
        cell = f"{row.value:.3g}"
        if row.measure != "cpu_seconds":
            cell += f" ({row.error:.2g})"
        if pd.notna(row.paper):
            cell += f" [{row.paper:.3g}]"
        names = {"design": row.study, "method": row.arm, "data sets": str(row.replicates)}
        rows.setdefault((row.study, row.arm), names)[row.measure.replace("_", " ")] = cell
    return pd.DataFrame(list(rows.values())).fillna("")


def condensed(
    table: pd.DataFrame, by: str | list[str], how: Callable[[pd.Series], str], *columns: str
) -> pd.DataFrame:
    """One row for each value of `by`, from the cells as printed, so that a reader can check it."""
    return _printed(table).groupby(by, sort=False)[list(columns)].agg(how).reset_index()


def mean(cells: pd.Series) -> str:
    """Of the figures, and of the paper's if each has one."""
    cells = cells[cells != ""]
    if cells.empty:
        return ""
    ours, paper = cells.map(_figure), cells.str.extract(r"\[(\S+)\]")[0].astype(float)
    return f"{ours.mean():.3g}" + (f" [{paper.mean():.3g}]" if paper.notna().all() else "")


def span(cells: pd.Series) -> str:
    """The lowest figure and the highest."""
    ordered = sorted((cell.split()[0] for cell in cells if cell), key=_figure)
    return " to ".join(dict.fromkeys(ordered[:1] + ordered[-1:]))


def _figure(cell: str) -> float:
    return float(cell.split()[0].removesuffix("%"))


def failures(results: pd.DataFrame) -> list[Part]:
    """A page's section on the tables on which an arm failed, if there are any."""
    if (failed := results[results["measure"] == FAILED]).empty:
        return []
    counts = failed.groupby(["study", "arm"])["message"].agg(["size", "first"]).reset_index()
    names = ["design", "method", "tables", "first message"]
    return ["## Tables on which a method failed", counts.set_axis(names, axis=1)]


def publish(name: str, flags: argparse.Namespace, *parts: Part) -> None:
    """Print a page and its sheets, and with `--write` store them in the docs."""
    blocks, sheets, cells = [], {}, ""
    for part in parts:
        if isinstance(part, str):
            blocks.append(part.strip())
        elif isinstance(part, Sheet):
            file = f"{name}-{part.name}.csv"
            sheets[file] = _printed(part.table).to_csv(index=False)
            blocks.append(f"CSV: [{part.caption}]({file}).")
            cells += sheets[file]
        else:
            blocks.append(_markdown(part))
            cells += blocks[-1]
    command = f"python -m benchmarks.{name} --replicates {flags.replicates} --seed {flags.seed}"
    legends = [text for pattern, text in LEGENDS.items() if re.search(pattern, cells)]
    blocks.append("\n".join([*legends, f"Measured by `{command} --write` on {_hardware()}."]))
    files = {f"{name}.md": "\n\n".join(blocks) + "\n", **sheets}
    for file, content in files.items():
        print(f"==> {file}\n{content}")
    if flags.write:
        PAGES.mkdir(exist_ok=True)
        for stale in PAGES.glob(f"{name}-*.csv"):
            stale.unlink()
        for file, content in files.items():
            (PAGES / file).write_text(content, encoding="utf-8")


def tables_of(name: str) -> Iterator[pd.DataFrame]:
    """A published page's tables and sheets, in its order, with their cells as text."""
    page = (PAGES / f"{name}.md").read_text(encoding="utf-8")
    for text, file in re.findall(r"((?:^\|.*\n)+)|^CSV: .*\((\S+)\)", page, re.MULTILINE):
        if file:
            yield pd.read_csv(PAGES / file, dtype=str, keep_default_na=False)
        else:
            lines = ([*map(str.strip, line.split("|")[1:-1])] for line in text.splitlines())
            names, _, *rows = lines
            yield pd.DataFrame(rows, columns=names)


def _printed(table: pd.DataFrame) -> pd.DataFrame:
    return table.map(lambda cell: f"{cell:.3g}" if isinstance(cell, float) else str(cell))


def _markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *_printed(table).to_numpy().tolist()]
    return "\n".join("| " + " | ".join(row) + " |" for row in rows)


def _hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = models[0] if models else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"
