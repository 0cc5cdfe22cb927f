"""The plan of a run: its jobs, and the folders of results that they fill.

Snakemake's own signs of change miss edited code, swapped options and inputs with older times. So a
job works in a folder named after a hash of all that it depends on: its options, its code and the
jobs before it. A changed job has no output yet, and analyses that begin alike share their jobs.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

WORK = ".work"
"""The folder of the jobs' folders, inside the results folder."""
STUDIES = "studies"
"""The folder of the studies' results, which stands where a data set's does."""


@dataclass(frozen=True)
class Job:
    """One run of `scripts/<rule>.py`."""

    id: str
    """`<rule>/<name>-<hash>`: the job's folder."""
    output: str
    """The file that the rule declares. The script writes it last, so it marks the job as done."""
    needs: Sequence[str]
    request: Mapping[str, Any]
    """Everything that decides the result, beside the code and the jobs needed."""
    hints: Mapping[str, Any]
    """What the script is told that does not change the result, such as where a file lies."""
    label: str

    @property
    def rule(self) -> str:
        return self.id.partition("/")[0]

    @property
    def name(self) -> str:
        return self.id.partition("/")[2]

    @property
    def path(self) -> str:
        return f"{self.id}/{self.output}"

    def done(self, work: Path) -> bool:
        return (work / self.path).exists()


@dataclass(frozen=True)
class Target:
    """A folder of results, which shows the files of some jobs once the last of them is done."""

    folder: str
    """`<dataset>` or `<dataset>/<analysis>`, under the results folder."""
    jobs: Sequence[str]
    awaits_table: bool = False
    """Whether its jobs are still to be planned, and `jobs` is only the one that reads the table."""

    @property
    def dataset(self) -> str:
        return self.folder.partition("/")[0]

    @property
    def is_analysis(self) -> bool:
        return "/" in self.folder


@dataclass
class Plan:
    """Jobs in an order in which they can run, the index last."""

    origin: str
    """Tells this config's results from those of others in the same folder."""
    environment: str
    """A hash of the libraries."""
    jobs: dict[str, Job] = field(default_factory=dict)
    targets: list[Target] = field(default_factory=list)

    def add(
        self,
        rule: str,
        output: str,
        *,
        label: str,
        code: str,
        request: Mapping[str, Any],
        needs: Iterable[Job] = (),
        hints: Mapping[str, Any] | None = None,
    ) -> Job:
        """Plan a job, or return the same one if it is planned already.

        `code` is a fingerprint, or empty if no code or library can change the output.
        `label` is `<dataset>` or `<dataset>/<analysis>`.
        """
        needed = [job.id for job in needs]
        causes = [request, code and [code, self.environment], needed]
        key = hashlib.sha256(json.dumps(causes).encode()).hexdigest()[:16]
        # The user's text never reaches a wildcard or a shell. Some file systems ignore case.
        name = re.sub(r"[^a-z0-9]+", "_", label.partition("/")[0].lower())[:30]
        job = Job(f"{rule}/{name}-{key}", output, needed, request, hints or {}, label)
        return self.jobs.setdefault(job.id, job)

    def show(self, folder: str, *jobs: Job) -> None:
        """Publish these jobs' files in a folder of results. The last job needs the others."""
        self.targets.append(Target(folder, [job.id for job in jobs]))

    @property
    def index(self) -> Job:
        return self.jobs[next(reversed(self.jobs))]

    @cached_property
    def by_name(self) -> dict[str, Job]:
        return {job.name: job for job in self.jobs.values()}

    @cached_property
    def users(self) -> dict[str, list[str]]:
        """By job, the folders of results that rest on it."""
        users: dict[str, list[str]] = {}
        for target in self.targets:
            for job in self.lineage(target.jobs):
                users.setdefault(job.id, []).append(target.folder)
        return users

    def is_finished(self, work: Path, target: Target) -> bool:
        return not target.awaits_table and all(self.jobs[job].done(work) for job in target.jobs)

    def finished_analyses(self, work: Path) -> list[Target]:
        return [t for t in self.targets if t.is_analysis and self.is_finished(work, t)]

    def lineage(self, ids: Iterable[str]) -> list[Job]:
        """These jobs and all that they rest on, each after those that it needs."""
        found: dict[str, Job] = {}

        def visit(name: str) -> None:
            if name not in found:
                for needed in self.jobs[name].needs:
                    visit(needed)
                found[name] = self.jobs[name]

        for name in ids:
            visit(name)
        return list(found.values())

    def record(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        jobs = {name: Job(**job) for name, job in record["jobs"].items()}
        targets = [Target(**target) for target in record["targets"]]
        return cls(record["origin"], record["environment"], jobs, targets)


def chunks(total: int, size: int = 20, grow_from: int = 0) -> Iterator[range]:
    """Cut replicates into jobs. The cuts do not depend on the total, so more reuse the earlier."""
    start = 0
    while start < total:
        if start >= max(10 * size, grow_from):
            size *= 5
        yield range(start, min(start + size, total))
        start += size
