"""Recovery of a whole chain of regressions, beside the figures of Shi (2012)."""

from argparse import Namespace
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.harness import Sheet, condensed, mean, span
from benchmarks.rivals.papers import tally, verdicts
from missel.studies.shi import STUDIES

TEXT = """
# Recovery of a chain

The share of tables in which every regression of the chain has just its true predictors, as a mean
over each model's [designs in Shi (2012)](../methods/chains.md#simulations). `default` is
`select_chain` with the thesis's order and no other option. A design's gap is that share less the
thesis's, in Monte Carlo errors of the difference. The thesis gives no number of replicates for
model 1b, so there the error is ours alone.
"""
METHODS = """
## The thesis's methods

These are counts of [the verdicts](../studies.md#the-verdicts). `l-function` is the thesis's best
method: `information: scores`, `refit: false` and `criterion: bic`, or on models 1a and 1b
`double-bic` and a normal outcome. Its penalty measures each coefficient against its regression's
residual deviation, which the thesis's formula does not: `raw`, in the CSV file, adds
`penalty_scale: raw`. The `impute` methods select on one imputed table.
"""


def against_thesis(summary: pd.DataFrame) -> dict[str, object]:
    rows = summary.set_index(["arm", "measure"])
    ours, theirs = (rows.loc[arm, "exact_recovery"] for arm in ("default", "l-function"))
    error = np.hypot(ours["error"], np.nan_to_num(theirs["paper_error"]))
    return {
        "design": ours["study"],
        "default": ours["value"],
        "thesis": theirs["paper"],
        "gap": f"{(ours['value'] - theirs['paper']) / error:+.1f}",
    }


def main() -> None:
    flags = harness.arguments(__doc__)
    # The comparison that matters is the default's with the printed figures for 1a and 2a to 2c.
    fewer = Namespace(**{**vars(flags), "replicates": max(flags.replicates // 4, 2)})
    summaries = []
    for name, study in STUDIES.items():
        *thesis, default = study.arms
        raw = replace(thesis[0], name="raw", run=partial(thesis[0].run, penalty_scale="raw"))
        own_flags = fewer if "1b" in name or "logistic" in name else flags
        parts = (((default,), own_flags), ((*thesis, raw), fewer))
        summaries.append(pd.concat(harness.measure(replace(study, arms=a), f) for a, f in parts))
    every, gaps = harness.side_by_side(summaries), pd.DataFrame(map(against_thesis, summaries))
    models = gaps.assign(model=gaps["design"].str.split("-").str[1])
    means = condensed(models, "model", mean, "default", "thesis")
    harness.publish(
        "shi",
        flags,
        *(TEXT, means.merge(condensed(models, "model", span, "gap"))),
        Sheet("default", "each design", gaps),
        *(METHODS, tally(verdicts([every]), "method")),
        Sheet("designs", "each design and method, with its time on one thread", every),
    )


if __name__ == "__main__":
    main()
