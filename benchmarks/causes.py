"""Competing events and matched sets with holes: bias, coverage and time, beside smcfcs."""

import time
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

import missel
from benchmarks import harness
from benchmarks.designs.causes import COMPETING, MATCHED, Competing, Matched
from benchmarks.harness import Sheet
from benchmarks.rivals.mice import Mice, Recipe
from missel.selection.result import Fit

CAUSES = """
# Competing events and matched sets

Column `x` has holes, and depends on the complete column `z`. Bias is in percent of the true
coefficient, and coverage is of 95% intervals. A rival has only the first third of the tables.

## Competing events

1000 rows with Weibull times. The log hazard ratios of `x` are 0.7 for the event and 1.2 for the
competing one, and those of `z` 0.5 and -0.3. Half of `x` is missing, by `z` and in some designs by
the status. `as censored` takes the competing event as censoring.
"""
SPEED = """
A whole selection on two tables of the first design, beside smcfcs's defaults (5 imputations of 10
iterations) with a Cox fit to each. smcfcs selects nothing.
"""
SETS = """
## Matched sets

One case a set, with log odds ratios of 0.7 for `x` and 0.5 for `z`. A set's rows share a level of
both. A third of `x` is missing, by `z` and in some designs mostly among the controls.
"""
IN_FULL = ("normal", "binary, by status")
"""The other designs get a third of the tables."""
SURVIVAL = {"outcome": "status", "time": "time", "event": 1}
SMCFCS = Recipe(
    "survival::coxph(survival::Surv(time, status == 1) ~ x + z, table)",
    impute="""
    library(survival); set.seed(1)
    causes <- list("Surv(time, status == 1) ~ x + z", "Surv(time, status == 2) ~ x + z")
    drawn <- smcfcs::smcfcs(table, "compet", causes, c("norm", "", "", ""))$impDatasets
    long <- do.call(rbind, c(list(table), drawn))
    as.mids(cbind(long, .imp = rep(0:5, each = nrow(table)), .id = seq_len(nrow(table))))
    """,
)
Arm = Callable[[pd.DataFrame], Fit]
COMPETING_ARMS: dict[str, Arm] = {
    "missel": lambda table: missel.fit_mle(table, **SURVIVAL, competing=2, progress=False),
    "as censored": lambda table: missel.fit_mle(table, **SURVIVAL, progress=False),
}
MATCHED_ARMS: dict[str, Arm] = {
    "missel": lambda table: missel.fit_mle(table, "case", matched="set", progress=False),
    "complete cases": lambda table: missel.fit_mle(table.dropna(), "case", matched="set"),
}


def calibration(
    name: str, design: Competing | Matched, arms: Mapping[str, Arm], count: int, seed: int
) -> list[dict[str, str]]:
    rows, truth = [], design.truth.to_numpy()
    for arm, fit in arms.items():
        used = count if arm == "missel" else max(count // 3, 2)
        tables = (design.draw(np.random.default_rng([seed, k])) for k in range(used))
        fits = np.array(
            [fit(own).coefficients[["estimate", "ci_low", "ci_high"]] for own in tables]
        )
        measures = {
            "bias": 100 * (fits[:, :, 0] / truth - 1),
            "coverage": 100 * ((fits[:, :, 1] <= truth) & (truth <= fits[:, :, 2])),
        }
        rows.append({"design": name, "method": arm, "tables": str(used)})
        for measure, values in measures.items():
            for term, own in zip(design.truth.index, values.T, strict=True):
                rows[-1][f"{measure}, {term}"] = f"{own.mean():.1f} ({own.std() / used**0.5:.1f})"
    return rows


def speed(seed: int) -> pd.DataFrame:
    """The first table pays for imports and compilation, on both sides."""
    seconds = []
    with Mice() as mice:
        for k in range(3):
            table = COMPETING["normal"].draw(np.random.default_rng([seed, k]))
            start = time.process_time()
            missel.select_variables(table, **SURVIVAL, competing=2, progress=False)
            own = time.process_time() - start
            seconds.append((own, mice.pool(table, SMCFCS, afresh=True).cpu_seconds))
    own, rival = np.mean(seconds[1:], axis=0)
    return pd.DataFrame([{"missel, CPU seconds": own, "smcfcs": rival, "ratio": own / rival}])


def main() -> None:
    parser = harness.flag_parser(__doc__, replicates=300)
    harness.Store.add_flag(parser)
    flags = parser.parse_args()
    store, tables = harness.Store(flags), []
    for designs, arms in ((COMPETING, COMPETING_ARMS), (MATCHED, MATCHED_ARMS)):
        rows = []
        for name, design in designs.items():
            count = max(flags.replicates // (1 if name in IN_FULL else 3), 2)
            rows += store.get(f"{name} {count}", calibration, name, design, arms, count, flags.seed)
        tables.append(pd.DataFrame(rows))
    competing, matched = tables
    shown = ["design", "method", "bias, x", "bias, z", "coverage, x"]
    harness.publish(
        "causes",
        flags,
        *(CAUSES, competing[shown], Sheet("competing", "every measure", competing)),
        *(SPEED, speed(flags.seed)),
        *(SETS, matched[shown], Sheet("matched", "every measure", matched)),
    )


if __name__ == "__main__":
    main()
