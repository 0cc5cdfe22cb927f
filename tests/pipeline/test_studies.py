import json

import pandas as pd
import pytest
import yaml

from missel import cli
from missel.pipeline.plan.analyses import plan_project
from missel.pipeline.plan.fingerprint import WORKFLOW
from missel.pipeline.plan.project import Project
from missel.studies import recovery
from missel.studies.catalogue import DESIGNS, matching
from missel.studies.study import run_replicates

OWN = {"rows": 60, "columns": 3, "coefficients": [3], "missing": 0.1}


def write(folder, **studies):
    (folder / "config.yaml").write_text(yaml.safe_dump({"studies": studies}, sort_keys=False))
    return folder / "config.yaml"


def planned(path):
    """Each replicate that a config runs, as often as it runs it."""
    jobs = [job for job in plan_project(Project.read(path)).jobs.values() if job.rule == "study"]
    return sorted(
        (name, k)
        for job in jobs
        for name, ends in job.request["designs"].items()
        for k in range(*ends)
    )


def test_the_jobs_hold_every_replicate_once(tmp_path):
    path = write(tmp_path, s={"designs": {"shi-2*": "paper", "shi-2b": 13}})
    counts = {name: 13 if "2b" in name else 200 for name in matching("shi-2*")}
    assert planned(path) == [(name, k) for name in counts for k in range(counts[name])]


def test_the_quick_config_runs_every_papers_designs_within_its_budget():
    replicates = planned(WORKFLOW / "config" / "studies.yaml")
    assert {name for name, _ in replicates} >= set(matching("all"))
    assert sum(DESIGNS[name].seconds for name, _ in replicates) < 17 * 60


def test_a_table_named_studies_keeps_out_of_the_studies_folder(tmp_path, monkeypatch):
    (tmp_path / "studies.csv").write_text("y,x\n1,2\n")
    plans = []
    monkeypatch.setattr(cli.launch, "run", lambda plan, launch: plans.append(plan) or 0)
    assert cli.main(["run", str(tmp_path / "studies.csv"), "--outcome", "y"]) == 0
    assert [target.folder for target in plan_project(plans[0]).targets] == [
        "studies_",
        "studies_/main",
    ]


def test_more_replicates_reuse_the_finished_chunks_and_equal_one_loop(run_config, tmp_path):
    out = tmp_path / "out"
    run_config(write(tmp_path, s={"designs": "w1", "replicates": 10, "seed": 4}), out)
    _, ran = run_config(write(tmp_path, s={"designs": "w1", "replicates": 12, "seed": 4}), out)
    assert ran == ["study", "study_report", "index"]
    stored = pd.read_parquet(out / "studies/s/replicates.parquet")
    direct = run_replicates(recovery.STUDIES["w1"], [0, 11], 4).query("measure != 'cpu_seconds'")
    assert stored.query("replicate in (0, 11)").to_numpy().tolist() == direct.to_numpy().tolist()
    figures = pd.read_csv(out / "studies/s/figures.csv").set_index("measure")
    assert figures["value"].to_dict() == pytest.approx(
        stored.groupby("measure")["value"].mean().to_dict()
    )
    assert "studies/s/report.html" in (out / "index.html").read_text()


def test_the_report_marks_where_we_fall_short(run_config, tmp_path, monkeypatch):
    from missel.studies import xu_screening

    monkeypatch.setattr(xu_screening, "mistakes", lambda *_: {"exact_recovery": 0.0})
    run_config(write(tmp_path, s={"designs": {"xu-linear-3": 2}}), tmp_path / "out")
    folder = tmp_path / "out/studies/s"
    figures = pd.read_csv(folder / "figures.csv").set_index(["method", "measure"])
    row = figures.loc["smle", "exact_recovery"]
    assert row[["paper", "verdict", "default_verdict"]].tolist() == [0.71, "short", "short"]
    assert "0.71 (0.01)  0.00         ▼ short" in (folder / "summary.txt").read_text()
    assert "Where the default falls short" in (folder / "report.html").read_text()


def test_a_declared_study_reports_its_analyses_and_their_failures(run_config, tmp_path):
    analyses = {"<b>": {}, "empty": {"exclude": ["x1", "x2", "x3"]}}
    run_config(write(tmp_path, s=OWN | {"analyses": analyses, "replicates": 2}), tmp_path / "out")
    summary = json.loads((tmp_path / "out/studies/s/summary.json").read_text())
    values = {(row["method"], row["measure"]): row["value"] for row in summary["figures"]}
    assert values["<b>", "selected[x1]"] == 1
    assert abs(values["<b>", "bias[x1]"]) < 0.3
    assert values["empty", "exact_recovery"] is None
    assert summary["headline"].endswith("2 of the fits failed.")
    assert "'empty' failed on 2 of 2 tables" in summary["warnings"][0]
    page = (tmp_path / "out/studies/s/report.html").read_text()
    assert "failed on 2 of 2 tables" in page
    assert "<b>" not in page
