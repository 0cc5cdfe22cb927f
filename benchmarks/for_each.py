"""Many outcomes by `for_each` through the command, beside a loop over the API."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import missel
from benchmarks.command import seconds
from benchmarks.harness import arguments, publish

ROWS, PREDICTORS, OUTCOMES = 300, 8, 50
TEXT = f"""
# Many outcomes

{OUTCOMES} outcomes on {ROWS} rows and {PREDICTORS} correlated predictors, normal or skewed, with
10% of their values missing. Half of the outcomes are binary, and one in five depends on two
predictors. The loop calls `select_variables` for each in a process that has run it before. The
command runs them by `for_each` on two cores, from the CSV file to the overview. Times are medians.
The false share is of the tests with clear evidence, as a mean over the tables.
"""


def draw(seed: int, skewed: bool) -> tuple[pd.DataFrame, set[tuple[str, str]]]:
    """A table, and its true pairs of an outcome and a predictor."""
    rng = np.random.default_rng(seed)
    x = 0.8 * rng.normal(size=(ROWS, PREDICTORS)) + 0.6 * rng.normal(size=(ROWS, 1))
    x = np.exp(x / 2) / 0.6 if skewed else x
    table = pd.DataFrame(np.where(rng.random(x.shape) < 0.1, np.nan, x)).add_prefix("x")
    outcomes, true = {}, set()
    for k in range(OUTCOMES):
        causes = rng.choice(PREDICTORS, 2 * (k % 5 == 0), replace=False)
        mean = 0.5 * (x - x.mean(axis=0))[:, causes].sum(axis=1)
        binary = (2 * mean + rng.logistic(size=ROWS) > 0).astype(int)
        outcomes[f"y{k}"] = binary if k % 2 else mean + rng.normal(size=ROWS)
        true |= {(f"y{k}", f"x{j}") for j in causes}
    return table.assign(**outcomes), true


def one_round(seed: int, skewed: bool) -> dict[str, float]:
    table, true = draw(seed, skewed)
    predictors, outcomes = list(table)[:PREDICTORS], list(table)[PREDICTORS:]
    began = time.process_time()
    for name in outcomes:
        missel.select_variables(table, name, predictors=predictors, progress=False)
    loop = time.process_time() - began
    with tempfile.TemporaryDirectory() as scratch:
        file, out = Path(scratch, "t.csv"), Path(scratch, "out")
        table.to_csv(file, index=False)
        words = ["run", file, "--for-each", json.dumps({"outcome": outcomes}), "--out", out]
        _, command = seconds(["-m", "missel", *words, "--cores", "2"])
        effects = pd.read_parquet(out / "t" / "main" / "effects.parquet")
        files = sum(path.is_file() for path in out.rglob("*"))
    false = pd.Series(
        [pair not in true for pair in zip(effects["analysis"], effects["column"], strict=True)]
    )
    return {
        "the loop's CPU seconds": loop,
        "the command's": command,
        "ratio": command / loop,
        "files": files,
        "false share, q over all": false[effects["q_value"] <= 0.05].mean(),
        "false share, each q alone": false[effects["q_value_alone"] <= 0.05].mean(),
    }


def main() -> None:
    flags = arguments(__doc__, replicates=5)
    rows = []
    for kind, skewed in {"normal": False, "skewed": True}.items():
        table = draw(0, skewed)[0]
        for name in ("y0", "y1"):  # The compilation is not timed.
            missel.select_variables(table, name, predictors="x*", progress=False)
        rounds = pd.DataFrame(one_round(flags.seed + k, skewed) for k in range(flags.replicates))
        figures = rounds.median().mask(rounds.columns.str.startswith("false"), rounds.mean())
        rows.append({"predictors": kind, **figures})
    publish("for_each", flags, TEXT, pd.DataFrame(rows))


if __name__ == "__main__":
    main()
