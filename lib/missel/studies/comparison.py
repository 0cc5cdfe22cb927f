"""Set a study's figures beside the paper's, and say where the difference is more than chance."""

from math import isnan, nan, sqrt

import pandas as pd

from missel.studies.study import FAILED, Figure, Study, summarise

SHORT, LEVEL, AHEAD, UNJUDGED = "short", "level", "ahead", "too few"
FEWEST = 5
"""The replicates that a verdict needs, or 2 if the paper says how much its own varied."""
_ROUNDING_NOISE = 1e-12
COLUMNS = (
    "design", "method", "measure", "replicates", "failed", "value", "error", "paper", "paper_error",
    "verdict", "default", "default_error", "default_verdict",
)  # fmt: skip


def compare(study: Study, replicates: pd.DataFrame, paper_replicates: int = 0) -> pd.DataFrame:
    """One row a method and measure. The default is judged against each row's published figure.

    Where all replicates agree their error is unknown, and it is left blank in place of 0.
    """
    lost = replicates["measure"] == FAILED
    failures = replicates.loc[lost, "arm"].value_counts()
    summary = summarise(study, replicates[~lost])
    summary["error"] = summary["error"].where(summary["error"] > _ROUNDING_NOISE)
    ours = {
        (row.arm, row.measure): (Figure(row.value, row.error), row.replicates)
        for row in summary.itertuples()
    }
    better = {measure.name: measure.higher_is_better for measure in study.measures}
    whole = (replicates["value"] % 1 == 0).groupby(replicates["measure"]).all()
    absent = Figure(nan), 0
    rows = []
    for arm in study.arms:
        measured = [measure for name, measure in ours if name == arm.name] or list(better)
        for measure in dict.fromkeys([*measured, *arm.published]):
            own, count = ours.get((arm.name, measure), absent)
            default, default_count = ours.get(("default", measure), absent)
            paper = arm.published.get(measure, Figure(nan))
            standard = Figure(nan) if study.population else paper
            terms = standard, paper_replicates, better.get(measure, True), whole.get(measure, False)
            rows.append(
                (
                    *(study.name, arm.name, measure, count, int(failures.get(arm.name, 0))),
                    *(own.value, own.error, paper.value, paper.error, judge(own, count, *terms)),
                    *(default.value, default.error),
                    "" if arm.name == "oracle" else judge(default, default_count, *terms),
                )
            )
    return pd.DataFrame(rows, columns=list(COLUMNS))


def judge(
    ours: Figure,
    count: int,
    paper: Figure,
    paper_count: int,
    higher_is_better: bool,
    whole: bool = False,
) -> str:
    """Whether our figure is beyond two combined Monte Carlo errors from the paper's.

    A few replicates can agree by luck, so ours are taken to vary at least as much as the paper's.
    Where it gives no error, a measure in `whole` numbers varies as much as its mean requires. If
    nothing is seen to vary, one of ours is taken to have differed by 1.
    """
    if isnan(paper.value):
        return ""
    if count < (FEWEST if isnan(paper.error) else 2):
        return UNJUDGED
    own = 0.0 if isnan(ours.error) else ours.error * sqrt(count)
    theirs = nan if isnan(paper.error) else paper.error * sqrt(paper_count)
    fraction = paper.value % 1 if whole else 0.0
    spread = max(own, sqrt(fraction * (1 - fraction)) if isnan(theirs) else theirs) or 1 / sqrt(
        count
    )
    error = sqrt(spread**2 / count + (spread if isnan(theirs) else theirs) ** 2 / paper_count)
    rounding = 0.005 if round(paper.value, 2) == paper.value else 0.0005
    gain = (ours.value - paper.value) * (1 if higher_is_better else -1)
    if abs(gain) <= 2 * error + rounding:
        return LEVEL
    return AHEAD if gain > 0 else SHORT


def describe_failures(replicates: pd.DataFrame) -> list[str]:
    """One sentence for each design and method that failed on some table."""
    drawn = replicates.groupby("study")["replicate"].nunique()
    lost = replicates[replicates["measure"] == FAILED]
    return [
        f"In design {name}, {arm!r} failed on {len(group)} of {drawn[name]} tables, and its "
        f"figures are from the rest. Replicate {group['replicate'].iloc[0]} gave: "
        f"{group['message'].iloc[0]}"
        for (name, arm), group in lost.groupby(["study", "arm"], sort=False)
    ]
