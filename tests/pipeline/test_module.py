"""The manual's parent workflow, with missel as its module."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.manual import blocks

PAGE = Path(__file__).parents[2] / "docs" / "workflow.md"
OTHER_FILES = """
rule joined:
    input: "{folder}/evidence.csv", "{folder}/notes.txt"
    output: "{folder}/{{name,joined}}.txt"
    shell: "cat {{input}} > {{output}}"
"""


def write_workflow(folder):
    (folder / "Snakefile").write_text(blocks(PAGE, "snakemake")[0])
    (folder / "workflow.yaml").write_text(blocks(PAGE, "yaml")[0])


def snakemake(folder, *words, status=0, python=sys.executable, environment=None):
    done = subprocess.run(
        [python, "-m", "snakemake", *words, "--cores", "2"],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == status, done.stderr
    return done.stderr + done.stdout


@pytest.fixture(scope="module")
def parent(tmp_path_factory):
    """The tests below build on each other's results, in their order."""
    folder = tmp_path_factory.mktemp("parent")
    write_workflow(folder)
    snakemake(folder)
    return folder


def summary(parent):
    return json.loads((parent / "selection/results/air/main/summary.json").read_text())


def test_the_module_runs_between_the_parents_rules_and_once(parent):
    assert (parent / "selected.txt").read_text().split() == summary(parent)["selected"]
    assert {"Ozone", "Month"} <= {*summary(parent)["selected"]}
    assert not (parent / "results").exists()
    assert not (parent / "selection/results/index.html").exists()  # The parent's target was made.
    assert "Nothing to be done" in snakemake(parent)


@pytest.mark.slow
def test_a_table_that_is_rebuilt_in_the_same_run_reaches_the_parents_last_rule(parent):
    folder = "selection/results/air/main"
    (parent / folder / "notes.txt").write_text("mine")
    with (parent / "Snakefile").open("a") as rules:
        rules.write(OTHER_FILES.format(folder=folder))
    snakemake(parent, "all", f"{folder}/joined.txt", "--config", "last_month=5")
    evidence = (parent / folder / "evidence.csv").read_text()
    assert (parent / folder / "joined.txt").read_text() == f"{evidence}mine"
    assert summary(parent)["n_used"] == 31
    assert (parent / "selected.txt").read_text().split() == summary(parent)["selected"]
    assert "Month" not in summary(parent)["selected"]


def test_a_table_with_an_older_date_is_noticed_and_a_failure_explained(parent):
    table, before = parent / "tables" / "air.csv", summary(parent)
    table.write_text(table.read_text().replace("Temp", "Heat"))
    os.utime(table, (1e9, 1e9))
    said = snakemake(parent, "--rerun-triggers", "mtime", status=1)
    assert "Error in air/main: Option 'outcome' names 'Temp'" in said
    assert "still holds an earlier result" in said
    assert summary(parent) == before
