"""Selection with and without survey weights, beside Tables 3.2 to 3.4 of Xu (2012)."""

import pandas as pd

from benchmarks import harness
from benchmarks.harness import Sheet, condensed, mean
from missel.studies.xu_survey import STUDIES

TEXT = """
# Survey weights

Xu's simulations, as defined in `missel.studies.xu_survey`: SCAD on the pseudo-likelihood, tuned by
the thesis's GCV, AIC or BIC. Its survey is not public, so the population is NHANES, with 35
candidates where the thesis has about 40. Its figures are therefore a guide, and get no verdict.
Plan 1 samples by age and sex, and plan 2 also by two of the true columns. The older strata hold
three quarters of the people, as in the thesis. `default` is given the weights and the strata.

The tables show BIC and the default, as means over four linear designs, four logistic ones, and two
sizes of a misspecified model. `selected` is the share of samples that select a weak column.
"""
RECOVERY = ("true positive rate", "false discovery rate")
PARTS = {
    "linear": (("model1", "model2"), (*RECOVERY, "test error")),
    "logistic": (("model3", "model4"), (*RECOVERY, "sensitivity", "specificity")),
    "misspecified": (("n500", "n1000"), ("selected[wlkbik]", "selected[modwrk]", "test error")),
}
"""The ends of the designs' names, and the measures on the page."""


def section(kind: str, table: pd.DataFrame) -> list[harness.Part]:
    shown = table[table["method"].str.endswith(("bic", "default"))]
    means = condensed(shown, "method", mean, *PARTS[kind][1])
    return [
        f"## {kind.capitalize()} models",
        means,
        Sheet(kind, "each design, criterion and measure", table),
    ]


def main() -> None:
    flags, parts = harness.arguments(__doc__, 20), []
    for kind, (ends, _) in PARTS.items():
        found = [
            harness.measure(own, flags) for name, own in STUDIES.items() if name.endswith(ends)
        ]
        parts += section(kind, harness.side_by_side(found).drop(columns="cpu seconds"))
    harness.publish("survey", flags, TEXT, *parts)


if __name__ == "__main__":
    main()
