"""What many features lend each other: a prior of the variance, and a curve of detection."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from missel.ranking.block import Block
from missel.ranking.comparison import Comparison
from missel.ranking.features import rank_block
from missel.ranking.shared import learn_shared
from tests.ranking.tables import detected, features, intensities, ranking_of

SHOWN = ["g0", "g1", "g2", "g100", "g200"]


def small_study(holes=0.0):
    rng = np.random.default_rng(3)
    cells = intensities(rng, 9, 300)
    cells[3:6, :20] += 1.5
    cells[rng.random(cells.shape) < holes] = np.nan
    return features(cells, y=list("aaabbbccc"), batch=[0, 1, 2, 1, 0, 3, 2, 2, 0.5])


# limma 3.54.1, with x the features in rows:
#   fit <- eBayes(lmFit(x, model.matrix(~ I(y == "b") + batch))); topTable(fit, 2, Inf)
# Each has df.prior, the count of adj.P.Val <= 0.05, logFC and P.Value.
LIMMA = {
    0.0: (
        7.69736,
        25,
        [1.3852660, 1.5577933, 1.4061781, 0.1520384, -0.1082359],
        [1.629100e-06, 1.263019e-06, 1.128618e-04, 5.814108e-01, 5.316146e-01],
    ),
    0.1: (
        7.636202,
        21,
        [1.4114154, 1.5018727, 1.3983252, 0.0308831, -0.1082359],
        [3.026339e-05, 3.938733e-04, 1.505970e-03, 9.053987e-01, 5.341120e-01],
    ),
}


@pytest.mark.parametrize(("holes", "error"), [(0.0, 1e-4), (0.1, 0.04)])
def test_few_rows_have_limmas_moderated_t_test(holes, error):
    """With holes, a variance that rests on one residual may be left out of the prior."""
    table, (df, found, estimates, p) = small_study(holes), LIMMA[holes]
    ranking = ranking_of(table.assign(y=1 * (table["y"] == "b")), keep=["batch"])
    assert (ranking.prior_df, len(ranking.found(0.05))) == (pytest.approx(df, rel=1e-3), found)
    np.testing.assert_allclose(ranking.table.loc[SHOWN, "estimate"], estimates, atol=1e-6)
    np.testing.assert_allclose(ranking.table.loc[SHOWN, "p_value"], p, rtol=error)


def test_classes_have_limmas_moderated_f_test():
    # topTable(eBayes(lmFit(x, model.matrix(~ y))), 2:3, Inf)$P.Value
    p = [5.432022e-06, 7.356448e-06, 7.717191e-05, 6.983131e-02, 7.187108e-01]
    ranking = ranking_of(small_study(), exclude=["batch"])
    np.testing.assert_allclose(ranking.table.loc[SHOWN, "p_value"], p, rtol=1e-4)


def test_a_column_on_another_scale_borrows_no_variance():
    table = small_study().assign(y=[0, 0, 0, 1, 1, 1, 0, 0, 0])
    table["income"] = 1e3 * np.array([31, 45, 28, 52, 39, 61, 44, 35, 50])
    among, alone = ranking_of(table), ranking_of(table[["y", "income", "batch"]])
    assert among.prior_df
    assert not alone.prior_df
    assert among.table.at["income", "p_value"] == pytest.approx(alone.table.at["income", "p_value"])


@pytest.mark.parametrize(("spread", "gap", "found"), [(0.025, 0.15, False), (1.1, 5.5, True)])
def test_the_quietest_and_the_noisiest_feature_are_moderated_too(spread, gap, found):
    """Both lie far in a tail of the prior."""
    y = np.repeat([0, 1, 0], 3)
    table = small_study().assign(y=y, odd=20 + gap * y + spread * np.tile([-1, 0, 1], 3))
    row = ranking_of(table, exclude=["batch"]).table.loc["odd"]
    own = stats.ttest_ind(table["odd"][y == 1], table["odd"][y == 0]).pvalue
    assert (row["q_value"] <= 0.05) == found
    assert row["p_value"] < own / 10 if found else row["p_value"] > 100 * own


def test_with_ample_rows_each_feature_may_have_any_unit():
    rng = np.random.default_rng(1)
    cells, y, units = intensities(rng, 40, 80), np.arange(40) % 2, np.exp(rng.normal(size=80))
    first, second = (ranking_of(features(own, y=y)).table for own in (cells, cells * units - 7))
    assert list(first.index) == list(second.index)
    np.testing.assert_allclose(second["q_value"], first["q_value"], rtol=1e-6)


@pytest.fixture(scope="module")
def export():
    """Four runs a side. `g0` is far over the limit in one arm, and never seen in the other."""
    rng, y = np.random.default_rng(2), np.arange(8) % 2
    cells = intensities(rng, 8, 400)
    cells[:, 0] += np.where(y, 25, 10) - cells[:, 0].mean()
    table = features(detected(rng, cells), y=y)
    return table, ranking_of(table, below_limit="g*")


def test_the_curve_of_detection_is_that_which_hid_the_values(export):
    middle, width, spread = export[1].detection
    assert (middle, np.hypot(width, spread)) == pytest.approx((18.5, 1.0), abs=0.25)


def test_a_feature_of_one_arm_alone_is_the_strongest_evidence(export):
    ranking = export[1]
    assert list(ranking.found(0.05).index) == ["g0"]
    row = ranking.table.loc["g0"]
    assert row["unbounded"]
    assert row["estimate"] > 0
    assert (row["measured"], row["censored"]) == (4, 4)


def test_order_a_common_unit_and_the_reference_change_no_evidence(export):
    table, first = export[0], export[1].table
    other = table.sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=0)
    other = (other / np.log2(10) + 3).assign(y=1 - other["y"])
    second = ranking_of(other, below_limit="g*").table.loc[first.index]
    second = second.assign(
        estimate=-np.log2(10) * second["estimate"], std_error=np.log2(10) * second["std_error"]
    )
    names = ["estimate", "std_error", "p_value", "q_value"]
    pd.testing.assert_frame_equal(second[names], first[names], rtol=1e-3, atol=1e-4)


def two_arms(n):
    ones = np.ones(n)
    return Comparison(ones > 0, ones[None], 1.0 * (np.arange(n) % 2)[None], ("",), ones)


def test_a_feature_has_the_same_test_in_any_block(export):
    cells = export[0].drop(columns="y").to_numpy().T
    block, comparison = Block.of(cells, np.isnan(cells)), two_arms(8)
    shared = learn_shared(comparison, block)
    whole, some = (rank_block(comparison, shared, block.take(slice(0, None, k))) for k in (1, 7))
    np.testing.assert_allclose(some.p_values, whole.p_values[::7], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("width", [0.0, 1.0])
def test_noise_with_values_too_low_to_measure_is_not_called_significant(width):
    rng = np.random.default_rng(4)
    cells = detected(rng, intensities(rng, 8, 6000), 19.5, width).T
    block, comparison = Block.of(cells, np.isnan(cells)), two_arms(8)
    tests = rank_block(comparison, learn_shared(comparison, block), block)
    p = tests.p_values[tests.censored > 0]
    assert 0.015 < np.mean(p < 0.05) < 0.065
    assert np.mean(p < 0.001) < 0.004


@pytest.mark.slow
def test_nor_is_it_under_weights_although_limits_cut_the_variances_short():
    rng = np.random.default_rng(1)
    cells = rng.normal(size=(80, 3000))
    cells[cells < rng.uniform(-1, 1, 3000)] = np.nan
    table = features(cells, y=1 * (np.arange(80) % 4 == 0), w=np.exp(rng.normal(size=80)))
    ranking = ranking_of(table, below_limit="g*", weights="w")
    assert ranking.found(0.05).empty
    assert (ranking.table["p_value"] < 0.05).mean() < 0.06
