"""Rates, and overdispersed, positive, ordinal and multinomial outcomes, beside mice."""

from collections.abc import Callable
from functools import partial
from time import process_time

import numpy as np
import pandas as pd

import missel
from benchmarks import harness
from benchmarks.designs.families import OPTIONS, Sample, holed, twenty_columns
from benchmarks.harness import Sheet
from benchmarks.rivals.mice import Mice, Recipe
from missel.runtime import computing

TIMED_TABLES = 2
TEXT = """
# Other outcomes

## Estimates

A table has 1000 rows, a complete `x1`, a normal `x2` and a binary `x3`. Each of the last two is
missing with chance 0.12 where the outcome is low, and `expit(-0.2 + 0.8 x1)` where it is high (for
the multinomial, in the third level). In `rate`, the person-time is shorter for a high `x2`.

The bias is relative, and is that of the worst slope. Coverage is of 95% intervals: the mean over
the slopes, and the lowest. The root mean squared error (RMSE) is over all slopes. mice makes 10
imputations of 3 iterations by its default methods, with the outcome among the predictors. Complete
cases have a third of the tables and mice a fifteenth, so mind their Monte Carlo error.
"""
TIMES = f"""
## Time

The CPU time of `select_variables` on 1000 rows and 20 columns, a tenth of whose cells are missing,
over that for a binomial outcome of the same columns. It is the total of {TIMED_TABLES} tables.
"""
MODELS = {
    "rate": "glm(y ~ x1 + x2 + x3 + offset(log(years)), poisson, table)",
    "negative-binomial": "MASS::glm.nb(y ~ ., table)",
    "gamma": "glm(y ~ ., Gamma('log'), table)",
    "ordinal": "MASS::polr(factor(y) ~ ., table, Hess = TRUE)",
    "multinomial": "nnet::multinom(y ~ ., table, Hess = TRUE, trace = FALSE)",
}
ESTIMATES = {
    "ordinal": "c(coef(fit), fit$zeta)",
    "multinomial": "setNames(c(t(coef(fit))), sub(':', ': ', rownames(fit$Hessian)))",
}
IMPUTE = "mice(table, m = 10, maxit = 3, seed = 1, printFlag = FALSE)"


def by_likelihood(sample: Sample) -> pd.DataFrame:
    return missel.fit_mle(sample.table, "y", **sample.options).coefficients


def by_complete_cases(sample: Sample) -> pd.DataFrame:
    return missel.fit_mle(sample.table.dropna(), "y", **sample.options).coefficients


def by_mice(mice: Mice, design: str, sample: Sample) -> pd.DataFrame:
    recipe = Recipe(MODELS[design], ESTIMATES.get(design, "coef(fit)"), IMPUTE)
    pooled = mice.pool(sample.table, recipe).coefficients
    return pooled.rename(index=lambda term: term.replace("x31", "x3"))


def accuracy(
    design: str, fit: Callable[[Sample], pd.DataFrame], count: int, seed: int
) -> dict[str, str]:
    errors, covered = [], []
    for number in range(count):
        sample = holed(design, np.random.default_rng([seed, number]))
        truth = sample.truth
        table = fit(sample).loc[truth.index]
        errors.append(table["estimate"] - truth)
        covered.append(truth.between(table["ci_low"], table["ci_high"]))
    relative, coverage = 100 * pd.DataFrame(errors) / truth, 100 * pd.DataFrame(covered).mean()
    worst = relative[relative.mean().abs().idxmax()]
    return {
        "tables": str(count),
        "bias %": f"{worst.mean():.1f} ({worst.sem():.1f})",
        "coverage %": f"{coverage.mean():.1f}",
        "lowest %": f"{coverage.min():.1f}",
        "RMSE": f"{np.sqrt(np.mean(np.square(errors))):.3f}",
    }


def estimates(design: str, replicates: int, seed: int) -> pd.DataFrame:
    rows = []
    with Mice() as mice:
        arms = {
            "missel": (by_likelihood, replicates),
            "complete cases": (by_complete_cases, max(replicates // 3, 2)),
            "mice": (partial(by_mice, mice, design), max(replicates // 15, 2)),
        }
        for name, (fit, count) in arms.items():
            rows.append({"design": design, "method": name} | accuracy(design, fit, count, seed))
    return pd.DataFrame(rows)


def times(seed: int) -> pd.DataFrame:
    seconds, exact = (dict.fromkeys(("binomial", *OPTIONS), 0.0) for _ in range(2))
    for number in range(TIMED_TABLES + 1):
        for design in seconds:
            sample, start = (
                twenty_columns(design, np.random.default_rng([seed, number])),
                process_time(),
            )
            chosen = missel.select_variables(sample.table, "y", **sample.options)
            if number:  # The first table pays for imports and compilation.
                seconds[design] += process_time() - start
                exact[design] += chosen.selected == list(sample.truth.index)
    rows = [
        (design, spent / seconds["binomial"], f"{exact[design]:.0f} of {TIMED_TABLES}")
        for design, spent in seconds.items()
    ]
    return pd.DataFrame(rows, columns=["design", "time over binomial", "true model selected"])


def main() -> None:
    flags = harness.arguments(__doc__, replicates=300)
    with computing():
        accurate = pd.concat(estimates(design, flags.replicates, flags.seed) for design in OPTIONS)
        timed = times(flags.seed)
    shown = accurate[accurate["method"] != "complete cases"]
    every = Sheet("estimates", "with complete cases", accurate)
    harness.publish("families", flags, TEXT, shown, every, TIMES, timed)


if __name__ == "__main__":
    main()
