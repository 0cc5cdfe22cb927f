"""What the Snakefile and its rules ask of a plan: inputs, commands, resources and hooks."""

import hashlib
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import ceil
from pathlib import Path
from typing import Any

from missel.messages import InputError
from missel.pipeline.plan.fingerprint import WORKFLOW
from missel.pipeline.plan.jobs import WORK, Job, Plan
from missel.pipeline.run.outcome import conclude, describe_failures
from missel.pipeline.run.signals import follow
from missel.pipeline.run.workspace import lock, prepare
from missel.pipeline.store.files import write_text
from missel.pipeline.store.publish import is_up_to_date

LAUNCHER = "MISSEL_LAUNCHER"
"""The environment variable in which `missel run` gives Snakemake its process id."""

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".data")
_PACKING = 4
_THREADED_MEGABYTES = 0.5
_MOST_THREADS = 8


class Jobs:
    """The jobs of a run, each known to Snakemake by the wildcard `job`."""

    def __init__(self, config: Mapping[str, Any], settings: Any) -> None:
        """`settings` is Snakemake's record of `--configfile` and `--config`."""
        if settings.config or len(settings.configfiles) > 1:
            raise InputError("Give all settings in one config file, and none with --config.")
        self.launched = "jobs" in config and "origin" in config
        if self.launched:
            self.plan, self.work = Plan.from_record(config), Path()
        else:
            self.plan, self.work = _plan_of(settings.configfiles), Path("results", WORK)
        self._by_name = {job.id.partition("/")[2]: job for job in self.plan.jobs.values()}

    def everything(self, is_main_process: bool) -> str:
        """The index, which needs all else. It is made anew if the results folder has changed."""
        index = self.work / self.plan.index.path
        if is_main_process and not is_up_to_date(self.work.resolve(), self.plan):
            index.unlink(missing_ok=True)
        return index.as_posix()

    def file(self, pattern: str) -> str:
        return (self.work / pattern).as_posix()

    def needs(self, *rules: str) -> Callable[[Any], list[str]]:
        """An input function: the outputs of the jobs needed, of these rules or else of all."""

        def outputs(wildcards: Any) -> list[str]:
            needed = (self.plan.jobs[name] for name in self._job(wildcards).needs)
            return [self.file(job.path) for job in needed if not rules or job.rule in rules]

        return outputs

    def command(self, rule: str) -> str:
        """The shell command of a rule. `script:` would fail if a path had a space."""
        script = WORKFLOW / "scripts" / f"{rule}.py"
        # -P keeps files in the working folder from being imported.
        words = [sys.executable, "-P", "-m", "missel.pipeline.run.step", str(script)]
        if sys.platform == "win32":  # Its shell has no `exec` and no `$PPID`.
            start, parent = subprocess.list2cmdline(words), "0"
        else:
            start, parent = f"exec {shlex.join(words)}", "$PPID"
        start = start.replace("{", "{{").replace("}", "}}")
        folder = self.file(f"{rule}/{{wildcards.job}}")
        return f"{start} {folder} {{threads}} {parent} > {{log:q}} 2>&1"

    def threads(self, wildcards: Any) -> int:
        return 1 if self._megabytes(self._job(wildcards)) < _THREADED_MEGABYTES else _MOST_THREADS

    def memory(self, per_megabyte: float) -> Callable[[Any, int], int]:
        """Megabytes: the libraries' own, and so many for each of the input. A retry doubles it."""
        return self._growing(1000, per_megabyte, most=64_000)

    def minutes(self, per_megabyte: float, least: int = 5) -> Callable[[Any, int], int]:
        """Running time, with room to compile. A retry doubles it."""
        return self._growing(least, per_megabyte, most=480)

    def group(self, wildcards: Any) -> str:
        """Stages that serve the same analyses make one cluster job, so a failure stops no other."""
        users = self._users[self._job(wildcards).id]
        return f"analysis_{hashlib.sha256(repr(users).encode()).hexdigest()[:8]}"

    def start(self) -> None:
        if self.launched and LAUNCHER in os.environ:
            follow(int(os.environ[LAUNCHER]), cancelling=True)
        else:
            self._lock = lock(self.work)
            prepare(self.work.resolve(), self.plan)

    def fail(self) -> None:
        """Without the launcher, which does the same: write the index, and say what went wrong."""
        if not self.launched:
            work = self.work.resolve()
            print(*describe_failures(work, self.plan), sep="\n", file=sys.stderr)
            write_text(work.parent / self.plan.index.output, conclude(work, self.plan))

    def _job(self, wildcards: Any) -> Job:
        return self._by_name[wildcards.job]

    @cached_property
    def _users(self) -> dict[str, list[str]]:
        users: dict[str, list[str]] = {}
        for target in self.plan.targets:
            for job in self.plan.lineage(target.jobs):
                users.setdefault(job.id, []).append(target.folder)
        return users

    def _growing(self, least: int, per_megabyte: float, most: int) -> Callable[[Any, int], int]:
        def amount(wildcards: Any, attempt: int) -> int:
            first = min(least + ceil(per_megabyte * self._megabytes(self._job(wildcards))), most)
            return first << (attempt - 1)

        return amount

    def _megabytes(self, job: Job) -> float:
        """The size of a job's largest input. One that is not made yet counts as its own input."""
        if "file" in job.hints:
            file = self.work / job.hints["file"]
            size = file.stat().st_size / 1e6 if file.is_file() else 0.0
            return size if file.suffix.lower() in _TEXT_SUFFIXES else _PACKING * size
        sizes = [float(job.hints.get("megabytes", 0))]
        for needed in (self.plan.jobs[name] for name in job.needs):
            output = self.work / needed.path
            sizes.append(
                output.stat().st_size / 1e6 if output.exists() else self._megabytes(needed)
            )
        return max(sizes)


def _plan_of(configfiles: Sequence[str | Path]) -> Plan:
    from missel.pipeline.plan.analyses import plan_config_file

    default = WORKFLOW / "config" / "config.yaml"
    return plan_config_file(Path(configfiles[0]) if configfiles else default)
