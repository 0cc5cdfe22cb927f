"""A reader who has only the report can predict, and is told which numbers do."""

import re

import numpy as np
import pytest

import missel
from missel import stages
from missel.options.analysis import Options
from missel.options.config import Config
from missel.report.html.blocks import Table, Text
from missel.report.sections.answer import printed
from missel.report.sections.prediction import prediction_model
from tests.samples import example

OPTIONS = {"outcome": "status", "time": "time", "horizon": 365}
OPTIONS |= {"keep": ["spline(age)", "sex"], "estimates": "averaged"}


@pytest.fixture(scope="module")
def lung():
    table = example("survival", "cancer")[["time", "status", "age", "sex", "ph.karno"]].dropna()
    return table, missel.select_variables(table, **OPTIONS)


def value(text):
    return float(text.replace("\N{MINUS SIGN}", "-"))


def test_the_printed_equation_and_baseline_give_the_predicted_survival(lung):
    table, chosen = lung
    blocks = prediction_model(chosen).blocks
    tables = {block.name: block for block in blocks if isinstance(block, Table)}
    assert any("S₀(t) ^ exp(LP)" in block.text for block in blocks if isinstance(block, Text))
    listed = tables["equation"].note.split("The knots of age are")[1]
    t = [float(knot) for knot in re.findall(r"\d+\.\d+", listed)]
    c = [np.maximum(table.age - knot, 0) ** 3 for knot in t]
    terms = table.assign(**{"(constant)": 1})
    for j in (0, 1):
        bent = c[j] - (c[2] * (t[3] - t[j]) - c[3] * (t[2] - t[j])) / (t[3] - t[2])
        terms["age" + "'" * (j + 1)] = bent / (t[3] - t[0]) ** 2
    lp = sum(terms[term] * value(text) for term, text in tables["equation"].rows)
    baseline = dict(map(tuple, tables["baseline_survival"].rows))["365"]
    by_hand = value(baseline) ** np.exp(lp)
    np.testing.assert_allclose(by_hand, chosen.predict(table, 365)[365], atol=2e-4)


def test_the_answer_says_which_model_predicts_and_how_it_did_elsewhere(lung, monkeypatch):
    monkeypatch.setattr("missel.prediction.evaluation.RESAMPLES", 10)
    table, chosen = lung
    options = Options.parse(OPTIONS | {"external": "other"})
    found = stages.evaluate(chosen, table.assign(age=table.age * 12), options)
    result = stages.add_external(chosen, found)
    result.options["external"] = "other"
    text = " ".join(printed(result).split())
    assert "Predictions come from the averaged model" in text
    assert "is the one that predicts" not in text
    ratio = result.tables()["external"].set_index("measure").loc["observed_expected"]
    assert f"Observed over expected by time 365 {ratio['estimate']:.3f}" in text
    assert result.warnings[-1].startswith("In the external data set: 'age' lies far outside")


def test_an_external_data_set_must_be_another_of_the_config():
    def config(external):
        main = {"path": "a.csv", "analyses": {"main": {"outcome": "y", "external": external}}}
        return Config.parse({"datasets": {"ours": main, "theirs": {"path": "b.csv"}}})

    assert config("theirs").datasets["theirs"].analyses == {}
    refusals = {"their": "Did you mean 'theirs'", "ours": "another", None: "has no 'analyses'"}
    for external, message in refusals.items():
        with pytest.raises(missel.InputError, match=message):
            config(external)
    with pytest.raises(missel.InputError, match="use the result's evaluate"):
        missel.select_variables(example("MASS", "Pima.te"), "type", external="theirs")


def test_a_horizon_must_lie_within_the_follow_up(lung):
    with pytest.raises(missel.InputError, match=r"first event, at 5, and the end .+ at 1022"):
        missel.select_variables(lung[0], "status", time="time", horizon=1826)
    with pytest.raises(missel.InputError, match="'horizon' needs a survival outcome"):
        missel.select_variables(lung[0], "status", horizon=365)
