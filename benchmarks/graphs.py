"""The GEMS paper's four graph models, beside its figures and a tuned path of R's glasso."""

from argparse import Namespace
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness import Sheet, arguments, condensed, mean, measure, publish, side_by_side
from benchmarks.rivals.glasso import tuned_precision
from benchmarks.rivals.papers import tally
from missel import select_graph
from missel.studies.comparison import judge
from missel.studies.gems_graphs import MEASURES, PAPER_REPLICATES, STUDIES, measure_precision
from missel.studies.study import Arm, Figure, Sample, Study, run_replicates, summarise

THINNING = {"p100": 1, "p200": 3, "p500": 6}
"""A wider graph's measures vary less, so fewer data sets give the same Monte Carlo error."""
MARGINS = {
    "normal": lambda x: x,
    "lognormal": lambda x: np.exp(x / x.std()),
    "half zeros": lambda x: np.expm1(x / x.std()).clip(lower=0),
}
TEXT = """
# Graphs

The designs are those of section 6.2 of the GEMS paper, in `missel.studies.gems_graphs`.
`m1-p200-10` is Model 1 with 200 columns and 10% missing. `mcc` is the Matthews correlation between
the chosen and the true edges, `tpr` the share of true edges found, and `ppv` the share of chosen
edges that are true. `kl` (twice the Kullback-Leibler divergence) and `norm` (spectral) measure the
error of the precision matrix. The default's constants were set on other samples from these designs.

Model 3 follows the paper's text, but its dependence is stronger than the paper's figures imply: the
paper's nearly empty graphs have a much lower `kl` than an empty graph has here. That makes edges
easier to find and `kl` larger, so compare the methods on it with each other as well.

## The default, beside the paper's GEMS

Each model's means over its nine designs, and [the verdicts](../studies.md#the-verdicts) on all 36.
"""
SKEWED = """
## Columns that are not normal

The mean `mcc` on three designs under each value of `distributions`, with each standardised column
`z` left alone, or replaced by `exp(z)` or by `max(exp(z) - 1, 0)`. In the CSV file, `scored` counts
the columns that entered by normal scores.
"""
RIVAL = """
## Beside R's glasso

The rival fills holes with column means, fits 20 strengths from the largest correlation down to a
tenth of it, and picks one by Foygel and Drton's EBIC with weight 0.25. Its time is that spent
inside R. Ours is a whole call of `select_graph` and the measures.
"""
PUBLISHED = """
## The paper's methods

The verdicts on nine designs. Each method is tuned by BIC, as in the paper, and `gems-published` is
`candidates: published`. [The method's page](../methods/graphs.md#departures-from-the-paper) lists
the departures.
"""


def fewer(flags: Namespace, divisor: int, least: int = 2) -> Namespace:
    return Namespace(seed=flags.seed, replicates=max(flags.replicates // divisor, least))


def default_arm(study: Study) -> Study:
    """The default alone, with the figures of the paper's GEMS."""
    return replace(study, arms=(replace(study.arms[0], published=study.arms[-1].published),))


def judged(summaries: list[pd.DataFrame]) -> pd.DataFrame:
    """The published figures, each with the verdict that a study's report gives it."""
    better = {each.name: each.higher_is_better for each in MEASURES}
    figures = pd.concat(summaries, ignore_index=True).dropna(subset="paper")
    verdicts = [
        judge(
            Figure(row.value, row.error),
            row.replicates,
            Figure(row.paper, row.paper_error),
            PAPER_REPLICATES,
            better[row.measure],
        )
        for row in figures.itertuples()
    ]
    return figures.assign(verdict=verdicts).rename(columns={"study": "design", "arm": "method"})


def glasso(sample: Sample) -> dict[str, float]:
    precision, seconds = tuned_precision(sample.table)
    return measure_precision(precision, sample.truth) | {"seconds_in_r": seconds}


def race(name: str, flags: Namespace) -> dict[str, object]:
    study = STUDIES[name]
    study = replace(study, arms=(study.arms[0], Arm("glasso", glasso)))
    summary = summarise(study, run_replicates(study, range(flags.replicates), flags.seed))
    value = summary.set_index(["arm", "measure"])["value"]
    ours, theirs = value["default", "cpu_seconds"], value["glasso", "seconds_in_r"]
    return {
        "design": name,
        "data sets": flags.replicates,
        "mcc": value["default", "mcc"],
        "glasso's mcc": value["glasso", "mcc"],
        "kl": value["default", "kl"],
        "glasso's kl": value["glasso", "kl"],
        "CPU seconds": ours,
        "glasso's": theirs,
        "times faster": theirs / ours,
    }


def skewed(sample: Sample, margins: str, distributions: str) -> dict[str, float]:
    graph = select_graph(MARGINS[margins](sample.table), distributions=distributions)
    found = measure_precision(graph.precision.toarray(), sample.truth)
    return {"mcc": found["mcc"], "scored": len(graph.scored)}


def on_margins(name: str, margins: str, flags: Namespace) -> pd.DataFrame:
    arms = [
        Arm(choice, partial(skewed, margins=margins, distributions=choice))
        for choice in ("auto", "flexible", "normal")
    ]
    summary = measure(replace(STUDIES[name], arms=tuple(arms)), flags)
    return summary.assign(study=f"{name}, {margins}")


def main() -> None:
    flags = arguments(__doc__, replicates=30)
    defaults = [
        measure(default_arm(study), fewer(flags, THINNING.get(name.split("-")[2], 1)))
        for name, study in STUDIES.items()
    ]
    others = [
        measure(replace(study, arms=study.arms[1:]), fewer(flags, 3))
        for name, study in STUDIES.items()
        if name.endswith(("p100-10", "p100-30", "-50"))
    ]
    bent = [
        on_margins(f"gems-{name}", margins, fewer(flags, 4))
        for name in ("m1-p100-10", "m3-p100-10", "m4-mar-50")
        for margins in MARGINS
    ]
    raced = ["m1-p100-10", "m1-p200-10", "m1-p500-10", "m2-p500-10", "m3-p500-10"]
    races = pd.DataFrame([race(f"gems-{name}", fewer(flags, 15, least=1)) for name in raced])
    default = side_by_side(defaults).drop(columns="method")
    shapes = side_by_side(bent).drop(columns="cpu seconds")
    models = default.assign(model=default["design"].str.extract(r"-m(\d)")[0])
    margins = shapes.assign(margins=shapes["design"].str.split(", ").str[1])
    by_choice = margins.pivot_table("mcc", "margins", "method", aggfunc=mean, sort=False)
    publish(
        "graphs",
        flags,
        TEXT,
        condensed(models, "model", mean, "tpr", "ppv", "mcc", "kl", "norm"),
        tally(judged(defaults), "measure"),
        Sheet("default", "each design, with its time", default),
        *(SKEWED, by_choice.reset_index(), Sheet("skewed", "each design", shapes)),
        *(RIVAL, races[["design", "data sets", "mcc", "glasso's mcc", "times faster"]]),
        Sheet("glasso", "with `kl` and the seconds", races),
        *(PUBLISHED, tally(judged(others), "method")),
        Sheet("published", "each design", side_by_side(others)),
    )


if __name__ == "__main__":
    main()
