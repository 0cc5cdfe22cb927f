"""Skewed columns and errors: missel beside mice, and beside imputation followed by abess."""

import argparse
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import product
from time import process_time
from typing import Any

import numpy as np
import pandas as pd

import missel
from benchmarks import harness
from benchmarks.designs import flexible as designs
from benchmarks.designs.flexible import COVARIATES, FAMILIES, Holed
from benchmarks.harness import Part, Sheet, condensed, span
from benchmarks.rivals.abess import best_subset
from benchmarks.rivals.imputer import impute_iteratively
from benchmarks.rivals.mice import Mice, Recipe
from missel.runtime import computing
from missel.studies.recovery import recovery
from missel.studies.study import Arm, Study, run_replicates

TEXT = """
# Columns and errors that are not normal

A table has 1000 rows and five or six standardised columns, with slopes 0.5, 0.9, 0, -0.6, 0 and 0.
The outcome is logistic, or linear with standard normal errors. All columns but the first are
missing with chance `expit(-1.5 + 1.4 [y > 0] + 0.5 x1)`. Two sets of skewed columns are simulated,
and six are resampled from real tables' complete rows. Four of those, H1 to H4, are held out: no
constant of the method was set on them.
"""
ESTIMATES = """
## Estimates

`default` is `fit_mle`. `normal` adds `distributions="normal"`, and runs on every eighth table. mice
makes 20 imputations by its default, predictive mean matching, with the outcome included. The root
mean squared error (RMSE) is over all slopes. Coverage is of 95% intervals: the mean over slopes and
designs, and the lowest, which is low by chance too (compare `before-deletion`). `worst bias` is
relative, over the slopes that are not 0.
"""
SELECTION = """
## Selection

The share of tables in which just the three true columns are selected, of every eighth table. abess
runs with its defaults on mice's first completed table, or on that of scikit-learn's
`IterativeImputer`, which is given the outcome too.
"""
COST = """
## Time, and another seed

On each design's first {count} tables: the CPU time of `fit_mle` over mice's, and the largest move
of an estimate under another `seed`, in standard errors.
"""
OTHERS = """
## Errors that are not normal, and a detection limit

The outcome is linear. In `rare-binary` the errors are lognormal, and `x3` is pure noise: 1 in 3% of
rows, and 60% missing. In `unequal-variance` the columns are normal with holes as above, and the
errors' standard deviation is `exp(0.6 x1)`. In `detection-limit`, `x2` is lognormal, and 35% of its
cells read `<0.5`. `normal` is as above, `plain` adds `standard_errors="model"` to that,
`half the limit` writes 0.25 in those cells, and `as missing` empties them.
"""
ON_FEWER = {"normal", "select", "mice+abess", "iterative+abess"}
"""The arms that run on every eighth table of the main designs, since their gaps are wide."""
MAIN = {
    f"{name}-{outcome}": partial(designs.draw, name, outcome)
    for outcome in FAMILIES
    for name in COVARIATES
}
DRAWS = MAIN | {
    "rare-binary": designs.rare_binary,
    "unequal-variance": designs.unequal_variance,
    "detection-limit": designs.detection_limit,
}


def errors(sample: Holed, coefficients: pd.DataFrame) -> dict[str, float]:
    truth = sample.truth
    table = coefficients.loc[truth.index]
    error = table["estimate"] - truth
    parts = {
        "error": error,
        "relative": (error / truth)[truth != 0],
        "covered": truth.between(table["ci_low"], table["ci_high"]),
    }
    return {f"{kind} {term}": v for kind, part in parts.items() for term, v in part.items()}


def fitted(sample: Holed, **options: Any) -> dict[str, float]:
    return errors(sample, missel.fit_mle(sample.table, "y", **options).coefficients)


def before_deletion(sample: Holed) -> dict[str, float]:
    return errors(sample, missel.fit_mle(sample.whole, "y").coefficients)


def substituted(sample: Holed, value: float) -> dict[str, float]:
    x2 = pd.to_numeric(sample.table["x2"], errors="coerce").fillna(value)
    return errors(sample, missel.fit_mle(sample.table.assign(x2=x2), "y").coefficients)


def recipe(sample: Holed) -> Recipe:
    return Recipe(f"glm(y ~ ., {sample.family}, table)")


def found(sample: Holed, selected: Iterable[str]) -> dict[str, float]:
    return recovery(selected, set(sample.truth.index[sample.truth != 0]))


def selected(sample: Holed, **options: Any) -> dict[str, float]:
    names = missel.select_variables(sample.table, "y", **options).selected
    return found(sample, names) | {"x3": "x3" in names}


def by_abess(sample: Holed, completed: Any) -> dict[str, float]:
    x, y = np.asarray(completed, float)[:, :-1], sample.table["y"].to_numpy()
    return found(sample, sample.truth.index[best_subset(x, y, sample.family)])


def arms_of(design: str, mice: Mice) -> dict[str, Any]:
    normal = {"distributions": "normal"}
    if design == "rare-binary":
        return {"select": selected, "select-normal": partial(selected, **normal)}
    if design == "unequal-variance":
        return {"default": fitted, "plain": partial(fitted, standard_errors="model", **normal)}
    if design == "detection-limit":
        return {
            "default": fitted,
            "half the limit": partial(substituted, value=0.25),
            "as missing": partial(substituted, value=np.nan),
        }
    return {
        "default": fitted,
        "normal": partial(fitted, **normal),
        "mice": lambda s: errors(s, mice.pool(s.table, recipe(s)).coefficients),
        "before-deletion": before_deletion,
        "select": selected,
        "mice+abess": lambda s: by_abess(s, mice.pool(s.table, recipe(s)).first),
        "iterative+abess": lambda s: by_abess(s, impute_iteratively(s.table.to_numpy())),
    }


def run(flags: argparse.Namespace, mice: Mice) -> pd.DataFrame:
    """Every design's first table, then every second one, so that an interrupted run is of use."""

    def analyse(design: str, arm: Arm, replicate: int) -> list[dict[str, Any]]:
        study = Study(design, "", DRAWS[design], (), (arm,))
        return run_replicates(study, [replicate], flags.seed, keep_going=True).to_dict("records")

    store, rows = harness.Store(flags), []
    for replicate, design in product(range(flags.replicates), flags.designs):
        for name, method in arms_of(design, mice).items():
            skipped = design in MAIN and name in ON_FEWER and replicate % 8
            if not skipped and name in (flags.arms or [name]):
                key = f"{design} {name} {replicate}"
                rows += store.get(key, analyse, design, Arm(name, method), replicate)
    return pd.DataFrame(rows)


def cost(sample: Holed, mice: Mice) -> dict[str, float]:
    with computing():
        other = missel.fit_mle(sample.table, "y", seed=2).coefficients  # This one warms up.
        began = process_time()
        ours = missel.fit_mle(sample.table, "y").coefficients
        seconds = process_time() - began
    return {
        "ours": seconds,
        "mice": mice.pool(sample.table, recipe(sample), afresh=True).cpu_seconds,
        "move": ((ours["estimate"] - other["estimate"]).abs() / ours["std_error"]).max(),
    }


def cost_table(names: Iterable[str], flags: argparse.Namespace, mice: Mice) -> pd.DataFrame:
    rows = []
    for design in names:
        study = Study(design, "", DRAWS[design], (), (Arm("", partial(cost, mice=mice)),))
        values = run_replicates(study, range(flags.timed), flags.seed).groupby("measure")["value"]
        ratio, move = values.sum()["ours"] / values.sum()["mice"], values.max()["move"]
        rows.append({"design": design, "CPU ratio": ratio, "largest move": move})
    return pd.DataFrame(rows)


def accuracy(rows: pd.DataFrame) -> Mapping[str, Any]:
    """Of one design and arm."""
    table = rows.pivot(index="replicate", columns="measure", values="value")
    bias, covered = table.filter(like="relative").mean(), table.filter(like="covered").mean()
    return {
        "tables": len(table),
        "RMSE": np.sqrt((table.filter(like="error") ** 2).mean().mean()),
        "worst bias": round(bias[bias.abs().idxmax()], 3),
        "coverage": covered.mean(),
        "lowest coverage": covered.min(),
    }


def estimates_table(results: pd.DataFrame) -> pd.DataFrame:
    groups = results[results["measure"].str.contains(" ")].groupby(["study", "arm"], sort=False)
    return pd.DataFrame(
        [{"design": design, "method": arm, **accuracy(rows)} for (design, arm), rows in groups]
    )


def overview(estimates: pd.DataFrame) -> pd.DataFrame:
    """One row a method, over the designs."""
    groups = estimates.groupby("method", sort=False)
    table = groups.agg({"RMSE": "mean", "coverage": "mean", "lowest coverage": "min"})
    rmse = estimates.pivot(index="design", columns="method", values="RMSE")
    if "mice" in rmse:
        table["largest RMSE over mice's"] = rmse.div(rmse["mice"], axis=0).max()
    return table.rename(columns={"RMSE": "mean RMSE"}).reset_index()


def shares(results: pd.DataFrame, measure: str) -> pd.DataFrame:
    rows = results[results["measure"] == measure].rename(columns={"study": "design"})
    table = rows.pivot_table("value", "design", "arm", sort=False)
    if len(table) > 1:
        table.loc["mean"] = table.mean()
    return table.reset_index()


def page(results: pd.DataFrame, flags: argparse.Namespace, mice: Mice) -> list[Part]:
    sources = [(name, c.description, "yes" if c.held_out else "") for name, c in COVARIATES.items()]
    columns = pd.DataFrame(sources, columns=["design", "columns", "held out"])
    parts = [TEXT, Sheet("columns", "the sets of columns", columns)]
    in_main = results["study"].isin(MAIN)
    if len(estimates := estimates_table(results[in_main])):
        parts += [ESTIMATES, overview(estimates), Sheet("estimates", "each design", estimates)]
    if len(recovered := shares(results[in_main], "exact_recovery")):
        parts += [SELECTION, recovered.tail(1), Sheet("selection", "each design", recovered)]
    if flags.timed and (timed := [design for design in flags.designs if design in MAIN]):
        costs = cost_table(timed, flags, mice)
        by_outcome = costs.assign(outcome=costs["design"].str.split("-").str[1])
        ranges = condensed(by_outcome, "outcome", span, "CPU ratio", "largest move")
        parts += [COST.format(count=flags.timed), ranges, Sheet("time", "each design", costs)]
    if not in_main.all():
        noise = shares(results[~in_main], "x3").rename(
            columns={"select": "`x3` selected", "select-normal": "with `normal`"}
        )
        parts += [OTHERS, *filter(len, [noise, estimates_table(results[~in_main])])]
    return parts + harness.failures(results)


def main() -> None:
    parser = harness.flag_parser(__doc__, replicates=200)
    arms = sorted({arm for design in DRAWS for arm in arms_of(design, Mice())})
    parser.add_argument("--designs", nargs="+", help="parts of their names, as N1 or linear")
    parser.add_argument("--arms", nargs="+", choices=arms)
    parser.add_argument("--timed", type=int, default=3, help="tables a design that are timed")
    harness.Store.add_flag(parser)
    flags = parser.parse_args()
    if flags.write and (flags.designs or flags.arms):
        parser.error("--write needs every design and arm")
    flags.designs = [name for name in DRAWS if any(part in name for part in flags.designs or [""])]
    if not flags.designs:
        parser.error(f"the designs are {', '.join(DRAWS)}")
    with Mice() as mice:
        harness.publish("flexible", flags, *page(run(flags, mice), flags, mice))


if __name__ == "__main__":
    main()
