import os
from pathlib import Path

import pytest
from snakemake.cli import parse_args

from missel.pipeline.run.command import Launch, available_cores, find_profile


def settings(attempt=1, **launch):
    """What Snakemake makes of the command line."""
    words = Launch(Path("out"), **launch).command(Path("work"), Path("plan.json"), attempt)
    return parse_args(words[4:])[1]


def test_a_profiles_cores_hold_unless_the_command_gives_some(tmp_path):
    (tmp_path / "config.yaml").write_text("cores: 37\n")
    assert settings(profile=tmp_path).cores == 37
    assert settings(profile=tmp_path, cores=3).cores == 3
    assert settings().cores == available_cores()


def test_the_login_nodes_cores_do_not_limit_a_cluster_job():
    pytest.importorskip("snakemake_executor_plugin_slurm", reason="It needs a newer NumPy.")
    found = settings(profile=find_profile("slurm"))
    assert (found.cores, found.max_threads) == (None, 8)


@pytest.mark.parametrize("flags", [["--sdm", "conda"], ["--use-conda"], ["--forceall"], []])
def test_the_plan_knows_when_jobs_run_in_conda(flags):
    assert Launch(Path("out"), flags=flags).conda == ("conda" in " ".join(flags))


@pytest.mark.parametrize(
    "flags", [["--report=report.html"], ["--report", "report.html"], ["--report"]]
)
def test_snakemakes_report_lands_where_the_user_stands(flags):
    assert settings(flags=flags).report == Path.cwd() / "report.html"


def test_the_launcher_takes_over_a_profiles_retries(tmp_path):
    (tmp_path / "config.yaml").write_text("retries: 2\n")
    assert Launch(Path("out"), profile=tmp_path).retries == 2
    found = settings(attempt=2, profile=tmp_path)
    assert (found.retries, found.attempt) == (0, 2)


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/a/b", {"a/cpu.max": "250000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("1:cpu:/docker/x", {"cpu/cpu.cfs_quota_us": "200", "cpu/cpu.cfs_period_us": "100"}, 2),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 16),
    ],
)
def test_a_cgroups_quota_limits_the_cores(tmp_path, monkeypatch, membership, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert available_cores(tmp_path) == cores
