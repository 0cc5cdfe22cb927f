import numpy as np
import pytest

from missel.studies.study import run_replicates
from missel.studies.xu_mixtures import STUDIES, Setting


@pytest.mark.parametrize(("family", "variance"), [("gaussian", 1.64), ("poisson", 3.24)])
def test_a_sample_has_its_mixtures_moments(family, variance):
    sample = Setting(family, 100_000, (1, 3), (1, 4)).draw(np.random.default_rng(0))
    assert sample.truth == 2
    assert sample.table["y"].agg(["mean", "var"]).tolist() == pytest.approx([2.6, variance], 0.02)


def test_every_arm_finds_two_poisson_components():
    results = run_replicates(STUDIES["xu-mixture-poisson-3-n300"], [0])
    assert results.query("measure == 'true_order'")["value"].tolist() == [1, 1, 1]
