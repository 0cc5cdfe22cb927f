"""Averaged predictions beside imputation and shrinkage, on real tables and on sparse truths."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd
from sklearn.metrics import r2_score, roc_auc_score

from benchmarks import harness
from benchmarks.designs import prediction as designs
from benchmarks.designs.prediction import Split
from benchmarks.harness import Sheet
from benchmarks.rivals.shrinkage import predict_shrunken
from missel import stages
from missel.options.analysis import Options
from missel.runtime import computing

INTRODUCTION = """
# Averaged predictions

Each split has 300 training rows and up to 700 test rows, and 15% of the predictors' cells are
deleted at random in both. The score is the test rows' AUC for a binary outcome, and else R².
`selected` is the default, and `averaged` adds `estimates: averaged`. The rivals are scikit-learn's
IterativeImputer followed by a cross-validated ridge or lasso. `lead` is the averaged score less
that of the better rival on that table. `time added` is the CPU time that averaging adds. `screened`
is the share of splits that were screened, as when events are few: averaging then needs a second
fit, of all the columns.

## Real tables, with their real outcomes

The {count} tables were listed before any result on them was seen, and no constant was set on them.
One rule does come from `psych/bfi`: the average ignores the sandwich of a fit whose errors are a
mixture.
"""
SPARSE = """
## Sparse truths

Three of 30 normal columns matter for the linear outcome, and three of 20 for the logistic one.
Where they are correlated, neighbours have a correlation of 0.5.
"""
SCORES = ["selected", "averaged", "ridge", "lasso"]


def score(split: Split, predicted: Any) -> float:
    return float((roc_auc_score if split.binary else r2_score)(split.test["y"], predicted))


def rivals(split: Split) -> dict[str, float]:
    found = predict_shrunken(split.training, split.test, split.binary)
    return {name: score(split, predicted) for name, predicted in found.items()}


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return function(), time.process_time() - start


def ours(split: Split) -> dict[str, float]:
    """The two analyses differ only in their last stage, so they share the others."""
    family, frame = "binomial" if split.binary else "gaussian", split.training
    options = Options.parse({"outcome": "y", "family": family})

    def shared() -> tuple[Any, Any, Any]:
        screened = stages.screen(frame, options)
        full = stages.fit(screened, options)
        return screened, full, stages.select(screened, full, options)

    with computing(), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Some test rows lie far out.
        parts, seconds = timed(shared)
        found = {"screened": float(parts[0].dropped)}
        for name, estimates in (("selected", "refitted"), ("averaged", "averaged")):
            own = options.changed(estimates=estimates)
            result, last = timed(lambda own=own: stages.tune(lambda: frame, *parts, own))
            found[name] = score(split, result.predict(known_levels(split, result)))
            found[f"{name} seconds"] = seconds + last
    return found


def known_levels(split: Split, result: Any) -> pd.DataFrame:
    """The test rows, less any third value of a column that had two in training: it is refused."""
    pairs = {own.name: own.numbers for own in result.predicting.columns if own.numbers}
    test = split.test
    return test.assign(**{k: test[k].where(test[k].isin(own)) for k, own in pairs.items()})


def lead(gaps: pd.Series) -> str:
    return f"{gaps.mean():+.4f} ({gaps.sem():.4f})"


def line(name: str, results: pd.DataFrame) -> dict[str, Any]:
    means = results.mean()
    return {
        "table": name,
        **{key: f"{means[key]:.3f}" for key in SCORES},
        "lead": lead(results["averaged"] - results["rival"]),
        "lead on selected": lead(results["averaged"] - results["selected"]),
        "time added": f"{means['averaged seconds'] / means['selected seconds'] - 1:.0%}",
        "screened": f"{means['screened']:.0%}",
    }


def main() -> None:
    parser = harness.flag_parser(__doc__, replicates=6)
    harness.Store.add_flag(parser)
    flags = parser.parse_args()
    store = harness.Store(flags)
    for name in designs.names(designs.DEVELOPMENT)[::5]:  # Compilation is not timed.
        ours(designs.split(name, 0, flags.seed))

    def measured(name: str) -> pd.DataFrame:
        rows = []
        for k in range(flags.replicates):
            split = designs.split(name, k, flags.seed)
            own = store.get(f"missel {name} {k}", ours, split)
            rows.append(own | store.get(f"rivals {name} {k}", rivals, split))
        results = pd.DataFrame(rows)
        return results.assign(rival=results[results[["ridge", "lasso"]].mean().idxmax()])

    real = {name: measured(name) for name in designs.names(designs.HELD_OUT)}
    real["mean"] = sum(real.values()) / len(real)
    sparse = {name: measured(name) for name in designs.SPARSE}
    tables = [pd.DataFrame([line(*item) for item in own.items()]) for own in (real, sparse)]
    harness.publish(
        "prediction",
        flags,
        INTRODUCTION.format(count=len(tables[0]) - 1),
        *(tables[0].tail(1), Sheet("real", "each table", tables[0])),
        *(SPARSE, tables[1]),
    )


if __name__ == "__main__":
    main()
