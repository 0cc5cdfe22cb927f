"""The launcher around a stand-in for Snakemake. on_slurm.py tries the real one."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="It sends POSIX signals.")

SNAKEMAKE = """
import os, subprocess, time
from missel.pipeline.run.signals import follow, interrupt_once
interrupt_once()
follow(int(os.environ["MISSEL_LAUNCHER"]), cancelling=True)
try:
    os.write(2, b"submitted\\n")
    time.sleep(20)
except KeyboardInterrupt:
    os.write(2, b"cancelling\\n")
    subprocess.run(["sleep", "0.5"], check=True)  # It stands for scancel.
    os.write(2, b"cancelled\\n")
"""
LAUNCHER = f"""
import signal, sys
from missel import cli
signal.signal(signal.SIGINT, signal.SIG_IGN)  # As in a shell's background job.
signal.signal(signal.SIGHUP, signal.SIG_DFL)
cli.Launch.command = lambda *_: [sys.executable, "-c", {SNAKEMAKE!r}]
sys.exit(cli.main("run t.csv --outcome y --verbose --profile slurm".split()))
"""


@pytest.mark.parametrize(
    ("names", "status"),
    [
        ("SIGTERM SIGTERM", 143),
        ("SIGKILL", -9),
        *(
            pytest.param(*own, marks=pytest.mark.slow)
            for own in [("SIGHUP", 129), ("SIGTERM SIGKILL", -9)]
        ),
    ],
)
def test_signals_to_the_launchers_group_cancel_the_jobs_however_many(tmp_path, names, status):
    (tmp_path / "t.csv").write_text("y,x\n1,2\n")
    words, (first, *later) = [sys.executable, "-c", LAUNCHER], names.split()
    with subprocess.Popen(
        words, cwd=tmp_path, stderr=subprocess.PIPE, start_new_session=True
    ) as launcher:
        assert launcher.stderr.readline() == b"submitted\n"
        os.killpg(launcher.pid, getattr(signal, first))
        assert launcher.stderr.readline() == b"cancelling\n"
        for name in later:
            os.killpg(launcher.pid, getattr(signal, name))
        assert b"cancelled\n" in launcher.stderr.readlines()
    assert launcher.returncode == status


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "send", "status"),
    [("SIGINT", "killpg", 130), ("SIGTERM", "kill", 143), ("SIGKILL", "kill", -9)],
)
def test_a_local_run_that_is_stopped_leaves_no_process_and_no_socket(tmp_path, name, send, status):
    rows = (f"{k * 7 % 11},{k % 5},{k * k % 13}" for k in range(60))
    (tmp_path / "t.csv").write_text("\n".join(["y,a,b", *rows]))
    (tmp_path / "pandas.py").write_text("raise SystemExit('A file of the user was imported.')")
    with (
        tempfile.TemporaryDirectory() as scratch,
        subprocess.Popen(
            [
                sys.executable,
                "-m",
                "missel",
                "run",
                "t.csv",
                "--outcome",
                "y",
                "--bootstrap",
                "500",
            ],
            cwd=tmp_path,
            env=os.environ | {"TMPDIR": scratch},
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as launcher,
    ):
        while launcher.poll() is None and not any(tmp_path.glob("results/.work/running/boot*")):
            time.sleep(0.02)
        getattr(os, send)(launcher.pid, getattr(signal, name))
        said = launcher.communicate()[1]
        assert launcher.returncode == status
        assert "Traceback" not in said
        assert ("Interrupted" in said) == (name != "SIGKILL")
        deadline = time.monotonic() + 60
        while running_in(launcher.pid) and time.monotonic() < deadline:
            time.sleep(0.05)
        assert not running_in(launcher.pid)
        assert not (tmp_path / "results/index.html").exists()
        assert not list(Path(scratch).glob("missel-*"))


def running_in(group):
    listed = subprocess.check_output(["ps", "-A", "-o", "pgid=,stat=,pid="], text=True)
    rows = map(str.split, listed.splitlines())
    return [pid for own, state, pid in rows if int(own) == group and state[0] != "Z"]
