"""What a change reruns. A job runs if and only if the plan gives it a new name."""

import os
import re
from collections import Counter
from pathlib import Path

import pytest
import yaml

from missel.messages import InputError
from missel.options.config import Config
from missel.options.support import ignored_options
from missel.pipeline.plan import fingerprint
from missel.pipeline.plan.analyses import plan_project
from missel.pipeline.plan.jobs import Plan, chunks
from missel.pipeline.plan.project import Project
from missel.pipeline.plan.resolved import resolved_config
from missel.pipeline.plan.yamltext import parse_yaml

FROM_SCREEN = ["screen", "mle", "select", "tune", "report"]
EVERYTHING = ["ingest", "profile", *FROM_SCREEN]
TABLE_ALONE = ["ingest", "profile", "report"]
"""A report describes every column, and names the file's hash."""


@pytest.fixture
def plan(tmp_path, run_config):
    (tmp_path / "trial.csv").write_text("y,a,b\n1,2,3\n")

    def make(dataset=(), name="trial", **options):
        settings = {"path": "trial.csv", "analyses": {"main": {"outcome": "y", **options}}}
        config = {"datasets": {name: settings | dict(dataset)}}
        (tmp_path / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
        return run_config(tmp_path / "config.yaml", tmp_path / "out", rules=())[0]

    return make


def rerun(before, after):
    new = [job for name, job in after.jobs.items() if name not in before.jobs]
    return [job.rule for job in new if job is not after.index]


@pytest.mark.parametrize(
    ("change", "rules"),
    [
        ({"penalty": "scad", "keep": []}, []),
        ({"draws": 4000}, ["report"]),
        ({"criterion": "bic"}, ["tune", "report"]),
        ({"penalty": "mcp"}, ["select", "tune", "report"]),
        ({"keep": ["a"]}, FROM_SCREEN),
        ({"bootstrap": 5}, ["bootstrap", "report"]),
        ({"export_imputations": 5}, ["impute", "report"]),
        ({"dataset": {"types": {"a": "categorical"}}}, EVERYTHING[1:]),
        ({"dataset": {"labels": {"a": "Age"}, "level_labels": {"y": {1: "death"}}}}, ["report"]),
        ({"dataset": {"missing_codes": [2]}}, EVERYTHING),
        ({"dataset": {"missing_codes": [-9]}}, TABLE_ALONE),
    ],
)
def test_an_option_reruns_the_stages_from_the_first_that_reads_it(plan, change, rules):
    assert rerun(plan(), plan(**change)) == rules


def test_two_options_that_swap_their_values_rerun(plan):
    assert rerun(plan(seed=2, screen_size=3), plan(seed=3, screen_size=2)) == FROM_SCREEN


def test_the_data_counts_by_its_content_and_not_its_time(plan, tmp_path):
    before = plan()
    os.utime(tmp_path / "trial.csv", (2e9, 2e9))
    assert rerun(before, plan()) == []
    (tmp_path / "trial.csv").write_text("y,a,b\n1,2,4\n")
    os.utime(tmp_path / "trial.csv", (1, 1))
    assert rerun(before, plan()) == EVERYTHING


@pytest.mark.parametrize(
    ("options", "table", "reading", "rules"),
    [
        ({"predictors": ["a"]}, "y,a,b\n1,2,3\n", {"derive": {"c": {"log": "b"}}}, TABLE_ALONE),
        ({"predictors": ["a"]}, "y,a,b\n1,2,3\n", {"derive": {"c": {"log": "a"}}}, TABLE_ALONE),
        ({"predictors": ["a"]}, "b,y,a,c\n7,1,2,x\n", {}, TABLE_ALONE),
        ({"exclude": ["b"], "types": {"b": "binary"}}, "y,a,b\n1,2,4\n", {}, TABLE_ALONE),
        ({}, "y,a,b\n1,2,3\n", {"derive": {"c": {"log": "b"}}}, EVERYTHING),
        ({"predictors": ["a"]}, "y,a,b\n1,5,3\n", {}, EVERYTHING),
        ({"predictors": ["a"]}, "y,a,b\n1,2,3\n0,1,4\n", {"filter": {"b": 3}}, EVERYTHING),
        ({"predictors": ["a"]}, "y,a,b,patient_id\n1,2,3,4\n", {}, EVERYTHING),
        ({"predictors": ["a"]}, "y,a,b,pair\n1,2,3,4\n", {}, EVERYTHING),
        (
            {"predictors": ["a"], "weights": "b", "replicate_weights": "r*"},
            "y,a,b,r1\n1,2,3,4\n",
            {},
            EVERYTHING,
        ),
        ({"predictors": ["a"], "weights": "B"}, "y,a,b\n1,2,4\n", {}, EVERYTHING),
        ({"predictors": ["a"], "keep": ["a:b"]}, "y,a,b\n1,2,4\n", {}, EVERYTHING),
        ({"formula": "y ~ log(b)", "outcome": None}, "y,a,b\n1,2,4\n", {}, EVERYTHING),
        ({"formula": "y ~ log(b)", "outcome": None}, "y,a,b\n1,7,3\n", {}, TABLE_ALONE),
        ({"formula": "y ~ . + log(b)", "outcome": None}, "y,a,b\n1,7,3\n", {}, EVERYTHING),
    ],
)
def test_a_fit_depends_on_the_columns_that_it_reads(plan, tmp_path, options, table, reading, rules):
    before = plan(**options)
    (tmp_path / "trial.csv").write_text(table)
    assert rerun(before, plan(reading, **options)) == rules


def test_a_fit_depends_on_the_source_and_the_rule_of_a_derived_column(plan, tmp_path):
    def derived(limit):
        return plan({"derive": {"c": {"threshold": "b", "above": limit}}}, predictors=["c"])

    before = derived(0)
    assert rerun(before, derived(1)) == EVERYTHING
    (tmp_path / "trial.csv").write_text("y,a,b\n1,2,4\n")
    assert rerun(before, derived(0)) == EVERYTHING


def test_an_external_table_reruns_its_evaluation_and_no_fit(tmp_path, run_config):
    def planned(cohort, **options):
        (tmp_path / "a.csv").write_text("y,x\n1,2\n")
        (tmp_path / "b.csv").write_text(cohort)
        main = {"path": "a.csv", "analyses": {"main": {"outcome": "y", **options}}}
        datasets = {"a": main, "b": {"path": "b.csv"}} if options else {"a": main}
        project = Project({"datasets": datasets}, "c.yaml", str(tmp_path))
        return run_config(project, tmp_path / "out", rules=())[0]

    first = planned("y,x\n3,4\n", external="b")
    for before in (planned(""), planned("y,x\n3,5\n", external="b")):
        assert rerun(before, first) == ["ingest", "evaluate", "report", "profile"]
    (report,) = (job for job in first.jobs.values() if job.rule == "report")
    assert list(report.request["config"]["datasets"]) == list(report.hints["files"]) == ["a", "b"]


def test_another_path_counts_if_its_file_differs(plan, tmp_path):
    for folder, text in {"same": "y,a,b\n1,2,3\n", "other": "y,a,b\n0,2,3\n"}.items():
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "trial.csv").write_text(text)
    assert rerun(plan(), plan({"path": "same/trial.csv"})) == []
    assert rerun(plan(), plan({"path": "other/trial.csv"})) == EVERYTHING


@pytest.mark.parametrize(
    ("file", "rules"),
    [
        ("lib/missel/cli.py", []),
        ("lib/missel/graphs/search.py", []),
        ("lib/missel/report/pages.py", ["report"]),
        ("lib/missel/missingness/profile.py", ["profile", "report"]),
        ("lib/missel/tuning/criteria.py", ["tune", "report"]),
        ("lib/missel/selection/one_step/method.py", ["select", "tune", "report"]),
        ("scripts/mle.py", ["mle", "select", "tune", "report"]),
        ("lib/missel/screening/sis.py", FROM_SCREEN),
        ("lib/missel/readers/delimited.py", TABLE_ALONE),
    ],
)
def test_an_edit_reruns_the_stages_that_run_the_file(plan, monkeypatch, file, rules):
    before, edited = plan(), fingerprint.WORKFLOW / file
    assert edited.exists()
    monkeypatch.setattr(fingerprint, "_read", lambda f: f.read_bytes() + b"#" * (f == edited))
    monkeypatch.setattr(
        "missel.pipeline.plan.analyses.fingerprint", fingerprint.fingerprint.__wrapped__
    )
    assert rerun(before, plan()) == rules


def test_more_resamples_reuse_the_finished_chunks(plan):
    before, after = plan(bootstrap=40), plan(bootstrap=50)
    new = [job for job in after.jobs.values() if job.id not in before.jobs]
    assert [job.request["replicates"] for job in new if job.rule == "bootstrap"] == [[40, 50]]
    assert rerun(before, after) == ["bootstrap", "report"]


@pytest.mark.parametrize("total", [0, 1, 20, 201, 100_000])
def test_chunks_hold_each_replicate_once(total):
    cuts = list(chunks(total))
    assert [replicate for chunk in cuts for replicate in chunk] == list(range(total))
    assert len(cuts) < 100


def test_analyses_that_begin_alike_share_their_jobs(plan):
    analyses = {name: {"outcome": "y", "penalty": name} for name in ("scad", "mcp", "lasso")}
    counts = Counter(job.rule for job in plan({"analyses": analyses}).jobs.values())
    assert (counts["ingest"], counts["mle"], counts["select"]) == (1, 1, 3)


def test_a_data_sets_types_are_defaults_for_its_analyses(plan):
    made = plan({"types": {"a": "categorical", "b": "categorical"}}, types={"b": "continuous"})
    (screen,) = (job for job in made.jobs.values() if job.rule == "screen")
    assert screen.request["options"]["types"] == {"a": "categorical", "b": "continuous"}


def test_no_name_of_the_users_reaches_snakemake(plan):
    made = plan(name="-a {b} $(c) 'd\" <script> 日本")
    assert all(re.fullmatch(r"[a-z]+/\w+-[0-9a-f]{16}", name, re.ASCII) for name in made.jobs)
    assert Plan.from_record(made.record()) == made


@pytest.mark.parametrize(
    "name", ["..", "../up", "/root", "a\\b", ".work", "", "Index.html", "Studies", "x" * 300]
)
def test_a_name_that_is_no_folder_of_its_own_is_refused(plan, name):
    with pytest.raises(InputError, match="cannot be a folder"):
        plan(name=name)


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        ({"analyses": {"profile": {"outcome": "y"}}}, "cannot be a folder"),
        ({"analyses": {"a": {"outcome": "y"}, "A": {"outcome": "y"}}}, "only in case"),
        ({"analyses": {"a": {"outcom": "y"}}}, "analyses.a: .*Did you mean 'outcome'"),
        ({"analyses": {}}, "analyses"),
        ({"missing_code": [9]}, "Did you mean 'missing_codes'"),
        ({"example": "survival/pbc"}, "exactly one of"),
        ({"path": None, "url": "http://127.0.0.1/a.csv"}, "needs the file's 'sha256'"),
        ({"path": None, "url": "trial.csv", "sha256": "a" * 64}, "should begin with https"),
        ({"sha256": "abc"}, "64 hexadecimal"),
    ],
)
def test_a_mistake_in_a_config_is_named_with_its_file(plan, dataset, message):
    with pytest.raises(InputError, match=rf"config\.yaml: .*{message}"):
        plan(dataset)


@pytest.mark.parametrize("name", ["config.yaml", "papers.yaml"])
def test_the_shipped_configs_plan_every_analysis(name):
    path = Path(__file__).parents[3] / "config" / name
    datasets = yaml.safe_load(path.read_text())["datasets"]
    folders = [
        target.folder for target in plan_project(Project.read(path)).targets if target.is_analysis
    ]
    assert folders == [f"{d}/{a}" for d in datasets for a in datasets[d]["analyses"]]


@pytest.mark.parametrize("name", ["config.yaml", "papers.yaml"])
def test_a_stored_config_gives_the_same_analysis_and_no_idle_option(name):
    project = Project.read(Path(__file__).parents[3] / "config" / name)
    for key, dataset in project.config.datasets.items():
        for analysis in dataset.analyses:
            text = yaml.safe_dump(resolved_config(project, key, analysis))
            again = Config.parse(parse_yaml(text, name)).datasets[key]
            before, after = (own.options_of(analysis) for own in (dataset, again))
            assert (again.reading, after.model_dump()) == (dataset.reading, before.model_dump())
            assert ignored_options(after) == ignored_options(before)
            assert "seed" in after.model_fields_set
