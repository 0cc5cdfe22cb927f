"""How often the sensitivity verdict says that an effect depends on the assumption."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import missel
from benchmarks import harness
from missel.studies.study import Arm, Sample, Study

TEXT = """
# The sensitivity verdict

A table has 500 rows and five normal columns correlated at 0.5, with slopes 0.6, 0.6, 0.2, 0 and 0.
The outcome is logistic, or linear with standard normal errors. `x2` and `x3` have holes: 2% or 30%
completely at random (MCAR), or with chance `expit(2 v - 1)`. Missing at random (MAR), `v` is the
standardised outcome. Missing not at random (MNAR), it is the cell's own value, or that plus the
standardised outcome.

`alarm` is the share of tables whose verdict is that an effect depends on the assumption. Under MCAR
it is false. `gap` is the slope of `x2` assuming MAR less that on the complete cases. The other
slopes may move too. `selections differ` is the share in which the three methods do not select the
same columns. Values that hide themselves move the slopes little here, and mostly go unseen. Holes
that depend on the outcome alone do not bias a logistic model's slopes on the complete cases.
"""
SLOPES = (0.6, 0.6, 0.2, 0.0, 0.0)
CHANCES = {
    "MCAR 2%": lambda x, y: 0.02,
    "MCAR 30%": lambda x, y: 0.3,
    "MAR": lambda x, y: expit(2 * y - 1),
    "MNAR, own value": lambda x, y: expit(2 * x - 1),
    "MNAR, with the outcome": lambda x, y: expit(2 * (x + y) - 1),
}


def draw(rng: np.random.Generator, outcome: str, holes: str, n: int = 500) -> Sample:
    x = (rng.standard_normal((n, 5)) + rng.standard_normal((n, 1))) / np.sqrt(2)
    if outcome == "logistic":
        y = (rng.random(n) < expit(x @ SLOPES)) * 1.0
    else:
        y = x @ SLOPES + rng.standard_normal(n)
    chance = CHANCES[holes](x[:, 1:3], (y[:, None] - y.mean()) / y.std())
    x[:, 1:3][rng.random((n, 2)) < chance] = np.nan
    return Sample(pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(5)]).assign(y=y), None)


def verdict(sample: Sample) -> dict[str, float]:
    chosen = missel.select_variables(sample.table, "y", sensitivity=True)
    found, complete = chosen.sensitivity, missel.fit_mle(sample.table.dropna(), "y").coefficients
    return {
        "alarm": "depends on the assumption" in found.conclusion,
        "gap": chosen.full.loc["x2", "estimate"] - complete.loc["x2", "estimate"],
        "selections_differ": not found.table["selected"].all(),
    }


def main() -> None:
    flags = harness.arguments(__doc__)
    arms = (Arm("default", verdict),)
    studies = [
        Study(f"{outcome}, {holes}", "", partial(draw, outcome=outcome, holes=holes), (), arms)
        for outcome in ("linear", "logistic")
        for holes in CHANCES
    ]
    table = harness.side_by_side(harness.measure(study, flags) for study in studies)
    harness.publish("sensitivity", flags, TEXT, table.drop(columns=["method", "cpu seconds"]))


if __name__ == "__main__":
    main()
