"""`missel predict` and `missel evaluate` on a stored model, against the API."""

import io

import numpy as np
import pandas as pd
import pytest

import missel
from missel.cli import main
from missel.pipeline.store.model import save_model
from tests.samples import example

READING = {"derive": {"died": {"recode": "status", "values": {2: 1}, "otherwise": 0}}}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    table = example("survival", "cancer")[["time", "status", "age", "sex", "wt.loss"]]
    options = {"time": "time", "select": False, "distributions": "normal"}
    chosen = missel.select_variables(table[::2], "died", **options, **READING)
    save_model(folder, chosen, "lung.csv", READING)
    table[1::2].to_csv(folder / "other.csv", index=False)
    return chosen, table[1::2], [str(folder), str(folder / "other.csv")]


def printed(capsys, *words):
    assert main(words) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


def test_predictions_have_their_limits_beside_them(stored, capsys):
    chosen, rows, files = stored
    found = printed(capsys, "predict", *files, "--interval", "confidence")
    assert list(found) == ["prediction", "ci_low", "ci_high"]
    np.testing.assert_allclose(found, chosen.predict(rows, interval="confidence"))
    found = printed(
        capsys, "predict", *files, "--interval", "confidence", "--risk", "--times", "90"
    )
    assert list(found) == ["90", "90 ci_low", "90 ci_high"]
    np.testing.assert_allclose(found, chosen.risk(rows, 90, "confidence"))


def test_a_file_is_evaluated_with_its_outcome_derived(stored, capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("missel.prediction.evaluation.RESAMPLES", 10)
    (chosen, rows, files), page = stored, tmp_path / "other.html"
    flags = ["--times", "180,365", "--thresholds", "0.4", "--report", str(page)]
    found = printed(capsys, "evaluate", *files, *flags).set_index("measure")
    pd.testing.assert_frame_equal(found, chosen.evaluate(rows, [180, 365], [0.4]))
    brier = found["estimate"]["brier"].iloc[1]
    assert f"{brier:.3f}" in page.read_text().split("Brier score by time 365")[1][:100]
    assert page.read_text().count("Net benefit</text>") == 2
