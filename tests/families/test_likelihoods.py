"""The families beyond the first three, against R and against a likelihood written out by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, softmax

import missel
from missel.families import family_of
from missel.prediction.predictor import Predictor
from tests.samples import example

FAMILIES = ("negative-binomial", "gamma", "ordinal", "multinomial")
POVERTY = ["Too Little", "About Right", "Too Much"]
FROM_R = {
    # polr(factor(poverty, POVERTY) ~ degree + age + gender, WVS[1:1500, ], Hess = TRUE)
    "ordinal": {
        "degree[yes]": (0.1557205, 0.11119),
        "age": (0.01450627, 0.0027179),
        "gender[male]": (0.1887461, 0.096),
        "Too Little|About Right": (0.4636255, 0.15198),
        "About Right|Too Much": (1.637639, 0.15762),
    },
    # glm.nb(Days ~ Eth + Sex + Lrn, quine)
    "negative-binomial": {
        "intercept": (2.925024, 0.15658),
        "Eth[N]": (-0.5669485, 0.15877),
        "Sex[M]": (0.2224759, 0.16116),
        "Lrn[SL]": (0.06883869, 0.16207),
    },
    # glm(Ozone ~ Wind + Temp, Gamma("log"), airquality)
    "gamma": {
        "intercept": (0.2955575, 0.55032),
        "Wind": (-0.0596397, 0.01548),
        "Temp": (0.04940711, 0.0058342),
    },
    # multinom(vote ~ sex + statusquo, Chile, Hess = TRUE, reltol = 1e-14)
    "multinomial": {
        "N: intercept": (0.1099055, 0.14355),
        "N: sex[M]": (0.6982226, 0.17276),
        "N: statusquo": (-1.76454, 0.1285),
        "U: intercept": (1.290475, 0.11435),
        "U: sex[M]": (-0.2919681, 0.17165),
        "U: statusquo": (0.3356656, 0.10356),
        "Y: intercept": (0.7772856, 0.12897),
        "Y: sex[M]": (-0.1140751, 0.17944),
        "Y: statusquo": (1.894824, 0.11812),
    },
}


def like_r(family, table, outcome, predictors, **options):
    table = table[[outcome, *predictors]].dropna()
    fit = missel.fit_mle(table, outcome, family=family, standard_errors="model", **options)
    estimates, errors = np.array(list(FROM_R[family].values())).T
    assert list(fit.coefficients.index) == list(FROM_R[family])
    np.testing.assert_allclose(fit.coefficients["estimate"] / errors, estimates / errors, atol=1e-3)
    return fit, errors


def test_an_ordinal_fit_is_polrs():
    table, levels = example("carData", "WVS")[:1500], {"poverty": POVERTY}
    fit, errors = like_r("ordinal", table, "poverty", ["degree", "age", "gender"], levels=levels)
    np.testing.assert_allclose(fit.coefficients["std_error"], errors, rtol=1e-3)
    assert fit.log_likelihood == pytest.approx(-1609.673, abs=1e-3)


def test_a_multinomial_fit_is_multinoms():
    fit, errors = like_r("multinomial", example("carData", "Chile"), "vote", ["sex", "statusquo"])
    np.testing.assert_allclose(fit.coefficients["std_error"], errors, rtol=1e-3)
    assert fit.log_likelihood == pytest.approx(-2161.285, abs=1e-3)


def test_a_negative_binomial_fit_is_glm_nbs():
    fit, _ = like_r("negative-binomial", example("MASS", "quine"), "Days", ["Eth", "Sex", "Lrn"])
    assert 1 / fit.dispersion == pytest.approx(1.173196, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(-552.3374, abs=1e-3)


def test_a_gamma_fit_is_glms():
    fit, _ = like_r("gamma", example("datasets", "airquality"), "Ozone", ["Wind", "Temp"])
    assert 1 / fit.dispersion == pytest.approx(3.82876, rel=1e-5)  # MASS::gamma.shape


@pytest.mark.parametrize("shape", [0.3, 29.0, 31.0, 2000.0])
@pytest.mark.parametrize("family", ["negative-binomial", "gamma"])
def test_the_density_is_scipys_on_both_sides_of_stirlings_series(family, shape):
    model, y, own = family_of(family), np.array([1.0, 7, 60]), -np.log([shape])
    eta = np.log(y) + 0.1

    def reference(log_shape):
        return np.log(density(family, y, (0, 0, 1), [log_shape], 0, eta))

    np.testing.assert_allclose(model.log_density(y, eta, own), reference(-own[0]), atol=2e-6)
    slope = (reference(-own[0] - 1e-4) - reference(-own[0] + 1e-4)) / 2e-4
    np.testing.assert_allclose(model.own_slopes(y, eta, own)[0], slope, atol=2e-6)


def chances(family, b, own, z, x):
    """Each level's, along the first axis. `b` and `own` are as the coefficient table has them."""
    if family == "ordinal":
        below = [expit(cut - b[0] * z - b[1] * x) for cut in b[2:]]
        return np.diff([0 * below[0], *below, 1 + 0 * below[0]], axis=0)
    logits = [a + on_z * z + on_x * x for a, on_z, on_x in np.reshape(b, (-1, 3))]
    return softmax([0 * logits[0], *logits], axis=0)


def density(family, y, b, own, z, x):
    if family in ("ordinal", "multinomial"):
        found = chances(family, b, own, z, x)
        return found[y[:, 0].astype(int), np.arange(len(y))]
    mean, shape = np.exp(b[0] + b[1] * z + b[2] * x), np.exp(own[0])
    if family == "gamma":
        return stats.gamma.pdf(y, shape, scale=mean / shape)
    return stats.nbinom.pmf(y, shape, shape / (shape + mean))


def holed(family, n=150, seed=0):
    """`z` is binary and `x` normal. Both have holes, more of them for a high outcome."""
    rng = np.random.default_rng(seed)
    z = 1.0 * (rng.random(n) < 0.4)
    x = 0.5 * z + rng.standard_normal(n)
    eta, own = 0.5 - 0.7 * z + 0.8 * x, np.log([0.5, 1.5] if family == "ordinal" else [0.5])
    y = family_of(family).draw(
        rng, np.array([eta, z - x / 2]) if family == "multinomial" else eta, own
    )
    missing = rng.random((n, 2)) < 0.15 + 0.25 * (y > np.median(y))[:, None]
    return pd.DataFrame({"z": z, "x": x}).mask(missing).assign(y=y)


def by_hand(family, table, size):
    """Minus the log-likelihood. `x` is summed over a grid."""
    y, z, x = (table[name].to_numpy()[:, None] for name in "yzx")
    grid, lacks = np.linspace(-6, 6, 41), np.isnan(x)
    points, widths = np.where(lacks, grid, x), np.where(lacks, grid[1] - grid[0], 1 / len(grid))

    def loss(p):
        b, own, (logit, mean, slope, log_sd) = p[:size], p[size:-4], p[-4:]
        total = 0.0
        for level in (0, 1):
            prior = expit(logit if level else -logit) * (z != 1 - level) * widths
            prior = prior * np.exp(-(((points - mean - slope * level) / np.exp(log_sd)) ** 2) / 2)
            total += (prior * density(family, y, b, own, level, points)).sum(axis=1)
        return -np.log(total / np.exp(log_sd) / np.sqrt(2 * np.pi)).sum()

    return loss


@pytest.mark.parametrize("family", FAMILIES)
def test_with_holes_the_fit_maximises_the_observed_likelihood(family):
    table = holed(family)
    options = {"family": family, "distributions": "normal", "standard_errors": "model"}
    fit = missel.fit_mle(table, "y", **options)
    found, size = fit.coefficients, len(fit.coefficients)
    own = [] if fit.dispersion == 1 else [-np.log(fit.dispersion)]
    loss = by_hand(family, table, size)
    best = minimize(loss, [*found["estimate"], *own, -0.4, 0, 0.5, 0], options={"gtol": 1e-3})
    steps = 1e-3 * np.eye(len(best.x))
    ahead = np.array([loss(best.x + step) + loss(best.x - step) for step in steps]) - 2 * best.fun
    both = np.array([[loss(best.x + a + b) + loss(best.x - a - b) for a in steps] for b in steps])
    hessian = (both - 2 * best.fun - ahead - ahead[:, None]) / 2e-6
    errors = np.sqrt(np.linalg.inv(hessian).diagonal()[:size])
    np.testing.assert_allclose(found["estimate"] / errors, best.x[:size] / errors, atol=3e-3)
    np.testing.assert_allclose(found["std_error"], errors, rtol=2e-3)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=5e-3)


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
@pytest.mark.parametrize("method", ["one-step", "penalized-em", "impute"])
def test_a_stored_model_predicts_the_chances_of_its_table(family, method):
    quick = {"imputations": 3} if method == "impute" else {}
    options = {"family": family, "method": method, "keep": ["z", "x"], "sensitivity": False}
    table = holed(family).assign(noise=np.cos(np.arange(150)))
    chosen = missel.select_variables(table, "y", **options, **quick)
    assert chosen.selected == ["z", "x"]
    stored = Predictor.from_record(json.loads(json.dumps(chosen.predictor.to_record())))
    found, whole = stored.predict(table), table.dropna()
    b = chosen.coefficients["estimate"].to_numpy()
    np.testing.assert_allclose(found.loc[whole.index].T, chances(family, b, (), whole.z, whole.x))
    np.testing.assert_allclose(found.sum(axis=1), 1)
    assert list(found.columns) == [f"{level:.0f}" for level in np.unique(table["y"])]
    shares = table["y"].value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(found.mean(), shares, atol=0.03)


@pytest.mark.parametrize("family", FAMILIES)
def test_penalised_em_and_imputation_reach_the_mle_when_nothing_is_penalised_or_missing(family):
    table = holed(family).dropna()
    options = {"family": family, "keep": ["z", "x"]}
    mle = missel.fit_mle(table, "y", family=family, standard_errors="model").coefficients
    for more in ({"method": "impute"}, {"method": "penalized-em", "standard_errors": "model"}):
        found = missel.select_variables(table, "y", **options, **more).coefficients
        np.testing.assert_allclose(found.iloc[:, :2], mle.iloc[:, :2], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_whole_weights_act_as_copies_of_rows(family):
    table, times = holed(family, 100), 1 + np.arange(100) % 3
    options = {"family": family, "distributions": "normal"}
    weighted = missel.fit_mle(table.assign(w=times), "y", weights="w", **options).coefficients
    copies = table.loc[table.index.repeat(times)].assign(row=np.arange(100).repeat(times))
    copied = missel.fit_mle(copies, "y", clusters="row", **options).coefficients
    np.testing.assert_allclose(weighted.iloc[:, :2], copied.iloc[:, :2], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_wide_table_is_screened_to_the_column_that_matters(family):
    table = holed(family, 350, seed=1)
    noise = pd.DataFrame(np.random.default_rng(2).standard_normal((350, 300))).add_prefix("n")
    options = {"family": family, "screen_size": 8, "sensitivity": False}
    chosen = missel.select_variables(table.join(noise), "y", **options)
    assert "x" in chosen.selected
    assert set(chosen.selected) <= {"x", "z"}
    assert chosen.screening["stage"].str.startswith("screening").sum() == 302 - 8


@pytest.mark.parametrize("family", ["negative-binomial", "gamma", "ordinal"])
def test_the_values_that_stand_for_a_missing_outcome_hold_all_its_probability(family):
    model, eta = family_of(family), np.array([-1.0, 1.0, 4.0])
    for own in np.log([[0.05], [0.8]]):
        values, log_weights = model.outcomes(eta, np.full(3, 0.3), own)
        masses = np.exp(model.log_density(values, eta[:, None], own) + log_weights)
        np.testing.assert_allclose(masses.sum(axis=1), 1, atol=0.02)
