import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, logsumexp

import missel
from missel.design.prepare import build_design
from missel.likelihood.estep.completions import COARSE
from missel.likelihood.groups.estep import grouped_posterior
from missel.likelihood.groups.levels import split_levels
from missel.likelihood.groups.score import evaluate_grouped
from missel.likelihood.groups.start import start_groups
from missel.options.analysis import Options
from tests.samples import example, grouped_table

# The estimates, their standard errors, and the intercept's variance.
LME4 = {
    # lmer(Reaction ~ Days + (1 | Subject), sleepstudy, REML = FALSE)
    ("lme4", "sleepstudy", "Reaction", "Days", "Subject", "gaussian"): (
        [251.40510, 10.46729], [9.5061852, 0.8017354], 1296.87005,
    ),
    # glmer(y ~ trt + week + (1 | ID), bacteria, binomial, nAGQ = 25)
    ("MASS", "bacteria", "y", "trt week", "ID", "binomial"): (
        [3.1656090, -1.3245375, -0.8048888, -0.1455305],
        [0.62870130, 0.65733760, 0.66744437, 0.05135591], 1.445494,
    ),
    # glmer(y ~ trt + lbase + lage + V4 + (1 | subject), epil, poisson, nAGQ = 25)
    ("MASS", "epil", "y", "trt lbase lage V4", "subject", "poisson"): (
        [1.8313556, -0.3153470, 1.0272578, 0.3317972, -0.1597714],
        [0.10817909, 0.15111683, 0.10150987, 0.34401522, 0.05458374], 0.26768407,
    ),
}  # fmt: skip


def variance_of(fit):
    return fit.details["groups"]["variance"][0]


def maximum_and_errors(log_likelihood, at, step=1e-3):
    """Newton's step from a point in standard errors, and those errors, by finite differences."""
    units = step * np.eye(len(at))

    def gradient(x):
        return np.array([log_likelihood(x + e) - log_likelihood(x - e) for e in units]) / (2 * step)

    hessian = np.array([gradient(at + e) - gradient(at - e) for e in units]) / (2 * step)
    covariance = np.linalg.inv(-hessian)
    errors = np.sqrt(covariance.diagonal())
    return covariance @ gradient(at) / errors, errors


@pytest.mark.parametrize("case", LME4, ids=lambda case: case[-1])
def test_without_holes_the_fit_is_lme4s(case):
    package, name, outcome, predictors, groups, family = case
    reference = {"trt": "placebo"} if "trt" in predictors else {}
    options = {"predictors": predictors.split(), "groups": groups, "reference": reference}
    fit = missel.fit_mle(example(package, name), outcome, family=family, **options)
    estimates, errors, variance = LME4[case]
    assert np.abs((fit.coefficients["estimate"] - estimates) / errors).max() < 0.002
    np.testing.assert_allclose(fit.coefficients["std_error"], errors, rtol=0.002)
    assert variance_of(fit) == pytest.approx(variance, rel=0.002)


@pytest.mark.parametrize("family", ["ordinal", "negative-binomial"])
def test_the_other_families_maximise_the_integral_over_a_grid(family):
    table, rng = grouped_table(30, 4)[["dose", "patient", "y"]], np.random.default_rng(1)
    ordinal, grid = family == "ordinal", np.linspace(-6, 6, 61)[:, None]
    counts = rng.poisson(np.exp(table["y"] / 2) * rng.gamma(2, 0.5, 120))
    y = np.digitize(table["y"], [-0.7, 0.9]) if ordinal else counts
    fit = missel.fit_mle(table.assign(y=y), "y", groups="patient", family=family)

    def log_likelihood(x):
        eta = x[0] * table["dose"].to_numpy() + x[3] * grid
        if ordinal:
            cuts = np.array([-np.inf, x[1], x[2], np.inf])
            rows = np.log(expit(cuts[y + 1] - eta) - expit(cuts[y] - eta))
        else:
            rows = stats.nbinom.logpmf(y, 1 / x[2], 1 / (1 + x[2] * np.exp(x[1] + eta)))
        groups = rows.reshape(61, 30, 4).sum(axis=2) + stats.norm.logpdf(grid) + np.log(0.2)
        return logsumexp(groups, axis=0).sum()

    found = fit.coefficients.loc[["dose", "0|1", "1|2"] if ordinal else ["dose", "intercept"]]
    at = np.array([*found["estimate"], *[fit.dispersion] * (not ordinal), variance_of(fit) ** 0.5])
    step, errors = maximum_and_errors(log_likelihood, at)
    assert fit.log_likelihood == pytest.approx(log_likelihood(at), abs=0.01)
    assert np.abs(step).max() < 0.005
    np.testing.assert_allclose(found["std_error"], errors[: len(found)], rtol=0.005)


def test_a_group_level_column_has_one_hole_a_group():
    table = grouped_table(40, 3)[["age", "patient", "y"]]
    lacking = table["y"].groupby(table["patient"]).transform("mean") > 0.8
    table["age"] = table["age"].mask(lacking)
    fit = missel.fit_mle(
        table.assign(age=table["age"].mask(table.index % 3 > 0)), "y", groups="patient"
    )
    both = np.column_stack([table["y"].to_numpy().reshape(40, 3), table["age"][::3]])
    seen = ~np.isnan(both[:, 3])

    def log_likelihood(x):
        intercept, slope, between, within, mean, deviation = x
        loadings = deviation * np.array([slope] * 3 + [1])
        covariance = np.outer(loadings, loadings)
        covariance[:3, :3] += between**2 + within**2 * np.eye(3)
        centred = both - [*[intercept + slope * mean] * 3, mean]
        parts = (centred[seen], covariance), (centred[~seen, :3], covariance[:3, :3])
        return sum(stats.multivariate_normal.logpdf(z, cov=own).sum() for z, own in parts)

    known = [*fit.coefficients["estimate"], variance_of(fit) ** 0.5, fit.dispersion**0.5]
    best = minimize(lambda x: -log_likelihood([*known, *x]), [0.0, 1.0])
    step, errors = maximum_and_errors(log_likelihood, np.array([*known, *best.x]))
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert np.abs(step).max() < 0.01
    np.testing.assert_allclose(fit.coefficients["std_error"], errors[:2], rtol=0.01)


@pytest.mark.parametrize(
    ("binary", "options", "n_nodes"),
    [
        (True, {}, 33),
        (True, {"random_slopes": "visit", "interactions": [["treated", "visit"]]}, 15),
        (False, {"groups": ["site", "patient"], "visits": "visit", "keep": "age:visit"}, 5),
    ],
    ids=["intercept", "slopes", "nested visits"],
)
def test_the_score_is_the_gradient_with_every_kind_of_hole(binary, options, n_nodes):
    table = grouped_table(30, 4, share=0.2).drop(columns="noise")
    table = table.assign(visit=table.index % 4, site=table.index // 20)
    given = {"outcome": "y", "groups": "patient", "distributions": "normal"}
    options = Options.parse(given | {"exclude": "site"} | options)
    design = build_design(table.assign(y=1.0 * (table["y"] > 0)) if binary else table, options)
    (groups, start), rng = start_groups(design, "normal"), np.random.default_rng(0)
    nest = groups.redrawn(start, (0,), COARSE).nest

    def at(model):
        return evaluate_grouped(grouped_posterior(nest, model, n_nodes))

    sizes = np.where(np.arange(len(start.parameters)) < start.outcome.size, 0.3, 0.05)
    model = start.moved(sizes * rng.standard_normal(len(sizes)))
    score = at(model).score
    for direction in 1e-4 * rng.standard_normal((3, len(score))):
        up, down = (at(model.moved(sign * direction)).objective for sign in (1, -1))
        assert score @ direction == pytest.approx((up - down) / 2, rel=2e-4)


def test_a_row_level_column_borrows_from_its_group():
    table, rng = grouped_table(40, 4)[["patient", "y"]], np.random.default_rng(2)
    level = rng.normal(size=40).repeat(4) + 0.1 * rng.normal(size=160)
    holes = table.index % 7 == 0
    copies = missel.draw_imputations(
        table.assign(x=level).mask(np.outer(holes, [0, 0, 1]) > 0), "y", 1, groups="patient"
    )
    assert np.std((copies["x"].to_numpy()[160:] - level)[holes]) < 0.25


def test_the_interval_of_a_cluster_trial_is_the_t_test_of_its_means():
    table = grouped_table(8, 10)[["treated", "patient", "y"]]
    own = missel.fit_mle(table, "y", groups="patient").coefficients.loc["treated"]
    means = table.groupby("patient").mean()
    exact = stats.ttest_ind(*(means["y"][means["treated"] == arm] for arm in (1, 0)))
    assert own["p_value"] == pytest.approx(exact.pvalue, rel=1e-3)
    assert [own["ci_low"], own["ci_high"]] == pytest.approx(exact.confidence_interval(), rel=1e-3)


def test_different_slopes_are_warned_of_and_the_sandwich_allows_for_them():
    table = example("lme4", "sleepstudy")
    (warning,) = missel.fit_mle(table, "Reaction", groups="Subject").warnings
    assert '`random_slopes: ["Days"]`' in warning
    robust = missel.fit_mle(table, "Reaction", groups="Subject", standard_errors="robust")
    slopes = [np.polyfit(own["Days"], own["Reaction"], 1)[0] for _, own in table.groupby("Subject")]
    error = np.std(slopes) / np.sqrt(18)
    assert robust.coefficients.loc["Days", "std_error"] == pytest.approx(error, rel=1e-3)


def test_a_variance_of_zero_gives_least_squares():
    table = grouped_table(20, 4)[["patient"]].assign(x=np.tile([-3, -1, 1, 3.0], 20))
    noise = pd.Series(np.random.default_rng(0).normal(size=80))
    table["y"] = table["x"] + noise - noise.groupby(table["patient"]).transform("mean")
    fit = missel.fit_mle(table, "y", groups="patient")
    assert (fit.converged, variance_of(fit), fit.warnings) == (True, 0, [])
    expected = np.polyfit(table["x"], table["y"], 1)[::-1]
    np.testing.assert_allclose(fit.coefficients["estimate"], expected, atol=1e-6)


def test_lone_rows_beside_one_very_large_group():
    rng, sizes = np.random.default_rng(0), [1] * 20 + [400]
    group = np.arange(21).repeat(sizes)
    table = pd.DataFrame({"x": rng.normal(size=420), "g": group})
    table["y"] = table["x"] + 2 * rng.normal(size=21)[group] + rng.normal(size=420)
    fit = missel.fit_mle(table, "y", groups="g")
    covariance = fit.dispersion * np.eye(420) + variance_of(fit) * (group[:, None] == group)
    x = np.column_stack([np.ones(420), table["x"]])
    weighted = np.linalg.solve(covariance, x).T
    slopes = np.linalg.solve(weighted @ x, weighted @ table["y"])
    np.testing.assert_allclose(fit.coefficients["estimate"], slopes, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({"patient": np.arange(80) % 4}, {}, "has 4 groups"),
        ({"patient": np.arange(80)}, {}, "more than one row"),
        ({"patient": [np.nan, *np.arange(79) // 4]}, {}, "group in column 'patient', row 1"),
        ({"y": np.arange(80) // 4 % 7.0}, {}, "never varies within 'patient'"),
        ({"w": 1.0}, {"weights": "w"}, "under 'clusters' alone"),
        ({}, {"keep": "patient"}, "'groups' and 'keep' both name"),
    ],
)
def test_groups_that_cannot_be_fitted_are_refused_with_the_cause(change, options, cause):
    with pytest.raises(missel.InputError, match=cause):
        missel.fit_mle(grouped_table(20, 4).assign(**change), "y", groups="patient", **options)


def test_a_family_without_a_random_intercept_gets_the_sandwich_of_clusters():
    table = grouped_table(25, 4)
    table["y"] = np.exp(table["y"] / 3)
    grouped, clustered = (
        missel.fit_mle(table, "y", family="gamma", **{role: "patient"})
        for role in ("groups", "clusters")
    )
    pd.testing.assert_frame_equal(grouped.coefficients, clustered.coefficients)
    assert any("has no random intercept" in note.message for note in grouped.notes)


def test_a_groups_hole_in_a_product_is_not_modelled_given_a_copy_of_itself():
    """The group's effect on `dose` is best predicted by `age`, and would then give it away."""
    rng, patient = np.random.default_rng(0), np.arange(400) // 4
    age = rng.normal(size=100)[patient]
    dose = 0.5 * age + rng.normal(size=400)
    table = pd.DataFrame({"patient": patient, "y": age * dose + rng.normal(size=400)})
    table["age"] = np.where(patient % 5 == 0, np.nan, age)
    table["dose"] = np.where(rng.random(400) < 0.2, np.nan, dose)
    options = Options.parse(
        {"outcome": "y", "groups": "patient", "interactions": [["age", "dose"]]}
    )
    rows = split_levels(build_design(table, options), "normal")[0].design
    cells = pd.DataFrame(rows.values, columns=rows.names[: len(rows.columns)])
    # Three other doses have a correlation of 0.65 with age.
    assert cells["age"].corr(cells["group mean of dose"]) == pytest.approx(0.6, abs=0.12)


@pytest.mark.parametrize("seen", [True, False], ids=["age known", "age never seen"])
def test_a_blank_group_level_cell_does_not_hide_a_change_in_another(seen):
    table = grouped_table(40, 4)
    table.loc[table["patient"] == 0, "age"] *= 1.0 if seen else np.nan
    fit = missel.fit_mle(table, "y", groups="patient")
    row = table.iloc[[0]].assign(age=np.nan)
    low, high = (fit.predict(row.assign(treated=value)).item() for value in (0.0, 1.0))
    effect = fit.coefficients["estimate"].filter(like="treated").item()
    assert high - low == pytest.approx(effect)
    assert low == pytest.approx(fit.predict(table.iloc[[0]]).item())
