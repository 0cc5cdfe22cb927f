"""The copula's likelihood against plain quadrature, on a table with every kind of open cell."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, log_expit
from statsmodels.tools.numdiff import approx_hess1

import missel
from missel.prediction.predictor import Predictor
from tests.samples import fitted, outcome_of

LIMIT = 0.55
MODEL = {"interactions": [("dose", "sex")]}
TERMS = ["intercept", "dose", "marker", "sex[m]", "dose:sex[m]"]


def awkward_table(family, n=150):
    """`dose` has a pile at zero and `marker` a limit of detection, and every column has holes."""
    rng = np.random.default_rng(0)
    male = rng.random(n) < 0.5
    z = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n) + 0.4 * male[:, None]
    dose, marker = np.maximum(np.exp(0.7 * z[:, 0]) - 0.9, 0), np.exp(0.7 * z[:, 1])
    y = outcome_of(rng, family, 0.6 * dose - 0.7 * marker + 0.5 * male + 0.5 * dose * male)
    text = np.where(marker < LIMIT, f"<{LIMIT}", marker.astype(str))
    table = pd.DataFrame({"dose": dose, "marker": text, "sex": np.where(male, "m", "f")})
    return table.mask(rng.random((n, 3)) < np.where(y > 0, 0.25, 0.1)[:, None]).assign(y=y)


class Quadrature:
    """Sex is a coin, the two scores are normal given sex, and the margins are the given ones."""

    def __init__(self, table, columns, margins, nodes=24):
        self.rule = np.polynomial.legendre.leggauss(nodes)
        maps = [
            (m.scores, c.centre + c.scale * m.values)
            for c, m in zip(columns, margins, strict=False)
        ]
        parts = []
        for i, row in enumerate(table.itertuples()):
            (a, wa), (b, wb) = self.scores(row.dose, *maps[0]), self.scores(row.marker, *maps[1])
            male = [0, 1] if pd.isna(row.sex) else [row.sex == "m"]
            grids = [*np.meshgrid(a, b, male), np.prod(np.meshgrid(wa, wb, [1] * len(male)), 0)]
            parts.append([np.full(grids[0].size, i), *(grid.ravel() for grid in grids)])
        rows, self.a, self.b, self.male, self.weights = np.hstack(parts)
        self.rows = rows.astype(int)
        dose, marker = np.interp(self.a, *maps[0]), np.interp(self.b, *maps[1])
        self.x = np.column_stack([dose**0, dose, marker, self.male, dose * self.male])

    def scores(self, cell, scores, values):
        if pd.isna(cell):
            top = 4.5
        elif str(cell).startswith("<"):
            top = np.interp(float(cell[1:]), values, scores)
        elif float(cell) == 0:
            top = scores[np.abs(values) < 1e-9].max()
        else:
            return [np.interp(float(cell), values, scores)], [1.0]
        nodes, weights = self.rule
        return top - (top + 4.5) * (nodes + 1) / 2, weights * (top + 4.5) / 2

    def covariates(self, point):
        odds, mean_a, sex_a, log_a, mean_b, sex_b, slope, log_b = point[5:13]
        a = (self.a - mean_a - sex_a * self.male) / np.exp(log_a)
        b = (self.b - mean_b - sex_b * self.male - slope * self.a) / np.exp(log_b)
        density = np.exp(-(a * a + b * b) / 2 - log_a - log_b) / (2 * np.pi)
        return self.weights * density * (1 - self.male + (2 * self.male - 1) * expit(odds))

    def log_likelihood(self, point, y):
        eta, y = self.x @ point[:5], y[self.rows]
        if len(point) == 13:
            outcome = log_expit((2 * y - 1) * eta)
        else:
            outcome = -(((y - eta) / np.exp(point[13])) ** 2 + np.log(2 * np.pi)) / 2 - point[13]
        masses = self.covariates(point) * np.exp(outcome)
        return np.log(np.bincount(self.rows, masses) + 1e-300).sum()

    def mean(self, point, inverse_link):
        masses = self.covariates(point)
        total = np.bincount(self.rows, masses * inverse_link(self.x @ point[:5]))
        return total / np.bincount(self.rows, masses)


@cache
def solved(family):
    table = awkward_table(family)
    design, fit = fitted(table, **MODEL)
    margins = [fit.model.margins[j] for j in (0, 1)]
    exact, y = Quadrature(table, design.columns, margins), table["y"].to_numpy()
    start = np.zeros(13 + (family == "gaussian"))
    best = minimize(lambda point: -exact.log_likelihood(point, y) / len(y), start, tol=1e-4).x
    return table, design, fit, exact, best


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_estimates_their_errors_and_the_likelihood_are_those_of_quadrature(family):
    table, design, fit, exact, best = solved(family)
    y, found = table["y"].to_numpy(), fit.estimates.table().loc[TERMS]
    hessian = approx_hess1(best, lambda point: exact.log_likelihood(point, y))
    errors = np.sqrt(np.linalg.inv(-hessian).diagonal()[:5])
    assert (np.abs(found["estimate"] - best[:5]) < 0.1 * errors).all()
    np.testing.assert_allclose(found["std_error"], errors, rtol=0.04)
    units = sum(
        np.isfinite(design.values[:, j]).sum() * np.log(design.columns[j].scale) for j in (0, 1)
    )
    assert fit.estimates.log_likelihood + units == pytest.approx(
        exact.log_likelihood(best, y), abs=0.5
    )


NEW = pd.DataFrame(
    {
        "dose": [np.nan, 0.0, 2.0, np.nan, 0.4, np.nan, 1.0, 30.0],
        "marker": ["2.5", None, None, None, f"<{LIMIT}", "<0.9", "1.0", "0.7"],
        "sex": ["m", "f", None, None, "m", "f", None, "f"],
    }
)


@cache
def predicting(family):
    return missel.fit_mle(awkward_table(family), "y", **MODEL)


@pytest.mark.parametrize(("family", "link"), [("gaussian", np.asarray), ("binomial", expit)])
def test_a_prediction_averages_over_a_row_s_holes_and_censored_cells(family, link):
    _, design, fit, _, best = solved(family)
    result = predicting(family)
    point = np.append(result.coefficients["estimate"][TERMS], best[5:])
    exact = Quadrature(
        NEW[:-1], design.columns, [fit.model.margins[j].within_range() for j in (0, 1)], nodes=200
    )
    found = result.predict(NEW).to_numpy()
    # The first row lies far out, where the seed of the fit moves a prediction by 0.015.
    assert (np.abs(found[:-1] - exact.mean(point, link)) < [0.03, *[0.015] * 6]).all()
    assert found[-1] == pytest.approx(link(point[:3] @ [1, 30, 0.7]))


def test_a_prediction_depends_on_its_own_row_alone_and_survives_json():
    result = predicting("binomial")
    together = result.predict(NEW)
    alone = pd.concat([result.predict(NEW[k : k + 1]) for k in range(len(NEW))])
    np.testing.assert_allclose(alone, together, rtol=1e-9)
    crowd = pd.concat([NEW[::-1]] * 40, ignore_index=True)
    np.testing.assert_allclose(result.predict(crowd), np.tile(together[::-1], 40), rtol=1e-9)
    stored = Predictor.from_record(json.loads(json.dumps(result.predictor.to_record())))
    np.testing.assert_allclose(stored.predict(NEW), together, rtol=1e-12)


def test_a_censored_cell_of_a_normal_column_is_predicted_at_its_truncated_mean():
    rng = np.random.default_rng(1)
    x = rng.normal(10, 2, 300)
    result = missel.fit_mle(pd.DataFrame({"x": x, "y": x + rng.standard_normal(300)}), "y")
    mean = stats.truncnorm(-np.inf, (9 - x.mean()) / x.std(), x.mean(), x.std()).mean()
    found = result.predict(pd.DataFrame({"x": ["<9", str(mean), None, str(x.mean())]}))
    assert found[0] == pytest.approx(found[1], abs=0.01)
    assert found[2] == pytest.approx(found[3], abs=1e-6)


def test_imputations_are_observed_values_or_lie_within_their_limits():
    table = awkward_table("gaussian")
    counts = np.random.default_rng(2).geometric(0.25, len(table)) - 1.0
    table["visits"] = np.where(np.arange(len(table)) % 4, counts, np.nan)
    long = missel.draw_imputations(table, "y", 3)
    copies, censored = long[long[".imp"] > 0], np.tile(table["marker"] == f"<{LIMIT}", 3)
    assert not copies.isna().any(axis=None)
    assert set(copies["visits"]) <= set(table["visits"].dropna())
    assert set(copies["dose"]) <= set(table["dose"].dropna())
    assert copies["marker"][censored].between(0, LIMIT).all()
    assert copies["marker"][censored].nunique() > 10
    assert copies["marker"].between(0, pd.to_numeric(table["marker"], "coerce").max()).all()
    # A missing cell is below the limit as often as a measured one, roughly.
    below = copies["marker"][np.tile(table["marker"].isna(), 3)] < LIMIT
    assert below.mean() == pytest.approx(censored.mean(), abs=0.12)
