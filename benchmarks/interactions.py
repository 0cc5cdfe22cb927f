"""How often `interactions: all` selects a false pair, and how often it finds a true one."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import missel
from benchmarks import harness
from missel.studies.study import FAILED, Arm, Sample, Study, run_replicates

TEXT = """
# The search for interactions

`interactions: all` with the default method, on 300 rows and six columns. Four of them matter, and
one of those is binary.

| columns | what they are |
| --- | --- |
| complete | Independent and normal |
| correlated | A correlation of 0.6. Two lose a fifth of their values, more with a high outcome |
| skewed | Lognormal, with a correlation of 0.3 and the same holes |
| curved | A correlation of 0.6, and a curved effect that the model lacks |
| unequal variance | Errors that grow with a column |
| long tails | Very skewed columns, and errors in proportion to the mean |
| wide | 500 columns, which are screened |
| groups | 75 groups of four, with a random intercept |
| survey | Unequal weights, and 50 clusters with effects of their own |

Without an interaction, `false` is the share of tables that select a pair, and `false clear` the
share that call one clear. Half as many tables have one true pair. `found` is the share that select
it, `named` the same if it alone is named in advance, and `other` the share that select another.
The guard against curves was tightened after a first run of these designs.
"""
N_ROWS = 300
SCALES = {"gaussian": 1.0, "binomial": 2.0, "poisson": 0.5, "ordinal": 1.8, "cox": 1.0}
SLOPES, PAIR = np.array([0.5, 0.4, -0.4, 0.4]), 0.22
CORRELATIONS = {"correlated": 0.6, "curved": 0.6, "skewed": 0.3, "long tails": 0.3}
DESIGNS = [
    *((family, kind) for kind in ("complete", "correlated", "skewed") for family in SCALES),
    *(("gaussian", kind) for kind in ("curved", "unequal variance", "wide", "groups", "survey")),
    ("gaussian", "long tails"),
    *(("binomial", kind) for kind in ("curved", "wide")),
]
OPTIONS: dict[str, dict[str, Any]] = {
    "cox": {"time": "time"},
    "groups": {"groups": "unit"},
    "survey": {"clusters": "unit", "weights": "weight"},
}


def outcome(rng: np.random.Generator, family: str, eta: np.ndarray, spread: Any) -> dict[str, Any]:
    if family == "cox":
        event, end = rng.exponential(np.exp(-eta)), rng.uniform(0.5, 4, N_ROWS)
        return {"y": 1.0 * (event < end), "time": np.minimum(event, end)}
    if family == "poisson":
        return {"y": 1.0 * rng.poisson(np.exp(0.7 + np.minimum(eta, 8)))}
    if family == "gaussian":
        return {"y": eta + spread * rng.standard_normal(N_ROWS)}
    cuts = np.array([0.0] if family == "binomial" else [-1.2, 0.0, 1.2])
    return {"y": 1.0 * (eta + rng.logistic(size=N_ROWS) > cuts[:, None]).sum(axis=0)}


def draw(family: str, kind: str, pair: float, rng: np.random.Generator) -> Sample:
    rho, unit = CORRELATIONS.get(kind, 0.0), np.arange(N_ROWS) // (4 if kind == "groups" else 6)
    x = np.sqrt(1 - rho) * rng.standard_normal((N_ROWS, 500 if kind == "wide" else 6))
    x += np.sqrt(rho) * rng.standard_normal((N_ROWS, 1))
    if kind in ("groups", "survey"):
        x[:, :2] = (x[:, :2] + rng.standard_normal((N_ROWS, 2))[unit]) / np.sqrt(2)
    if kind == "skewed":
        x = (np.exp(0.6 * x) - np.exp(0.18)) / np.sqrt(np.exp(0.72) - np.exp(0.36))
    if kind == "long tails":
        x = np.exp(x)
    x[:, 3] = np.where(x[:, 3] > 0, 1.0, -1.0)
    eta = x[:, :4] @ SLOPES + pair * x[:, 0] * x[:, 1] + 0.2 * (kind == "curved") * x[:, 0] ** 2
    eta += 0.6 * (kind in ("groups", "survey")) * rng.standard_normal(N_ROWS)[unit]
    spread = np.exp(0.4 * x[:, 0] - 0.16) if kind == "unequal variance" else 1.0
    spread = 0.4 * (x[:, :3] @ np.abs(SLOPES[:3])) if kind == "long tails" else spread
    response = outcome(rng, family, SCALES[family] * eta, spread)
    if kind in ("correlated", "skewed"):
        chance = expit(-1.9 + (response["y"] >= np.mean(response["y"])))
        x[:, [1, 3]] = np.where(rng.random((N_ROWS, 2)) < chance[:, None], np.nan, x[:, [1, 3]])
    roles = {"unit": unit, "weight": rng.uniform(1, 4, N_ROWS)}
    roles = {name: roles[name] for name in OPTIONS.get(kind, {}).values()}
    table = pd.DataFrame(x).add_prefix("x").assign(**response, **roles)
    return Sample(table, {"family": family} | OPTIONS.get(family, {}) | OPTIONS.get(kind, {}))


def searched(interactions: Any, sample: Sample) -> dict[str, float]:
    chosen = missel.select_variables(sample.table, "y", interactions=interactions, **sample.truth)
    pairs = {name for name in chosen.selected if ":" in name}
    return {
        "false": bool(pairs),
        "false clear": any(":" in name for name in chosen.findings.names("clear")),
        "found": "x0:x1" in pairs,
        "other": bool(pairs - {"x0:x1"}),
    }


def run(flags: Namespace, family: str, kind: str, pair: float) -> pd.DataFrame:
    arms = [Arm("all", partial(searched, "all"))]
    arms += [Arm("named", partial(searched, [["x0", "x1"]]))] * bool(pair)
    study = Study(f"{family}, {kind}, {pair}", "", partial(draw, family, kind, pair), (), (*arms,))
    numbers = range(flags.replicates // (2 if pair else 1))
    found = run_replicates(study, numbers, flags.seed, keep_going=True)
    return found.assign(family=family, columns=kind, pair=bool(pair))


def shares(results: pd.DataFrame) -> dict[str, str]:
    wanted = {
        "false": (False, "all", "false"),
        "false clear": (False, "all", "false clear"),
        "found": (True, "all", "found"),
        "named": (True, "named", "found"),
        "other": (True, "all", "other"),
    }
    groups = results.groupby(["pair", "arm", "measure"])["value"]
    return {name: harness.with_error(groups.get_group(key)) for name, key in wanted.items()}


def main() -> None:
    flags = harness.arguments(__doc__, 40)
    results = pd.concat(run(flags, *design, pair) for design in DESIGNS for pair in (0.0, PAIR))
    measured = results[results["measure"] != FAILED]
    rows = [
        {"family": family, "columns": kind} | shares(own)
        for (family, kind), own in measured.groupby(["family", "columns"], sort=False)
    ]
    rows.append({"family": "all", "columns": "all"} | shares(measured))
    harness.publish("interactions", flags, TEXT, pd.DataFrame(rows), *harness.failures(results))


if __name__ == "__main__":
    main()
