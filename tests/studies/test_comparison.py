from math import nan, sqrt

import numpy as np
import pandas as pd
import pytest

from missel.studies.comparison import compare, describe_failures, judge
from missel.studies.study import Arm, Figure, Measure, Sample, Study, run_replicates, summarise


def toy(*arms, median=False):
    def draw(rng):
        return Sample(pd.DataFrame(), rng.random())

    return Study("toy", "", draw, (Measure("score", True, median),), arms)


def score(sample):
    return {"score": sample.truth}


def fragile(sample):
    if sample.truth < 0.3:
        raise ValueError("too small")
    return {"score": sample.truth if sample.truth < 0.8 else nan}


def scores(rows):
    return rows.query("measure == 'score'")["value"].to_numpy()


def test_a_replicates_table_depends_on_its_number_and_the_seed_alone():
    study = toy(Arm("default", score))
    whole = scores(run_replicates(study, range(6)))
    assert len(set(whole)) == 6
    assert scores(run_replicates(study, [4, 1])).tolist() == whole[[4, 1]].tolist()
    assert not set(whole) & set(scores(run_replicates(study, range(6), seed=2)))


def test_a_failure_is_counted_and_said_and_spares_the_other_methods():
    study = toy(Arm("fragile", fragile), Arm("default", score))
    rows = run_replicates(study, range(40), keep_going=True)
    values = scores(rows.query("arm == 'default'"))
    kept = values[(values >= 0.3) & (values < 0.8)]
    figures = compare(study, rows).query("measure == 'score'")
    assert figures["replicates"].tolist() == [len(kept), 40]
    assert figures["failed"].tolist() == [40 - len(kept), 0]
    assert figures["value"].tolist() == pytest.approx([kept.mean(), values.mean()])
    assert figures["error"].iloc[1] == pytest.approx(values.std(ddof=1) / sqrt(40))
    (sentence,) = describe_failures(rows)
    assert f"'fragile' failed on {40 - len(kept)} of 40 tables" in sentence
    with pytest.raises(ValueError, match="too small"):
        run_replicates(study, range(40))


def test_a_method_that_always_fails_keeps_its_row():
    study = toy(Arm("broken", lambda sample: 1 / 0, {"score": Figure(0.5)}))
    figures = compare(study, run_replicates(study, range(6), keep_going=True), 100)
    assert figures[["replicates", "failed", "verdict"]].to_numpy().tolist() == [[0, 6, "too few"]]


def test_want_of_memory_is_not_taken_for_a_result():
    def hungry(sample):
        raise MemoryError

    with pytest.raises(MemoryError):
        run_replicates(toy(Arm("default", hungry)), [0], keep_going=True)


def test_a_medians_error_is_the_asymptotic_one_and_unknown_for_one_table():
    study = toy(Arm("default", score), median=True)
    rows = run_replicates(study, range(2500)).query("measure == 'score'")
    assert summarise(study, rows)["error"].item() == pytest.approx(0.5 / 50, rel=0.3)
    assert summarise(study, rows.head(1))["error"].isna().all()


@pytest.mark.parametrize(
    ("ours", "count", "paper", "verdict"),
    [
        # The combined error is 0.05, and the paper's rounding 0.005.
        (Figure(0.394, 0.04), 100, Figure(0.5, 0.03), "short"),
        (Figure(0.396, 0.04), 100, Figure(0.5, 0.03), "level"),
        (Figure(0.606, 0.04), 100, Figure(0.5, 0.03), "ahead"),
        (Figure(0.0), 3, Figure(0.4, 0.049), "level"),  # Three misses have a chance of 22%.
        (Figure(0.0), 30, Figure(0.4, 0.049), "short"),
        (Figure(4.0), 5, Figure(4.3), "level"),
        (Figure(4.0), 50, Figure(4.3), "short"),
        (Figure(0.0), 1, Figure(0.9, 0.03), "too few"),
        (Figure(0.1, 0.001), 4, Figure(0.9), "too few"),
        (Figure(0.1, 0.01), 100, Figure(nan), ""),
    ],
)
def test_a_verdict_needs_more_than_chance_can_give(ours, count, paper, verdict):
    assert judge(ours, count, paper, 100, True) == verdict
    opposite = {"short": "ahead", "ahead": "short"}.get(verdict, verdict)
    assert judge(ours, count, paper, 100, False) == opposite


@pytest.mark.parametrize(("count", "verdict"), [(10, "level"), (30, "ahead")])
def test_a_lucky_streak_does_not_beat_a_share_that_has_no_published_error(count, verdict):
    study = toy(Arm("default", lambda sample: {"score": 1}, {"score": Figure(0.79)}))
    figures = compare(study, run_replicates(study, range(count)), 1000).iloc[0]
    assert figures["verdict"] == verdict  # Ten hits running have a chance of 9%.
    assert np.isnan(figures["error"])


@pytest.mark.parametrize("count", [2, 5, 20, 200])
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_method_as_good_as_the_papers_is_seldom_called_short(count, share):
    rng = np.random.default_rng(0)
    hits, theirs = rng.binomial(count, share, 2000) / count, rng.binomial(100, share, 2000) / 100
    verdicts = [
        judge(
            Figure(a, sqrt(a * (1 - a) / (count - 1))),
            count,
            Figure(b, sqrt(b * (1 - b)) / 10),
            100,
            True,
        )
        for a, b in zip(hits, theirs, strict=True)
    ]
    assert verdicts.count("short") / 2000 < 0.035
