"""Whether intervals cover, and whether the models for surveys and for missingness remove bias."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import missel
from benchmarks import harness
from benchmarks.harness import Sheet, condensed, span
from missel.studies.study import Arm, Sample, Study

TEXT = """
# Coverage and bias

## Coverage of 95% intervals

Each table has 500 rows, a complete column `age`, and four columns with holes: binary, categorical,
and two continuous. A cell is missing with a chance of about 15% to 40% that rises with the outcome.
Coverage is that of `fit_mle`'s intervals, over `all` seven coefficients and for each.
"""
SURVEY = """
## Informative sampling

The outcome is `x + z / 2` plus noise, and rows with a large outcome are sampled more often, about
1000 in all. `x` is missing in about a quarter of them, more often where `z` is large. The figures
are mean errors, and the coverage of the interval for `x`.
"""
HIDING = """
## Missing not at random

The same outcome on 1000 rows, where `x` or the outcome is missing with chance
`expit(1.5 value - 0.5)`, and so hides its own large values.
"""
SLOPES = {
    "age": 0.5,
    "smoker": 0.8,
    "stage[II]": 0.4,
    "stage[III]": -0.8,
    "dose": 0.6,
    "noise": 0.0,
}
LINEAR = pd.Series({"intercept": 0.0, "z": 0.5, "x": 1.0})


def draw_mixed(rng: np.random.Generator, family: str, n: int = 500) -> Sample:
    age = rng.standard_normal(n)
    smoker = (rng.random(n) < expit(age / 2)) * 1.0
    stage = (np.outer(age / 2 + smoker, [0, 0.5, 1]) + rng.gumbel(size=(n, 3))).argmax(axis=1)
    dose = age / 2 + smoker / 2 + rng.standard_normal(n)
    noise = dose / 2 + (stage == 2) / 2 + rng.standard_normal(n)
    truth = pd.Series({"intercept": -0.4, **SLOPES}) / (2 if family == "poisson" else 1)
    predictor = np.column_stack([age**0, age, smoker, stage == 1, stage == 2, dose, noise]) @ truth
    y = {
        "gaussian": predictor + rng.standard_normal(n),
        "binomial": (rng.random(n) < expit(predictor)) * 1.0,
        "poisson": rng.poisson(np.exp(predictor)) * 1.0,
    }[family]
    holed = {
        "smoker": smoker,
        "stage": np.array(["I", "II", "III"])[stage],
        "dose": dose,
        "noise": noise,
    }
    chance = expit(-1.1 + 0.7 * (y - y.mean()) / y.std())
    table = pd.DataFrame(holed).mask(rng.random((n, 4)) < chance[:, None])
    return Sample(table.assign(age=age, y=y), truth)


def draw_linear(rng: np.random.Generator, n: int) -> pd.DataFrame:
    z = rng.standard_normal(n)
    x = z + 0.7 * rng.standard_normal(n)
    return pd.DataFrame({"z": z, "x": x, "y": x + z / 2 + rng.standard_normal(n)})


def draw_survey(rng: np.random.Generator) -> Sample:
    table = draw_linear(rng, 10_000)
    chance = 0.02 + 0.16 * expit(2 * table["y"])
    table["x"] = table["x"].mask(rng.random(len(table)) < expit(table["z"] - 1.7))
    return Sample(table.assign(weight=1 / chance)[rng.random(len(table)) < chance], LINEAR)


def draw_hiding(rng: np.random.Generator, name: str) -> Sample:
    table = draw_linear(rng, 1000)
    table[name] = table[name].mask(rng.random(1000) < expit(1.5 * table[name] - 0.5))
    return Sample(table, LINEAR)


def coverage(sample: Sample, **options: Any) -> dict[str, float]:
    table = missel.fit_mle(sample.table, "y", **options).coefficients.loc[sample.truth.index]
    covered = sample.truth.between(table["ci_low"], table["ci_high"]) * 1.0
    return {"all": covered.mean(), **covered.to_dict()}


def bias(sample: Sample, **options: Any) -> dict[str, float]:
    table = missel.fit_mle(sample.table, "y", **options).coefficients
    covered = table.loc["x", "ci_low"] <= LINEAR["x"] <= table.loc["x", "ci_high"]
    return {**(table["estimate"] - LINEAR).to_dict(), "coverage": float(covered)}


def main() -> None:
    flags = harness.arguments(__doc__, replicates=500)

    def table(*studies: tuple[str, Any, dict[str, Any]]) -> pd.DataFrame:
        return harness.side_by_side(
            harness.measure(
                Study(name, "", draw, (), tuple(Arm(*arm) for arm in arms.items())), flags
            )
            for name, draw, arms in studies
        )

    covering = [
        (name, partial(draw_mixed, family=name), {"fit_mle": partial(coverage, family=name)})
        for name in ("gaussian", "binomial", "poisson")
    ]
    weighting = {
        "unweighted": partial(bias, exclude="weight"),
        "weighted": partial(bias, weights="weight"),
    }
    modelling = {"ignorable": bias, "selection-model": partial(bias, mechanism="selection-model")}
    hiding = [(f"{name} hidden", partial(draw_hiding, name=name), modelling) for name in "xy"]
    covered = table(*covering)
    terms = covered.melt(["design", "data sets", "all"], ["intercept", *SLOPES], value_name="each")
    harness.publish(
        "calibration",
        flags,
        TEXT,
        condensed(terms, ["design", "data sets", "all"], span, "each"),
        Sheet("coverage", "each coefficient, and the time", covered),
        SURVEY,
        table(("survey", draw_survey, weighting)),
        HIDING,
        table(*hiding),
    )


if __name__ == "__main__":
    main()
