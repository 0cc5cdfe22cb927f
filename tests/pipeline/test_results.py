"""The scripts and the results folder, with the jobs run in this process."""

import errno
import io
import json
import os
import shutil
import sys
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml

import missel
from missel.cli import main
from missel.pipeline.plan import analyses, fingerprint
from missel.pipeline.plan.jobs import WORK
from missel.pipeline.plan.project import Project
from missel.pipeline.run.outcome import conclude, failures, worth_retrying
from missel.pipeline.run.workspace import stored_plan
from missel.pipeline.store.publish import FINISHED, is_up_to_date

READING = {"missing_codes": [-9], "derive": {"log_dose": {"log": "dose"}}}
MAIN = {"outcome": "y", "exclude": ["dose"]}


def write_config(folder, analyses, name="trial", file="config.yaml", **more):
    datasets = {name: {"path": "trial.csv", **READING, "analyses": analyses}, **more}
    (folder / file).write_text(yaml.safe_dump({"datasets": datasets}, sort_keys=False))
    return folder / file


def visible(out):
    files = (path for path in out.rglob("*") if path.is_file() and WORK not in path.parts)
    return {path.relative_to(out).as_posix(): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def first(tmp_path_factory, run_config):
    """A finished run, and for each of its jobs the package's files whose functions it called."""
    folder = tmp_path_factory.mktemp("results")
    rng = np.random.default_rng(3)
    a, b, c = rng.normal(size=(3, 80))
    table = pd.DataFrame({"y": 2 * a - b + rng.normal(size=80), "=a": a, "dose": np.exp(b), "c": c})
    table.loc[:9, "=a"] = -9
    table.to_csv(folder / "trial.csv", index=False)
    analyses = {
        "main": MAIN | {"bootstrap": 3, "export_imputations": 2},
        "pairs": MAIN | {"method": "pairwise", "sensitivity": False},
        "graph": {"task": "graph", "penalty": "scad"},
        "order": {"task": "mixture", "outcome": "y", "criterion": "bic"},
    }
    called = {}

    @contextmanager
    def watch(job):
        package, known = str(fingerprint.PACKAGE), set()

        def note(frame, event, argument):
            if (file := frame.f_code.co_filename) not in known and file.startswith(package):
                callers = frame
                while callers and callers.f_code.co_name != "_find_and_load":
                    callers = callers.f_back
                if callers is None:  # What only runs on import decides no result.
                    called.setdefault(job.id, set()).add(Path(file))
                    known.add(file)

        earlier = sys.gettrace()
        sys.settrace(note)
        yield
        sys.settrace(earlier)

    plan, _ = run_config(write_config(folder, analyses), folder / "out", watch)
    assert not failures(folder / "out" / WORK, plan)
    return folder, called


@pytest.fixture
def copy(first, tmp_path):
    """A copy of the finished run, to change."""
    return Path(shutil.copytree(first[0], tmp_path / "copy"))


def test_a_jobs_fingerprint_covers_every_file_that_it_ran(first, monkeypatch):
    folder, called = first
    covered = {}
    add = analyses.Plan.add

    def remember(plan, *args, code, **named):
        job = add(plan, *args, code=code and fingerprint.fingerprint(*code), **named)
        covered[job.id] = set(fingerprint.sources(code[0], code[1:]))
        return job

    monkeypatch.setattr(analyses, "fingerprint", lambda *names: names)
    monkeypatch.setattr(analyses.Plan, "add", remember)
    analyses.plan_project(Project.read(folder / "config.yaml"), folder / "out" / WORK)
    assert called.keys() == covered.keys()
    plan = stored_plan(folder / "out" / WORK)
    for job, files in called.items():
        reached = set().union(*(covered[earlier.id] for earlier in plan.lineage([job])))
        assert files <= reached, job


def test_the_files_hold_the_same_numbers_as_the_api(first):
    folder, _ = first
    chosen = missel.select_variables(
        missel.read_table(folder / "trial.csv", **READING), **MAIN, bootstrap=3
    )
    results = folder / "out" / "trial" / "main"
    summary = json.loads((results / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["selected"] == chosen.selected == ["=a", "log_dose"]
    assert [row["estimate"] for row in summary["coefficients"]] == [*chosen.coefficients.estimate]
    assert (summary["n_rows"], summary["n_used"], summary["n_complete"]) == (80, 80, 70)
    assert summary["warnings"] == chosen.warnings
    assert {*summary["notes"], *chosen.warnings} == {note.message for note in chosen.notes}
    asked = {"export_imputations": 2, "sensitivity": True}
    assert summary["provenance"]["options"] == chosen.options | asked
    data = (folder / "trial.csv").read_bytes()
    assert summary["provenance"]["input_sha256"] == sha256(data).hexdigest()
    for name in ("coefficients", "bootstrap_intervals"):
        stored = pd.read_parquet(results / f"{name}.parquet")
        pd.testing.assert_frame_equal(stored, chosen.tables()[name], check_exact=True)
    criteria = pd.read_parquet(results / "criteria.parquet")
    assert criteria["ebic"].idxmin() == criteria["chosen"].idxmax() == chosen.chosen
    assert [*pd.read_parquet(results / "path.parquet")["columns"][chosen.chosen]] == chosen.selected
    assert len(pd.read_csv(results / "imputations.csv")) == 3 * 80


def test_only_an_option_that_the_config_gave_is_said_to_be_ignored(first):
    folder = first[0] / "out" / "trial"
    said = {
        path.parent.name for path in folder.glob("*/summary.json") if "ignores" in path.read_text()
    }
    assert said == {"graph"}
    assert "Remove option" in (folder / "graph" / "report.html").read_text()


def test_no_exported_name_runs_as_a_formula_and_a_graphs_files_agree(first):
    results = first[0] / "out" / "trial"
    for file in results.rglob("*.csv"):
        cells = pd.read_csv(file, header=None, dtype=str).fillna("").to_numpy().ravel()
        assert not [cell for cell in cells if cell.startswith("=")], file
    edges, nodes = (pd.read_csv(results / "graph" / name) for name in ("edges.csv", "nodes.csv"))
    assert "'=a" in {*edges["source"], *edges["target"]} <= {*nodes["column"]}


def test_every_parquet_and_json_file_carries_the_version(first):
    out = first[0] / "out"
    stamps = [json.loads(pq.read_metadata(f).metadata[b"missel"]) for f in out.rglob("*.parquet")]
    stamps += [json.loads(file.read_text()) for file in out.rglob("*.json")]
    assert len(stamps) > 30
    assert {stamp["format_version"] for stamp in stamps} == {3}


def test_prediction_applies_the_missing_codes_and_derived_columns(first, tmp_path, capsys):
    folder, _ = first
    (tmp_path / "new.csv").write_text("c,dose,=a\n0,1,0.5\n1,2.5,-9\n0,,1\n,,\n")
    assert main(["predict", str(folder / "out/trial/main"), str(tmp_path / "new.csv")]) == 0
    header, *lines, for_the_empty_row = capsys.readouterr().out.splitlines()
    assert abs(float(for_the_empty_row)) < 1
    rows = {"c": [0, 1, 0], "log_dose": np.log([1, 2.5, np.nan]), "=a": [0.5, np.nan, 1]}
    chosen = missel.select_variables(missel.read_table(folder / "trial.csv", **READING), **MAIN)
    assert header == "prediction"
    assert [*map(float, lines)] == pytest.approx([*chosen.predict(pd.DataFrame(rows))], rel=1e-12)


def test_a_cox_model_predicts_survival_at_the_times_asked_for(tmp_path, run_config, capsys):
    rng = np.random.default_rng(6)
    x = rng.normal(size=80)
    table = pd.DataFrame({"x": x, "t": rng.exponential(np.exp(-x)), "died": rng.random(80) < 0.8})
    table.to_csv(tmp_path / "t.csv", index=False)
    options = {"outcome": "died", "time": "t"}
    config = {"datasets": {"t": {"path": "t.csv", "analyses": {"main": options}}}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    run_config(tmp_path / "config.yaml", tmp_path / "out")
    words = ["predict", str(tmp_path / "out/t/main"), str(tmp_path / "t.csv"), "--times"]
    assert main([*words, "0.5,1", "1000"]) == 0
    printed = capsys.readouterr()
    with pytest.warns(UserWarning, match="Follow-up ended") as caught:
        expected = missel.select_variables(table, **options).predict(table, [0.5, 1, 1000])
    found = pd.read_csv(io.StringIO(printed.out))
    assert list(found) == ["0.5", "1", "1000"]
    np.testing.assert_allclose(found, expected)
    assert printed.err == f"Warning: {caught[0].message}\n"


@pytest.mark.parametrize(
    ("analysis", "message"),
    [("pairs", "no intercept"), ("graph", "Only a regression"), ("", "trial/main")],
)
def test_what_cannot_predict_says_so(first, capsys, analysis, message):
    folder, _ = first
    assert main(["predict", str(folder / "out/trial" / analysis), str(folder / "trial.csv")]) == 2
    assert message in capsys.readouterr().err


def test_what_the_config_no_longer_asks_for_goes_and_the_users_files_stay(copy, run_config):
    out = copy / "out"
    (out / "trial" / "graph" / "notes.txt").write_text("mine")
    plan, ran = run_config(write_config(copy, {"main": MAIN}), out)
    assert ran == ["report", "index"]
    names = visible(out)
    assert not [name for name in names if "bootstrap" in name or "imputations" in name]
    assert [name for name in names if name.split("/")[1:2] in (["graph"], ["order"])] == [
        "trial/graph/notes.txt"
    ]
    assert b"trial/graph" not in names["index.html"]
    assert {job.relative_to(out / WORK).as_posix() for job in (out / WORK).glob("*/*/")} == {
        *plan.jobs
    }


def test_another_configs_data_sets_stay_and_a_renamed_one_goes(copy, run_config):
    out = copy / "out"
    analyses = {"order": {"task": "mixture", "outcome": "y", "criterion": "bic"}}
    for name in ("second", "third"):
        run_config(write_config(copy, analyses, name, "other.yaml"), out)
    assert sorted(path.name for path in out.iterdir()) == [WORK, "index.html", "third", "trial"]
    assert "trial/main/report.html" in (out / "index.html").read_text()
    assert run_config(copy / "config.yaml", out)[1] == ["index"]


def test_a_name_whose_case_changes_keeps_its_results_where_case_is_ignored(copy, run_config):
    """A link makes two spellings lead to one folder, as such a file system does."""
    out = copy / "out"
    (out / "trial" / "Main").symlink_to("main")
    plan, _ = run_config(write_config(copy, {"Main": MAIN}), out)
    assert json.loads((out / "trial/Main/summary.json").read_text())["analysis"] == "Main"
    assert is_up_to_date(out / WORK, plan)
    assert "trial/main" not in (out / "index.html").read_text()


def test_a_name_whose_case_changes_leaves_no_twin_where_case_counts(copy, run_config):
    run_config(write_config(copy, {"Main": MAIN}), copy / "out")
    assert [path.parent.name for path in (copy / "out").glob("*/*/summary.json")] == ["Main"]


def test_a_failed_group_is_blamed_on_the_stage_that_failed(copy, run_config):
    wrong = MAIN | {"criterion": "cv", "folds": 500}
    config = write_config(copy, {"wrong": wrong, "killed": MAIN | {"seed": 2}})
    plan, work = run_config(config, copy / "out")[0], copy / "out" / WORK
    # Snakemake removes the outputs of a whole group.
    _, _, killed = plan.targets
    for job in plan.jobs.values():
        if job.rule not in ("ingest", "profile"):
            (work / job.path).unlink(missing_ok=True)
    (work / killed.jobs[2] / FINISHED).unlink()
    found = {folder: failure for failure, (folder,) in failures(work, plan).items()}
    assert (found["trial/wrong"].mistake, found["trial/killed"].mistake) == (True, False)
    assert "folds" in found["trial/wrong"].message
    assert "The select stage was stopped" in found["trial/killed"].message
    assert worth_retrying(work, plan) == [plan.jobs[killed.jobs[-1]].path]


@pytest.mark.parametrize("links", [True, False])
def test_a_deleted_result_comes_back_without_a_fit(copy, run_config, monkeypatch, links):
    if not links:
        monkeypatch.setattr(os, "link", lambda *paths: os.stat(copy / "absent"))  # noqa: PTH116
    out, plan = copy / "out", stored_plan(copy / "out" / WORK)
    assert is_up_to_date(out / WORK, plan)
    (out / "trial" / "main" / "report.html").unlink()
    assert not is_up_to_date(out / WORK, plan)
    assert run_config(copy / "config.yaml", out)[1] == ["index"]
    assert is_up_to_date(out / WORK, plan)


@pytest.mark.parametrize("rule", ["tune", "report"])
def test_a_full_disk_leaves_the_earlier_results_whole(copy, run_config, rule):
    def refuse(descriptor):
        raise OSError(errno.ENOSPC, "no space")

    @contextmanager
    def fill_disk(job):
        with pytest.MonkeyPatch.context() as patch:
            if job.rule == rule:
                refusals = iter([refuse])
                patch.setattr(os, "fsync", lambda file: next(refusals, int)(file))
            yield

    out, before = copy / "out", visible(copy / "out")
    config = write_config(copy, {"main": MAIN | {"criterion": "aic"}})
    plan, _ = run_config(config, out, fill_disk)
    ((failure, stopped),) = failures(out / WORK, plan).items()
    assert "No space left on device" in failure.message
    assert (failure.mistake, stopped) == (False, ["trial/main"])
    assert visible(out) == before
    index = conclude(out / WORK, plan)
    assert all(text in index for text in ("No space", "From an earlier run", "trial/main/report"))
    assert run_config(config, out)[1][0] == rule
    assert json.loads((out / "trial/main/summary.json").read_text())["criterion"] == "aic"


def test_a_failed_download_stops_only_its_data_set(copy, run_config, server, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("pooch.os_cache", lambda name: copy / "cache")
    served, address = server
    shutil.copy(copy / "trial.csv", served / "fetched.csv")
    analyses = {"order": {"task": "mixture", "outcome": "y", "criterion": "bic"}}
    digest = sha256((copy / "trial.csv").read_bytes()).hexdigest()
    datasets = {
        name: {"url": f"{address}/{file}", "sha256": digest, "analyses": analyses}
        for name, file in {"trial": "gone.csv", "fetched": "fetched.csv"}.items()
    }
    (copy / "config.yaml").write_text(yaml.safe_dump({"datasets": datasets}))
    out, before = copy / "out", visible(copy / "out")
    plan, _ = run_config(copy / "config.yaml", out)
    assert "Cannot download" in conclude(out / WORK, plan)
    assert list(failures(out / WORK, plan).values()) == [["trial/order"]]
    after = visible(out)
    assert {name: after.get(name) for name in before} == before
    assert after["fetched/order/summary.txt"] == before["trial/order/summary.txt"]
