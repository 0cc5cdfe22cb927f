"""A simulation study: a design that draws tables, and the methods that are run on each."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from time import process_time
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd

from missel.runtime import computing, track

FAILED = "failed"


@dataclass(frozen=True)
class Sample:
    """One simulated table, with whatever its study's measures need to know of the truth."""

    table: pd.DataFrame
    truth: Any


@dataclass(frozen=True)
class Figure:
    """A figure that a paper prints, with its Monte Carlo error where that can be worked out."""

    value: float
    error: float = float("nan")


@dataclass(frozen=True)
class Arm:
    """One method in a study. `run` analyses a sample and returns the study's measures."""

    name: str
    run: Callable[[Sample], Mapping[str, float]]
    published: Mapping[str, Figure] = field(default_factory=dict)


@dataclass(frozen=True)
class Measure:
    """How a measure is summarised over replicates, and which way is better."""

    name: str
    higher_is_better: bool
    median: bool = False


@dataclass(frozen=True)
class Study:
    """A design, named as in `zhao-s1`. The arm called `default` is missel with no options."""

    name: str
    source: str
    """Where the paper describes the design and prints its figures."""
    draw: Callable[[np.random.Generator], Sample]
    measures: tuple[Measure, ...]
    arms: tuple[Arm, ...]
    population: Callable[[], object] | None = None
    """What loads the real rows that stand in for a paper's own. Its figures are then no yardstick,
    and are shown without a verdict."""


def run_replicates(
    study: Study, replicates: Iterable[int], seed: int = 1, *, keep_going: bool = False
) -> pd.DataFrame:
    """One row a replicate, arm and measure. `cpu_seconds` is measured for every arm.

    A replicate's table depends on the seed, the study's name and its own number alone. With
    `keep_going`, an arm that fails on a table gets the one measure `failed`, and a `message`.
    """
    rows = []
    with computing():
        if study.population:  # A file that cannot be had is no failure of a method.
            study.population()
        for replicate in track(replicates, study.name):
            entropy = [seed, crc32(study.name.encode()), replicate]
            sample = None
            for arm in study.arms:
                message = ""
                try:
                    sample = sample or study.draw(np.random.default_rng(entropy))
                    measures = _measure(arm, sample, finite=keep_going)
                except Exception as error:
                    # A machine's trouble must fail the job, or the result would depend on it.
                    if not keep_going or isinstance(error, MemoryError | OSError | ImportError):
                        raise
                    measures, message = {FAILED: 1.0}, f"{type(error).__name__}: {error}"
                rows += [(study.name, replicate, arm.name, *m, message) for m in measures.items()]
    return pd.DataFrame(rows, columns=["study", "replicate", "arm", "measure", "value", "message"])


def _measure(arm: Arm, sample: Sample, finite: bool) -> dict[str, float]:
    began = process_time()
    measures = {name: float(value) for name, value in arm.run(sample).items()}
    for name, value in measures.items():
        if finite and not np.isfinite(value):
            raise ArithmeticError(f"the measure {name} is {value}.")
    return measures | {"cpu_seconds": process_time() - began}


def summarise(study: Study, replicates: pd.DataFrame) -> pd.DataFrame:
    """One row an arm and measure: our figure and the paper's, with their Monte Carlo errors."""
    medians = {measure.name for measure in study.measures if measure.median}
    published = {arm.name: arm.published for arm in study.arms}
    rows = []
    for (arm, measure), group in replicates.groupby(["arm", "measure"], sort=False):
        values = group["value"].to_numpy(dtype=float)
        if measure in medians:
            # The order statistics one binomial standard deviation either side of the median.
            reach = 0.5 / np.sqrt(len(values))
            low, value, high = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach])
            error = (high - low) / 2 if len(values) > 1 else np.nan
        else:
            value, error = values.mean(), group["value"].sem()
        paper = published[arm].get(measure, Figure(float("nan")))
        rows.append((study.name, arm, measure, len(values), value, error, paper.value, paper.error))
    names = ["study", "arm", "measure", "replicates", "value", "error", "paper", "paper_error"]
    return pd.DataFrame(rows, columns=names)
