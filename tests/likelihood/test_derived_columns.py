import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp

import missel

RULES = {
    "threshold": ({"threshold": "b", "at_least": 10.4}, lambda a, b: 1.0 * (b >= 10.4)),
    "ratio": ({"ratio": ["a", "b"], "scale": 50, "power": 2}, lambda a, b: 50 * a / b**2),
}
BODY = {
    "bmi": {"ratio": ["weight", "height"], "scale": 1e4, "power": 2},
    "obese": {"threshold": "bmi", "at_least": 30},
    "log_crp": {"log": "crp"},
    "late": {"recode": "stage", "values": {3: "yes", 4: "yes"}, "otherwise": "no"},
}


def brute_force(table, function):
    """The maximum of the likelihood with the holes of a normal `b` summed over a grid."""
    a, b, y = (table[name].to_numpy()[:, None] for name in "aby")
    seen, grid = ~np.isnan(b[:, 0]), np.arange(5.01, 15, 0.02)

    def density(p, rows, b):
        mean = p[0] + p[1] * a[rows] + p[2] * (b - 10) + p[3] * function(a[rows], b)
        outcome = stats.norm.logpdf(y[rows], mean, np.exp(p[4]))
        return outcome + stats.norm.logpdf(b, 10 + p[5] + p[6] * a[rows], np.exp(p[7]))

    def loss(p):
        holes = logsumexp(density(p, ~seen, grid), axis=1, b=0.02)
        return -density(p, seen, b[seen]).sum() - holes.sum()

    return optimize.minimize(loss, np.zeros(8))


@pytest.mark.parametrize("kind", RULES)
def test_the_fit_is_the_maximum_of_the_likelihood_of_the_sources(kind):
    (rule, function), rng = RULES[kind], np.random.default_rng(0)
    a = 2 * rng.normal(size=200)
    b = 10 + 0.2 * a + 0.9 * rng.normal(size=200)
    y = 2 * function(a, b) + 0.3 * b + 0.5 * rng.normal(size=200)
    table = pd.DataFrame({"a": a, "b": np.where(y + rng.normal(size=200) > 4, np.nan, b), "y": y})
    fit = missel.fit_mle(
        table, "y", derive={"d": rule}, distributions="normal", standard_errors="model"
    )
    exact, found = brute_force(table, function), fit.coefficients.loc[["a", "b", "d"]]
    assert ((found["estimate"] - exact.x[1:4]).abs() < 0.1 * found["std_error"]).all()
    assert fit.log_likelihood == pytest.approx(-exact.fun, abs=0.3)


def clinic(n=300):
    rng = np.random.default_rng(1)
    height, crp = rng.normal(170, 10, n).round(), rng.lognormal(1, 1, n).round(2)
    weight = (rng.lognormal(3.28, 0.16, n) * height**2 / 1e4).round(1)
    stage, bmi = rng.integers(1, 5, n), 1e4 * weight / height**2
    y = 0.3 * bmi + np.log(crp) + (stage > 2) + rng.normal(size=n)
    whole = pd.DataFrame({"weight": weight, "height": height, "crp": crp, "stage": stage})
    return whole.mask(rng.random(whole.shape) < 0.15).assign(y=y)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"distributions": "normal"},
        {"exclude": ["bmi"]},
        {"exclude": ["weight", "crp", "stage"]},
        {"exclude": ["bmi", "obese", "log_crp", "late"]},
        {"types": {"stage": "categorical"}},
    ],
    ids=str,
)
def test_an_imputed_derived_cell_is_the_function_of_its_sources(options):
    table = clinic()
    long = missel.draw_imputations(table, "y", 2, derive=BODY, **options)
    copies = long[long[".imp"] > 0]
    bmi = 1e4 * copies["weight"] / copies["height"] ** 2
    late = copies["stage"].map({1: "no", 2: "no", 3: "yes", 4: "yes"})
    made = {"bmi": bmi, "obese": 1.0 * (copies["bmi"] >= 30), "log_crp": np.log(copies["crp"])}
    assert copies[list(BODY)].notna().all(axis=None)
    for name, values in made.items():
        np.testing.assert_allclose(copies[name][values.notna()], values.dropna(), rtol=1e-12)
    assert (copies["late"] == late)[late.notna()].all()
    assert (
        long["bmi"][: len(table)].isna().sum()
        == table[["weight", "height"]].isna().any(axis=1).sum()
    )


def test_a_source_that_is_left_out_informs_its_ratio():
    """Height is missing where the weight is high, so the ratio is not missing at random alone."""
    rng = np.random.default_rng(2)
    weight, height = rng.lognormal(4.3, 0.2, 1500), rng.normal(170, 5, 1500)
    bmi = 1e4 * weight / height**2
    table = pd.DataFrame({"weight": weight, "height": np.where(weight > 75, np.nan, height)})
    table["y"] = 0.1 * bmi + rng.normal(size=1500)
    fit = missel.fit_mle(table, "y", derive={"bmi": BODY["bmi"]}, predictors=["bmi"])
    alone = missel.fit_mle(table[["y"]].assign(bmi=np.where(weight > 75, np.nan, bmi)), "y")
    errors = [own.coefficients["std_error"]["bmi"] for own in (fit, alone)]
    assert errors[0] < 0.75 * errors[1]
    assert any("informed by 'weight'" in note.message for note in fit.notes)


def test_the_logarithm_of_a_censored_source_follows_it_below_the_limit():
    rng = np.random.default_rng(3)
    crp = rng.lognormal(0, 1, 1000)
    whole = pd.DataFrame({"crp": crp, "y": np.log(crp) + rng.normal(size=1000)})
    table = whole.assign(crp=np.where(crp < 0.7, "<0.7", crp.astype(str)))
    before, after = (
        missel.fit_mle(own, "y", derive={"log_crp": {"log": "crp"}}).coefficients.loc["log_crp"]
        for own in (whole, table)
    )
    assert after["estimate"] == pytest.approx(before["estimate"], abs=after["std_error"])


def test_a_patients_other_visits_give_the_source_and_so_the_ratio():
    rng = np.random.default_rng(4)
    patient = np.arange(240) // 3
    whole = pd.DataFrame({"id": patient, "height": rng.normal(170, 10, 80)[patient]})
    whole["weight"] = rng.normal(75, 10, 240)
    whole["y"] = 1e3 * whole["weight"] / whole["height"] ** 2 + rng.normal(size=240)
    table = whole.assign(height=whole["height"].where(np.arange(240) % 3 > 0))
    first, second = (
        missel.fit_mle(own, "y", groups="id", derive={"bmi": BODY["bmi"]}).coefficients
        for own in (whole, table)
    )
    pd.testing.assert_frame_equal(first, second)


def test_a_derived_column_that_was_edited_is_not_computed(tmp_path):
    clinic().to_csv(tmp_path / "clinic.csv", index=False)
    table = missel.read_table(tmp_path / "clinic.csv", derive={"bmi": BODY["bmi"]})
    assert missel.select_variables(table, "y").handling.computed == ("bmi",)
    table["bmi"] = table["bmi"].clip(upper=30)
    assert missel.select_variables(table, "y").handling.computed == ()
    long = missel.draw_imputations(table, "y", 1)
    assert long["bmi"].max() < (1e4 * long["weight"] / long["height"] ** 2).max()


@pytest.mark.parametrize("distributions", ["auto", "normal"])
def test_a_ratio_of_close_parts_is_filled_with_ratios_like_the_real_ones(distributions):
    rng = np.random.default_rng(5)
    attempts = rng.gamma(1.5, 1500, 260).round() + 50
    hits = (attempts * rng.normal(0.26, 0.02, 260)).round()
    whole = pd.DataFrame({"hits": hits, "attempts": attempts})
    table = whole.mask(rng.random(whole.shape) < 0.3)
    table["y"] = 20 * hits / attempts + attempts / 3000 + 0.5 * rng.normal(size=260)
    options = {"derive": {"rate": {"ratio": ["hits", "attempts"]}}, "distributions": distributions}
    rate = missel.fit_mle(table, "y", **options).coefficients.loc["rate"]
    assert rate["ci_low"] < 20 < rate["ci_high"] < 30
    assert (
        missel.draw_imputations(table, "y", 3, **options)["rate"].dropna().between(0.15, 0.4).all()
    )


def test_a_source_that_its_ratio_nearly_fixes_leaves_the_information_regular():
    table = clinic()[["weight", "height", "y"]].head(200)
    table["weight"] = table["height"] ** 2 * (table["weight"] / table["height"] ** 2) ** 0.5 / 20
    fit = missel.fit_mle(table, "y", derive={"bmi": BODY["bmi"]}, exclude=["height"])
    assert any("nearly fix" in note.message for note in fit.notes)
    assert not any("singular" in warning for warning in fit.warnings)


def test_no_warning_offers_a_line_that_cannot_name_a_derived_column():
    rng = np.random.default_rng(6)
    table = pd.DataFrame({"ozone": np.append(1, rng.lognormal(3.5, 0.4, 150).round())})
    table["y"] = rng.normal(size=151)
    plain = missel.fit_mle(table.assign(z=np.log(table["ozone"])), "y", predictors=["z"])
    derived = missel.fit_mle(table, "y", derive={"z": {"log": "ozone"}}, predictors=["z"])
    assert [any("missing_codes" in w for w in own.warnings) for own in (plain, derived)] == [1, 0]


def test_a_source_that_a_later_entry_replaces_is_warned_of():
    entries = [("high", {"threshold": "crp", "above": 1}), ("crp", {"log": "crp"})]
    fits = [missel.fit_mle(clinic(), "y", derive=dict(own)) for own in (entries, entries[::-1])]
    assert [any("as 'derive' replaces" in w for w in own.warnings) for own in fits] == [1, 0]


@pytest.mark.parametrize(
    "formula", ["bmi ~ z", "obese ~ z", "log(bmi) ~ z + log(height)", "y ~ log(bmi) + z"]
)
def test_a_weight_that_decides_where_height_is_missing_leaves_no_bias(formula):
    rng, n = np.random.default_rng(4), 1500
    z, height = rng.normal(size=n), rng.normal(170, 9, n)
    bmi = np.exp(rng.normal(3.25 + 0.05 * z, 0.15))
    y, weight = 5 * np.log(bmi) + z / 2 + rng.normal(size=n), bmi * height**2 / 1e4
    whole = pd.DataFrame({"y": y, "z": z, "weight": weight, "height": height})
    heavy, unweighed = rng.logistic(size=n) < (weight - 83) / 10, rng.random(n) < 0.2
    holed = whole.assign(
        weight=whole["weight"].mask(unweighed), height=whole["height"].mask(heavy & ~unweighed)
    )
    derive = {name: BODY[name] for name in ("bmi", "obese")}
    before, after = (missel.fit_mle(own, formula=formula, derive=derive) for own in (whole, holed))
    moves = after.coefficients["estimate"] - before.coefficients["estimate"]
    assert (moves / after.coefficients["std_error"]).abs().max() < 2.5
    assert not after.warnings


def test_the_source_of_a_logarithm_informs_it_by_its_own_logarithm():
    table = clinic()[["weight", "height", "y"]]
    table["weight"] = table["weight"].fillna(80.0)
    derived = missel.fit_mle(table, formula="y ~ log(bmi)", derive={"bmi": BODY["bmi"]})
    by_hand = table[["y"]].assign(
        bmi=1e4 * table["weight"] / table["height"] ** 2, w=np.log(table["weight"])
    )
    right = missel.fit_mle(by_hand, formula="y ~ log(bmi)", auxiliary="w")
    np.testing.assert_allclose(*(own.coefficients["estimate"] for own in (derived, right)), 1e-3)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"outcome": "bmi", "groups": "ward"}, "cannot inform it under `groups`"),
        ({"outcome": "obese", "family": "poisson"}, "fills it with counts"),
    ],
)
@pytest.mark.parametrize("by_weight", [True, False])
def test_a_source_that_cannot_mend_its_holes_is_warned_of(options, said, by_weight):
    rng = np.random.default_rng(5)
    weight, z = rng.lognormal(4.4, 0.15, 400), rng.normal(size=400)
    holes = rng.logistic(size=400) < by_weight * (weight - 82) / 6 - 1
    height = np.where(holes, np.nan, rng.normal(170, 6, 400))
    table = pd.DataFrame({"weight": weight, "height": height, "z": z, "ward": np.arange(400) // 8})
    derive = {name: BODY[name] for name in ("bmi", "obese")}
    fit = missel.fit_mle(table, predictors=["z"], derive=derive, **options)
    assert any(said in warning for warning in fit.warnings) == by_weight
