"""Snakemake's command line, from the user's flags and profile."""

import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from pathlib import Path
from typing import Any

from missel.messages import InputError
from missel.pipeline.plan.fingerprint import WORKFLOW

LAUNCH = "missel_run"
"""The key of the config that `missel run` gives Snakemake."""
LAUNCHER = "MISSEL_LAUNCHER"
"""The environment variable in which it gives its process id."""
SNAKEMAKE = (sys.executable, "-P", "-m", "snakemake")
PROFILES = WORKFLOW / "config" / "profiles"
_PATH_FLAGS = ("report", "report_stylesheet", "report_metadata", "archive", "generate_unit_tests")


@dataclass(frozen=True)
class Launch:
    """Where and how to run. None of it changes a result."""

    out: Path
    cores: int | None = None
    profile: Path | None = None
    dry_run: bool = False
    verbose: bool = False
    flags: Sequence[str] = ()
    """Snakemake's own."""
    quiet: bool = False
    """Whether to leave the answers unprinted."""

    @property
    def is_plain(self) -> bool:
        """No profile or flag could send jobs to a scheduler or to another environment."""
        return not (self.profile or self.flags or os.environ.get("SNAKEMAKE_PROFILE"))

    @property
    def retries(self) -> int:
        return self._settings.get("retries") or 0

    @property
    def conda(self) -> bool:
        methods = self._settings.get("software_deployment_method") or ()
        return bool(self._settings.get("use_conda")) or any(own.name == "CONDA" for own in methods)

    def command(
        self, work: Path, config: Path, attempt: int = 1, targets: Sequence[str] = ()
    ) -> list[str]:
        words = [*SNAKEMAKE, *targets]
        words += ["--snakefile", str(WORKFLOW / "Snakefile"), "--directory", str(work)]
        words += ["--configfile", str(config), *self._cores(), *self._own_words()]
        # Snakemake would take a relative path from the work folder.
        for name in filter(self._settings.get, _PATH_FLAGS):
            words.append(f"--{name.replace('_', '-')}={Path(self._settings[name]).absolute()}")
        # Snakemake would also retry a user's mistake, so the launcher does the retrying.
        return [*words, "--retries=0", f"--attempt={attempt}"] if self.retries else words

    def _own_words(self) -> list[str]:
        profile = ["--profile", str(self.profile)] if self.profile else []
        return ["--workflow-profile", str(PROFILES / "default"), *profile, *self.flags]

    def _cores(self) -> list[str]:
        if self.cores:
            return ["--cores", str(self.cores)]
        local = self._settings.get("executor") in (None, "local")
        # On a cluster, `--cores all` would hold every job to the cores of the login node.
        if not local or self._settings.get("cores") or self._settings.get("jobs"):
            return []
        return ["--cores", str(available_cores())]

    @cached_property
    def _settings(self) -> dict[str, Any]:
        """The flags and profiles as Snakemake reads them. If it cannot, its own run says why."""
        if not self.is_plain:
            from snakemake.cli import parse_args

            quiet = io.StringIO()
            with redirect_stdout(quiet), redirect_stderr(quiet), suppress(SystemExit, Exception):
                return vars(parse_args(self._own_words())[1])
        return {}


def find_profile(name: str) -> Path:
    """The user's folder of this name, or else the profile that comes with missel."""
    for folder in (Path(name), PROFILES / name):
        if any(folder.glob("*.yaml")):
            return folder.resolve()
    raise InputError(f"There is no profile {name!r}. Give 'slurm', or a folder with a config.yaml.")


def available_cores(root: Path = Path("/")) -> int:
    """The cores that this process may run on, or fewer under a container's or a cgroup's quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([allowed or 1, *_quotas(root)])


def _quotas(root: Path) -> Iterator[int]:
    """The quotas, in cores, of this process's cgroups and of those above them."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        group = Path(path.lstrip("/"))
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            with suppress(OSError, ValueError):  # No such controller, or a quota of `max`.
                quota, period = " ".join((folder / file).read_text() for file in files).split()
                if int(quota) > 0:
                    yield ceil(int(quota) / int(period))
