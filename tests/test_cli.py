import io
import json
import os
import re
import signal
import subprocess
import sys
import time
from base64 import urlsafe_b64encode
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import missel
from missel import cli
from missel.pipeline.plan.project import Project
from missel.pipeline.run.workspace import prepare, stored_plan

DATASET = "my 'trial' {x} $HOME <b> é"
OUTCOME = 'y, "=$(z)" {w}'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli") / "a {b} 'c' $d"
    folder.mkdir()
    rng = np.random.default_rng(5)
    a, b = rng.normal(size=(2, 60))
    table = pd.DataFrame({"id": range(60), "a\x1b[2J": a, "no": b, "g": ["u", "v", "w"] * 20})
    table[OUTCOME] = 2 * a + rng.normal(size=60)
    table.loc[:5, "no"] = np.nan
    table.to_csv(folder / f"{DATASET}.csv", index=False)
    (folder / "random.py").write_text("raise SystemExit('A file of the user was imported.')")
    return folder


@pytest.fixture
def planned(folder, monkeypatch):
    """The options and the reading that a command line gives its table."""

    def plan(*words):
        found = []
        monkeypatch.setattr(cli.launch, "run", lambda project, launch: found.append(project) or 0)
        assert cli.main(["run", str(folder / f"{DATASET}.csv"), "--outcome", "y", *words]) == 0
        dataset = found[0].config.datasets[DATASET]
        return dataset.options_of("main").for_stage("tune") | dataset.reading

    return plan


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["--keep", "a,b", "--keep", "c"], {"keep": ["a", "b", "c"]}),
        (["--keep", 'weight, kg,"a,b",no'], {"keep": ["weight, kg", "a,b", "no"]}),
        (["--keep", "[a, 1]"], {"keep": ["a", "1"]}),
        (["--refit", "false", "--screen_size=3"], {"refit": False, "screen_size": 3}),
        (["--event", "yes", "--transpose"], {"event": "yes", "transpose": True}),
        (
            ["--types", "a: binary", "--types", "{b: binary}"],
            {"types": dict.fromkeys("ab", "binary")},
        ),
        (["--interactions", "[[a, b]]"], {"interactions": [["a", "b"]]}),
        (
            ["--for-each", "{subgroup: g}"],
            {"for_each": {"outcome": [], "subgroup": "g", "reports": []}},
        ),
        (["--missing-codes", "-9,-99"], {"missing_codes": ["-9", "-99"]}),
        (["--missing-codes", "{a: [-9]}"], {"missing_codes": {"a": ["-9"]}}),
    ],
)
def test_flags_give_the_options_that_a_config_would(planned, words, expected):
    options = planned(*words)
    assert {name: options[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("run t.csv", "needs an outcome"),
        ("run t.csv --outcome y --penalty ridge", "'scad'"),
        ("run t.csv --outcome y --penalti mcp", "Did you mean '--penalty'"),
        ("run t.csv --outcome y --cores 0", "at least 1"),
        ("run t.csv --outcome y --types {a", "--types, line 1 is not valid YAML"),
        ("run t.csv --outcome y --out t.csv", "Cannot write to t.csv"),
        ("run t.csv --outcome y --profile nowhere", "no profile 'nowhere'"),
        ("run tt.csv --outcome y", "Did you mean 't.csv'"),
        ("run absent.yaml", "Cannot read absent.yaml"),
        ("run empty.yaml", "names no data set"),
        ("run empty.yaml --seed 2", "goes into empty.yaml"),
        ("rerun .", "holds no result"),
        ("predict a t.csv --times soon", "numbers such as 12,36"),
        ("init t.csv --outcome yy", "Did you mean 'y'"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(tmp_path, monkeypatch, capsys, line, message):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text("y,x\n1,2\n2,1\n3,5\n")
    Path("empty.yaml").touch()
    assert cli.main(line.split()) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err
    assert not Path("results").exists()


def test_help_describes_every_option(capsys):
    with pytest.raises(SystemExit):
        cli.main(["run", "--help"])
    text = " ".join(capsys.readouterr().out.split())
    assert "--penalty VALUE The penalty that traces the path. One of: scad, mcp" in text
    assert "--missing-codes NAMES" in text


def test_init_prints_a_config_that_runs_with_the_types_found(folder, tmp_path, capsys):
    assert cli.main(["init", str(folder / f"{DATASET}.csv"), "--missing-codes", "-9"]) == 0
    text = capsys.readouterr().out
    dataset = yaml.safe_load(io.StringIO(text))["datasets"][DATASET]
    assert dataset["types"]["no"] == dataset["types"][OUTCOME] == "continuous"
    assert (dataset["types"]["g"], dataset["missing_codes"]) == ("categorical", ["-9"])
    assert "# id: Set aside" in text
    (tmp_path / "config.yaml").write_text(text)
    assert list(Project.read(tmp_path / "config.yaml").config.datasets[DATASET].analyses) == [
        "main"
    ]


def test_predictions_by_level_get_a_column_each_and_no_formula(monkeypatch, capsys):
    chances = pd.DataFrame({"-ve": [0.25], "=1+1": [0.75]})
    monkeypatch.setattr("missel.pipeline.store.model.predict_file", lambda *_: chances)
    assert cli.main(["predict", "results/trial/main", "new.csv"]) == 0
    assert capsys.readouterr().out == "-ve,'=1+1\n0.25,0.75\n"


WITHOUT_POSIX = """
import os, signal, socket, sys
sys.modules["fcntl"] = None
del os.fork, os.killpg, signal.SIGHUP, socket.AF_UNIX
from missel.cli import main
sys.exit(main())
"""


@pytest.mark.slow
def test_it_runs_without_posix_calls_on_a_terminal_that_lacks_a_columns_letters(tmp_path):
    pd.DataFrame({"体重": np.random.default_rng(1).poisson(4, 40)}).to_csv(tmp_path / "t.csv")

    def command(line):
        words = [sys.executable, "-c", WITHOUT_POSIX, *line.split()]
        variables = os.environ | {"PYTHONIOENCODING": "latin-1"}
        done = subprocess.run(words, cwd=tmp_path, env=variables, capture_output=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert rb"\u4f53\u91cd" in command("run t.csv --task mixture --outcome 体重 --criterion bic")
    assert "体重" in yaml.safe_load(command("init t.csv"))["datasets"]["t"]["types"]


class Command:
    """`missel run` on one config, whose results the tests below build on in their order."""

    def __init__(self, folder):
        self.folder, self.out = folder, folder / "out {x} $y"
        self.words = [sys.executable, "-P", "-m", "missel", "run", "c.yaml", "--out", self.out.name]
        self.main = {"outcome": OUTCOME, "bootstrap": 22, "sensitivity": False}

    def configure(self, **analyses):
        config = {"datasets": {DATASET: {"path": f"{DATASET}.csv", "analyses": analyses}}}
        (self.folder / "c.yaml").write_text(yaml.safe_dump(config, sort_keys=False))

    def __call__(self, *words):
        words = [*self.words, "--cores", "2", *words]
        return subprocess.run(words, cwd=self.folder, capture_output=True, text=True, check=False)

    def jobs_to_run(self):
        return sorted(re.findall(r"^ *(?:local)?rule (\w+):", self("--dry-run").stdout, re.M))


@pytest.fixture(scope="module")
def history(folder):
    """A run killed half-way, one refused beside it, the same run again, and a mended one."""
    command = Command(folder)
    command.configure(wrong={"outcome": "nope"}, main=command.main)
    with subprocess.Popen(command.words, cwd=folder, stderr=subprocess.DEVNULL) as doomed:
        while doomed.poll() is None and not list(command.out.glob(".work/running/mle.*")):
            time.sleep(0.02)
        doomed.send_signal(signal.SIGSTOP)
        refused = command()
        doomed.kill()
    failed = command()
    index = (command.out / "index.html").read_text()
    command.configure(main=command.main)
    return command, {"refused": refused, "failed": failed, "index": index, "mended": command()}


def test_a_second_run_in_the_same_folder_is_refused(history):
    refused = history[1]["refused"]
    assert refused.returncode == 2
    assert "Another run is already working" in refused.stderr


def test_after_a_kill_the_same_command_gives_the_apis_result(history, folder):
    chosen = missel.select_variables(
        missel.read_table(folder / f"{DATASET}.csv"), **history[0].main
    )
    results = history[0].out / DATASET / "main"
    assert json.loads((results / "summary.json").read_text())["selected"] == chosen.selected
    assert "a\x1b[2J" in chosen.selected
    for name in ("coefficients", "bootstrap_frequencies", "bootstrap_intervals"):
        stored = pd.read_parquet(results / f"{name}.parquet")
        pd.testing.assert_frame_equal(stored, chosen.tables()[name], check_exact=True)


def test_one_failing_analysis_is_explained_and_stops_no_other(history):
    failed, mended = history[1]["failed"], history[1]["mended"]
    assert (failed.returncode, mended.returncode) == (2, 0)
    assert failed.stderr.splitlines()[-1].startswith(f"Error in {DATASET}/wrong: Option 'outcome'")
    assert "Traceback" not in failed.stderr
    assert failed.stdout == mended.stdout
    assert "nope" in history[1]["index"]
    assert "nope" not in (history[0].out / "index.html").read_text()


def test_a_rerun_prints_the_same_without_snakemake_or_pandas(history, monkeypatch):
    command, runs = history
    log = (command.out / ".work" / "snakemake.log").stat().st_mtime_ns
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    again = command()
    assert again.stdout == runs["mended"].stdout
    assert again.stdout.startswith(f"{DATASET}/main\nThe outcome is ")
    assert "\x1b" not in again.stdout
    assert "pydantic" in again.stderr
    assert "numpy" not in again.stderr
    assert (command.out / ".work" / "snakemake.log").stat().st_mtime_ns == log


def test_snakemake_redoes_only_what_changed(history):
    command, _ = history
    os.utime(command.out / DATASET / "ingest.parquet")
    command.configure(main=command.main | {"criterion": "bic", "bootstrap": 0})
    try:
        assert command.jobs_to_run() == ["all", "index", "report", "tune"]
    finally:
        command.configure(main=command.main)


def test_a_job_that_ended_as_its_run_was_killed_is_not_run_again(history):
    command, _ = history
    work = command.out / ".work"
    (output,) = work.glob("select/*/select.parquet")
    marker = urlsafe_b64encode(str(output.relative_to(work)).encode()).decode()
    (work / ".snakemake" / "incomplete" / marker).write_text('{"external_jobid": null}')
    prepare(work, stored_plan(work))
    command.configure(main=command.main | {"criterion": "bic", "bootstrap": 0})
    try:
        assert "select" not in command.jobs_to_run()
    finally:
        command.configure(main=command.main)


def test_a_dry_run_names_each_mistake_and_writes_nothing(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli.Launch, "command", lambda *_: [sys.executable, "-c", "pass"])
    Path("t.csv").write_text("y,age,z\n1,2,0\n2,1,0\n3,5,0\n4,4,0\n")
    analyses = {
        "right": {"outcome": "y"},
        "absent": {"outcome": "nope"},
        "misspelt": {"outcome": "y", "predictors": ["agee"]},
        "constant": {"outcome": "z"},
        "many": {"for_each": {"outcome": ["y", "yy"]}},
    }
    datasets = {name: {"path": f"{name}.csv", "analyses": analyses} for name in ("t", "gone")}
    Path("c.yaml").write_text(yaml.safe_dump({"datasets": datasets}))
    assert cli.main(["run", "c.yaml", "--dry-run"]) == 2
    said = dict(re.findall(r"^Error in (\S+): (.*)", capfd.readouterr().err, re.M))
    assert said.keys() == {"gone", "t/absent", "t/misspelt", "t/constant", "t/many"}
    assert "Did you mean 'age'" in said["t/misspelt"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c.yaml", "t.csv"]
