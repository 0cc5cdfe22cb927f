"""Designs that explain a missed figure of a paper, and some on which nothing was tuned."""

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import pandas as pd

import missel
from benchmarks import harness
from missel.studies import garcia, gems_regression, shi, xu_screening, zhao
from missel.studies.study import Arm, Figure, Measure, Sample, Study, run_replicates, summarise
from missel.studies.xu_screening import SETUPS, Setup

INTRODUCTION = """
# Shortfalls, and designs on which nothing was tuned

[Simulation studies](../studies.md#where-missel-falls-short-of-the-papers) counts the published
figures that missel misses and gives each cause. This page has the simulated evidence.
"""
POISSON = """
## Xu's Poisson setup 2

`kept` is the share of the true columns that a screener keeps, and `coverage` the share of tables in
which it keeps all. Both designs stand beside the thesis's Table 2.9. Marginal screening (`sis`) has
nothing to tune, so its figure tells which design the thesis ran.
"""
PAIRS = """
## Zhao's setting S4 on 200 columns

The paper's text gives S4 500 columns, which [the pairwise benchmark](pairwise.md) follows. Its
Table 2 labels the same results `p=200`.
"""
UNTUNED = """
## Designs on which nothing was tuned

Each varies a paper's design in its size, signal or holes, and was fixed before it was run.

| design | what it is |
| --- | --- |
| `linear-150x2000` | Xu's setup 2, with the coefficients 4, 3, 2.5, 2 and 2, and error SD 4.5 |
| `logistic-300x800` | The same columns, with the coefficients 1.2, 1, 0.8, 0.7 and 0.6 |
| `garcia-n80-sigma2` | Garcia's model and holes on 80 rows, with noise of standard deviation 2 |
| `pairs-400x40` | Zhao's binary setting on 400 rows and 40 columns, with a correlation of 0.3 |
| `chain-2a-n450` | Shi's model 2a on 450 rows |
| `mixed-60-missing-15` | The GEMS design with 60 + 60 columns and 15% missing |
"""
THESIS = {"sis": (0.01, 0.53), "lasso": (0.39, 0.82)}
KEPT = (Measure("coverage", True), Measure("kept", True))


def screened(family: str, screener: str, sample: Sample) -> dict[str, float]:
    kept = missel.screen_features(sample.table, "y", family=family, screen=screener).selected
    share = len(sample.truth.intersection(kept)) / len(sample.truth)
    return {"coverage": float(share == 1), "kept": share}


def screening(name: str, setup: Setup, screeners: Iterable[str]) -> Study:
    arms = (
        Arm(
            screener,
            partial(screened, setup.family, screener),
            {m.name: Figure(v) for m, v in zip(KEPT, THESIS.get(screener, ()), strict=False)},
        )
        for screener in screeners
    )
    return Study(name, "", partial(xu_screening.draw, setup, 0.0), KEPT, tuple(arms))


def varied(study: Study, name: str, draw: object, *arms: str, published: bool = False) -> Study:
    """A study's arms on other tables."""
    kept = (a if published else replace(a, published={}) for a in study.arms if a.name in arms)
    return replace(study, name=name, draw=draw, arms=tuple(kept))


def table(flags: Namespace, share: float, *studies: Study) -> pd.DataFrame:
    numbers = range(max(round(flags.replicates * share), 2))
    found = [summarise(study, run_replicates(study, numbers, flags.seed)) for study in studies]
    return harness.side_by_side(found).drop(columns="cpu seconds")


def main() -> None:
    flags = harness.arguments(__doc__)
    run, printed = partial(table, flags), SETUPS["poisson-2"]
    halved = replace(printed, effects=tuple(effect / 2 for effect in printed.effects))
    linear = replace(SETUPS["linear-2"], n=150, p=2000, effects=(4, 3, 2.5, 2, 2), sigma=4.5)
    logistic = replace(SETUPS["logistic-2"], n=300, p=800, effects=(1.2, 1, 0.8, 0.7, 0.6))
    cv = [f"pairwise-{penalty}-cv" for penalty in zhao.PENALTIES]
    s4 = [
        varied(
            zhao.STUDIES[f"zhao-{name}"],
            f"zhao-{name}-p200",
            replace(zhao.SETTINGS[name], n_columns=200).draw,
            *arms,
            published=True,
        )
        for name, arms in (("s4", cv[:1]), ("s4-correlated", cv))
    ]
    holes, pairs = garcia.Setting(80, 2, True), zhao.Setting(400, 40, 0.3, -0.7)
    em, chain = garcia.STUDIES["garcia-n60-sigma1"], shi.STUDIES["shi-2a-n600"]
    gems = gems_regression.STUDIES["gems-mixed-100-missing-10"]
    mixed = partial(gems_regression.draw, 60, 0.15)
    harness.publish(
        "shortfalls",
        flags,
        INTRODUCTION,
        POISSON,
        run(1, screening("as printed", printed, THESIS), screening("halved", halved, THESIS)),
        PAIRS,
        run(0.4, *s4),
        UNTUNED,
        run(
            0.8,
            screening("linear-150x2000", linear, ("auto", "smle")),
            screening("logistic-300x800", logistic, ("auto", "smle")),
        ),
        run(0.8, varied(em, "garcia-n80-sigma2", holes.draw, "scad-icq", "scad-bic", "default")),
        run(0.4, varied(s4[1], "pairs-400x40", pairs.draw, cv[1])),
        run(1, varied(chain, "chain-2a-n450", partial(shi.model_2a, n=450), "default")),
        run(0.3, varied(gems, "mixed-60-missing-15", mixed, "gems")),
    )


if __name__ == "__main__":
    main()
