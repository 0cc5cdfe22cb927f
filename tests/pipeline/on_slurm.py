"""The pipeline on a real SLURM. `make test-slurm` runs this file, `make test` does not."""

import json
import re
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import yaml

from missel.pipeline.plan.fingerprint import WORKFLOW
from missel.pipeline.plan.yamltext import read_yaml
from missel.pipeline.run.command import PROFILES
from tests.pipeline.cluster import CPUS, two_nodes, wait_for

CONFIG = {
    "datasets": {
        "pima 'x' $y": {
            "example": "MASS/Pima.tr2",
            "analyses": {"main": {"outcome": "type", "bootstrap": 30}},
        }
    },
    "studies": {"small": {"designs": ["w1"], "replicates": 12}},
}
QUICKLY = ("--slurm-init-seconds-before-status-checks=2", "--seconds-between-status-checks=2")
ON_CLUSTER = ("--profile=slurm", "--", *QUICKLY)
PARENT = """
import missel

rule all:
    input: "headlines.txt"

rule copy:
    output: "tables/bone.rda"
    shell: "cp {config[bone]:q} {output}"

module papers:
    snakefile: missel.snakefile()
    config: config
    prefix: "papers"

use rule * from papers as missel_*

rule headlines:
    input:
        expand("papers/results/{name}/main/summary.json", name=config["datasets"]),
        rules.missel_all.input,
    output: "headlines.txt"
    shell: "grep -h '^ .headline.:' {input:q} > {output}"
"""


@pytest.fixture(scope="module")
def daemons():
    with two_nodes() as cluster:
        yield cluster


@pytest.fixture
def slurm(daemons):
    yield daemons
    daemons.ask("scancel", "--partition", "main")
    daemons.wait_until_idle()


def start(slurm, words, folder, **streams):
    return subprocess.Popen([*slurm.login, *words], cwd=folder, env=slurm.environment, **streams)


def assert_same_tables(ours, theirs):
    tables = [path.relative_to(ours) for path in ours.glob("[!.]*/*/*.csv")]
    for table in tables:
        pd.testing.assert_frame_equal(
            *(pd.read_csv(f / table) for f in (ours, theirs)), check_exact=True
        )
    return {table.name for table in tables}


def test_a_run_that_loses_a_node_and_a_job_equals_a_local_one(slurm, tmp_path):
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(CONFIG))
    command = [sys.executable, "-m", "missel", "run", "config.yaml", "--out"]
    local = subprocess.run(
        [*command, "local", "--cores", "1"], cwd=tmp_path, stdout=subprocess.PIPE, check=True
    )

    def computing(rule):
        """The number and the node of a job whose script has begun."""
        names = [own.suffix[1:] for own in out.glob(f".work/running/{rule}.*")]
        jobs = slurm.jobs(out, "%T|%k|%i|%N") if names else []
        found = (job[2:] for job in jobs if job[0] == "RUNNING" and any(n in job[1] for n in names))
        return next(found, None)

    out = tmp_path / "on the cluster"
    with start(slurm, [*command, out, *ON_CLUSTER], tmp_path, stdout=subprocess.PIPE) as cluster:
        try:
            cancelled, _ = wait_for(lambda: computing("study"), 600)
            slurm.ask("scancel", cancelled)
            _, node = wait_for(lambda: computing("bootstrap"), 600)
            slurm.kill(node)
            printed, _ = cluster.communicate(timeout=1200)
        finally:
            cluster.kill()
    slurm.boot(node)
    assert cluster.returncode == 0, (out / ".work" / "snakemake.log").read_text()
    assert printed == local.stdout
    assert {"bootstrap_intervals.csv", "figures.csv"} <= assert_same_tables(out, tmp_path / "local")
    assert re.search(f"(failure of|failed) node {node}", (slurm.folder / "head.log").read_text())
    jobs = slurm.jobs(out, "%i|%k|%m|%T")
    _, rule, memory, state = next(job for job in jobs if job[0] == cancelled)
    (again,) = (job for job in jobs if job[1] == rule and job[0] != cancelled)
    assert (state, int(again[2][:-1])) == ("CANCELLED", 2 * int(memory[:-1]))
    assert not [job for job in jobs if "rule_mle" in job[1]]  # Short stages are grouped.


def states(slurm, folder):
    return sorted(state for (state,) in slurm.jobs(folder, "%T"))


def command_for(folder, **options):
    analyses = {"main": {"outcome": "type", **options}}
    config = {"datasets": {"pima": {"example": "MASS/Pima.tr2", "analyses": analyses}}}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return [sys.executable, "-m", "missel", "run", "config.yaml", *ON_CLUSTER]


def test_a_mistake_late_in_a_group_is_named_and_not_submitted_again(slurm, tmp_path):
    words = command_for(tmp_path, criterion="cv", folds=5000)
    with start(slurm, words, tmp_path, stderr=subprocess.PIPE) as launcher:
        assert b"folds" in launcher.communicate()[1].splitlines()[-1]
    assert launcher.returncode == 2
    assert states(slurm, tmp_path) == ["COMPLETED", "COMPLETED", "FAILED"]


@pytest.mark.parametrize("names", ["SIGINT SIGINT SIGINT", "SIGTERM SIGKILL", "SIGHUP", "SIGKILL"])
def test_signals_to_the_launcher_cancel_its_jobs(slurm, tmp_path, names):
    scancel = slurm.folder / "bin" / "scancel"
    quick = scancel.read_text()
    scancel.write_text(quick.replace("exec", f"touch {tmp_path}/cancelling; sleep 2; exec"))
    try:
        with start(slurm, command_for(tmp_path), tmp_path) as launcher:
            wait_for(lambda: "RUNNING" in states(slurm, tmp_path), 120)
            for name in names.split():
                launcher.send_signal(getattr(signal, name))
                wait_for((tmp_path / "cancelling").exists, 60)
                time.sleep(0.3)
        wait_for(lambda: {"RUNNING", "COMPLETING"}.isdisjoint(states(slurm, tmp_path)), 120)
    finally:
        scancel.write_text(quick)
    assert states(slurm, tmp_path) == ["CANCELLED"]


def test_the_papers_data_as_a_module_equal_a_local_run(slurm, tmp_path, paper_data):
    papers = read_yaml(WORKFLOW / "config" / "papers.yaml")["datasets"]
    datasets = {name: papers[name] for name in ("hip-fracture", "melanoma", "yeast")}
    datasets["hip-fracture"] = datasets["hip-fracture"] | {"url": None, "path": "tables/bone.rda"}
    (tmp_path / "config.yaml").write_text(json.dumps({"datasets": datasets}))
    (tmp_path / "Snakefile").write_text(PARENT)
    words = [sys.executable, "-m", "snakemake", "--profile", PROFILES / "slurm", *QUICKLY]
    words += ["--configfile", "config.yaml", "--config", f"bone={paper_data('bone.rda')}"]
    with start(slurm, words, tmp_path) as parent:
        assert parent.wait() == 0
    assert len((tmp_path / "headlines.txt").read_text().splitlines()) == 3
    jobs = slurm.jobs(tmp_path, "%N|%C|%T")
    assert [{*own} for own in zip(*jobs, strict=True)] == [
        {"one", "two"},
        {"1", str(CPUS)},
        {"COMPLETED"},
    ]
    shutil.rmtree(tmp_path / "papers/results/.work")
    words = [sys.executable, "-m", "missel", "rerun", "papers/results"]
    subprocess.run(words, cwd=tmp_path, check=True)
    assert "edges.csv" in assert_same_tables(tmp_path / "papers/results", tmp_path / "rerun")
