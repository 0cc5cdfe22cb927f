"""The pipeline on a real one-node SLURM. `make test-slurm` runs this file, `make test` does not.

The daemons listen on loopback and keep everything in a scratch folder, so an installation that is
already on the machine is neither read nor changed.
"""

import getpass
import ipaddress
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest
import yaml

CLIENTS = (
    "sacct",
    "sacctmgr",
    "sbatch",
    "scancel",
    "scontrol",
    "sinfo",
    "squeue",
    "srun",
    "sshare",
)
SETTINGS = """\
ClusterName=missel
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes={host} Default=YES State=UP
"""
CONFIG = {
    "datasets": {
        "pima 'x' $y": {
            "example": "MASS/Pima.tr2",
            "analyses": {"main": {"outcome": "type", "bootstrap": 30}},
        }
    },
    "studies": {"small": {"designs": ["w1"], "replicates": 12}},
}
ON_CLUSTER = (
    "--profile=slurm",
    "--",
    "--slurm-init-seconds-before-status-checks=2",
    "--seconds-between-status-checks=2",
)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for(condition, seconds):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "SLURM took too long"
        time.sleep(0.1)
    return found


@pytest.fixture(scope="module")
def slurm():
    """The environment in which SLURM's commands reach this test's own daemons."""
    host = socket.gethostname().split(".")[0]
    assert shutil.which("slurmctld"), "apt-get install --no-install-recommends slurm-wlm munge"
    address = ipaddress.ip_address(socket.gethostbyname(host))
    assert address.is_loopback, f"SLURM would listen on {address}: map {host} to 127.0.0.1"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        for name in ("state", "spool", "bin"):
            (folder / name).mkdir()
        settings, ports = folder / "slurm.conf", (free_port(), free_port())
        facts = {"host": host, "ports": ports, "user": getpass.getuser(), "folder": folder}
        settings.write_text(SETTINGS.format(**facts))
        # The job-step plugin drops SLURM_CONF, so each command sets it for itself.
        for name in CLIENTS:
            line = shlex.join(["env", f"SLURM_CONF={settings}", shutil.which(name)])
            (folder / "bin" / name).write_text(f'#!/bin/sh\nexec {line} "$@"\n')
            (folder / "bin" / name).chmod(0o755)
        environment = os.environ | {"PATH": f"{folder / 'bin'}:{os.environ['PATH']}"}

        def start(*words):
            daemon = subprocess.Popen(words, env=environment | {"SLURM_CONF": str(settings)})
            stack.callback(daemon.wait)
            stack.callback(daemon.terminate)

        subprocess.run(["mungekey", "--create", "--keyfile", folder / "munge.key"], check=True)
        files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed"))
        start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        wait_for((folder / "munge.socket").exists, 20)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_for(lambda: "idle" in ask(environment, "sinfo", "--noheader"), 60)
        yield environment
        ask(environment, "scancel", "--partition", "main")
        wait_for(lambda: not ask(environment, "squeue", "--noheader"), 60)


def ask(environment, *words):
    return subprocess.run(
        words, env=environment, capture_output=True, text=True, check=False
    ).stdout


def test_a_cluster_run_redoes_a_cancelled_job_and_equals_a_local_one(slurm, tmp_path):
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(CONFIG))
    command = [sys.executable, "-m", "missel", "run", tmp_path / "config.yaml", "--out"]
    local = subprocess.run(
        [*command, tmp_path / "local", "--cores", "1"], stdout=subprocess.PIPE, check=True
    )

    out = tmp_path / "on the cluster"
    words = [*command, out, *ON_CLUSTER]
    with subprocess.Popen(words, env=slurm, stdout=subprocess.PIPE) as cluster:
        try:
            wait_for(lambda: cluster.poll() or list(out.glob(".work/running/bootstrap.*")), 600)
            running = ask(
                slurm, "squeue", "--noheader", "--states=R", "--format=%i %k"
            ).splitlines()
            victim = next(line.split()[0] for line in running if "bootstrap" in line)
            ask(slurm, "scancel", victim)
            printed, _ = cluster.communicate(timeout=1200)
        finally:
            cluster.kill()
    assert cluster.returncode == 0, (out / ".work" / "snakemake.log").read_text()

    states = ask(slurm, "squeue", "--noheader", "--states=all", "--format=%T %m %k").splitlines()
    bootstraps = [line.split()[:2] for line in states if "bootstrap" in line]
    outcomes, memory = zip(*sorted(bootstraps), strict=True)
    assert outcomes == ("CANCELLED", "COMPLETED", "COMPLETED")
    assert int(memory[2].removesuffix("M")) == 2 * int(memory[0].removesuffix("M"))
    assert len([line for line in states if "study" not in line]) == 5  # Short stages are grouped.
    assert printed == local.stdout
    tables = [path.relative_to(out) for path in out.glob("[!.]*/*/*.csv")]
    assert {"bootstrap_intervals.csv", "figures.csv"} <= {table.name for table in tables}
    for table in tables:
        ours, theirs = (pd.read_csv(folder / table) for folder in (out, tmp_path / "local"))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def job_states(slurm, folder):
    lines = ask(slurm, "squeue", "--noheader", "--states=all", "--format=%T %Z").splitlines()
    return sorted(line.split()[0] for line in lines if str(folder) in line)


def command_for(folder, **options):
    analyses = {"main": {"outcome": "type", **options}}
    config = {"datasets": {"pima": {"example": "MASS/Pima.tr2", "analyses": analyses}}}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return [sys.executable, "-m", "missel", "run", "config.yaml", *ON_CLUSTER]


def test_a_mistake_late_in_a_group_is_named_and_not_submitted_again(slurm, tmp_path):
    words = command_for(tmp_path, criterion="cv", folds=5000)
    done = subprocess.run(words, cwd=tmp_path, env=slurm, stderr=subprocess.PIPE, check=False)
    assert done.returncode == 2
    assert b"folds" in done.stderr.splitlines()[-1]
    assert job_states(slurm, tmp_path) == ["COMPLETED", "FAILED"]


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGKILL"])
def test_a_signal_to_the_launcher_cancels_its_jobs(slurm, tmp_path, name):
    with subprocess.Popen(command_for(tmp_path), cwd=tmp_path, env=slurm) as launcher:
        wait_for(lambda: "RUNNING" in job_states(slurm, tmp_path), 120)
        launcher.send_signal(getattr(signal, name))
    wait_for(lambda: {"RUNNING", "COMPLETING"}.isdisjoint(job_states(slurm, tmp_path)), 120)
    assert job_states(slurm, tmp_path) == ["CANCELLED"]
