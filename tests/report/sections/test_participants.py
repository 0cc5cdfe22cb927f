import numpy as np
import pytest


def test_characteristics_are_by_outcome_with_missing_counts(page, trial):
    rows, died = page.rows("characteristics"), trial[trial["died"] == "yes"]
    heading = f"yes (n = {len(died)})"
    assert page.numbers(rows["dose"][heading]) == pytest.approx(
        died["dose"].quantile([0.5, 0.25, 0.75]).tolist(), rel=0.005
    )
    assert rows["dose"]["Missing"] == "60 (15%)"
    third = died["stage"] == "III"
    assert page.numbers(rows["III"][heading]) == [third.sum(), round(100 * third.mean(), 1)]
    by = trial.groupby("died")["count"]
    difference = np.ptp(by.mean()) / np.sqrt(by.var().mean())
    assert rows["count"]["SMD"] == f"{difference:.2f}"


def test_complete_rows_stand_beside_incomplete_ones(page, trial):
    row = page.rows("complete_and_incomplete")["died: yes"]
    p, q = ((rows["died"] == "yes").mean() for rows in (trial[100:], trial[:100]))
    assert page.numbers(row["Complete (n = 300)"])[0] == round(300 * p)
    assert page.numbers(row["Incomplete (n = 100)"])[0] == round(100 * q)
    difference = abs(p - q) / np.sqrt((p * (1 - p) + q * (1 - q)) / 2)
    assert row["SMD"] == f"{difference:.2f}"
    assert [count for _, count in page.tables["row_flow"][1:]] == ["400", "400", "300", "100"]
