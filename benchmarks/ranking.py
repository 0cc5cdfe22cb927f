"""The ranking beside limma: on a spike-in, under permuted outcomes, and at ten times the size."""

import time
import tracemalloc
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import missel
from benchmarks.harness import ROOT, Sheet, arguments, publish, with_error
from benchmarks.rivals import limma
from missel.design.prepare import build_design
from missel.options.analysis import Options
from missel.options.config import Config
from missel.options.data import TableOptions
from missel.pipeline.plan.yamltext import read_yaml
from missel.ranking.columns import rank_columns
from missel.readers.download import fetch
from missel.readers.frames import described
from missel.runtime import computing
from missel.tables.steps import apply_table_options

RATE, PROTEIN = 0.05, "Majority protein IDs"
DOSES = (50, 125, 250, 500, 2_500, 5_000, 12_500, 25_000, 50_000)
SIZES = [(5_000, 24), (50_000, 24), (5_000, 240)]
SPIKE_IN = f"""
# The ranking

[The ranking](../methods/ranking.md) beside R's limma on the measured values, in the exports that
`config/matrices.yaml` names. A feature is *found* if its q-value is at most {RATE}.

## A spike-in

Human proteins in yeast at nine doses: all 36 pairs of doses, three runs against three. Yeast
proteins also differ between runs, so the *others* are no count of false discoveries.
"""
PERMUTED = """
## Permuted outcomes

The share of tables in which anything is found. A shuffle that leaves a true group whole is drawn
again, since its differences are real. Three runs a side have only nine other splits.
"""
SCALE = """
## Time and memory

The ranking alone, on one thread, of simulated intensities with a tenth too low to measure. Memory
is the most that it allocates. [Matrices](matrices.md) times the whole command.
"""


@cache
def export(name: str) -> tuple[Path, dict[str, Any]]:
    """The untouched file, and the options of its config."""
    config = read_yaml(ROOT / "config" / "matrices.yaml")
    source, sheet = Config.parse(config).datasets[name], config["datasets"][name].get("join")
    options = dict(source.reading)
    if sheet:
        options["join"] = {"path": fetch(sheet["url"], sheet["sha256"]), "by": sheet["by"]}
    if name == "spike-in":
        options["features"] = options["features"] | {"name": PROTEIN}
    return fetch(source.url, source.sha256), options


@cache
def samples(name: str, outcome: str, levels: tuple[Any, ...], logs: bool = True) -> pd.DataFrame:
    """Those that have one of these levels, with the outcome as `y`."""
    path, options = export(name)
    options = options | {"filter": options["filter"] | {outcome: list(levels)}}
    table = missel.read_table(
        path, **{k: v for k, v in options.items() if logs or k != "transform"}
    )
    table["y"] = table[outcome].astype(str)
    return table


def features(table: pd.DataFrame) -> list[str]:
    return [name for name in described(table, "below_limit") if name in table]


def ranking(table: pd.DataFrame) -> pd.DataFrame:
    """What `select_variables(...).ranking` holds, without the selection."""
    options = {"outcome": "y", "predictors": features(table)}
    if table["y"].nunique() > 2:
        options["family"] = "multinomial"
    return rank_columns(build_design(table, Options.parse(options))).table


def spike_in() -> pd.DataFrame:
    notes = pd.read_csv(export("spike-in")[0], sep="\t", usecols=[PROTEIN, "Fasta headers"])
    human = notes.loc[notes["Fasta headers"].str.contains("HUMAN", na=False), PROTEIN]
    rows = []
    for pair in combinations(DOSES, 2):
        table = samples("spike-in", "dose", pair)
        names = pd.Index(features(table))
        chosen = missel.select_variables(table, "y", predictors=list(names), progress=False)
        theirs = limma.q_values(table[names].to_numpy(float), [table["y"]])[0]
        row: dict[str, Any] = {"higher dose, amol": f"{pair[1]:,}", "pairs": 1}
        for kind, own in (("spiked", names.isin(human)), ("others", ~names.isin(human))):
            row[f"{kind}: missel"] = (chosen.ranking["q_value"].reindex(names)[own] <= RATE).sum()
            row[f"{kind}: limma"] = (theirs[own] <= RATE).sum()
        rows.append(row)
    counts = pd.DataFrame(rows).set_index("higher dose, amol")
    summary = counts.groupby(level=0, sort=False).sum()
    summary.loc["all"] = counts.sum()
    summary.loc["the config's 25,000 against 5,000"] = counts.iloc[
        list(combinations(DOSES, 2)).index((5_000, 25_000))
    ]
    return summary.reset_index()


def shuffled(y: pd.Series, rng: np.random.Generator) -> pd.Series:
    while True:
        other = pd.Series(rng.permutation(y.to_numpy()), y.index)
        if other.groupby(y).nunique().min() > 1:
            return other


def permuted(name: str, tables: list[pd.DataFrame], count: int, seed: int) -> dict[str, Any]:
    rng, ours, theirs = np.random.default_rng(seed), [], []
    for table, turns in zip(tables, np.array_split(range(count), len(tables)), strict=True):
        if outcomes := [shuffled(table["y"], rng) for _ in turns]:
            ours += [ranking(table.assign(y=y))["q_value"].min() <= RATE for y in outcomes]
            q = limma.q_values(table[features(table)].to_numpy(float), outcomes)
            theirs += list(q.min(axis=1) <= RATE)
    shares = {"missel": with_error(pd.Series(ours)), "limma": with_error(pd.Series(theirs))}
    return {"export": name, "tables": count, **shares}


def permutations(replicates: int, seed: int) -> pd.DataFrame:
    """The urine table is small, and has many more shuffles to draw from."""
    baits, classes = ("Ctrl", "Ubi1", "Ubi4", "Ubi6"), ("GC", "HE")
    designs = {
        "spike-in, pairs of doses": (
            [samples("spike-in", "dose", pair) for pair in combinations(DOSES, 2)],
            replicates,
        ),
        "pull-down, pairs of baits": (
            [samples("pull-down", "condition", pair) for pair in combinations(baits, 2)],
            replicates // 2,
        ),
        "pull-down, all four": ([samples("pull-down", "condition", baits)], replicates // 2),
        "urine": ([samples("urine", "Class", classes)], 3 * replicates),
        "urine, without logarithms": ([samples("urine", "Class", classes, False)], 3 * replicates),
    }
    return pd.DataFrame([permuted(name, *own, seed) for name, own in designs.items()])


def cost(count: int, n: int, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    spreads = 0.3 * np.sqrt(5 / rng.chisquare(5, count))
    cells = rng.normal(20, 2, count) + spreads * rng.normal(size=(n, count))
    cells[cells < 17.1 + rng.normal(size=cells.shape)] = np.nan
    table = pd.DataFrame(cells).add_prefix("g").assign(y=np.arange(n) % 2)
    table = apply_table_options(table, TableOptions.parse({"below_limit": "g*"}))
    design = build_design(table, Options.parse({"outcome": "y"}))
    start = time.process_time()
    rank_columns(design)
    seconds, millions = time.process_time() - start, count * n / 1e6
    tracemalloc.start()
    rank_columns(design)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return {
        "features": f"{count:,}",
        "samples": n,
        "CPU seconds": seconds,
        "seconds for a million cells": seconds / millions,
        "MB": megabytes,
        "MB for a million cells": megabytes / millions,
    }


def main() -> None:
    flags = arguments(__doc__, replicates=144)
    with computing(1):
        doses = spike_in()
        parts = [SPIKE_IN, doses.tail(2), Sheet("spike-in", "each dose", doses)]
        parts += [PERMUTED, permutations(flags.replicates, flags.seed)]
        parts += [SCALE, pd.DataFrame([cost(*size, flags.seed) for size in SIZES])]
    publish("ranking", flags, *parts)


if __name__ == "__main__":
    main()
