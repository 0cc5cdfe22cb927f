"""The command outside the checkout, and plain Snakemake inside it."""

import json
import os
import shutil
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

CHECKOUT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def call(*words, cwd, **variables):
    done = subprocess.run(
        words, cwd=cwd, env=os.environ | variables, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A repository of the checkout's present files."""
    clone = tmp_path_factory.mktemp("install") / "clone"
    left_out = shutil.ignore_patterns(".*", "__pycache__", "results", "tests", "docs")
    shutil.copytree(CHECKOUT, clone, symlinks=True, ignore=left_out)
    identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "Test"]):
        call("git", *words, cwd=clone)
    return clone


@pytest.mark.slow
def test_installed_from_a_git_url_or_a_wheel_the_command_does_its_job(clone, tmp_path):
    home = tmp_path / "my {environment}"
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    python = ["--python", home / "bin" / "python"]
    call(
        *PIP,
        *python,
        "install",
        "--no-compile",
        *OFFLINE,
        f"git+{clone.as_uri()}",
        cwd=tmp_path,
        PYTHONPATH="",
    )
    call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=clone)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        files = {name: wheel.read(name) for name in wheel.namelist() if name.startswith("missel/")}
    installed = (path for path in (packages / "missel").rglob("*") if path.is_file())
    assert files == {path.relative_to(packages).as_posix(): path.read_bytes() for path in installed}

    x = np.random.default_rng(2).normal(size=(60, 3))
    table = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": 3 * x[:, 0] + x[:, 2]})
    table.loc[:4, "a"] = np.nan
    table.to_csv(tmp_path / "trial.csv", index=False)
    # A new place has no compiled code, and so small a table is quicker without any.
    words = ["run", "trial.csv", "--outcome", "y", "--sensitivity", "false"]
    unwritable = {"XDG_CACHE_HOME": str(tmp_path / "trial.csv" / "cache")}  # Even for root.
    done = call(
        home / "bin" / "missel",
        *words,
        cwd=tmp_path,
        NUMBA_DISABLE_JIT="1",
        PYTHONPATH="",
        **unwritable,
    )
    assert "Clear evidence: a" in done.stdout
    assert json.loads((tmp_path / "results/trial/main/summary.json").read_text())["n_used"] == 60
    assert (tmp_path / "results/.work/cache/matplotlib").is_dir()
    assert "my {environment}" in (tmp_path / "results/.work/snakemake.log").read_text()


def test_the_workflow_passes_snakemakes_own_lint(clone):
    assert "good condition" in call(sys.executable, "-m", "snakemake", "--lint", cwd=clone).stderr


@pytest.mark.slow
def test_plain_snakemake_runs_and_reports(clone, tmp_path):
    def snakemake(*words):
        return call(sys.executable, "-m", "snakemake", *words, cwd=clone)

    assert "airquality" in snakemake("--dry-run").stdout
    analyses = {"main": {"task": "mixture", "outcome": "dat", "criterion": "bic"}}
    config = {"datasets": {"galaxies": {"example": "MASS/galaxies", "analyses": analyses}}}
    (tmp_path / "galaxies.yaml").write_text(json.dumps(config))
    words = ["--configfile", tmp_path / "galaxies.yaml", "--cores", "2"]
    snakemake(*words)
    assert json.loads((clone / "results/galaxies/main/summary.json").read_text())["order"] == 6
    assert "galaxies/main/report.html" in (clone / "results/index.html").read_text()
    assert "Nothing to be done" in snakemake(*words).stderr
    snakemake(*words, "--report", tmp_path / "workflow.html")
    assert "Analyses" in (tmp_path / "workflow.html").read_text()
