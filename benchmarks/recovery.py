"""Exact recovery and CPU time of the default method, beside imputation and best-subset search."""

from collections.abc import Callable

from benchmarks import harness
from benchmarks.rivals.abess import best_subset, fill_with_means
from benchmarks.rivals.imputer import impute_iteratively
from missel.arrays import Floats
from missel.studies.recovery import STUDIES, recovery
from missel.studies.study import Arm, Sample

TEXT = """
# Recovery of the true model

Each design is a logistic regression on 20 normal columns with correlation `rho^|i-j|`, and
coefficients 1.5, -1, 1 and 0.75 on columns 1, 2, 5 and 10. Every method sees the same tables and
runs on one thread. The time of `default` is that of the whole of `select_variables`.

- `w1`: 500 rows, `rho` 0.5, 15% of cells missing completely at random.
- `w2`: 500 rows, `rho` 0.8, 30% of cells missing completely at random.
- `w3`: 1000 rows, `rho` 0.7, columns 1 to 10 each missing with chance `expit(-1.5 + 1.5 y + x20)`.
"""


def rival(name: str, fill: Callable[[Floats], Floats]) -> Arm:
    def run(sample: Sample) -> dict[str, float]:
        x, y = sample.table.drop(columns="y"), sample.table["y"].to_numpy()
        chosen = best_subset(fill(x.to_numpy()), y, "binomial")
        return recovery(x.columns[chosen], sample.truth)

    return Arm(name, run)


def main() -> None:
    flags = harness.arguments(__doc__)
    rivals = [
        rival("IterativeImputer + abess", impute_iteratively),
        rival("mean fill + abess", fill_with_means),
    ]
    summaries = [harness.measure(study, flags, rivals) for study in STUDIES.values()]
    harness.publish("recovery", flags, TEXT, harness.side_by_side(summaries))


if __name__ == "__main__":
    main()
