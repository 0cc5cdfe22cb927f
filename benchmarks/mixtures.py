"""How often each criterion finds a mixture's true order, and what a path costs."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from time import process_time

import numpy as np
import pandas as pd

import missel
from benchmarks.harness import Sheet, arguments, condensed, measure, publish, span
from benchmarks.rivals.gaussian_mixture import order_by_bic
from missel.runtime import computing
from missel.studies import xu_mixtures as designs
from missel.studies.study import Arm, Sample

GROUPS = {
    "the thesis's ten normal models": designs.NORMAL,
    "its six Poisson models, n = 100 and 300": designs.POISSON,
    "one normal component": designs.SINGLE_NORMAL,
    "one Poisson component": designs.SINGLE_POISSON,
    "well-separated normal components": designs.SEPARATED,
}
RIVALS = {"sklearn tied": "tied", "sklearn full": "full"}
CV_THINNING = 5
TEXT = """
# The order of a mixture

The share of samples in which the true order is chosen, from {count} samples of each design in
`missel.studies.xu_mixtures` (for `cv`, with five folds, the first 1 in {thinning}). `balanced` is
the default, and its constants were set on other samples from these and similar designs. `sklearn`
is scikit-learn's `GaussianMixture` with BIC over 1 to 8 components, with a common variance (`tied`)
or its default of one each (`full`).
"""
TIME = """
## Time

A call of `select_order` averages {seconds:.2f} CPU seconds on the slowest design above. Single
calls on 300 to 100,000 rows are timed beside scikit-learn's `tied` fits of 1 to 12 components.
"""


def every_criterion(sample: Sample, family: str) -> dict[str, float]:
    """One path serves all criteria but `cv`."""
    result = missel.select_order(sample.table["y"], family=family)
    orders = {name: result.path["size"][result.criteria[name].idxmin()] for name in result.criteria}
    return {name: float(order == sample.truth) for name, order in orders.items()}


def cross_validated(sample: Sample, family: str) -> dict[str, float]:
    result = missel.select_order(sample.table["y"], family=family, criterion="cv")
    return {"cv": float(result.order == sample.truth)}


def rival(sample: Sample, name: str) -> dict[str, float]:
    return {name: float(order_by_bic(sample.table["y"].to_numpy(), RIVALS[name]) == sample.truth)}


def run_design(name: str, flags: Namespace) -> pd.DataFrame:
    study, family = designs.STUDIES[f"xu-mixture-{name}"], designs.SETTINGS[name].family
    ours = Arm("missel", partial(every_criterion, family=family))
    rivals = [Arm(name, partial(rival, name=name)) for name in RIVALS if family == "gaussian"]
    cv = Arm("missel cv", partial(cross_validated, family=family))
    fewer = Namespace(seed=flags.seed, replicates=max(flags.replicates // CV_THINNING, 2))
    summaries = [
        measure(replace(study, arms=(ours,)), flags, rivals),
        measure(replace(study, arms=(cv,)), fewer),
    ]
    return pd.concat(summaries).assign(design=name)


def shares(results: pd.DataFrame, groups: dict[str, list[str]]) -> pd.DataFrame:
    """For each group of designs, the mean share of true orders with its Monte Carlo error."""
    rows = []
    for label, names in groups.items():
        found = results[results["design"].isin(names) & (results["measure"] != "cpu_seconds")]
        cells = {
            method: f"{part['value'].mean():.2f} ({np.linalg.norm(part['error']) / len(part):.2f})"
            for method, part in found.groupby("measure", sort=False)
        }
        rows.append({"design": label} | cells)
    return pd.DataFrame(rows).fillna("")


def timings(seed: int) -> pd.DataFrame:
    rows = []
    for name in ("normal-7", "poisson-4-n300"):
        for n in (300, 1000, 10_000, 100_000):
            setting = replace(designs.SETTINGS[name], n_rows=n)
            y = setting.draw(np.random.default_rng([seed, n])).table["y"]
            began = process_time()
            order = missel.select_order(y, family=setting.family).order
            ours = process_time() - began
            row = {"model": name.removesuffix("-n300"), "rows": n, "true order": len(setting.means)}
            row |= {"order found": order, "CPU seconds": f"{ours:.2f}"}
            if setting.family == "gaussian":
                began = process_time()
                with computing():
                    order = order_by_bic(y.to_numpy(), "tied", max_order=12)
                ratio = ours / (process_time() - began)
                row |= {"sklearn's order": str(order), "time over sklearn's": f"{ratio:.2f}"}
            rows.append(row)
    return pd.DataFrame(rows).fillna("")


def main() -> None:
    flags = arguments(__doc__)
    results = pd.concat([run_design(name, flags) for name in designs.SETTINGS])
    seconds = results.query("arm == 'missel' and measure == 'cpu_seconds'")["value"]
    timed = timings(flags.seed)
    publish(
        "mixtures",
        flags,
        TEXT.format(count=flags.replicates, thinning=CV_THINNING),
        shares(results, {label: list(group) for label, group in GROUPS.items()}),
        Sheet(
            "designs", "each design", shares(results, {name: [name] for name in designs.SETTINGS})
        ),
        TIME.format(seconds=seconds.max()),
        condensed(timed, "model", span, "CPU seconds", "time over sklearn's"),
        Sheet("time", "each size, with the orders found", timed),
    )


if __name__ == "__main__":
    main()
