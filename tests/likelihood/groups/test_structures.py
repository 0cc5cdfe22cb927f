"""Random slopes, visits and nested groups."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import log_expit, logsumexp

import missel
from missel.design.folds import make_folds
from missel.design.prepare import build_design
from missel.inference.stability import draw_resample
from missel.options.analysis import Options
from missel.prediction.predictor import Predictor
from tests.likelihood.groups.test_fit import maximum_and_errors
from tests.samples import example

SLOPE = {"groups": "id", "random_slopes": "month"}
VISITS = {"groups": "id", "visits": "month"}
NESTED = {"groups": ["site", "id"]}


def growth(count=48, size=4):
    """Six sites, in each of which the labels start again. `id` counts through all."""
    rng, (patient, month) = np.random.default_rng(0), np.indices((count, size)).reshape(2, -1)
    site, (age, intercept, slope) = patient % 6, rng.normal(size=(3, count))[:, patient]
    y = age + intercept + (0.5 + 0.4 * age + 0.6 * slope) * month + rng.normal(size=6)[site]
    columns = {"site": site, "id": patient, "month": month, "age": age, "arm": patient // 6 % 2}
    return pd.DataFrame(columns | {"y": y + 0.7 * rng.normal(size=len(y))})


def matrix_of(fit, level="id"):
    pairs = fit.details["group_covariance"]
    own = pairs["covariance"][pairs["level"] == level].to_numpy()
    size = int(np.sqrt(2 * len(own)))
    upper = np.zeros((size, size))
    upper[np.triu_indices(size)] = own
    return upper + np.triu(upper, 1).T


def assert_agrees(fit, estimates, errors):
    assert np.abs((fit.coefficients["estimate"] - estimates) / errors).max() < 0.001
    np.testing.assert_allclose(fit.coefficients["std_error"], errors, rtol=0.001)


def test_a_slope_is_lmers_and_its_interval_the_t_test_of_the_childrens_slopes():
    table = example("nlme", "Orthodont")
    formula = "distance ~ age * Sex + (age | Subject)"  # As given to lmer, with REML = FALSE.
    fit = missel.fit_mle(table, formula=formula, reference={"Sex": "Female"})
    assert_agrees(fit, [17.37273, 0.47955, -1.0321, 0.30483], [1.18202, 0.0998, 1.53549, 0.12965])
    listed = fit.details["group_covariance"]["covariance"]
    np.testing.assert_allclose(listed, [4.556963, -0.198269, 0.0237595, 1.716236], rtol=0.001)
    slopes = table.groupby(["Sex", "Subject"]).apply(
        lambda own: np.polyfit(own["age"], own["distance"], 1)[0]
    )
    exact = stats.ttest_ind(slopes["Male"], slopes["Female"]).confidence_interval()
    assert fit.coefficients.iloc[3][["ci_low", "ci_high"]].tolist() == pytest.approx(
        exact, abs=1e-4
    )


def test_nested_intercepts_are_lmers():
    # lmer(pixel ~ day + (1 | Dog/Side), Pixel, REML = FALSE)
    fit = missel.fit_mle(example("nlme", "Pixel"), formula="pixel ~ day + (1 | Dog/Side)")
    assert_agrees(fit, [1089.52163, 0.30886], [8.72334, 0.3175])
    listed = fit.details["group_covariance"]["covariance"]
    np.testing.assert_allclose(listed, [219.5765, 568.9764, 230.428], rtol=0.001)


def test_visits_under_dropout_are_mmrms():
    # mmrm(bdi ~ bdi.pre + treatment * month + us(month | rownames)), on the long form of BtheB
    wide = example("HSAUR", "BtheB").rename(columns={f"bdi.{m}m": m for m in (2, 4, 6, 8)})
    wide = wide[["treatment", "bdi.pre", 2, 4, 6, 8]].reset_index(names="id")
    table = wide.melt(["id", "treatment", "bdi.pre"], var_name="month", value_name="bdi")
    formula = "bdi ~ bdi.pre + treatment * month + us(month | id)"
    fit = missel.fit_mle(table, formula=formula, reference={"treatment": "BtheB"})
    estimates, errors, df = np.array(
        [
            [1.20038, 0.59947, 3.95891, -1.13215, -1.83878, -2.95803, -0.45562, -1.34741, -2.90426],
            [2.05342, 0.07519, 1.70544, 1.20011, 1.25387, 1.30345, 1.71233, 1.77892, 1.87527],
            [99.349, 96.047, 94.25, 73.805, 63.515, 58.68, 73.566, 63.298, 59.289],
        ]
    )
    assert_agrees(fit, estimates, errors)
    own = fit.coefficients
    reach = (own["ci_high"] - own["estimate"]) / own["std_error"]
    np.testing.assert_allclose(reach, stats.t.ppf(0.975, df), rtol=1e-5)


def test_restricted_likelihood_of_nested_visits_is_that_of_the_whole_matrix():
    table = growth(24, 3)[["site", "id", "month", "age", "y"]].drop([2, 5, 7])
    fit = missel.fit_mle(table, "y", **NESTED, visits="month")
    x = np.column_stack([np.ones(len(table)), np.eye(3)[table["month"], 1:], table["age"]])
    same_site, same_patient = (np.equal.outer(*[table[c].to_numpy()] * 2) for c in ("site", "id"))

    def reml(entries):
        visits = np.zeros((3, 3))
        visits[np.triu_indices(3)] = entries[:6]
        visits = (visits + np.triu(visits, 1).T)[np.ix_(table["month"], table["month"])]
        covariance = visits * same_patient + entries[6] * same_site
        solved = np.linalg.solve(covariance, x).T
        mean = x @ np.linalg.solve(solved @ x, solved @ table["y"])
        value = stats.multivariate_normal.logpdf(table["y"], mean, covariance)
        return value - np.linalg.slogdet(solved @ x)[1] / 2

    step, _ = maximum_and_errors(reml, fit.details["group_covariance"]["covariance"].to_numpy())
    assert np.abs(step).max() < 0.005


def test_a_binary_outcomes_slopes_maximise_the_integral_over_a_grid():
    table = growth(40, 6)[["id", "month", "y"]]
    table["y"] = 1 * (table["y"] / 2 + np.random.default_rng(1).logistic(size=240) > 0.5)
    fit = missel.fit_mle(table, "y", **SLOPE)
    grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 21)] * 2)).reshape(2, -1, 1)
    signs, month = 2 * table["y"].to_numpy() - 1, table["month"].to_numpy()

    def log_likelihood(x):
        eta = x[0] + x[2] * grid[0] + (x[1] + x[3] * grid[0] + x[4] * grid[1]) * month
        groups = log_expit(signs * eta).reshape(-1, 40, 6).sum(axis=2)
        return logsumexp(groups + stats.norm.logpdf(grid).sum(axis=0) + np.log(0.25), axis=0).sum()

    root = np.linalg.cholesky(matrix_of(fit))[np.tril_indices(2)]
    step, errors = maximum_and_errors(log_likelihood, np.append(fit.coefficients["estimate"], root))
    assert np.abs(step).max() < 0.01
    np.testing.assert_allclose(fit.coefficients["std_error"], errors[:2], rtol=0.01)


@pytest.mark.parametrize("options", [{"groups": "id"}, SLOPE], ids=["intercept", "slope"])
def test_a_baseline_hole_is_the_same_in_its_product_with_time_and_blind_to_dropout(options):
    table = growth()[["id", "month", "age", "y"]]
    first = table["y"].groupby(table["id"]).transform("first")
    table["age"] = table["age"].mask(first > 1.2)
    table["y"] = table["y"].mask((first > 0) & (table["month"] == 3))
    attended = table.dropna(subset="y")
    fit = missel.fit_mle(attended, "y", **options, keep="age:month", distributions="normal")
    both = np.column_stack([table["y"].to_numpy().reshape(-1, 4), table["age"][::4]])
    seen, z = ~np.isnan(both), np.vander(np.arange(4), 2, increasing=True)
    patterns = [((seen == own).all(axis=1), own) for own in np.unique(seen, axis=0)]

    def log_likelihood(x):
        root, effect = np.zeros((2, 2)), z @ x[2:4]
        root[entries] = x[4:-3]
        loadings = x[-1] * np.append(effect, 1)
        covariance = np.outer(loadings, loadings)
        covariance[:4, :4] += z @ root @ root.T @ z.T + x[-3] ** 2 * np.eye(4)
        centred = both - np.append(z @ x[:2] + effect * x[-2], x[-2])
        parts = ((centred[rows][:, own], covariance[own][:, own]) for rows, own in patterns)
        return sum(stats.multivariate_normal.logpdf(own, cov=cov).sum() for own, cov in parts)

    entries = np.tril_indices(len(matrix_of(fit)))
    root = np.linalg.cholesky(matrix_of(fit))[entries]
    known = [*fit.coefficients["estimate"], *root, fit.dispersion**0.5]
    best = minimize(lambda x: -log_likelihood(np.append(known, x)), [0.0, 1.0])
    step, errors = maximum_and_errors(log_likelihood, np.append(known, best.x))
    assert np.abs(step).max() < 0.05
    np.testing.assert_allclose(fit.coefficients["std_error"], errors[:4], rtol=0.02)


def test_a_known_patient_or_site_gets_its_best_linear_prediction():
    table = growth().assign(id=lambda own: own["id"] // 6)[["site", "id", "month", "y"]]
    fit = missel.fit_mle(table, "y", **NESTED, random_slopes="month")
    new = pd.DataFrame({"site": [2, 2, 9, np.nan], "id": [3, 99, 3, 3], "month": 6.0})
    rows = pd.concat([table, new])
    z = np.column_stack([np.ones(len(rows)), rows["month"]])
    site, patient = (np.equal.outer(*[rows[c].to_numpy()] * 2) for c in ("site", "id"))
    covariance = (z @ matrix_of(fit) @ z.T * patient + matrix_of(fit, "site")) * site
    fixed, n = z @ fit.coefficients["estimate"], len(table)
    solved = np.linalg.solve(
        covariance[:n, :n] + fit.dispersion * np.eye(n), table["y"] - fixed[:n]
    )
    stored = Predictor.from_record(json.loads(json.dumps(fit.predictor.to_record())))
    np.testing.assert_allclose(stored.predict(new), fixed[n:] + covariance[n:, :n] @ solved, 1e-6)


def test_the_outcomes_of_dropouts_who_have_no_rows_tip_the_last_visit():
    table = growth(180, 2).drop(columns=["site", "age"])
    table["y"] += 1.2 * table["arm"] * table["month"]
    table = table[(table["id"] % 5 > 1) | (table["month"] == 0)]
    chosen = missel.select_variables(table, "y", **VISITS, keep="arm:month", sensitivity=True)
    found = chosen.tipping_points.set_index(["among", "term"]).loc[("arm = 1", "arm at month 1")]
    # Two fifths of the arm's last outcomes move, and the interval widens a little on the way.
    last = ["arm", "arm:month[1]"]
    reach = 1.98 * np.sqrt(chosen.covariance.loc[last, last].to_numpy().sum())
    room = (chosen.coefficients["estimate"][last].sum() - reach) / 0.4
    assert found["direction"] == "lower"
    assert 0.8 * room < found["in_units"] < room


@pytest.fixture(scope="module")
def trial():
    """A third of the patients miss the last visit, which has a blank row or none."""
    table = growth(60, 3).drop(columns=["site", "age"]).astype({"arm": str})
    blank = table.assign(y=table["y"].mask((table["month"] == 2) & (table["id"] % 3 == 0)))
    return [missel.fit_mle(own, "y", **VISITS, keep="arm:month") for own in (blank.dropna(), blank)]


def test_an_average_effect_is_the_mean_over_the_scheduled_visits(trial):
    assert [fit.details["groups"]["absent_visits"].item() for fit in trial] == [20, 0]
    for fit in trial:
        own = fit.coefficients["estimate"]
        mean = own.filter(regex="^arm[^:]*$").item() + own.filter(regex=":").sum() / 3
        assert fit.contrast("arm")["estimate"].item() == pytest.approx(mean)
        assert fit.marginal_effect("arm").loc["difference", "estimate"] == pytest.approx(mean)


def test_a_prediction_interval_has_the_variance_of_its_own_visit(trial):
    rows = pd.DataFrame({"arm": "0", "month": [0, 1, 2]})
    outer, inner = (trial[0].predict(rows, interval=kind) for kind in ("prediction", "confidence"))
    squares = [((own["ci_high"] - own["estimate"]) / 2) ** 2 for own in (outer, inner)]
    np.testing.assert_allclose(squares[0] - squares[1], matrix_of(trial[0]).diagonal(), rtol=0.03)


def test_a_fitted_patient_need_not_repeat_a_column_that_interacts_with_time(trial):
    stored = Predictor.from_record(json.loads(json.dumps(trial[0].predictor.to_record())))
    rows = growth(60, 3).astype({"arm": str})
    np.testing.assert_allclose(stored.predict(rows.assign(arm=None)), trial[0].predict(rows))


def test_the_inner_labels_may_be_a_predictor_too():
    # lmer(yield ~ nitro + Variety + (1 | Block/Variety), Oats, REML = FALSE)
    formula = "yield ~ nitro + Variety + (1 | Block/Variety)"
    fit = missel.fit_mle(example("nlme", "Oats"), formula=formula, family="gaussian")
    assert_agrees(fit, [82.4, 73.66667, 5.29167, -6.875], [7.39799, 6.7184, 6.46213, 6.46213])


def test_visits_are_in_the_order_of_their_numbers_or_else_of_their_attendance():
    table = growth().query("id >= 3 * month")
    for labels in (
        ["week -2", "week 4", "week 8", "week 12"],
        ["day 8", "week 2", "month 1", "end"],
    ):
        named = table.assign(month=np.array(labels)[table["month"]])
        grouping = build_design(named, Options.parse({"outcome": "y"} | VISITS)).grouping
        assert grouping.structure.names == labels
        assert grouping.cells[:, 0].tolist() == table["month"].tolist()


def test_cross_validation_scores_the_held_out_patients_under_their_slopes():
    table = growth(24)[["id", "month", "y"]].assign(fold=lambda own: own["id"] % 2)
    options = SLOPE | {"criterion": "cv", "fold_column": "fold"}
    chosen, expected = missel.select_variables(table, "y", **options), 0.0
    z = np.vander(np.arange(4), 2, increasing=True)
    for fold in (0, 1):
        fit = missel.fit_mle(table[table["fold"] != fold], "y", **SLOPE, exclude="fold")
        covariance = z @ matrix_of(fit) @ z.T + fit.dispersion * np.eye(4)
        held = table["y"][table["fold"] == fold].to_numpy().reshape(-1, 4)
        mean = z @ fit.coefficients["estimate"]
        expected -= 2 * stats.multivariate_normal.logpdf(held, mean, covariance).sum()
    assert chosen.criteria["cv"].min() == pytest.approx(expected, abs=0.2)


def test_labels_that_restart_are_warned_of_and_the_line_mends_them():
    table = growth().assign(site=lambda own: "s" + own["site"].astype(str))
    restarted = table.assign(id=table["id"] // 6)
    warnings = missel.fit_mle(restarted, "y", groups="id", exclude="site").warnings
    assert sum("`groups: [site, id]`" in warning for warning in warnings) == 1
    assert not any("restart" in text for text in missel.fit_mle(table, "y", **SLOPE).warnings)
    fits = [missel.fit_mle(own, "y", **NESTED).coefficients for own in (table, restarted)]
    pd.testing.assert_frame_equal(*fits)


def test_another_family_has_the_sandwich_of_the_outer_groups():
    table = growth().assign(y=lambda own: np.exp(own["y"] / 5))
    nested = missel.fit_mle(table, "y", family="gamma", **NESTED)
    sites = missel.fit_mle(table.drop(columns="id"), "y", family="gamma", clusters="site")
    pd.testing.assert_frame_equal(nested.coefficients, sites.coefficients)
    # Sites that are copies of each other have equal scores, which add up to zero.
    one = growth(12).assign(y=lambda own: 1 * (own["y"] > 1))[["id", "month", "y"]]
    copies = missel.fit_mle(pd.concat(one.assign(site=k) for k in range(5)), "y", **NESTED)
    assert copies.coefficients["std_error"].max() < 1e-3
    assert any("cluster-robust at that level" in note.message for note in copies.notes)


def test_folds_and_resamples_take_whole_sites():
    table, options = (
        growth(),
        Options.parse({"outcome": "y", "folds": 3, "criterion": "cv"} | NESTED),
    )
    design = build_design(table, options)
    assert pd.Series(make_folds(design, options)).groupby(table["site"]).nunique().max() == 1
    resample = draw_resample(design, np.random.default_rng(0))
    assert (resample.grouping.count, resample.grouping.outer.count) == (48, 6)
    assert table["site"].iloc[resample.rows].nunique() < 6


def test_a_singular_covariance_is_said():
    table = growth()[["id", "month"]]
    noise = np.random.default_rng(0).normal(size=48).repeat(4) * np.tile([1, -1, -1, 1], 48)
    fit = missel.fit_mle(table.assign(y=table["id"] % 7 + table["month"] + noise), "y", **SLOPE)
    assert fit.converged
    assert matrix_of(fit)[1, 1] == 0
    assert any("is singular" in note.message for note in fit.notes)


def where(condition, **cells):
    return lambda own: own.assign(
        **{k: own[k].mask(own.eval(condition), v) for k, v in cells.items()}
    )


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (None, {"random_slopes": "month"}, "needs 'groups'"),
        (None, SLOPE | VISITS, "takes no 'random_slopes'"),
        (None, SLOPE | {"random_slopes": "age"}, "'age' never varies within 'id'"),
        (None, SLOPE | {"exclude": "month"}, "'exclude' and 'random_slopes'"),
        (where("y < 0.1", y=0.1), SLOPE | {"family": "gamma"}, "has no random effects"),
        (where("index == 5", month=np.nan), SLOPE, "row 6 has none"),
        (lambda own: own.head(20).drop(columns="site"), SLOPE, "needs at least 6"),
        (lambda own: own.query("month < 2"), SLOPE, "more than 2 rows"),
        (where("month == 3", y=np.nan), VISITS, "Nobody has an outcome at 'month' 3"),
        (where("month == 3 and id > 4", y=np.nan), VISITS, "known for 5 groups"),
        (where("index == 5", month=2), VISITS, "'id' 1 has two outcomes at 'month' 2, in row 6"),
        (where("index == 5", month=np.nan), VISITS, "row 6, is missing"),
        (where("month == 1 + id % 2", y=np.nan), VISITS, "both at 'month' 1 and at 2"),
        (where("month == 0", y=0.0), VISITS, "singular: .* 'month' 0 exactly"),
        (lambda own: own.assign(y=own["y"] > 0), VISITS, "needs a Gaussian outcome"),
        (lambda own: own.assign(month=own["y"]), VISITS | {"exclude": "month"}, "2 to 20"),
        (None, {"groups": ["id", "site"]}, "the outer column comes first"),
        (None, {"groups": ["arm", "id"]}, "under 'keep' too"),
        (None, {"groups": ["arm", "site", "id"]}, "or two that are nested"),
        (lambda own: own.assign(x=own["site"].where(own["site"] > 0)), NESTED, "a whole 'site'"),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_what_cannot_be_fitted_is_refused_with_the_cause(change, options, cause):
    with pytest.raises(missel.InputError, match=cause):
        missel.fit_mle(change(growth()) if change else growth(), "y", **options)
