"""The correction for leverage, and what holes do to it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import softmax

import missel


def test_a_multinomials_is_the_jackknife_by_one_newton_step():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(90), rng.lognormal(size=90), rng.normal(size=90)])
    y = (np.outer(x[:, 2], [0, 1, -1]) + rng.gumbel(size=(90, 3))).argmax(axis=1)
    table = pd.DataFrame({"a": x[:, 1], "b": x[:, 2], "y": np.array(list("pqr"))[y]})
    fit = missel.fit_mle(table, "y", standard_errors="robust")
    slopes = fit.coefficients["estimate"].to_numpy().reshape(2, 3)
    chances = softmax(np.column_stack([np.zeros(90), x @ slopes.T]), axis=1)[:, 1:]
    scores = [
        np.kron((k == np.arange(1, 3)) - p, row) for k, p, row in zip(y, chances, x, strict=True)
    ]
    own = [
        np.kron(np.diag(p) - np.outer(p, p), np.outer(row, row))
        for p, row in zip(chances, x, strict=True)
    ]
    moves = np.linalg.solve(sum(own) - np.array(own), np.array(scores)[:, :, None])[:, :, 0]
    np.testing.assert_allclose(fit.covariance, moves.T @ moves, rtol=1e-4, atol=1e-8)


def test_a_blank_cell_of_noise_in_the_row_of_most_leverage_leaves_hc3_on():
    rng = np.random.default_rng(3)
    x, noise, e = rng.lognormal(size=60), *rng.normal(size=(2, 60))
    table = pd.DataFrame({"x": x, "noise": noise, "y": 2 * x + x * e / 2})
    oracle = sm.OLS(table["y"], sm.add_constant(table[["x", "noise"]]))
    plain, corrected = (oracle.fit(cov_type=kind).bse["x"] for kind in ("HC0", "HC3"))
    table.loc[x.argmax(), "noise"] = np.nan
    fit = missel.fit_mle(table, "y", standard_errors="robust", distributions="normal")
    assert plain < 0.8 * corrected
    assert fit.coefficients.loc["x", "std_error"] == pytest.approx(corrected, rel=0.05)


def test_a_dominant_column_is_not_priced_out_by_its_design_effect():
    """Among these tables are some in which one row makes its robust p-value over 0.1."""
    p_values = []
    for seed in range(70, 100):
        rng = np.random.default_rng(seed)
        x = rng.lognormal(size=60)
        table = pd.DataFrame({"x": x, "y": 2 * x + x * rng.normal(size=60) / 2})
        chosen = missel.select_variables(table, "y")
        assert chosen.selected == ["x"], seed
        p_values.append(chosen.coefficients.loc["x", "p_value"])
    assert max(p_values) > 0.1


@pytest.mark.slow
def test_a_column_that_only_spreads_the_errors_is_seldom_selected():
    def count(**options):
        tables = (np.random.default_rng(seed).normal(size=(2, 60)) for seed in range(40))
        frames = (pd.DataFrame({"x": np.exp(z), "y": np.exp(z) * e}) for z, e in tables)
        return sum(len(missel.select_variables(t, "y", **options).selected) for t in frames)

    assert count(standard_errors="robust") <= 7 < 15 <= count(standard_errors="model")


@pytest.mark.parametrize("options", [{}, {"groups": "ward"}], ids=str)
def test_a_poisson_fit_to_0_and_1_gives_a_risk_ratio_with_its_closed_form_error(options):
    table = pd.DataFrame({"exposed": np.arange(2000) % 2, "ward": np.arange(2000) // 20})
    table["y"] = 1.0 * (np.random.default_rng(0).random(2000) < 0.4 + 0.3 * table["exposed"])
    risks = table.groupby("exposed")["y"].mean()
    chosen = missel.select_variables(
        table, "y", family="poisson", predictors=["exposed"], **options
    )
    estimate, error = chosen.coefficients.loc["exposed", ["estimate", "std_error"]]
    assert estimate == pytest.approx(np.log(risks[1] / risks[0]), abs=1e-5)
    exact = np.sqrt(((1 - risks) / risks).sum() / 1000)
    assert error == pytest.approx(exact, rel=0.15 if options else 0.002)
    assert (chosen.family, chosen.summary()["words"]["effect"]) == ("poisson", "Risk ratio")
    assert chosen.warnings == []


def test_events_over_a_time_stay_a_rate_and_imputed_risks_stay_0_or_1():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=200), "y": 1.0 * (rng.random(200) < 0.6)})
    timed = table.assign(years=rng.uniform(1, 2, 200))
    assert missel.fit_mle(timed, "y", person_time="years").words.effect == "Rate ratio"
    table.loc[::3, "y"] = np.nan
    long = missel.draw_imputations(table, "y", count=3, family="poisson")
    assert set(long["y"].dropna()) == {0, 1}
