"""Cox regression with holes: bias, coverage, recovery and time, beside mice and abess."""

import time
from collections.abc import Callable

import numpy as np
import pandas as pd

import missel
from benchmarks import harness
from benchmarks.designs.survival import SETTINGS, correlated
from benchmarks.harness import Sheet
from benchmarks.rivals.abess import best_subset, fill_with_means
from benchmarks.rivals.imputer import impute_iteratively
from benchmarks.rivals.mice import Mice, Recipe
from missel.selection.result import Selection

CALIBRATION = """
# Cox regression with holes

## Bias and coverage

Times are Weibull and about a third are censored. Column `x` has holes and depends on the normal
column `z`; `w` is binary. Bias is in percent of the true coefficient, and coverage is that of the
95% interval. mice makes 20 imputations by its default methods, from the other columns, the status
and the Nelson-Aalen estimate. The rivals have only the first of the tables.
"""
DESCRIBED = {
    "time": "500 rows, coefficients of size 0.5. A third of a normal `x` is missing, "
    "by the observed time and `z`",
    "status": "500 rows, coefficients of size 0.7. Two fifths of a binary `x` are missing, "
    "by the status and `z`",
    "strong": "1000 rows, coefficients of size 1. Half of a normal `x` is missing, "
    "by the time and the status",
    "skewed": "500 rows, coefficients of size 0.5. A third of a log-normal `x` is missing, "
    "by the time. mice is not run",
    "strata": "As `skewed` with a normal `x` and coefficients of size 0.7, in three centres that "
    "differ in the mean of `x` and in their baseline hazards. mice is not run",
}
RECOVERY = """
## Recovery of the true model

The share of tables in which just the true columns are selected. There are 20 or 2000 normal columns
with correlation `rho^|i-j|`, and four have the coefficients 0.9, -0.6, 0.6 and 0.45. Cells are
missing more often where follow-up is short. abess fits Cox's model with its defaults, after
scikit-learn's IterativeImputer, which also sees the status and the Nelson-Aalen estimate. That
cannot take 2000 columns, which are filled with their means.
"""
SPEED = """
## Time

A whole selection among 10 of those columns, on one table of 1000 rows with 15% of the cells
missing, beside mice's 20 imputations with one Cox fit to each. mice selects nothing.
"""
SCALE = """
The same selection among 30 columns, with all times distinct. Each line is one run in a new process,
and the memory includes the table.
"""
OUTCOME = {"outcome": "status", "time": "time"}
IMPUTE = """
table$status <- as.numeric(table$status == 1)
table$hazard <- nelsonaalen(table, time, status)
used <- make.predictorMatrix(table); used[, "time"] <- 0
mice(table, m = 20, seed = 1, printFlag = FALSE, predictorMatrix = used, maxit = {})
"""
COXPH = "survival::coxph(survival::Surv(time, status) ~ . - hazard, table)"
ONE_COLUMN = Recipe(COXPH, impute=IMPUTE.format(1))
"""With one incomplete column, further iterations would change nothing."""
MANY_COLUMNS = Recipe(COXPH, impute=IMPUTE.format(5))
WITH_MICE = ("time", "status", "strong")
RIVAL_SHARES = {"complete cases": 0.2, "mice": 0.08}
"""Of the tables."""
SEARCHES = {
    "rho 0.5, 15% missing": (300, 20, 0.5, 0.15),
    "rho 0.8, 30% missing": (500, 20, 0.8, 0.3),
}
WIDE = {"2000 columns, rho 0.5, 10% missing": (300, 2000, 0.5, 0.1)}


def calibration(name: str, replicates: int, seed: int, mice: Mice) -> pd.DataFrame:
    setting = SETTINGS[name]
    options = OUTCOME | ({"baseline_strata": "centre"} if setting.centres else {})
    arms: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
        "missel": lambda table: missel.fit_mle(table, **options).coefficients,
        "complete cases": lambda table: missel.fit_mle(table.dropna(), **options).coefficients,
    }
    if name in WITH_MICE:
        arms["mice"] = lambda table: mice.pool(table, ONE_COLUMN).coefficients
    else:
        replicates = max(replicates * 2 // 5, 1)
    tables = [setting.draw(np.random.default_rng([seed, k])) for k in range(replicates)]
    rows, truth = [], setting.truth.to_numpy()
    for arm, fit in arms.items():
        used = tables[: max(round(replicates * RIVAL_SHARES.get(arm, 1)), 2)]
        fits = np.array([fit(table)[["estimate", "ci_low", "ci_high"]] for table in used])
        errors = 100 * (fits[:, :, 0] / truth - 1)
        covered = 100 * ((fits[:, :, 1] <= truth) & (truth <= fits[:, :, 2]))
        row = {"design": name, "method": arm, "tables": str(len(used))}
        for measure, values in (("bias", errors), ("coverage", covered)):
            for term, own in zip(setting.truth.index, values.T, strict=True):
                row[f"{measure}, {term}"] = f"{own.mean():.1f} ({own.std() / len(own) ** 0.5:.1f})"
        rows.append(row)
    return pd.DataFrame(rows)


def by_missel(table: pd.DataFrame) -> set[str]:
    return set(missel.select_variables(table, **OUTCOME, sensitivity=False).selected)


def by_abess(table: pd.DataFrame, chained: bool) -> set[str]:
    x, outcome = table.drop(columns=["time", "status"]), table[["time", "status"]].to_numpy()
    if chained:
        ranks = outcome[:, 0].argsort().argsort()
        hazard = (outcome[ranks.argsort(), 1] / np.arange(len(x), 0, -1)).cumsum()[ranks]
        filled = impute_iteratively(np.column_stack([x, outcome[:, 1], hazard]))[:, :-2]
    else:
        filled = fill_with_means(x.to_numpy())
    return set(x.columns[best_subset(filled, outcome, "cox")])


def recovery(name: str, replicates: int, seed: int) -> dict[str, object]:
    arms = {
        "missel": by_missel,
        "imputation + abess": lambda table: by_abess(table, chained=name in SEARCHES),
    }
    shape = (SEARCHES | WIDE)[name]
    samples = [correlated(np.random.default_rng([seed, k]), *shape) for k in range(replicates)]
    row: dict[str, object] = {"design": f"{shape[0]} rows, {name}", "tables": replicates}
    for arm, select in arms.items():
        exact = np.mean([select(table) == truth for table, truth in samples])
        row[arm] = f"{exact:.2f} ({(exact * (1 - exact) / replicates) ** 0.5:.2f})"
    return row


def timed(table: pd.DataFrame) -> tuple[float, Selection]:
    start = time.process_time()
    chosen = missel.select_variables(table, **OUTCOME, threads=1)
    return time.process_time() - start, chosen


def speed(seed: int, mice: Mice) -> pd.DataFrame:
    tables = [
        correlated(np.random.default_rng([seed, k]), 1000, 10, 0.5, 0.15)[0] for k in range(2)
    ]
    # The first table pays for imports and compilation, on both sides.
    own = np.mean([timed(table)[0] for table in tables][1:])
    rival = np.mean(
        [mice.pool(table, MANY_COLUMNS, afresh=True).cpu_seconds for table in tables][1:]
    )
    return pd.DataFrame([{"missel, CPU seconds": own, "mice": rival, "ratio": own / rival}])


def many_rows(rows: int, seed: int) -> dict[str, object]:
    timed(correlated(np.random.default_rng(seed), 500, 30, 0.5, 0.15)[0])
    table, truth = correlated(np.random.default_rng(seed), rows, 30, 0.5, 0.15)
    seconds, chosen = timed(table)
    found = {"converged": chosen.converged, "true model found": set(chosen.selected) == truth}
    return {"rows": f"{rows:,}", "CPU seconds": seconds, **found}


def scale(seed: int) -> pd.DataFrame:
    runs = [harness.in_new_process(many_rows, rows, seed) for rows in (10_000, 100_000)]
    return pd.DataFrame([run | {"peak GB": peak} for run, peak in runs])


def main() -> None:
    flags = harness.arguments(__doc__, replicates=500)
    count, seed = flags.replicates, flags.seed
    with Mice() as mice:
        calibrated = pd.concat([calibration(name, count, seed, mice) for name in SETTINGS])
        times = speed(seed, mice)
    recovered = [recovery(name, max(count // 20, 1), seed) for name in SEARCHES]
    recovered += [recovery(name, max(count // 100, 1), seed) for name in WIDE]
    shown = ["design", "method", "tables", "bias, x", "coverage, x"]
    harness.publish(
        "survival",
        flags,
        CALIBRATION,
        "\n".join(f"- `{name}`: {DESCRIBED[name]}." for name in calibrated["design"].unique()),
        *(calibrated[shown], Sheet("estimates", "with `z` and `w`", calibrated)),
        *(RECOVERY, pd.DataFrame(recovered), SPEED, times, SCALE, scale(seed)),
    )


if __name__ == "__main__":
    main()
