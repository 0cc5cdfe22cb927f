"""The hip fracture analysis beside multiple imputation by R's mice."""

from time import process_time

import numpy as np
import pandas as pd

import missel
from benchmarks import harness
from benchmarks.rivals.mice import Mice, Recipe

TEXT = """
# Hip fracture beside mice

The table has 436 rows and 26 predictors, most of them with holes. `select_variables` fits the full
model, selects, and estimates the selected model. mice draws 20 imputations and pools the full
model, and selects nothing. The gap is between the two full models' coefficients, in standard
errors.
"""


def main() -> None:
    flags = harness.arguments(__doc__, replicates=3)
    table = harness.paper_table("hip-fracture")
    seconds = []
    for _ in range(flags.replicates + 1):
        began = process_time()
        full = missel.select_variables(table, "fracture", seed=flags.seed).full
        seconds.append(process_time() - began)
    ours = float(np.median(seconds[1:]))  # The first run imports and compiles.
    with Mice() as mice:
        answer = mice.pool(table, Recipe("glm(fracture ~ ., binomial, table)"), afresh=True)
    pooled, theirs = answer.coefficients, answer.cpu_seconds
    gaps = np.abs(full["estimate"].to_numpy() - pooled["estimate"]) / pooled["std_error"]
    row = {
        "missel, CPU seconds": ours,
        "mice, CPU seconds": theirs,
        "ratio": ours / theirs,
        "median gap": gaps.median(),
        "largest gap": gaps.max(),
    }
    harness.publish("hip_fracture", flags, TEXT, pd.DataFrame([row]))


if __name__ == "__main__":
    main()
