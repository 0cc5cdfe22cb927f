import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import comb, expit

import missel
from missel.design.folds import deal_rows, make_folds
from missel.design.prepare import build_design
from missel.inference.stability import draw_resample
from missel.options.analysis import Options
from missel.prediction.predictor import Predictor
from tests.samples import grouped_table


@pytest.fixture(scope="module")
def table():
    return grouped_table(40, 4)


@pytest.fixture(scope="module")
def chosen(table):
    return missel.select_variables(table, "y", groups="patient")


def test_the_criterion_counts_groups_for_a_group_level_column(chosen):
    assert {"dose", "age"} <= set(chosen.selected) <= {"dose", "fever", "age", "treated"}
    prices = chosen.criteria["bic"] + 2 * chosen.path["log_likelihood"]
    for columns, price in zip(chosen.path["columns"], prices, strict=True):
        held = set(filter(None, columns.split(" + ")))
        rows = 1 + len(held & {"dose", "fever"})
        assert price == pytest.approx(rows * np.log(160) + (1 + len(held) - rows) * np.log(40))


def test_ebic_charges_for_every_further_column_up_to_the_full_model(chosen):
    sizes, candidates = chosen.path["size"], len(chosen.screening)
    between = chosen.criteria["bic"] + 2 * chosen.path["log_likelihood"] - (1 + sizes) * np.log(160)
    bartlett = between / np.log(40 / 160) * np.log(40) * 3 / 37
    excess = chosen.criteria["ebic"] - chosen.criteria["bic"] - bartlett
    assert sizes.max() == candidates
    np.testing.assert_allclose(excess, np.log(comb(2 * candidates, sizes)), atol=1e-8)


def test_a_known_group_gets_its_own_intercept_and_a_new_one_none(table, chosen):
    slopes, variance = chosen.coefficients["estimate"], chosen.details["groups"]["variance"][0]
    fixed = slopes["intercept"] + table[chosen.selected] @ slopes[chosen.selected]
    noise = variance * (1 / chosen.details["groups"]["intraclass_correlation"][0] - 1)
    means = (table["y"] - fixed).groupby(table["patient"]).transform("mean")
    known = fixed + means * variance / (variance + noise / 4)
    stored = Predictor.from_record(json.loads(json.dumps(chosen.predictor.to_record())))
    for rows in (table, table.assign(age=np.nan), table.astype({"patient": str})):
        np.testing.assert_allclose(stored.predict(rows), known, atol=1e-6)
    for rows in (table.drop(columns="patient"), table.assign(patient="new")):
        np.testing.assert_allclose(chosen.predict(rows), fixed, atol=1e-6)


def test_a_new_groups_probability_is_averaged_over_the_intercepts(table):
    fit = missel.fit_mle(table.assign(y=table["y"] > 0), "y", groups="patient", predictors="dose")
    eta = fit.coefficients["estimate"] @ [1, 1.5]
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    mean = np.average(
        expit(eta + fit.details["groups"]["variance"][0] ** 0.5 * nodes), weights=weights
    )
    assert fit.predict(pd.DataFrame({"dose": [1.5]}))[0] == pytest.approx(mean, abs=1e-4)


def test_folds_and_resamples_take_whole_terms(table):
    options = Options.parse({"outcome": "y", "groups": "patient"})
    design = build_design(table, options)
    for parts in (make_folds(design, options), deal_rows(design, options, 10, 0)):
        assert pd.Series(parts).groupby(table["patient"]).nunique().max() == 1
    resample = draw_resample(design, np.random.default_rng(0))
    owners = pd.Series(resample.rows // 4).groupby(resample.grouping.codes)
    assert (owners.size().tolist(), owners.nunique().max()) == ([4] * 40, 1)
    assert owners.first().nunique() < 40


def test_screening_does_not_take_a_groups_noise_for_many_rows(table):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 60)).repeat(4, axis=0))
    wide = missel.select_variables(table.join(noise.add_prefix("gene")), "y", groups="patient")
    assert {"dose", "age"} <= set(wide.selected) <= {"dose", "fever", "age", "treated"}
