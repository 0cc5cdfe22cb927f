"""Columns in curves and clusters, real outcomes and censored cells: missel beside mice."""

import argparse
from collections.abc import Callable
from functools import partial
from itertools import product
from time import process_time
from typing import Any

import numpy as np
import pandas as pd

import missel
from benchmarks import harness
from benchmarks.designs import censored
from benchmarks.designs.dependence import CURVED, REAL, ROWS, real, simulated
from benchmarks.designs.flexible import FAMILIES, Holed
from benchmarks.harness import Part, Sheet, condensed, span
from benchmarks.rivals.mice import IMPUTE, Mice, Recipe
from missel.inference.dependence import KIND
from missel.studies.study import Arm, Study, run_replicates

TREES = 'mice(table, m = 20, method = "cart", seed = 1, printFlag = FALSE)'
FOR_TREES, TIMED, MORE_CENSORED = 5, 1, 5
TEXT = f"""
# Curves, clusters and real outcomes

A table is {ROWS} rows resampled from the complete rows of a real one, with standardised columns.
All columns but the first are missing with chance `expit(-1.5 + 1.4 [y > 0] + 0.5 x1)`. A
simulated outcome has the slopes 0.4, 0.9, 0, -0.8 and 0, and is logistic, or linear with standard
normal errors. For a real outcome, the truth is the fit to the whole table. The method's constants
were set on other tables than those here, which `--development` runs.

`auto` is `fit_mle`, and `normal` and `flexible` are values of `distributions`. mice draws 20
imputations by predictive mean `matching`, or by `trees`, which is slow and runs on the first
{FOR_TREES} tables alone. The root mean squared error (RMSE) is over all slopes, and is given as a
ratio to that of matching on the same tables. A bias is a slope's mean distance from its estimate
before deletion, in its standard errors. Coverage is of 95% intervals.
"""
BY_DESIGN = """
## `auto`, from design to design

`over the better` is its RMSE over the better of `normal` and `flexible`. `warned` is the share of
tables with a warning that the answer depends on the model of the holes. The CPU time is over
matching's, on the first table.
"""
CENSORED = f"""
## Censored cells

On {censored.ROWS} rows, the outcome is `0.5 x1 + x2` plus a standard normal error. `x2` is read to
one decimal, and 30% or 50% of it is censored: by one lower limit, the same with two readings just
under it, two lower limits, or an upper limit with one reading just over it. Each design has
{MORE_CENSORED} times as many tables as those above. The ranges are over the designs, for the slope
of `x2`. The method was developed on these designs, with other seeds.
"""
SOURCES = {f"{n}-{outcome}": source for outcome in FAMILIES for n, source in CURVED.items()} | REAL
DRAWS = {
    name: partial(real, source)
    if source.outcome
    else partial(simulated, source, name.split("-")[1])
    for name, source in SOURCES.items()
}
LIMITED = {
    f"{law}; {name}; {share:.0%}": partial(censored.draw, law, laboratory, share)
    for law, (name, laboratory), share in product(
        censored.LAWS, censored.LABORATORIES.items(), (0.3, 0.5)
    )
}


def errors(sample: Holed, coefficients: pd.DataFrame) -> dict[str, float]:
    table = coefficients.loc[sample.truth.index]
    parts = {
        "error": table["estimate"] - sample.truth,
        "spread": table["std_error"],
        "covered": sample.truth.between(table["ci_low"], table["ci_high"]),
    }
    return {f"{kind} {term}": v for kind, part in parts.items() for term, v in part.items()}


def fitted(sample: Holed, table: str = "table", **options: Any) -> dict[str, float]:
    fit = missel.fit_mle(getattr(sample, table), "y", progress=False, **options)
    warned = any(note.kind == KIND and note.is_warning for note in fit.notes)
    return errors(sample, fit.coefficients) | {"warned": warned}


def imputed(sample: Holed, mice: Mice, impute: str) -> dict[str, float]:
    pooled = mice.pool(sample.table, Recipe(f"glm(y ~ ., {sample.family}, table)", impute=impute))
    # R adds the level to the name of a column of two values.
    return errors(sample, pooled.coefficients.rename(index=lambda term: term[:2]))


def cost(sample: Holed, mice: Mice) -> dict[str, float]:
    began = process_time()
    fitted(sample)
    ours, recipe = process_time() - began, Recipe(f"glm(y ~ ., {sample.family}, table)")
    return {"ratio": ours / mice.pool(sample.table, recipe, afresh=True).cpu_seconds}


def arms_of(design: str, replicates: int, mice: Mice) -> dict[str, tuple[Callable[..., Any], int]]:
    """Each with its number of tables."""
    if design in LIMITED:
        return {"auto": (fitted, MORE_CENSORED * replicates)}
    return {
        "auto": (fitted, replicates),
        "normal": (partial(fitted, distributions="normal"), replicates),
        "flexible": (partial(fitted, distributions="flexible"), replicates),
        "matching": (partial(imputed, mice=mice, impute=IMPUTE), replicates),
        "trees": (partial(imputed, mice=mice, impute=TREES), min(FOR_TREES, replicates)),
        "before-deletion": (partial(fitted, table="whole"), replicates),
        "cost": (partial(cost, mice=mice), TIMED),
    }


def run(flags: argparse.Namespace, mice: Mice) -> pd.DataFrame:
    def analyse(design: str, arm: Arm, count: int) -> list[dict[str, Any]]:
        study = Study(design, "", (DRAWS | LIMITED)[design], (), (arm,))
        return run_replicates(study, range(count), flags.seed, keep_going=True).to_dict("records")

    store, rows = harness.Store(flags), []
    for design in flags.designs:
        for name, (method, count) in arms_of(design, flags.replicates, mice).items():
            if name in (flags.arms or [name]):
                rows += store.get(
                    f"{design} {name} {count}", analyse, design, Arm(name, method), count
                )
    return pd.DataFrame(rows)


def accuracy(results: pd.DataFrame) -> pd.DataFrame:
    """By design and arm."""
    rows = []
    for design, own in results.groupby("study", sort=False):
        tables = {
            arm: part.pivot(index="replicate", columns="measure", values="value")
            for arm, part in own.groupby("arm", sort=False)
        }
        timed = tables.pop("cost")["ratio"].mean()
        error = {arm: table.filter(like="error").dropna() for arm, table in tables.items()}
        for arm, table in tables.items():
            shift = (error[arm] - error["before-deletion"]).mean().to_numpy()
            rmse = [
                np.sqrt((error[a].loc[error[arm].index] ** 2).mean(axis=None))
                for a in (arm, "matching")
            ]
            rows.append(
                {
                    "design": design,
                    "method": arm,
                    "RMSE": rmse[0],
                    "matching's": rmse[1],
                    "bias": np.abs(shift / table.filter(like="spread").mean().to_numpy()).max(),
                    "coverage": table.filter(like="covered").mean(axis=None),
                    "warned": table.get("warned", pd.Series([np.nan])).mean(),
                    "CPU ratio": timed,
                }
            )
    return pd.DataFrame(rows)


def section(results: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By method, and for `auto` by design."""
    table = accuracy(results)
    table["ratio"] = table["RMSE"] / table["matching's"]
    groups = table.groupby("method", sort=False)
    overview = {
        "mean RMSE over matching's": groups["RMSE"].mean() / groups["matching's"].mean(),
        "worst design": groups["ratio"].max(),
        "largest bias": groups["bias"].max(),
        "coverage": groups["coverage"].mean(),
    }
    rmse = table.pivot(index="design", columns="method", values="RMSE")
    auto = table[table["method"] == "auto"].set_index("design")
    auto["over the better"] = auto["RMSE"] / rmse[["normal", "flexible"]].min(axis=1)
    auto["columns"] = [SOURCES[name].description for name in auto.index]
    auto = auto.rename(columns={"ratio": "over matching"})
    shown = ["columns", "RMSE", "over matching", "over the better", "bias", "coverage", "warned"]
    return pd.DataFrame(overview).reset_index(), auto[[*shown, "CPU ratio"]].reset_index()


def limits_table(results: pd.DataFrame) -> pd.DataFrame:
    means = results.pivot_table("value", "study", "measure", sort=False)
    table = pd.DataFrame(
        [name.split("; ") for name in means.index], columns=["x2", "laboratory", "censored"]
    )
    return table.assign(bias=means["error x2"].round(3).array, coverage=means["covered x2"].array)


def page(results: pd.DataFrame) -> list[Part]:
    parts, designs = [TEXT], []
    is_real, limited = results["study"].isin(REAL), results["study"].isin(LIMITED)
    for kind, own in (("simulated", ~is_real & ~limited), ("real", is_real)):
        if own.any():
            overall, auto = section(results[own])
            parts += [f"## {kind.capitalize()} outcomes", overall]
            designs.append(auto.assign(outcomes=kind))
    if designs:
        auto = pd.concat(designs)
        shown = ["over matching", "over the better", "coverage", "warned", "CPU ratio"]
        parts += [BY_DESIGN, condensed(auto, "outcomes", span, *shown)]
        parts += [Sheet("designs", "each design, with its table and columns", auto)]
    if limited.any():
        limits = limits_table(results[limited])
        parts += [CENSORED, condensed(limits, "x2", span, "bias", "coverage")]
        parts += [Sheet("censored", "each design", limits)]
    return parts + harness.failures(results)


def main() -> None:
    parser = harness.flag_parser(__doc__, replicates=40)
    parser.add_argument("--development", action="store_true", help="the tables that set constants")
    parser.add_argument("--designs", nargs="+", help="parts of their names, as olive or linear")
    parser.add_argument("--arms", nargs="+", help="only fill the store and mice's cache with these")
    harness.Store.add_flag(parser)
    flags = parser.parse_args()
    if flags.write and (flags.designs or flags.arms or flags.development):
        parser.error("--write needs every design and arm")
    names = [name for name, source in SOURCES.items() if source.held_out != flags.development]
    names += [] if flags.development else list(LIMITED)
    flags.designs = [name for name in names if any(part in name for part in flags.designs or [""])]
    if not flags.designs:
        parser.error(f"the designs are {', '.join(names)}")
    with Mice() as mice:
        results = run(flags, mice)
    if not flags.arms:
        harness.publish("dependence", flags, *page(results))


if __name__ == "__main__":
    main()
