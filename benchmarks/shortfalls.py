"""Designs that explain a missed figure of a paper, and some on which nothing was tuned."""

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import pandas as pd

import missel
from benchmarks import harness
from benchmarks.harness import Sheet, condensed, mean, tables_of
from benchmarks.rivals.papers import verdicts
from missel.studies import garcia, gems_regression, shi, xu_screening, zhao
from missel.studies.catalogue import DESIGNS
from missel.studies.comparison import SHORT
from missel.studies.study import Arm, Figure, Measure, Sample, Study, run_replicates, summarise
from missel.studies.xu_screening import SETUPS, Setup

INTRODUCTION = """
# Shortfalls, and designs on which nothing was tuned

Our versions of the papers' methods are short on {short} of {judged} published figures, as the
benchmarks print them. Chance alone would mark about {chance:.0f}. [Simulation
studies](../studies.md#the-verdicts) defines `short`, and gives the causes.
"""
POISSON = """
## Xu's Poisson setup 2

`kept` is the share of the true columns that a screener keeps, and `coverage` the share of tables in
which it keeps all. The printed design and one with `halved` coefficients stand beside the thesis's
Table 2.9. Marginal screening (`sis`) has nothing to tune, so its figure tells which design the
thesis ran.
"""
PAIRS = """
## Zhao's method as published

Here S4 has the 200 columns with which the paper's Table 2 labels it, and not the text's 500. The
count above takes S3 and S4 from these runs with `penalty_scale: raw`, and the Gaussian settings
from [the pairwise benchmark](pairwise.md). With all from there it would be {other}. On wide tables
the printed SCAD and MCP are far sparser than the paper reports. The default scale comes nearer, and
with it for S4 the count would be {narrow}. The means are over S4's two designs.
"""
UNTUNED = """
## Designs on which nothing was tuned

Each varies a paper's design, and was fixed before it was run.

- `linear-150x2000`: Xu's setup 2, with the coefficients 4, 3, 2.5, 2 and 2, and error SD 4.5.
- `logistic-300x800`: the same columns, with the coefficients 1.2, 1, 0.8, 0.7 and 0.6.
- `garcia-n80-sigma2`: Garcia's model and holes on 80 rows, with error SD 2.
- `pairs-400x40`: Zhao's binary setting on 400 rows and 40 columns, with a correlation of 0.3.
- `chain-2a-n450`: Shi's model 2a on 450 rows.
- `mixed-60-missing-15`: the GEMS design with 60 + 60 columns and 15% missing.
"""
POISSON_2 = "xu-poisson-2"
THESIS = {"sis": (0.01, 0.53), "lasso": (0.39, 0.82)}
JUDGED_PAGES = ("garcia", "shi", "pairwise", "screening", "gems", "graphs")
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


def varied(study: Study, name: str, draw: object, *arms: str) -> Study:
    """A study's arms on other tables."""
    kept = (replace(a, published={}) for a in study.arms if a.name in arms)
    return replace(study, name=name, draw=draw, arms=tuple(kept))


def table(flags: Namespace, share: float, *studies: Study) -> pd.DataFrame:
    numbers = range(max(round(flags.replicates * share), 2))
    found = [summarise(study, run_replicates(study, numbers, flags.seed)) for study in studies]
    return harness.side_by_side(found).drop(columns="cpu seconds")


def of_zhao(setting: str, scale: str = "raw", suffix: str = "") -> Study:
    study, drawn = zhao.STUDIES[f"zhao-{setting}"], zhao.SETTINGS[setting]
    arms = (replace(a, run=partial(a.run, penalty_scale=scale)) for a in study.arms if a.published)
    narrow = replace(drawn, n_columns=min(drawn.n_columns, 200))
    return replace(study, name=study.name + suffix, draw=narrow.draw, arms=tuple(arms))


def judged(*tables: pd.DataFrame) -> pd.DataFrame:
    """The verdicts on the other pages, which must have been written first, and on these tables."""
    found = verdicts([*(own for page in JUDGED_PAGES for own in tables_of(page)), *tables])
    papers = [DESIGNS[name].topic.title for name in found["design"]]
    return found.assign(study=papers, short=found["verdict"] == SHORT)


def first_measure(table: pd.DataFrame) -> pd.DataFrame:
    """Of the columns after the design, the method and the data sets."""
    return table.melt(["design", "method"], table.columns[3], "measure", "figure")


def main() -> None:
    flags = harness.arguments(__doc__, 25)
    run, printed = partial(table, flags), SETUPS["poisson-2"]
    halved = replace(printed, effects=tuple(effect / 2 for effect in printed.effects))
    linear = replace(SETUPS["linear-2"], n=150, p=2000, effects=(4, 3, 2.5, 2, 2), sigma=4.5)
    logistic = replace(SETUPS["logistic-2"], n=300, p=800, effects=(1.2, 1, 0.8, 0.7, 0.6))
    holes, pairs = garcia.Setting(80, 2, True), zhao.Setting(400, 40, 0.3, -0.7)
    em, chain = garcia.STUDIES["garcia-n60-sigma1"], shi.STUDIES["shi-2a-n600"]
    gems = gems_regression.STUDIES["gems-mixed-100-missing-10"]
    mixed = partial(gems_regression.draw, 60, 0.15)
    poisson = run(1, screening(POISSON_2, printed, THESIS), screening("halved", halved, THESIS))
    binary = run(1, *map(of_zhao, ("s3", "s3-correlated", "s4", "s4-correlated")))
    narrow = run(1, *(of_zhao(name, "standard", "-p200") for name in ("s4", "s4-correlated")))
    gaussian = run(0.4, of_zhao("s2"))
    untuned = [
        run(
            0.8,
            screening("linear-150x2000", linear, ("auto", "smle")),
            screening("logistic-300x800", logistic, ("auto", "smle")),
        ),
        run(0.8, varied(em, "garcia-n80-sigma2", holes.draw, "scad-icq", "scad-bic", "default")),
        run(0.4, varied(zhao.STUDIES["zhao-s4"], "pairs-400x40", pairs.draw, "pairwise-scad-cv")),
        run(1, varied(chain, "chain-2a-n450", partial(shi.model_2a, n=450), "default")),
        run(0.3, varied(gems, "mixed-60-missing-15", mixed, "gems")),
    ]
    found = judged(poisson, binary)
    instead = judged(poisson, binary, narrow.replace("-p200$", "", regex=True))
    counts = found.groupby("study", sort=False)["short"].agg(short="sum", of="size")
    missed = found.loc[found["short"], ["design", "method", "measure", "figure"]]
    scales = pd.concat(
        [binary.assign(scale="raw"), gaussian.assign(scale="raw"), narrow.assign(scale="standard")]
    )
    s4 = scales[scales["design"].str.startswith("zhao-s4")]
    harness.publish(
        "shortfalls",
        flags,
        INTRODUCTION.format(short=len(missed), judged=len(found), chance=len(found) / 40),
        *(counts.reset_index(), Sheet("short", "each short figure", missed)),
        *(POISSON, poisson),
        PAIRS.format(other=judged(poisson)["short"].sum(), narrow=instead["short"].sum()),
        condensed(s4, ["scale", "method"], mean, "false positives", "false negatives"),
        Sheet("zhao", "each design, with S2 and S3", scales),
        *(UNTUNED, pd.concat(map(first_measure, untuned))),
        Sheet("untuned", "every measure", pd.concat(untuned).fillna("")),
    )


if __name__ == "__main__":
    main()
