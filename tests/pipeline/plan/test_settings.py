"""missel's settings among those of a Snakemake workflow."""

import re
import tomllib
from pathlib import Path

import pytest
import yaml

from missel.messages import InputError
from missel.pipeline.plan.fingerprint import CONDA_ENVIRONMENT, WORKFLOW
from missel.pipeline.plan.settings import misplaced_keys, project_in, project_of_command

OWN = {"datasets": {"t": {"path": "t.csv", "analyses": {"main": {"outcome": "y"}}}}}


@pytest.mark.parametrize(
    "config", [OWN, OWN | {"samples": "s.tsv"}, {"missel": OWN, "datasets": 1}]
)
def test_a_module_takes_its_own_keys_and_leaves_the_others(config):
    assert project_in(config, "Snakefile").path_of("t") == Path("t.csv")
    assert not misplaced_keys(config)


def test_a_module_without_settings_is_refused_and_runs_no_example():
    with pytest.raises(InputError, match="without 'datasets'"):
        project_in({"samples": "s.tsv"}, "Snakefile")


def test_keys_that_look_like_missels_are_pointed_out():
    assert misplaced_keys(OWN | {"seed": 2, "studys": {}, "genome": "x"}) == ["seed", "studys"]


def test_files_and_overrides_merge_and_each_path_starts_beside_its_file(tmp_path):
    (tmp_path / "more").mkdir()
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(OWN | {"samples": "s.tsv"}))
    (tmp_path / "more/b.yaml").write_text(
        "datasets: {u: {path: u.csv, analyses: {m: {outcome: no}}}}"
    )
    seeded = {"datasets": {"t": {"analyses": {"main": {"seed": 7}}}}}
    project = project_of_command([tmp_path / "a.yaml", tmp_path / "more/b.yaml"], seeded)
    assert [project.path_of(name) for name in "tu"] == [tmp_path / "t.csv", tmp_path / "more/u.csv"]
    first, second = (project.config.datasets[name].analyses for name in "tu")
    assert (first["main"].outcome, first["main"].seed, second["m"].outcome) == ("y", 7, "no")
    by_file = project_in({"missel": str(tmp_path / "more/b.yaml")}, "Snakefile")
    assert by_file.path_of("u") == tmp_path / "more/u.csv"


def test_the_examples_run_only_if_nothing_else_is_given():
    assert "airquality" in project_of_command([], {"mine": 1}).config.datasets
    assert list(project_of_command([], OWN).config.datasets) == ["t"]


def test_condas_environment_pins_every_library_of_the_jobs_as_it_is_tested():
    pins = yaml.safe_load(CONDA_ENVIRONMENT.read_text())["dependencies"][-1]["pip"]
    assert {*pins} <= {*(WORKFLOW / "constraints.txt").read_text().lower().split()}
    needs = tomllib.loads((WORKFLOW / "pyproject.toml").read_text())["project"]["dependencies"]
    names = [{re.split("[>=]", line)[0] for line in lines} for lines in (needs, pins)]
    assert names[0] - names[1] == {"snakemake"}
