"""What the rules ask of a cluster."""

from types import SimpleNamespace

import pytest

from missel.messages import InputError
from missel.pipeline.run.workflow import Jobs

CONFIG = """
datasets:
  trial:
    path: trial.csv
    analyses:
      a: {outcome: y}
      b: {outcome: y, penalty: mcp}
"""


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "config.yaml").write_text(CONFIG)
    (tmp_path / "trial.csv").write_bytes(bytes(2_000_000))
    return Jobs({}, SimpleNamespace(config={}, configfiles=[tmp_path / "config.yaml"]))


def wildcards(jobs, rule):
    names = [name for name, job in jobs.plan.jobs.items() if job.rule == rule]
    return [SimpleNamespace(job=name.partition("/")[2]) for name in names]


def test_a_job_asks_by_the_size_of_its_input_and_for_more_on_a_retry(jobs):
    (mle,) = wildcards(jobs, "mle")
    assert [jobs.memory(per_megabyte=30)(mle, attempt) for attempt in (1, 2)] == [1060, 2120]
    assert jobs.minutes(per_megabyte=2)(mle, 3) == 4 * (5 + 4)
    assert jobs.threads(mle) > 1
    (screened,) = jobs.needs("screen")(mle)
    (jobs.work.parents[1] / screened).parent.mkdir(parents=True)
    (jobs.work.parents[1] / screened).write_bytes(bytes(100_000))
    assert (jobs.memory(per_megabyte=30)(mle, 1), jobs.threads(mle)) == (1003, 1)


def test_shared_stages_are_grouped_apart_from_each_analysis(jobs):
    rules = ("screen", "mle", "select", "report")
    groups = {rule: [jobs.group(job) for job in wildcards(jobs, rule)] for rule in rules}
    assert groups["screen"] == groups["mle"]
    assert groups["select"] == groups["report"]
    assert len({*groups["mle"], *groups["report"]}) == 3


@pytest.mark.parametrize(
    ("config", "files"), [({"seed": 2}, ["a.yaml"]), ({}, ["a.yaml", "b.yaml"])]
)
def test_settings_outside_the_config_file_are_refused_and_not_ignored(config, files):
    with pytest.raises(InputError, match="one config file"):
        Jobs(config, SimpleNamespace(config=config, configfiles=files))
