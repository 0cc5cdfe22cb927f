"""Keep a run's plan, and the work folder with it, up to date as its tables become known."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

from missel.messages import InputError, suggest
from missel.pipeline.plan.analyses import plan_project
from missel.pipeline.plan.jobs import Job, Plan, Target
from missel.pipeline.plan.project import JOINED, Project, dataset_of
from missel.pipeline.run.outcome import conclude, describe_failures
from missel.pipeline.run.terminal import tell
from missel.pipeline.run.triggers import key_of, set_trigger, trigger_of
from missel.pipeline.run.workspace import lock, prepare, stored_plan
from missel.pipeline.store.files import write_text
from missel.pipeline.store.publish import is_published, is_up_to_date, named_files

TABLES = "tables"
"""The folder in which the checkpoint `await_table` marks each table that is up to date."""


class Planner:
    """Snakemake's main process plans. One that runs a cluster job reads what that has stored."""

    def __init__(self, project: Project, work: Path, rehearsed: Plan | None = None) -> None:
        self.project, self.work = project, work
        self.started = self._fixed = rehearsed is not None
        self._plan, self._running = rehearsed, False
        self._renewed: set[str] = set()

    @staticmethod
    def record(project: Project, rehearsed: Plan | None = None) -> dict[str, Any]:
        """What `missel run` hands to Snakemake."""
        located = asdict(project) | {"source": str(Path(project.source).absolute())}
        return {"project": located, "plan": rehearsed and rehearsed.record()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any], work: Path) -> Self:
        plan = record["plan"] and Plan.from_record(record["plan"])
        return cls(Project(**record["project"]), work, plan)

    @property
    def plan(self) -> Plan:
        self._plan = self._plan or stored_plan(self.work)
        return self._plan

    def begin(self) -> None:
        """Snakemake lists the files before it asks for any job, so the triggers must be there."""
        if not self._fixed:
            self._recall_absent_tables()
            self._plan = plan_project(self.project, self.work)
        self._set_triggers()

    def start(self, own_lock: bool) -> None:
        """Under `missel run` the folder is locked and prepared already."""
        if own_lock:
            self._lock = lock(self.work)
        prepare(self.work, self.plan, None if own_lock else stored_plan(self.work))
        self.started = self._running = True

    def rehearse(self, upstream: Collection[str], strict: bool) -> None:
        """Plan as far as possible without running a job. If `strict`, a mistake is an error."""
        from missel.pipeline.run.rehearsal import rehearse

        unready = [dataset_of(key) for key in upstream if not self._has_file(key)]
        upstream, mistakes = list(map(dataset_of, upstream)), dict[str, str]()
        with suppress(ImportError):  # Under conda, this Python may lack the jobs' libraries.
            self._plan, mistakes = rehearse(self.project, self.work, unready)
        # A table that a rule makes may be about to change.
        sure = {f: text for f, text in mistakes.items() if f.partition("/")[0] not in upstream}
        if strict and sure:
            raise InputError("\n".join(f"Error in {name}: {text}" for name, text in sure.items()))
        self.started = self._fixed = True
        self._set_triggers()

    def is_rehearsed(self, dataset: str) -> bool:
        return self._fixed and not self.target(dataset).awaits_table

    def renew(self, rebuilt: str | None = None) -> None:
        """Plan again if a table has been read, or if a rule may have `rebuilt` its file."""
        if self._fixed:
            return
        waiting = (self.plan.jobs[t.jobs[0]] for t in self.plan.targets if t.awaits_table)
        if rebuilt and rebuilt not in self._renewed:
            self._renewed.add(rebuilt)
            if self._has_file(rebuilt):
                del self.project.hashes[rebuilt]
        elif not any(job.done(self.work) for job in waiting):
            return
        earlier, self._plan = self.plan, plan_project(self.project, self.work)
        prepare(self.work, self._plan, earlier)
        self._set_triggers({t.dataset for t in self._plan.targets if t not in earlier.targets})

    def finish(self, requested: Collection[str]) -> None:
        """Do what `missel run` does after a failure, and name what was asked for and is not new."""
        errors = describe_failures(self.work, self.plan)
        if errors:
            with suppress(OSError):
                write_text(
                    self.work.parent / self.plan.index.output, conclude(self.work, self.plan)
                )
        for line in errors:
            tell(line)
        for target in self.plan.targets:
            shown = (self.work.parent / target.folder / "report.html").exists()
            if (
                target.folder in requested
                and shown
                and not is_published(self.work, self.plan, target)
            ):
                tell(f"Warning: {self.work.parent / target.folder} still holds an earlier result.")

    def job(self, name: str) -> Job:
        return self.plan.by_name[name]

    def ingest(self, dataset: str) -> Job:
        return self.plan.jobs[self.target(dataset).jobs[0]]

    def target(self, folder: str) -> Target:
        targets = {target.folder: target for target in self.plan.targets}
        if folder not in targets:
            raise InputError(f"The config has no analysis {folder!r}.{suggest(folder, targets)}")
        return targets[folder]

    def tables_of(self, dataset: str) -> list[str]:
        """The keys of the files that name the jobs of this data set."""
        analyses = self.project.config.datasets[dataset].analyses.values()
        names = [dataset, *(options.external for options in analyses if options.external)]
        return [key for name in names for key in self.project.files_of(name)]

    def _has_file(self, key: str) -> bool:
        path = self.project.path_of(key)
        return path is not None and path.is_file()

    def _recall_absent_tables(self) -> None:
        """A temporary table is gone once it has been read. Its rule says if it is out of date."""
        for name in self.project.files:
            if (
                (path := self.project.path_of(name))
                and not path.exists()
                and self._marker(name).exists()
            ):
                with suppress(InputError):  # No plan is stored.
                    for job in stored_plan(self.work).jobs.values():
                        joined = name.endswith(JOINED)
                        if job.hints.get("joined" if joined else "file") == str(path.absolute()):
                            source = job.request["input"]
                            self.project.hashes[name] = (source["joined"] if joined else source)[
                                "sha256"
                            ]

    def _marker(self, key: str) -> Path:
        return self.work / TABLES / key_of(key)

    def _set_triggers(self, datasets: Collection[str] | None = None) -> None:
        """Those of some data sets, or of all, and the index's."""
        plan, work = self.plan, self.work
        for target in plan.targets:
            if datasets is not None and target.dataset not in datasets:
                continue
            if target.is_analysis:
                outputs = [
                    work.parent / target.folder / name for name in named_files(target.dataset)
                ]
                due = not is_published(work, plan, target)
                set_trigger(work / trigger_of("folder", target.folder), due, outputs)
                continue
            for key in self.project.files_of(target.folder) if datasets is None else ():
                due = not (self.project.hash_of(key) is not None and self._marker(key).exists())
                set_trigger(work / trigger_of("table", key), due)
            due = not self.ingest(target.folder).done(work)
            set_trigger(work / trigger_of("ingest", target.folder), due)
        index = work.parent / plan.index.output
        set_trigger(work / trigger_of("index"), not is_up_to_date(work, plan), [index])
