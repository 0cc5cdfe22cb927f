"""`for_each` in the pipeline, and a folder of it that is run again."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

import missel
from missel import cli
from missel.messages import InputError
from missel.pipeline.plan import analyses
from missel.pipeline.plan.project import Project
from missel.pipeline.rerun.agreement import compare
from tests.jobs import without_snakemake

READING = {"missing_codes": [-9], "derive": {"old": {"threshold": "age", "above": 0}}}
OUTCOMES = {"predictors": ["arm", "age"], "for_each": {"outcome": ["a", "<b>", "c"]}}
SUBGROUPS = {"outcome": "a", "predictors": ["age"], "treatment": "arm", "sensitivity": False}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, run_config):
    folder, rng = tmp_path_factory.mktemp("each"), np.random.default_rng(4)
    table = pd.DataFrame(rng.normal(size=(90, 5)), columns=["a", "<b>", "c", "age", "unused"])
    table = table.assign(arm=[0, 1] * 45, site=["no", "010", "x/y"] * 30)
    table["a"] += 2 * table["arm"] + table["age"]
    table.loc[:8, "age"] = -9
    table.to_csv(folder / "t.csv", index=False)
    by_site = SUBGROUPS | {"for_each": {"subgroup": "site", "reports": ["x/y"]}}
    dataset = {"path": "t.csv", **READING, "labels": {"arm": "Treatment"}}
    dataset["analyses"] = {"many": OUTCOMES, "sites": by_site}
    (folder / "c.yaml").write_text(yaml.safe_dump({"datasets": {"t": dataset}}))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(analyses, "_LARGEST_BATCH", 2)
        _, ran = run_config(folder / "c.yaml", folder / "out")
    assert (ran.count("batch"), ran.count("report")) == (4, 1)
    return folder


def test_batches_give_the_table_of_the_api(folder):
    found = missel.select_variables(missel.read_table(folder / "t.csv", **READING), **OUTCOMES)
    stored = pd.read_parquet(folder / "out/t/many/effects.parquet")
    pd.testing.assert_frame_equal(stored, found.effects.reset_index(), check_exact=True)
    page = (folder / "out/t/many/report.html").read_text()
    assert (found.headline() in page, "&lt;b&gt;" in page, "<b>" in page) == (True, True, False)
    assert found.headline() in (folder / "out/index.html").read_text()


def test_a_full_report_is_made_where_asked_and_agrees_with_the_overview(folder):
    assert sorted(p.parent.name for p in folder.glob("out/t/*/report.html")) == [
        "many",
        "sites",
        "sites-x_y",
    ]
    assert 'href="../sites-x_y/report.html"' in (folder / "out/t/sites/report.html").read_text()
    shown, full = (
        pd.read_csv(folder / f"out/t/{name}/manuscript/tables/effects.csv")
        for name in ("sites", "sites-x_y")
    )
    row = shown.set_index("Analysis").loc["x/y"]
    assert (row["Number"], row["Difference (95% CI)"]) == (
        30,
        full["Difference (95% CI)"][0],
    )
    assert "The effect of Treatment" in (folder / "out/t/sites/summary.txt").read_text()
    summary = json.loads((folder / "out/t/sites-x_y/summary.json").read_text())
    assert (summary["n_used"], summary["provenance"]["subgroup"]) == (30, {"site": "x/y"})
    assert summary["provenance"]["reading"]["missing_codes"] == ["-9"]
    assert summary["provenance"]["machines"][0]["blas"]


def test_what_only_a_full_report_shows_is_refused_without_one():
    datasets = {"t": {"path": "t.csv", "analyses": {"m": OUTCOMES | {"bootstrap": 5}}}}
    with pytest.raises(InputError, match="'bootstrap' adds to a full report"):
        Project({"datasets": datasets}, "c.yaml", "").config  # noqa: B018


@pytest.fixture
def rerun(folder, tmp_path, monkeypatch, capsys):
    """`missel rerun` on a copy of one analysis in another place, with the jobs in this process."""
    shutil.copytree(folder, tmp_path / "moved", ignore=shutil.ignore_patterns(".work", "sites*"))
    monkeypatch.chdir(tmp_path)
    with without_snakemake():
        yield lambda *words: (cli.main(["rerun", "moved/out", *words]), *capsys.readouterr())


def test_a_rerun_finds_the_same_numbers_and_any_that_differ(rerun, tmp_path):
    status, printed, notes = rerun()
    assert (status, notes) == (0, "")
    assert "numbers are identical\nThe numbers agree: 1 of 1" in printed
    file = tmp_path / "moved/out/t/many/effects.csv"
    table = pd.read_csv(file)
    table.assign(estimate=table["estimate"] * (1 + 1e-7)).to_csv(file, index=False)
    assert "agree, to within 1e-07" in rerun()[1]
    table.assign(estimate=table["estimate"] * 1.001).to_csv(file, index=False)
    status, printed, _ = rerun()
    assert (status, "effects.csv: estimate of a, " in printed) == (3, True)
    file.unlink()
    assert "effects.csv has been removed" in rerun()[1]
    assert rerun("--out", "moved/out")[0] == 2


def test_without_its_file_a_rerun_starts_from_the_stored_table(rerun, tmp_path):
    (tmp_path / "moved/t.csv").write_text("another,table\n1,2\n")
    status, printed, notes = rerun()
    assert (status, "identical" in printed, "starts from the stored table" in notes) == (
        0,
        True,
        True,
    )
    (tmp_path / "moved/out/t/ingest.parquet").unlink()
    status, _, notes = rerun()
    assert (status, "--data" in notes) == (2, True)


def test_the_requirements_pin_what_is_installed_and_say_where_missel_is(folder):
    *pins, own = (folder / "out/t/many/requirements.txt").read_text().splitlines()[1:]
    assert {f"numpy=={np.__version__}", f"pandas=={pd.__version__}"} <= {*pins}
    assert any(pin.startswith("llvmlite==") for pin in pins)
    assert not any(pin.startswith("pytest") for pin in pins)
    assert own.startswith("missel @ ")
    assert "+file:///" not in own


def test_a_stored_model_is_compared_too(folder, tmp_path):
    stored = shutil.copytree(folder / "out/t/sites-x_y", tmp_path / "stored")
    assert str(compare(stored, folder / "out/t/sites-x_y")).endswith("numbers are identical")
    model = json.loads((stored / "model.json").read_text())
    model["predictor"]["uncertainty"]["covariance"][1][1] *= 1.01
    (stored / "model.json").write_text(json.dumps(model))
    (found,) = compare(stored, folder / "out/t/sites-x_y").differences
    assert found.startswith("model.json: predictor.uncertainty.covariance was")
