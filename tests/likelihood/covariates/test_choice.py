import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit, softmax
from sklearn.mixture import GaussianMixture

import missel
from missel.likelihood.covariates.pilot import Cells, Pilot
from missel.solvers.conditional import Holes
from tests.samples import fitted, outcome_of

CENTRES = np.array([[-3.0, 1.0], [-1.0, -1.0], [1.0, 1.2], [3.0, -1.0]])


def tables(shape, family="gaussian", n=600):
    """Before and after holes that depend on the outcome. `age` is complete."""
    rng = np.random.default_rng(3)
    age, noise = rng.normal(size=n), rng.normal(size=(n, 2))
    x = {
        "clusters": lambda: CENTRES[rng.integers(4, size=n)] + 0.3 * noise,
        "curve": lambda: np.column_stack([age**2 - 1, age]) + 0.5 * noise,
        "straight": lambda: 0.2 * noise + rng.choice([-1, 1], n)[:, None],
    }[shape]()
    whole = pd.DataFrame({"age": age, "a": x[:, 0], "b": x[:, 1]})
    whole["y"] = outcome_of(rng, family, 0.4 * age + 0.5 * x[:, 0] - 0.8 * x[:, 1])
    chance = np.outer(expit(-1.5 + 1.4 * (whole["y"] > 0) + 0.5 * age), [0, 1, 1, 0])
    return whole, whole.mask(rng.random(whole.shape) < chance)


def test_a_pilot_without_holes_is_scikit_learns_tied_mixture():
    x = tables("clusters")[0][["a", "b"]].to_numpy()
    cells = Cells(x, 0 * x, Holes.of(np.isnan(x)), x[:, :0], np.ones(len(x)))
    pilot = Pilot.of(cells).split(cells, 4, np.ones((len(x), 1)))
    theirs = GaussianMixture(4, covariance_type="tied", means_init=CENTRES, tol=1e-9).fit(x)
    assert pilot.log_likelihood == pytest.approx(len(x) * theirs.score(x), abs=0.01)


def test_the_likelihood_with_classes_is_that_of_a_mixture_of_normal_laws():
    design, fit = fitted(tables("clusters")[1])
    model, block = fit.model, fit.model.block
    assert model.classes.count == 4
    assert model.copula is None
    x, slopes = design.matrix(), model.slopes[block.responses]
    across = block.covariance @ slopes
    variance = across @ slopes + model.outcome.dispersion
    covariance = np.block([[block.covariance, across[:, None]], [across, variance]])
    chances = softmax(x[:, model.classes.predictors] @ model.classes.coefficients.T, axis=1)
    total = 0.0
    for row, cells in enumerate(np.column_stack([design.values[:, block.columns], design.y])):
        seen, known = ~np.isnan(cells), np.tile(x[row, :2], (4, 1))
        means = np.hstack([known, model.classes.column.coding]) @ block.coefficients
        means = np.column_stack([means, known @ model.slopes[:2] + means @ slopes])
        law = stats.multivariate_normal(cells[seen], covariance[np.ix_(seen, seen)])
        total += np.log(chances[row] @ law.pdf(means[:, seen, None][:, :, 0]))
    assert fit.value == pytest.approx(total)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize(
    ("shape", "said"), [("clusters", "4 latent classes"), ("curve", "curves in 'age'")]
)
def test_curves_and_clusters_keep_the_slopes_of_the_complete_table(shape, said, family):
    whole, holed = tables(shape, family)
    fit = missel.fit_mle(holed, "y")
    assert any(said in note.message for note in fit.notes)
    assert not fit.warnings
    law = sm.families.Gaussian() if family == "gaussian" else sm.families.Binomial()
    before = sm.GLM(whole["y"], sm.add_constant(whole[["age", "a", "b"]]), law).fit().params
    found = fit.coefficients.drop(index="intercept")
    assert ((found["estimate"] - before[found.index]).abs() < 1.5 * found["std_error"]).all()


def test_ranks_are_not_taken_where_they_would_bend_a_straight_relation():
    _, fit = fitted(tables("straight")[1])
    assert not fit.model.margins
    assert fitted(tables("straight")[1], distributions="flexible")[1].model.margins


@pytest.mark.parametrize(
    ("shape", "rows", "lacking", "means"),
    [
        ("curve", {"age": [-1.5, 0.0, 1.5], "b": [-1.5, 0.0, 1.5]}, "a", [1.25, -1.0, 1.25]),
        ("clusters", {"age": 0.0, "a": CENTRES[:, 0]}, "b", CENTRES[:, 1]),
    ],
)
def test_a_new_rows_hole_follows_the_curve_or_the_cluster(shape, rows, lacking, means):
    fit, rows = missel.fit_mle(tables(shape)[1], "y"), pd.DataFrame(rows)
    holed, filled = (fit.predict(rows.assign(**{lacking: own})) for own in (np.nan, means))
    np.testing.assert_allclose(holed, filled, atol=0.15)


def test_imputations_keep_to_the_clusters():
    holed = tables("clusters")[1]
    drawn = missel.draw_imputations(holed, "y", count=2).query("`.imp` > 0")
    gaps = np.linalg.norm(drawn[["a", "b"]].to_numpy()[:, None] - CENTRES, axis=2).min(axis=1)
    assert np.mean(gaps > 1.2) < 0.005
