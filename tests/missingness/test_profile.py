import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

import missel
from missel.missingness.profile import profile_missingness
from missel.options.data import FileOptions
from missel.tables.read import read_example
from tests.samples import example


def normal_table(n, p, share, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, p)) + rng.normal(size=(n, 1))).add_prefix("x")
    return frame.mask(rng.random((n, p)) < share)


def test_airquality_gives_the_published_figures():
    profile = profile_missingness(read_example("datasets/airquality", FileOptions()))
    assert (profile.little_statistic, profile.little_df) == (pytest.approx(35.1, abs=0.05), 14)
    assert profile.patterns["rows"].tolist() == [111, 35, 5, 2]
    assert profile.patterns["columns"].tolist() == ["", "Ozone", "Solar.R", "Ozone, Solar.R"]
    assert profile.rows["rows"].tolist() == [111, 40, 2]
    from_mice = [[0.20938215, 0.11363636], [0.03775744, 0.79545455], [0, 1]]
    np.testing.assert_allclose(profile.columns[["influx", "outflux"]][:3], from_mice, atol=1e-8)
    assert "111 complete rows" in repr(profile)


def test_littles_statistic_for_one_incomplete_column_is_the_groups_sum_of_squares():
    frame = normal_table(200, 2, 0)
    frame.loc[frame["x0"] > 1, "x1"] = np.nan
    expected = 200 * np.corrcoef(frame["x0"], frame["x1"].isna())[0, 1] ** 2
    profile = profile_missingness(frame)
    assert (profile.little_statistic, profile.little_df) == (pytest.approx(expected, rel=1e-4), 1)
    assert profile.predictors[["column", "predictor"]].to_numpy().tolist() == [["x1", "x0"]]


def test_a_category_predicts_missingness_by_pearsons_test():
    rng = np.random.default_rng(0)
    site = rng.choice(list("abc"), 300)
    x = np.where(rng.random(300) < 0.1 + 0.4 * (site == "b"), np.nan, rng.normal(size=300))
    found = profile_missingness(pd.DataFrame({"site": site, "x": x})).predictors
    expected = chi2_contingency(pd.crosstab(site, np.isnan(x))).pvalue
    assert found["p_value"].tolist() == pytest.approx([expected], rel=1e-6, abs=0)


def test_holes_at_random_seldom_look_otherwise():
    profiles = [profile_missingness(normal_table(200, 4, 0.15, seed)) for seed in range(40)]
    assert 0.4 < np.mean([profile.little_p_value for profile in profiles]) < 0.6
    assert sum(len(profile.predictors) > 0 for profile in profiles) <= 5


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda f: f.fillna(0.5), "does not apply"),
        (lambda f: f.assign(x1=f["x0"][5:] * 2), "collinear"),
        (lambda f: f.assign(x0=f["x0"][:50], x1=f["x1"][50:]), "never observed together"),
        (lambda f: f.iloc[:1].assign(word="a", nothing=None), "needs two numeric variables"),
        (lambda f: f * np.nan, "needs two numeric variables"),
    ],
)
def test_a_test_that_cannot_be_computed_says_why(change, reason):
    profile = profile_missingness(change(normal_table(100, 3, 0.1)))
    assert profile.little_p_value is None
    assert reason in repr(profile)


def test_a_wide_profile_counts_exactly_and_says_what_it_limited():
    frame = normal_table(250, 2500, 0.02)
    profile = profile_missingness(frame)
    assert profile.columns["missing"].tolist() == frame.isna().sum().tolist()
    assert profile.n_patterns == 250
    assert profile.map.shape == (200, 100)
    sizes = np.diff(profile.map.index, append=250)
    np.testing.assert_allclose(sizes @ profile.map, frame[profile.map.columns].isna().sum())
    assert any("2,000 of 2,500 columns" in note for note in profile.notes)


def test_a_recoded_copy_of_a_column_leaves_littles_test_unchanged():
    air = example("datasets", "airquality")
    profile = missel.profile_missingness(air.assign(celsius=(air["Temp"] - 32) / 1.8))
    assert (round(profile.little_statistic, 1), profile.little_df) == (35.1, 14)


def test_holes_that_a_patients_rows_share_count_once():
    rng, patient, rejected = np.random.default_rng(0), np.arange(100).repeat(5), []
    for _ in range(20):
        table = pd.DataFrame(rng.normal(size=(100, 3))[patient], columns=["a", "b", "c"])
        table = table.mask((rng.random((100, 3)) < [0.2, 0.2, 0])[patient]).assign(id=patient)
        both = (missel.profile_missingness(table, groups=groups) for groups in (None, "id"))
        rejected.append([own.little_p_value < 0.05 or len(own.predictors) > 0 for own in both])
    by_rows, by_patients = np.sum(rejected, axis=0)
    assert by_rows >= 16
    assert by_patients <= 4


def test_holes_that_come_row_by_row_keep_every_row_in_the_tests():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 2)), columns=["a", "b"])
    table = table.mask(rng.random((300, 2)) < 0.2).assign(site=np.arange(300) % 6)
    grouped, plain = (missel.profile_missingness(table, groups=own) for own in ("site", None))
    assert grouped.little_remark == plain.little_remark
