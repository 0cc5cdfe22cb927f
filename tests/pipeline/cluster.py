"""A real SLURM of two nodes on one machine, for root.

The controller and each node have a network namespace, and a node also has its own host name and
processes. Everything is kept in a scratch folder, so an installation that is already on the machine
is neither read nor changed, and nothing listens outside the namespaces.
"""

import os
import shlex
import shutil
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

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
HOSTS = {"head": "10.213.0.1", "one": "10.213.0.2", "two": "10.213.0.3"}
CPUS = 8
"""Of a node, as SLURM is told: more than the login node has."""
SETTINGS = """\
ClusterName=missel
SlurmctldHost=head({head})
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool/%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory,CR_LLN
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
SlurmdTimeout=20
MinJobAge=3600
ReturnToService=2
NodeName=one NodeAddr={one} CPUs={cpus} RealMemory={megabytes}
NodeName=two NodeAddr={two} CPUs={cpus} RealMemory={megabytes}
PartitionName=main Nodes=one,two Default=YES State=UP
"""


def wait_for(condition, seconds):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "SLURM took too long"
        time.sleep(0.1)
    return found


class Cluster:
    """`login` goes before a command that is to run on the login node, in `environment`."""

    def __init__(self, folder, stack):
        self.folder, self._stack, self._daemons = folder, stack, {}
        self.login = self._inside("head")
        self.environment = os.environ | {"PATH": f"{folder / 'bin'}:{os.environ['PATH']}"}

    def ask(self, *words):
        line = [*self.login, *words]
        return subprocess.run(
            line, env=self.environment, capture_output=True, text=True, check=False
        ).stdout

    def jobs(self, folder, fields):
        """Those that were submitted from a folder, each with these fields of `squeue`."""
        lines = self.ask("squeue", "--noheader", "--states=all", f"--format=%Z|{fields}")
        rows = (line.split("|") for line in lines.splitlines())
        return [row[1:] for row in rows if row[0].startswith(str(folder))]

    def boot(self, host):
        daemon = "slurmctld" if host == "head" else "slurmd"
        apart = ["unshare", "--uts", "--pid", "--mount-proc", "--kill-child"]
        # The shell stays, as the process whose end takes the host's others with it.
        words = [*self._inside(host), *apart, "sh", "-c", f"hostname {host}; {daemon} -D & wait"]
        variables = self.environment | {"SLURM_CONF": str(self.folder / "slurm.conf")}
        with (self.folder / f"{host}.log").open("ab") as log:
            self._daemons[host] = subprocess.Popen(words, env=variables, stdout=log, stderr=log)
        self._stack.callback(self.kill, host)

    def kill(self, host):
        """As a power cut does."""
        self._daemons[host].kill()
        self._daemons[host].wait()

    def wait_until_idle(self):
        states = ("sinfo", "--noheader", "--Node", "--format=%t")
        wait_for(lambda: self.ask(*states).split() == ["idle", "idle"], 120)

    def connect(self):
        def ip(host, *words):
            subprocess.run(["ip", "-n", self._namespace(host), *words], check=True)

        for host, address in HOSTS.items():
            subprocess.run(["ip", "netns", "add", self._namespace(host)], check=True)
            self._stack.callback(subprocess.run, ["ip", "netns", "delete", self._namespace(host)])
            if host == "head":
                ip(host, "link", "add", "lan", "type", "bridge")
            else:
                other_end = ("peer", "name", host, "netns", self._namespace("head"))
                ip(host, "link", "add", "lan", "type", "veth", *other_end)
                ip("head", "link", "set", host, "master", "lan", "up")
            ip(host, "address", "add", f"{address}/24", "dev", "lan")
            for device in ("lo", "lan"):
                ip(host, "link", "set", device, "up")

    def _namespace(self, host):
        return f"missel-{os.getpid()}-{host}"

    def _inside(self, host):
        """`ip netns exec` would hide /sys/fs/cgroup, without which slurmd does not start."""
        return ["nsenter", f"--net=/run/netns/{self._namespace(host)}"]


@contextmanager
def two_nodes(megabytes=3500):
    """A node's memory limits how many jobs it runs at once."""
    assert shutil.which("slurmctld"), (
        "apt-get install --no-install-recommends slurm-wlm munge iproute2"
    )
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        for name in ("state", "spool", "spool/one", "spool/two", "bin"):
            (folder / name).mkdir()
        settings = folder / "slurm.conf"
        settings.write_text(SETTINGS.format(folder=folder, cpus=CPUS, megabytes=megabytes, **HOSTS))
        # The job-step plugin drops SLURM_CONF, so each command sets it for itself.
        for name in CLIENTS:
            line = shlex.join(["env", f"SLURM_CONF={settings}", shutil.which(name)])
            (folder / "bin" / name).write_text(f'#!/bin/sh\nexec {line} "$@"\n')
            (folder / "bin" / name).chmod(0o755)
        subprocess.run(["mungekey", "--create", "--keyfile", folder / "munge.key"], check=True)
        files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed"))
        munge = subprocess.Popen(
            ["munged", "--foreground", f"--socket={folder}/munge.socket", *files]
        )
        stack.callback(munge.wait)
        stack.callback(munge.terminate)
        wait_for((folder / "munge.socket").exists, 20)
        cluster = Cluster(folder, stack)
        cluster.connect()
        for host in HOSTS:
            cluster.boot(host)
        cluster.wait_until_idle()
        yield cluster
