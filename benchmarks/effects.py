"""The bias and the coverage of marginal effects, when holes depend on the outcome."""

import time
from dataclasses import dataclass
from functools import cache
from math import ceil

import numpy as np
import pandas as pd
from scipy.special import expit

import missel
from benchmarks import harness
from benchmarks.harness import Sheet, condensed, span

TEXT = """
# Marginal effects

A table has 500 rows, two normal columns `x` and `z` correlated at 0.4, a binary `s`, and a
treatment `a` whose chance depends on all three. The outcome depends on all four, and on `a:x`. Each
of `x` and `s` is missing with a chance of 45% where the event occurred, or a continuous outcome is
above its median, and of 15% elsewhere. The model is the true one, under the default options.

- `survival` is Weibull, with about 40% censored. It is read at a time by which 44% of the untreated
  fail.
- `survey` draws 50 clusters of 20 rows that share parts of `x` and `z`. It keeps a row with a
  chance that depends on the outcome and on `z`, about 500 in all, and weighs it by the inverse.
- `groups` has 125 patients with four visits and a random intercept of variance 1. Only `x` and the
  outcome vary within a patient, and only `x` has holes.

The ranges are over each arm's marginal mean, risk, survival or restricted mean, their difference
and their ratio. `bias` is in percent of the value in four million rows. `error ratio` is the root
mean square of the standard errors over the standard deviation of the estimates. A coverage has a
Monte Carlo error of 1.0% over 500 tables, and 1.5% over 200.
"""
TIME, POPULATION = 0.7, 4_000_000


@dataclass(frozen=True)
class Setting:
    family: str
    structure: str = ""
    share: float = 0.4
    """Of the replicates that it gets."""

    @property
    def options(self) -> dict[str, str]:
        response = "Surv(time, y)" if self.family == "cox" else "y"
        formula = f"{response} ~ a * x + z + s" + " + (1 | id)" * (self.structure == "groups")
        survey = {"weights": "weight", "clusters": "id"} if self.structure == "survey" else {}
        return {"formula": formula, "family": self.family, **survey}


SETTINGS = {
    "risk": Setting("binomial", share=1.0),
    "survival": Setting("cox", share=1.0),
    "mean": Setting("gaussian"),
    "survey": Setting("binomial", "survey"),
    "groups": Setting("binomial", "groups"),
}


def columns(rng: np.random.Generator, setting: Setting, n: int) -> pd.DataFrame:
    """With the random intercept `u`."""
    unit = np.arange(n) // {"survey": 20, "groups": 4}.get(setting.structure, 1)
    shared, own = rng.normal(size=(3, n))[:, unit], rng.normal(size=(2, n))
    share = 0.2 * (setting.structure == "survey")
    z, rest = np.sqrt(share) * shared[:2] + np.sqrt(1 - share) * own
    chances = rng.random((2, n))
    if grouped := setting.structure == "groups":
        z, chances = shared[0], chances[:, unit]
    x, s = 0.4 * z + np.sqrt(0.84) * rest, 1.0 * (chances[0] < expit(0.5 * z))
    a = 1.0 * (chances[1] < expit(0.5 * x * (not grouped) + 0.4 * z + 0.5 * s - 0.3))
    return pd.DataFrame({"a": a, "x": x, "z": z, "s": s, "id": unit, "u": shared[2] * grouped})


def linear_predictor(table: pd.DataFrame, a: float | pd.Series, family: str) -> np.ndarray:
    eta = -1 + a * (1 + 0.5 * table["x"]) + 0.6 * table["x"] + 0.5 * table["z"] + 0.6 * table["s"]
    return (eta + table["u"]).to_numpy() * (0.7 if family == "cox" else 1.0)


def draw(rng: np.random.Generator, setting: Setting) -> pd.DataFrame:
    table = columns(rng, setting, n := 1000 if setting.structure == "survey" else 500)
    eta = linear_predictor(table, table["a"], setting.family)
    if setting.family == "cox":
        event, end = rng.exponential(np.exp(-eta)) ** (1 / 1.2), rng.uniform(0, 2.4, n)
        table = table.assign(y=1.0 * (event < end), time=np.minimum(event, end))
    elif setting.family == "gaussian":
        table["y"] = 3 + eta + rng.normal(size=n)
    else:
        table["y"] = 1.0 * (rng.random(n) < expit(eta))
    high = table["y"] > (table["y"].median() if setting.family == "gaussian" else 0.5)
    for name in ["x"] + ["s"] * (setting.structure != "groups"):
        table[name] = table[name].mask(rng.random(n) < np.where(high, 0.45, 0.15))
    if setting.structure == "survey":
        chance = expit(0.8 * table["y"] + 0.4 * table["z"] - 0.4)
        table = table.assign(weight=1 / chance)[rng.random(n) < chance]
    return table


@cache
def truth(setting: Setting) -> dict[str, float]:
    table, means = columns(np.random.default_rng(0), setting, POPULATION), {}
    for a in (0, 1):
        eta = linear_predictor(table, a, setting.family)
        if setting.family == "cox":
            nodes, weights = np.polynomial.legendre.leggauss(12)
            times, risks = [TIME, *(TIME * (nodes + 1) / 2)], np.exp(eta)
            at, *curve = (np.exp(-risks * t**1.2).mean() for t in times)
            means[a] = {"survival": at, "restricted mean": TIME * (weights @ curve) / 2}
        elif setting.family == "gaussian":
            means[a] = {"mean": 3 + eta.mean()}
        else:
            means[a] = {"risk": expit(eta).mean()}
    found = {}
    for name, untreated in means[0].items():
        treated = means[1][name]
        own = [untreated, treated, treated - untreated, treated / untreated]
        kinds = ("untreated", "treated", "difference", "ratio")
        found |= {f"{name}, {kind}": value for kind, value in zip(kinds, own, strict=True)}
    return found


def replicate(setting: Setting, seed: list[int]) -> dict[str, object]:
    table, times = draw(np.random.default_rng(seed), setting), TIME * (setting.family == "cox")
    start = time.process_time()
    fit = missel.fit_mle(table, progress=False, **setting.options)
    fitted = time.process_time()
    found = fit.marginal_effect("a", times=times or None)
    seconds = [fitted - start, time.process_time() - fitted]
    complete = missel.fit_mle(table.dropna(), progress=False, **setting.options)
    found["complete"] = complete.marginal_effect("a", times=times or None)["estimate"]
    return {"seconds": seconds, **found.to_dict("list")}


def summary(name: str, runs: list[dict]) -> pd.DataFrame:
    true = pd.Series(truth(SETTINGS[name]))
    values = {key: np.array([run[key] for run in runs]) for key in runs[0]}
    covered = (values["ci_low"] <= true.to_numpy()) & (true.to_numpy() <= values["ci_high"])

    def bias(estimates: np.ndarray) -> list[str]:
        errors = pd.DataFrame(100 * (estimates / true.to_numpy() - 1))
        return [f"{own.mean():.1f} ({own.sem():.1f})" for _, own in errors.items()]

    errors = np.sqrt((values["std_error"] ** 2).mean(axis=0))
    table = {
        "design": name,
        "tables": len(runs),
        "quantity": true.index,
        "truth": true.to_numpy(),
        "bias": bias(values["estimate"]),
        "coverage": [f"{share:.1%}" for share in covered.mean(axis=0)],
        "error ratio": [f"{own:.2f}" for own in errors / values["estimate"].std(axis=0, ddof=1)],
        "bias of complete rows": bias(values["complete"]),
    }
    return pd.DataFrame(table)


def main() -> None:
    parser = harness.flag_parser(__doc__, 500)
    harness.Store.add_flag(parser)
    parser.add_argument("--designs", nargs="+", choices=SETTINGS, default=list(SETTINGS))
    flags = parser.parse_args()
    store, tables, times = harness.Store(flags), [], []
    for name in flags.designs:
        runs = [
            store.get(f"{name} {k}", replicate, SETTINGS[name], [flags.seed, k])
            for k in range(ceil(SETTINGS[name].share * flags.replicates))
        ]
        tables.append(summary(name, runs))
        times.append([name, *np.median([run["seconds"] for run in runs], axis=0)])
    seconds = pd.DataFrame(times, columns=["design", "fit", "marginal effect"])
    every = pd.concat(tables)
    shown = ["bias", "coverage", "error ratio", "bias of complete rows"]
    harness.publish(
        "effects",
        flags,
        TEXT,
        condensed(every, ["design", "tables"], span, *shown),
        Sheet("quantities", "each quantity", every),
        Sheet("time", "the median CPU seconds of a fit and of an effect", seconds),
    )


if __name__ == "__main__":
    main()
