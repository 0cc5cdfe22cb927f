"""The pairwise method on Zhao's six settings, its intervals, and its cost beside skglm's."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from time import process_time

import numpy as np
import pandas as pd

import missel
from benchmarks.harness import Sheet, arguments, in_new_process, measure, publish, side_by_side
from benchmarks.rivals.papers import by_method
from missel.design.folds import make_folds
from missel.design.prepare import build_design
from missel.options.analysis import Options
from missel.runtime import computing
from missel.selection.pairwise.problem import scaled_penalty
from missel.solvers.penalties import Scad
from missel.studies.study import Arm, Sample
from missel.studies.zhao import SETTINGS, STUDIES

TEXT = """
# The pairwise method

## Selection

Settings S1 to S6 of Zhao, Yang and Ning (2018), as defined in `missel.studies.zhao`, with
independent columns and with a correlation of 0.5 between neighbours. `pairwise` has the method's
defaults (SCAD, EBIC), and the other rows use five-fold cross-validation. The figures are means over
the twelve designs, and counts of [the verdicts](../studies.md#the-verdicts). The paper has 100 data
sets a design. The method's constants were set on other data sets from these settings.
"""
CLOSER_LOOK = 4
"""The cheap rows that matter most get this many times the data sets."""
TIMED_TABLES = 3
select = partial(missel.select_variables, outcome="y", method="pairwise")


def accuracy(name: str, flags: Namespace) -> list[pd.DataFrame]:
    study = STUDIES[f"zhao-{name}"]
    if SETTINGS[name].leak:  # S5 and S6 all but repeat S1 and S2.
        flags = Namespace(seed=flags.seed, replicates=max(flags.replicates // 2, 2))
    validated = tuple(arm for arm in study.arms if arm.published)
    default = tuple(arm for arm in study.arms if arm.name == "pairwise")
    return [
        measure(replace(study, arms=validated), flags),
        measure(replace(study, arms=default), more(flags) if name in ("s1", "s2") else flags),
    ]


def more(flags: Namespace) -> Namespace:
    return Namespace(seed=flags.seed, replicates=CLOSER_LOOK * flags.replicates)


def coverage(name: str, flags: Namespace) -> pd.DataFrame:
    truth = np.pad(SETTINGS[name].slopes, (0, 8))[:8]

    def covered(sample: Sample) -> dict[str, float]:
        table = select(sample.table, strength=0).coefficients
        inside = ((table["ci_low"] < truth) & (truth < table["ci_high"])).to_numpy()
        return {"true_columns": inside[truth != 0].mean(), "noise": inside[truth == 0].mean()}

    return measure(replace(STUDIES[f"zhao-{name}"], arms=(Arm("sandwich", covered),)), more(flags))


def seconds_for(n: int, seed: int) -> float:
    rng = np.random.default_rng([seed, n])
    table = pd.DataFrame(rng.normal(size=(n, 25))).add_prefix("x")
    table["y"] = table.iloc[:, :3] @ [1, 0.5, -0.3] + rng.normal(size=n)
    select(table.iloc[:100, -3:])  # Imports and compilation are not timed.
    began = process_time()
    select(table)
    return process_time() - began


def scaling(seed: int) -> pd.DataFrame:
    rows = [(n, *in_new_process(seconds_for, n, seed)) for n in (500, 2_000, 10_000)]
    return pd.DataFrame(rows, columns=["complete rows", "CPU seconds", "peak GB"])


def against_skglm(seed: int) -> pd.DataFrame:
    from benchmarks.rivals.skglm_pairs import cross_validated_scad

    cross_validated_scad(np.eye(6), np.arange(6.0), Scad(), np.arange(6) % 2, [0.1], 1)  # Compiles.
    options, rows = Options(outcome="y", method="pairwise", criterion="cv"), []
    for number in range(TIMED_TABLES):
        table = SETTINGS["s2"].draw(np.random.default_rng([seed, number])).table
        design = build_design(table, options)
        folds, scad = make_folds(design, options), scaled_penalty(design, options)
        began = process_time()
        ours = select(table, criterion="cv")
        middle = process_time()
        grid = ours.path["strength"].dropna().tolist(), ours.criteria["cv"].count()
        with computing():
            theirs = cross_validated_scad(design.values, design.y, scad, folds, *grid)
        same = ours.selected == [design.names[j] for j in theirs]
        rows.append((number + 1, middle - began, process_time() - middle, "yes" if same else "no"))
    times = pd.DataFrame(rows, columns=["data set", "missel", "skglm", "same columns"])
    return times.assign(ratio=times["skglm"] / times["missel"])


def main() -> None:
    flags = arguments(__doc__, replicates=40)
    costs, rival = scaling(flags.seed), against_skglm(flags.seed)
    intervals = side_by_side(coverage(name, flags) for name in ("s1", "s3"))
    every = side_by_side(part for name in sorted(SETTINGS) for part in accuracy(name, flags))
    publish(
        "pairwise",
        flags,
        TEXT,
        by_method(every, "false positives", "false negatives"),
        Sheet("selection", "each design, with its time", every),
        "## Intervals",
        "The share of 95% intervals that hold the true value, in the unpenalised fit of all eight "
        "columns. S1 has about 125 complete rows and S3 about 320.",
        intervals.drop(columns=["method", "cpu seconds"]),
        "## Time beside skglm",
        "CPU seconds for S2 with SCAD and five folds. skglm runs the paper's algorithm on the "
        "table of pairs, with missel's folds, strengths and tolerance, and warm starts for the "
        "lasso. missel's time is the whole call of `select_variables`.",
        rival,
        "## Many rows",
        "The default options on 25 columns and a Gaussian outcome. Memory is the whole process's.",
        costs,
    )


if __name__ == "__main__":
    main()
