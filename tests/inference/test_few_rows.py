"""Where no selection is possible, the result says so, and its ranking answers."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

import missel
from missel.pipeline.store.codec import load
from tests.jobs import run_jobs
from tests.ranking.tables import features


def with_marker(n, count, classes=2, gap=20):
    y, cells = np.arange(n) % classes, np.random.default_rng(0).normal(size=(n, count))
    cells[:, 7] += gap * (y == 1)
    return features(cells, y=np.array(list("abcd"))[y])


def reasons(chosen):
    return [text for text in chosen.warnings if "too few to select" in text]


def test_sixteen_rows_cannot_pay_for_even_a_perfect_marker_among_3000():
    chosen = missel.select_variables(with_marker(16, 3000), "y")
    (reason,) = reasons(chosen)
    assert not chosen.selected
    assert "16 rows" in reason
    assert "3,000 columns" in reason
    price, gain = map(float, re.findall(r"\d+\.\d", reason))
    assert price == pytest.approx(np.log(16) + 2 * 1.2 * np.log(3000), abs=0.05)
    assert 0.8 * 32 * np.log(2) < gain < min(32 * np.log(2), price)
    assert list(chosen.ranking.query("q_value <= 0.05").index) == ["g7"]
    assert "too few to select" in str(chosen)
    assert "g7" in str(chosen)


@pytest.mark.parametrize(("gap", "selected"), [(20, ["g7"]), (0, [])])
def test_enough_rows_get_no_such_excuse(gap, selected):
    chosen = missel.select_variables(with_marker(40, 300, gap=gap), "y")
    assert list(chosen.selected) == selected
    assert not reasons(chosen)


@pytest.mark.parametrize("family", ["multinomial", "ordinal", "cox"])
def test_a_marker_of_one_part_of_the_outcome_is_out_of_reach_too(family):
    """A column that put all twelve rows in order could pay the price."""
    table, options = with_marker(12, 1000, classes=3), {}
    table["y"] = table["y"].map({"a": 0, "c": 1, "b": 2})
    if family == "cox":
        table, options = table.assign(t=50 - 15 * table["y"] + table.index, y=1), {"time": "t"}
        table.loc[9, "y"] = 0
    chosen = missel.select_variables(table, "y", family=family, **options)
    assert not chosen.selected
    assert "a perfect marker of" in reasons(chosen)[0]


def test_noise_that_fits_a_few_continuous_outcomes_is_not_passed_off_as_a_selection():
    chosen = missel.select_variables(with_marker(10, 1000).drop(columns="y"), "g0")
    assert "pure noise" in reasons(chosen)[0]
    assert chosen.ranking["q_value"].min() > 0.05


def test_four_classes_in_twelve_rows_get_a_ranking_that_is_stored_and_reported(tmp_path):
    table = with_marker(12, 300, classes=4)
    chosen = missel.select_variables(table, "y")
    first = chosen.ranking.iloc[0]
    assert reasons(chosen)
    assert (first.name, first["comparison"]) == ("g7", "b vs a")
    assert first["estimate"] == pytest.approx(np.diff(table.groupby("y")["g7"].mean())[0])

    table.to_parquet(tmp_path / "t.parquet")
    dataset = {"path": "t.parquet", "analyses": {"main": {"outcome": "y"}}}
    (tmp_path / "c.yaml").write_text(yaml.safe_dump({"datasets": {"t": dataset}}))
    run_jobs(tmp_path / "c.yaml", tmp_path)
    (stored,) = map(load, tmp_path.glob(".work/tune/*/tune.parquet"))
    pd.testing.assert_frame_equal(stored.ranking, chosen.ranking)
    written = pd.read_csv(tmp_path / "t" / "main" / "ranking.csv", index_col="column")
    assert list(written.index) == list(chosen.ranking.index)
    np.testing.assert_allclose(written["q_value"], chosen.ranking["q_value"], rtol=1e-5)
    page = (tmp_path / "t" / "main" / "report.html").read_text()
    for words in ("too few to select", "Volcano plot", "1 of 300 variables is associated"):
        assert words in page
