"""What a long table does to save passes must not change its answer."""

import numpy as np
import pytest

from missel.likelihood import draws, em, warm_start
from missel.likelihood.covariates import margins
from missel.likelihood.estep import completions
from missel.likelihood.fit import refit_joint
from missel.likelihood.information import held
from missel.likelihood.rows import Rows
from missel.runtime import computing
from missel.studies.recovery import at_random, draw
from tests.samples import FAMILIES, fitted, mixed_table


def as_long(patch, rows_a_parameter):
    patch.setattr(held, "FEWEST_ROWS", 0)
    for module in (held, warm_start):
        patch.setattr(module, "ROWS_A_PARAMETER", rows_a_parameter)


def assert_alike(found, expected, tolerance):
    errors = np.sqrt(expected.estimates.covariance.diagonal())
    gaps = found.model.outcome.flat - expected.model.outcome.flat
    assert np.abs(gaps / errors).max() < 1e-5
    own = np.sqrt(found.estimates.covariance.diagonal())
    np.testing.assert_allclose(own, errors, rtol=tolerance)


@pytest.mark.parametrize("family", FAMILIES)
def test_newtons_steps_reach_the_same_maximum_in_fewer_passes(family, monkeypatch):
    table, passes, maximise = mixed_table(family, 3000), [], em.maximise

    def counted(objective, *rest):
        found = maximise(objective, *rest)
        passes.append(found.iterations)
        return found

    monkeypatch.setattr(em, "maximise", counted)
    expected, plain = fitted(table, family=family, distributions="normal")[1], passes[-1]
    as_long(monkeypatch, 3000 // expected.model.n_parameters)
    found = fitted(table, family=family, distributions="normal")[1]
    assert passes[-1] < plain
    assert found.objective.held is None
    assert_alike(found, expected, 1e-6)


@pytest.mark.parametrize(("share", "is_held"), [(0.08, True), (0.5, False)])
def test_a_refit_holds_the_block_only_where_that_moves_no_standard_error(
    share, is_held, monkeypatch
):
    table = draw(np.random.default_rng(0), 3000, 0.5, at_random(share), p=10).table
    plain, support = fitted(table, distributions="normal")[1], np.array([0, 1, 4, 9])
    expected = refit_joint(plain, support, plain.model.slopes)
    as_long(monkeypatch, 30)
    full = fitted(table, distributions="normal")[1]
    found = refit_joint(full, support, full.model.slopes)
    assert (full.bread.held.within_block(found.model) is not None) == is_held
    assert_alike(found, expected, 1e-5)


def test_a_part_that_lacks_a_rare_level_gives_no_start(monkeypatch):
    table = draw(np.random.default_rng(0), 2000, 0.5, at_random(0.1), p=10).table
    table["rare"] = np.isin(np.arange(2000), [table["y"].argmin(), table["y"].argmax()])
    design, fit = fitted(table, distributions="normal")
    as_long(monkeypatch, 10)
    assert fit.converged
    assert warm_start.warm_started(Rows(design), fit.model)[0].held is None


def test_a_long_tables_draws_follow_neither_the_order_of_rows_nor_the_threads(monkeypatch):
    table = draw(np.random.default_rng(0), 600, 0.5, at_random(0.1), p=10).table
    plain = fitted(table, distributions="normal")[1]
    for module in (completions, draws):
        monkeypatch.setattr(module, "MOST_CELLS", 0)
    monkeypatch.setattr(completions, "CHUNK_SIZE", 100)
    found = []
    for threads, step in ((1, 1), (2, -1)):
        with computing(threads):
            fit = fitted(table[::step], distributions="normal")[1]
            found.append(fit.objective.draw(fit.model, np.random.default_rng(0))[::step])
        assert_alike(fit, plain, 1e-6)
    np.testing.assert_allclose(*found, atol=1e-5)
    assert found[0][table.isna()].std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("power", [0.0, 0.1, 0.21, 1.0])
def test_a_long_column_departs_from_normal_as_its_sorted_cells_say(power, monkeypatch):
    z = np.random.default_rng(0).normal(size=30_000)
    cells = np.exp(power * z) if power else z
    found = margins.departs_from_normal(cells)
    monkeypatch.setattr(margins, "BINS", len(cells))
    assert found == margins.departs_from_normal(cells) == (power > 0.2)
