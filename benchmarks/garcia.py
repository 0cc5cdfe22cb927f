"""Table 4.1 of Garcia, Ibrahim and Zhu (2010), and their comparison on the melanoma trial."""

from argparse import Namespace
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import missel
from benchmarks.harness import Sheet, arguments, measure, paper_table, publish, side_by_side
from benchmarks.rivals.papers import by_method
from missel.studies.garcia import STUDIES
from missel.studies.study import Arm

TEXT = """
# Penalised EM and SIAS

The three linear designs of Garcia, Ibrahim and Zhu (2010), Table 4.1, as defined in
`missel.studies.garcia`. The relative model error is the median ratio of a method's model error to
the unpenalised MLE's. The zeros are out of five and of three. Methods with the same penalty share a
path, whose time goes to the first, and have `penalty_scale: raw`. `sias` keeps 1000 draws. In the
CSV files, `gap` is our median less the paper's, in Monte Carlo errors of that difference, with the
paper's error taken to be ours at its 100 data sets.

## Missing at random

Means over the designs, and counts of [the verdicts](../studies.md#the-verdicts). The paper gives
the share of complete rows, 65%, but not the coefficients of its mechanism, so those are ours. IC_Q
judges a column as if no cell were missing, and so keeps noise. The `bic` rows tune the same paths
by the observed likelihood, for which IC_Q is a substitute.
"""
TRIAL = """
## Melanoma

The paper's outcome, survival to 0.55 years, in trial E1684. The public copy lacks the tumour's
size, type and pathology, so the paper's Table 4.2 cannot be reproduced. `PERFORM` separates the
outcome and has a weak ridge.
"""
PAPER_REPLICATES = 100
MELANOMA = {"predictors": ["TRT", "AGE", "NODES1", "SEX", "PERFORM", "log_breslow"]}
EM = {"method": "penalized-em"}
COMPARED = {
    "scad-re": EM | {"criterion": "random-effects"},
    "scad-icq": EM | {"criterion": "icq"},
    "alasso-re": EM | {"penalty": "adaptive-lasso", "criterion": "random-effects"},
    "alasso-icq": EM | {"penalty": "adaptive-lasso", "criterion": "icq"},
    "sias": {"method": "sias"},
    "default": {},
}


def compared(summaries: list[pd.DataFrame]) -> pd.DataFrame:
    """The summaries, with how far each median lies above the paper's in Monte Carlo errors."""
    rows = pd.concat(summaries).query("measure == 'relative_model_error'")
    errors = rows["error"] * np.sqrt(1 + rows["replicates"] / PAPER_REPLICATES)
    gaps = ((rows["value"] - rows["paper"]) / errors).map("{:+.1f}".format, na_action="ignore")
    table = side_by_side(summaries)
    table.insert(4, "gap", gaps.fillna("").to_numpy())
    return table


def standard_scale(flags: Namespace) -> pd.DataFrame:
    study = STUDIES["garcia-n40-sigma3"]
    arms = (Arm(arm.name, partial(arm.run, scale="standard")) for arm in study.arms[:2])
    return side_by_side([measure(replace(study, arms=tuple(arms)), flags)])


def melanoma() -> pd.DataFrame:
    table = paper_table("melanoma")
    fits = {
        name: missel.select_variables(table, "survived", **MELANOMA, **options)
        for name, options in COMPARED.items()
    }
    fits["MLE"] = missel.fit_mle(table, "survived", **MELANOMA)
    estimates = pd.DataFrame({name: fit.coefficients["estimate"] for name, fit in fits.items()})
    return estimates.reindex(fits["MLE"].coefficients.index).fillna(0.0).reset_index()


def main() -> None:
    flags, trial = arguments(__doc__), melanoma()
    fewer = Namespace(seed=flags.seed, replicates=max(flags.replicates // 2, 2))
    holes = compared(
        [measure(own, flags) for name, own in STUDIES.items() if "complete" not in name]
    )
    whole = compared([measure(own, fewer) for name, own in STUDIES.items() if "complete" in name])
    publish(
        "garcia",
        flags,
        TEXT,
        by_method(holes, "relative model error", "correct zeros", "incorrect zeros"),
        Sheet("missing", "each design", holes),
        Sheet("scale", "the first design without `penalty_scale: raw`", standard_scale(flags)),
        Sheet("complete", "the designs without holes, where IC_Q is BIC", whole),
        TRIAL,
        Sheet("melanoma", "each method's coefficients", trial),
    )


if __name__ == "__main__":
    main()
