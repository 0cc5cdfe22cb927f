"""A family that the library has never seen works everywhere, or is refused by name."""

import ast
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import missel
from missel.families.base import NO_PARAMETERS, Words
from missel.families.binomial import Binary
from missel.options.families import FAMILIES
from missel.pipeline.store.codec import load, save
from missel.prediction.predictor import Predictor
from missel.report.pages import render_report
from tests.brute_force import brute_force_fit


class Probit(Binary):
    name = "probit"
    words = Words("probit", "Probit difference", False, "the probit of the event")

    def start(self, y, weights):
        return float(special.ndtri(weights @ y / weights.sum())), NO_PARAMETERS

    def derivatives(self, y, eta, own):
        sign = 2 * y - 1
        value = special.log_ndtr(sign * eta)
        slope = sign * np.exp(-eta * eta / 2 - value) / np.sqrt(2 * np.pi)
        return value, slope, slope * (slope + eta)

    def mean(self, eta, own=NO_PARAMETERS):
        return special.ndtr(eta)


FAMILY = Probit()


@pytest.fixture(autouse=True)
def _known(monkeypatch):
    monkeypatch.setitem(FAMILIES, "probit", __name__)


def probit_table(n=300, width=4, share=0.25):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, width))
    x[:, 1] = (x[:, 0] + x[:, 1]) / 2
    table = pd.DataFrame(x).add_prefix("x")
    table["y"] = 1.0 * (x[:, 0] - 1.5 * x[:, 1] + 0.3 > rng.standard_normal(n))
    table[["x1", "x2"]] = table[["x1", "x2"]].mask(rng.random((n, 2)) < share)
    return table


def test_without_holes_it_is_the_probit_of_statsmodels():
    table = probit_table(share=0)
    fit = missel.fit_mle(table, "y", family="probit", standard_errors="model")
    oracle = sm.Probit(table["y"], sm.add_constant(table.drop(columns="y"))).fit(disp=0)
    found = fit.coefficients[["estimate", "std_error"]]
    np.testing.assert_allclose(found, np.column_stack([oracle.params, oracle.bse]), atol=1e-5)
    np.testing.assert_allclose(fit.predict(table), oracle.predict(), atol=1e-5)


def test_with_holes_it_maximises_the_observed_likelihood():
    table = probit_table(width=3)
    fit = missel.fit_mle(table, "y", family="probit", distributions="normal")
    oracle = brute_force_fit(
        table, "y", lambda y, eta: special.log_ndtr((2 * y - 1) * eta), ["x0", "x1", "x2"]
    )
    np.testing.assert_allclose(fit.coefficients["estimate"], oracle.coefficients, atol=1e-3)
    assert fit.log_likelihood == pytest.approx(oracle.log_likelihood, abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"criterion": "cv"},
        {"method": "penalized-em"},
        {"method": "gems"},
        {"method": "sias", "draws": 200},
        {"method": "impute", "imputations": 3},
    ],
    ids=str,
)
def test_the_methods_select_with_it(options):
    chosen = missel.select_variables(probit_table(), "y", family="probit", **options)
    assert {"x0", "x1"} <= set(chosen.selected) < {"x0", "x1", "x2", "x3"}
    assert chosen.coefficients.loc["x1", "estimate"] == pytest.approx(-1.5, abs=0.35)


def test_a_method_that_cannot_fit_it_names_those_that_can():
    with pytest.raises(missel.InputError, match=r"'probit'.*canonical link.*'one-step'.*'gems'"):
        missel.select_variables(probit_table(), "y", family="probit", method="pairwise")


def test_it_is_screened_stored_reported_and_predicts(tmp_path):
    table = probit_table(width=400)
    save(tmp_path / "result.parquet", missel.select_variables(table, "y", family="probit"))
    chosen = load(tmp_path / "result.parquet")
    assert chosen.selected == ["x0", "x1"]
    assert chosen.screening["stage"].str.startswith("screening").any()

    predictor = Predictor.from_record(json.loads(json.dumps(chosen.predictor.to_record())))
    eta = sm.add_constant(table[["x0", "x1"]]) @ chosen.coefficients["estimate"].to_numpy()
    predicted, whole = predictor.predict(table), eta.notna()
    np.testing.assert_allclose(predicted[whole], stats.norm.cdf(eta[whole]), atol=1e-9)
    assert predicted[~whole].mean() == pytest.approx(table["y"][~whole].mean(), abs=0.1)

    profile = missel.profile_missingness(table[["x0", "x1", "x2", "y"]])
    page = render_report(chosen, profile, "trial", "main", {})
    assert "in a probit regression" in page
    assert "Probit difference" in page
    assert "odds ratio" not in page.lower()


def names_a_family(node):
    if isinstance(node, ast.Tuple | ast.List | ast.Set):
        return any(map(names_a_family, node.elts))
    return isinstance(node, ast.Constant) and node.value in FAMILIES


def asks_for_a_family(node):
    if isinstance(node, ast.Compare):
        return any(map(names_a_family, [node.left, *node.comparators]))
    if isinstance(node, ast.Dict):
        return any(map(names_a_family, node.keys))
    return isinstance(node, ast.MatchValue) and names_a_family(node.value)


def test_hardly_any_code_outside_the_families_asks_for_a_family_by_name():
    root = Path(missel.__file__).parent
    found = [
        f"{file.relative_to(root)}:{node.lineno}"
        for file in root.rglob("*.py")
        if file.relative_to(root).parts[0] not in ("families", "mixtures", "studies")
        for node in ast.walk(ast.parse(file.read_bytes()))
        if asks_for_a_family(node)
    ]
    assert any(place.startswith("options/families.py") for place in found)
    assert len(found) <= 5, found
