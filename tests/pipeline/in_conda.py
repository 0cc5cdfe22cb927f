"""Jobs in the pinned conda environment. `make test-conda` runs this file, `make test` does not."""

import json
import os
import shutil
import subprocess
import sys
import venv

import pandas as pd
import pytest

from missel.pipeline.plan.fingerprint import WORKFLOW
from tests.pipeline.test_module import snakemake

PARENT = """
module selection:
    snakefile: {snakefile!r}
    config: {config!r}

use rule * from selection
"""
CONFIG = {
    "datasets": {"pima": {"example": "MASS/Pima.tr2", "analyses": {"main": {"outcome": "type"}}}}
}


@pytest.fixture(scope="module")
def conda(tmp_path_factory):
    """Snakemake's flags. The tests share one environment."""
    assert shutil.which("conda"), "Put conda on the path."
    return "--sdm", "conda", "--conda-prefix", str(tmp_path_factory.mktemp("conda"))


def test_a_checkout_needs_only_snakemake_and_gives_the_numbers_of_pip(conda, tmp_path):
    venv.create(tmp_path / "bare", with_pip=True)
    python, variables = tmp_path / "bare/bin/python", os.environ | {"PYTHONPATH": ""}
    words = [python, "-m", "pip", "install", "-q", "-c", WORKFLOW / "constraints.txt", "snakemake"]
    subprocess.run(words, env=variables, check=True)
    text = PARENT.format(snakefile=str(WORKFLOW / "Snakefile"), config=CONFIG)
    (tmp_path / "Snakefile").write_text(text)
    assert "ingest" in snakemake(
        tmp_path, *conda, "--dry-run", python=python, environment=variables
    )
    snakemake(tmp_path, *conda, python=python, environment=variables)
    assert "pima/main/report.html" in (tmp_path / "results/index.html").read_text()
    assert "Nothing to be done" in snakemake(tmp_path, *conda, python=python, environment=variables)
    subprocess.run([sys.executable, "-m", "missel", "rerun", "results"], cwd=tmp_path, check=True)
    ours, theirs = (
        pd.read_csv(tmp_path / f / "pima/main/coefficients.csv") for f in ("results", "rerun")
    )
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-10)


def test_the_command_runs_its_jobs_there_too(conda, tmp_path):
    (tmp_path / "c.yaml").write_text(json.dumps(CONFIG))
    subprocess.run(
        [sys.executable, "-m", "missel", "run", "c.yaml", "--", *conda], cwd=tmp_path, check=True
    )
    summary = json.loads((tmp_path / "results/pima/main/summary.json").read_text())
    assert "snakemake" not in summary["provenance"]["versions"]
