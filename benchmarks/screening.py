"""How often each screener keeps every true column, on the nine designs of Xu (2012)."""

from dataclasses import replace

from benchmarks import harness
from missel.studies.xu_screening import SETUPS, STUDIES

TEXT = """
# Screening

The nine designs of Xu (2012, section 2.5), without missing cells. In setup 1 the columns are
independent, in setup 2 they are a moving average, and in setup 3 all are correlated.

| outcome | rows x columns in setups 1, 2 and 3 | columns kept |
| --- | --- | --- |
| linear | 200 x 10,000; 120 x 5000; 100 x 1000 | 38; 25; 22 |
| logistic | 400 x 1000 | 17 |
| Poisson | 200 x 1000 | 19 |

`coverage` is the share of tables in which screening keeps every true column. `smle` and `default`
go on to selection, so their time is that of `select_variables`. The others' is that of
`screen_features`. The thesis's exact recovery is that of SMLE followed by SCAD. The other
screeners are shown on setup 3, which separates them most.
"""


def main() -> None:
    flags = harness.arguments(__doc__)
    summaries = []
    for name, setup in SETUPS.items():
        study = STUDIES[f"xu-{name}"]
        arms = study.arms if setup.number == 3 else study.arms[-2:]
        summaries.append(harness.measure(replace(study, arms=arms), flags))
    table = harness.side_by_side(summaries)
    shown = ["design", "method", "data sets", "coverage", "exact recovery", "wrong columns"]
    harness.publish("screening", flags, TEXT, table[[*shown, "cpu seconds"]])


if __name__ == "__main__":
    main()
