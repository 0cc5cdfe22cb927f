"""Selection with and without survey weights, beside Tables 3.2 to 3.4 of Xu (2012)."""

from benchmarks import harness
from missel.studies.xu_survey import STUDIES

TEXT = """
# Survey weights

Xu's simulations, as defined in `missel.studies.xu_survey`: SCAD on the pseudo-likelihood, tuned by
the thesis's GCV, AIC or BIC. Its survey is not public, so the population is NHANES, with 35
candidates where the thesis has about 40. Its figures are therefore a guide, and get no verdict.
Plan 1 samples by age and sex, and plan 2 also by two of the true columns. The older strata hold
three quarters of the people, as in the thesis. `default` is given the weights and the strata.
"""
PARTS = {
    "Linear models": ("model1", "model2"),
    "Logistic models": ("model3", "model4"),
    "A misspecified model": ("n500", "n1000"),
}


def main() -> None:
    flags, parts = harness.arguments(__doc__, 20), []
    for title, ends in PARTS.items():
        found = [
            harness.measure(own, flags) for name, own in STUDIES.items() if name.endswith(ends)
        ]
        parts += [f"## {title}", harness.side_by_side(found).drop(columns="cpu seconds")]
    harness.publish("survey", flags, TEXT, *parts)


if __name__ == "__main__":
    main()
