"""Recovery of a whole chain of regressions, beside the figures of Shi (2012)."""

from argparse import Namespace
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import harness
from missel.studies.shi import STUDIES

TEXT = """
# Recovery of a chain

The designs are those of Shi (2012), as [the method's page](../methods/chains.md#simulations)
describes them. A recovery is exact if every regression of the chain has just its true predictors.
`default` is `select_chain` with the thesis's order and no other option, and its time is that of the
whole call on one thread. `l-function` is the thesis's best method: `information: scores`,
`refit: false` and `criterion: bic`, or on models 1a and 1b `double-bic` and a normal outcome. Its
penalty measures each coefficient against its regression's residual deviation, which the thesis's
formula does not: `raw` adds `penalty_scale: raw`. The `impute` rows select on one imputed table.

The gap is the default's share less the thesis's, in Monte Carlo errors of that difference. The
thesis gives no number of replicates for model 1b, so there the error is ours alone.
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
        "CPU seconds": rows.loc[("default", "cpu_seconds"), "value"],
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
    verdicts = pd.DataFrame(map(against_thesis, summaries))
    harness.publish(
        "shi", flags, TEXT, verdicts, "## Every measure", harness.side_by_side(summaries)
    )


if __name__ == "__main__":
    main()
