import numpy as np
import pytest
from sklearn.metrics import matthews_corrcoef

from missel.studies.gems_graphs import STUDIES, measure_precision, true_precision
from missel.studies.study import run_replicates


def test_the_models_are_as_the_paper_defines_them():
    rng = np.random.default_rng(1)
    assert np.linalg.inv(true_precision(1, 5, rng))[0] == pytest.approx(0.7 ** np.arange(5))
    assert true_precision(2, 6, rng)[0].tolist() == [1, 0.4, 0.2, 0.2, 0.1, 0]
    random = true_precision(3, 200, rng)
    assert np.linalg.cond(random) == pytest.approx(200)
    assert np.count_nonzero(random) / 200 - 1 == pytest.approx(5, abs=0.6)
    assert np.linalg.inv(true_precision(4, 6, rng))[0] == pytest.approx([1, 0.7, 0.49, 0, 0, 0])


@pytest.mark.parametrize(("mechanism", "lowest"), [("mar", 0), ("mnar", 2)])
def test_model_4_hides_each_third_column_where_its_cause_is_low(mechanism, lowest):
    values = STUDIES[f"gems-m4-{mechanism}-50"].draw(np.random.default_rng(1)).table.to_numpy()
    blocks = values.reshape(-1, 3)
    assert np.isnan(blocks).mean(axis=0) == pytest.approx([0, 0, 0.5], abs=0.05)
    assert blocks[~np.isnan(blocks[:, 2]), lowest].min() >= 0


def test_the_measures_equal_their_definitions():
    rng = np.random.default_rng(1)
    truth, estimate = true_precision(2, 12, rng), true_precision(3, 12, rng)
    pairs = np.triu_indices(12, 1)
    expected = matthews_corrcoef(truth[pairs] != 0, estimate[pairs] != 0)
    assert measure_precision(estimate, truth)["mcc"] == pytest.approx(expected)
    doubled = measure_precision(2 * np.eye(2) + 2, np.eye(2) + 1)
    assert doubled == pytest.approx({"tpr": 1, "ppv": 1, "mcc": 0, "kl": 2 - np.log(4), "norm": 3})


def test_every_arm_finds_most_edges_of_model_4():
    results = run_replicates(STUDIES["gems-m4-mcar-25"], [0])
    assert (results.query("measure == 'tpr'")["value"] > 0.9).tolist() == [True] * 4
