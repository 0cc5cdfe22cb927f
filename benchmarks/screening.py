"""How often each screener keeps every true column, on the nine designs of Xu (2012)."""

from dataclasses import replace

from benchmarks import harness
from benchmarks.harness import Sheet, condensed, mean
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
go on to selection, and the thesis's exact recovery is that of SMLE followed by SCAD.
"""
OTHERS = """
The other screeners run on setup 3, which separates them most. These are the means over its three
outcomes. The time is that of `screen_features`, or for `smle` and `default` of `select_variables`.
"""


def main() -> None:
    flags = harness.arguments(__doc__)
    summaries = []
    for name, setup in SETUPS.items():
        study = STUDIES[f"xu-{name}"]
        arms = study.arms if setup.number == 3 else study.arms[-2:]
        summaries.append(harness.measure(replace(study, arms=arms), flags))
    shown = ["design", "method", "data sets", "coverage", "exact recovery", "wrong columns"]
    table = harness.side_by_side(summaries)[[*shown, "cpu seconds"]]
    default, smle = (table[table["method"] == name] for name in ("default", "smle"))
    beside = default[["design", "coverage", "exact recovery"]].merge(
        smle[["design", "exact recovery"]], on="design", suffixes=(", default", ", smle")
    )
    third = table[table["design"].str.endswith("-3")]
    harness.publish(
        "screening",
        flags,
        *(TEXT, beside.rename(columns={"coverage": "coverage, default"})),
        *(OTHERS, condensed(third, "method", mean, "coverage", "cpu seconds")),
        Sheet("designs", "each design and method", table),
    )


if __name__ == "__main__":
    main()
