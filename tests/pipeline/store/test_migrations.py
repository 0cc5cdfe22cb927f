"""A results folder that release 1.0 wrote."""

import io
import json
from pathlib import Path
from shutil import copytree

import numpy as np
import pandas as pd
import pytest

from missel import cli
from missel.pipeline.plan.jobs import WORK
from missel.pipeline.run.outcome import failures
from missel.pipeline.store.codec import load
from missel.pipeline.store.files import read_json

RUN = Path(__file__).parents[2] / "format_1" / "run"
MAIN = RUN / "stored" / "small" / "main"


def test_a_summary_gains_its_notes_and_loses_nothing():
    stored = json.loads((MAIN / "summary.json").read_text())
    assert stored["format_version"] == 1
    assert read_json(MAIN / "summary.json") == stored | {"notes": []}


def test_the_stored_table_opens():
    table = load(MAIN.parent / "ingest.parquet")
    np.testing.assert_array_equal(table, pd.read_csv(RUN / "small.csv"))


def test_records_open_without_the_modules_that_the_file_names():
    stored = pd.read_parquet(MAIN / "path.parquet")
    path = load(MAIN / "select.parquet")
    assert [model.log_likelihood for model in path.candidates] == [*stored["log_likelihood"]]


def test_a_class_that_has_gained_fields_takes_their_defaults():
    design = load(MAIN / "screen.parquet").design
    assert [(column.name, column.knots) for column in design.columns] == [("a", ()), ("b", ())]


def test_the_model_predicts_what_it_did(capsys):
    assert cli.main(["predict", str(MAIN), str(RUN / "small.csv")]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    pd.testing.assert_frame_equal(found, pd.read_csv(RUN / "predicted.csv"), atol=1e-7)


@pytest.mark.parametrize("dataset", ["small", "other"])
def test_a_run_into_the_folder_renews_its_own_results_and_lists_the_rest(
    tmp_path, run_config, dataset
):
    folder = copytree(RUN, tmp_path / "run")
    config, out = folder / "config.yaml", folder / "stored"
    config.write_text(config.read_text().replace("small:", f"{dataset}:"))
    plan, _ = run_config(config, out)
    assert not failures(out / WORK, plan)
    versions = {
        path.parts[-3]: json.loads(path.read_text())["format_version"]
        for path in out.glob("*/main/summary.json")
    }
    assert versions == {"small": 1} | {dataset: 3}
    assert "small/main/report.html" in (out / "index.html").read_text()
    renewed = read_json(out / dataset / "main" / "summary.json")
    assert renewed["selected"] == read_json(MAIN / "summary.json")["selected"] == ["a"]
