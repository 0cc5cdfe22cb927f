"""GEMS for logistic regression on mixed predictors, on the design of the paper's Table 1."""

from dataclasses import replace

from benchmarks import harness
from missel.studies.gems_regression import STUDIES

TEXT = """
# GEMS for regression

The design of Table 1 in Xu, Shang, Tang, Shan and Tian: a binary outcome on 200 rows, with 100 or
200 categorical columns and as many continuous ones, and 10% or 20% of cells missing. Six to ten
columns matter. The paper's figures are for its GEMS with 30 draws.

True and false positives and the Matthews correlation `mcc` count coefficients, so a column of three
levels counts twice. The intercept is not counted. `mcc of columns` counts each column once. The
time is that of `select_variables(method="gems")`.
"""


def main() -> None:
    flags = harness.arguments(__doc__)
    studies = [replace(study, arms=study.arms[:1]) for study in STUDIES.values()]
    summaries = [harness.measure(study, flags) for study in studies]
    harness.publish("gems", flags, TEXT, harness.side_by_side(summaries))


if __name__ == "__main__":
    main()
