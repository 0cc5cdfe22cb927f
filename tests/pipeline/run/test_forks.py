import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from missel.pipeline.run import start as starter
from missel.pipeline.run.forks import serving
from missel.pipeline.run.start import FORKS
from missel.pipeline.store.files import write_json
from missel.pipeline.store.publish import REQUEST

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Jobs are forked on Linux alone.")

SCRIPT = """
import json, os, sys, time
from missel import InputError

def main(step):
    print(json.dumps([os.getpid(), "pandas" in sys.modules, step.threads]), flush=True)
    {ending}
"""


@pytest.fixture(scope="module")
def server():
    with serving() as environment:
        yield environment
    assert not Path(environment[FORKS]).parent.exists()


def start(tmp_path, environment, ending):
    """Start a job as Snakemake does. Return its process, and what the job says of itself."""
    folder, script = tmp_path / "rule" / "job", tmp_path / "script.py"
    script.write_text(SCRIPT.format(ending=ending))
    record = {"output": "out", "request": {}, "hints": {}, "listings": [], "inputs": []}
    write_json(folder / REQUEST, record)
    words = ["-PS", starter.__file__, script, "rule/job/log.txt", "3", str(os.getpid())]
    process = subprocess.Popen(
        [sys.executable, *words],
        cwd=tmp_path,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    return process, json.loads(process.stdout.readline())


@pytest.mark.parametrize(
    ("ending", "status"),
    [("pass", 0), ("raise InputError('x')", 2), ("1 / 0", 1), ("os.kill(os.getpid(), 9)", 1)],
)
def test_a_forked_job_has_the_libraries_and_gives_its_status(tmp_path, server, ending, status):
    process, (worker, loaded, threads) = start(tmp_path, server, ending)
    process.communicate()
    assert (worker != process.pid, loaded, threads, process.returncode) == (True, True, 3, status)


@pytest.mark.parametrize(
    ("ending", "kept"),
    [("pass", True), ("1 / 0", False), pytest.param("b'x' * 2**29", False, marks=pytest.mark.slow)],
)
def test_a_worker_takes_another_job_unless_its_last_failed_or_was_large(
    tmp_path, server, ending, kept
):
    first, (worker, _, _) = start(tmp_path, server, ending)
    first.communicate()
    second, (next_worker, _, _) = start(tmp_path, server, "print('Second.')")
    assert (second.stdout.read(), second.wait()) == (b"Second.\n", 0)
    second.communicate()
    assert (next_worker == worker) == kept


def test_a_forked_job_ends_with_the_process_that_stands_for_it(tmp_path, server):
    process, _ = start(tmp_path, server, "time.sleep(30); print('Still running.')")
    process.kill()
    assert process.communicate()[0] == b""  # The job holds the pipe open for as long as it lives.


def test_a_job_runs_by_itself_if_the_server_is_gone(tmp_path):
    gone = {FORKS: str(tmp_path / "gone")}
    process, (worker, loaded, _) = start(tmp_path, gone, "import platformdirs")
    process.communicate()
    assert (worker, loaded, process.returncode) == (process.pid, False, 0)
