"""From a config to the jobs that it needs.

A data set's analyses are planned once its table has been read, since they depend on its columns.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from missel.messages import InputError, Note
from missel.options.analysis import VALIDATION_FOLDS, Options
from missel.options.config import Dataset, folder_name
from missel.options.support import ignored_options
from missel.pipeline.plan.blocks import refusal, screens_blocks
from missel.pipeline.plan.contents import CONTENTS, Contents
from missel.pipeline.plan.fingerprint import environment, fingerprint
from missel.pipeline.plan.jobs import Job, Plan, Target, chunks
from missel.pipeline.plan.project import JOINED, Project, dataset_of
from missel.pipeline.plan.resolved import resolved_config
from missel.pipeline.plan.studies import plan_studies
from missel.readers.download import file_hash, file_name
from missel.readers.limits import BLOCK_CELLS
from missel.selection.methods import MODULES
from missel.stages import TASK_PACKAGES
from missel.tables.members import Member, members_of

_LATE = {"bootstrap", "validate", "export_imputations", "external"}
"""These add to a result and change nothing else in it."""
_BATCH_CELLS, _LARGEST_BATCH = 1_000_000, 25
"""A job of `for_each` takes analyses up to so many cells in all, and up to so many."""
_RESAMPLED_PAIRS = 10_000_000
"""A job of a graph's `bootstrap` takes resamples up to so many pairs of columns in all."""


def plan_project(project: Project, *works: Path) -> Plan:
    """`works` are the folders in which to look for tables that have been read."""
    plan = Plan(project.origin, environment(project.conda))
    tables = {name: _plan_ingest(plan, project, name) for name in project.config.datasets}
    for name, table in tables.items():
        read = (w / table.id for w in works if table.done(w) and (w / table.id / CONTENTS).exists())
        if folder := next(read, None):
            _Analyses(plan, project, name, tables, Contents.read(folder)).add_all()
        else:
            analyses = project.config.datasets[name].analyses
            folders = [name, *(f"{name}/{analysis}" for analysis in analyses)]
            plan.targets += [Target(own, [table.id], awaits_table=True) for own in folders]
    plan_studies(plan, project.config.studies)
    results = [plan.jobs[target.jobs[-1]] for target in plan.targets]
    code = fingerprint("index", "report")
    plan.add("index", "index.html", label="all", code=code, request={}, needs=results)
    return plan


def _plan_file(
    plan: Plan, project: Project, key: str
) -> tuple[dict[str, Any], str | None, list[Job]]:
    """What identifies a file, where a job finds it, and the download that it needs."""
    name = dataset_of(key)
    own = project.files_of(name)[key]
    file = Path(own.path).name if own.path else file_name(str(own.url))
    if name in project.stored:
        return {"file": file, "sha256": own.sha256}, None, []
    if path := project.path_of(key):
        return {"file": file, "sha256": project.hash_of(key)}, str(path.absolute()), []
    source = {"file": file, "sha256": own.sha256}
    # The hash alone decides what a download gives, so no edit of the code checks one.
    job = plan.add(
        "download", "url.txt", label=name, code="", request=source, hints={"url": own.url}
    )
    return source, f"{job.id}/file/{file}", [job]


def _plan_ingest(plan: Plan, project: Project, name: str) -> Job:
    dataset, needs, hints = project.config.datasets[name], list[Job](), dict[str, Any]()
    source: dict[str, Any] = {"example": dataset.example}
    if not dataset.example:
        source, hints["file"], needs = _plan_file(plan, project, name)
    if dataset.join:
        joined, hints["joined"], download = _plan_file(plan, project, f"{name}{JOINED}")
        source, needs = source | {"joined": joined}, needs + download
    if stored := project.stored.get(name):
        source, hints = source | {"stored": file_hash(Path(stored))}, {"file": stored}
    divided = {own.for_each.subgroup for own in dataset.analyses.values() if own.for_each}
    request = {
        "input": source,
        "expected": [own.sha256 for own in project.files_of(name).values()],
        "reading": dataset.reading,
        "subgroups": sorted(filter(None, divided)),
    }
    code = fingerprint("ingest")
    return plan.add(
        "ingest", "ingest.parquet", label=name, code=code, request=request, needs=needs, hints=hints
    )


@dataclass
class _Analyses:
    """The planner of one data set, whose table has been read."""

    plan: Plan
    project: Project
    name: str
    tables: dict[str, Job]
    """The `ingest` job of every data set."""
    contents: Contents

    @property
    def table(self) -> Job:
        return self.tables[self.name]

    @property
    def _dataset(self) -> Dataset:
        return self.project.config.datasets[self.name]

    def add_all(self) -> None:
        self._profile = self.plan.add(
            "profile",
            "profile/profile.parquet",
            label=self.name,
            code=fingerprint("profile"),
            request={"types": dict(sorted(self._dataset.types.items()))},
            needs=[self.table],
            hints={"cells": self.contents.n_rows * len(self.contents.columns)},
        )
        self.plan.show(self.name, self.table, self._profile)
        self._taken = {name.casefold() for name in self._dataset.analyses}
        for analysis in self._dataset.analyses:
            options = self._dataset.options_of(analysis)
            record = {
                "dataset": self.name,
                "analysis": analysis,
                "wording": self._dataset.wording,
                # The stages get every option, and so cannot tell which ones the user gave.
                "notes": [asdict(note) for note in ignored_options(options)],
                "input": self.table.request["input"],
                "reading": self.table.request["reading"],
                "config": resolved_config(self.project, self.name, analysis),
            }
            each = options.for_each and not self.contents.n_blocks
            (self._add_each if each else self._add_one)(options, record)

    def _stages(self, options: Options, record: dict[str, Any]) -> "_Stages":
        subgroup, rows = record.get("subgroup"), self.contents.n_rows
        view = self.contents.view(options, *(subgroup or ())[:1])
        keys = (key for name in record["config"]["datasets"] for key in self.project.files_of(name))
        paths = {key: self.project.path_of(key) for key in keys}
        hints = {
            "table": self.table.path,
            "view": {"read": view.read, "blank": view.blank},
            "subgroup": subgroup,
            "cells": rows * view.n_columns,
            "pairs": view.n_columns**2 * (options.task == "graph"),
            "files": {name: str(path.absolute()) for name, path in paths.items() if path},
        }
        label = f"{self.name}/{record['analysis']}"
        stages = _Stages(self.plan, label, options, [view.digest, subgroup], hints)
        return self._gathered(stages) if self.contents.n_blocks else stages

    def _gathered(self, stages: "_Stages") -> "_Stages":
        """The stages of a large matrix read the table of the features that its blocks keep."""
        options, rows = stages.options, self.contents.n_rows
        request = {"options": options.for_stage("screen")}
        whole = replace(stages, table=[], hints={"cells": BLOCK_CELLS})
        if why := refusal(options):
            gather = whole.add("gather", "table.parquet", self.table, refusal=why)
        else:
            numbers = range(self.contents.n_blocks * screens_blocks(options))
            blocks = [
                whole.add("block", "kept.parquet", self.table, **request, block=k) for k in numbers
            ]
            gather = whole.add("gather", "table.parquet", self.table, *blocks, **request)
        cells = rows * (len(self.contents.columns) + 300 * self.contents.n_blocks)
        hints = stages.hints | {"table": gather.path, "view": None, "cells": cells, "pairs": 0}
        return replace(stages, table=[], hints=hints, after=(gather,))

    def _add_one(self, options: Options, record: dict[str, Any]) -> None:
        stages = self._stages(options, record)
        add, tuning = stages.add, stages.tuning
        screen = add("screen", "screen.parquet", options=options.for_stage("screen"))
        mle = add("mle", "mle.parquet", screen, options=options.for_stage("mle"))
        select = add("select", "select.parquet", screen, mle, options=options.for_stage("select"))
        tune = add("tune", "tune.parquet", screen, mle, select, options=tuning)
        again = tuning | {"sensitivity": False}
        size = min(max(_RESAMPLED_PAIRS // max(stages.hints["pairs"], 1), 1), 20)
        checks = [
            add("bootstrap", "draws.parquet", options=again, replicates=[own.start, own.stop])
            for own in chunks(options.bootstrap, size, grow_from=200)
        ] + [
            add("validate", "predictions.parquet", options=again, folds=[own.start, own.stop])
            for own in chunks(options.validate * VALIDATION_FOLDS, VALIDATION_FOLDS // 2)
        ]
        if options.external is not None:
            external = self.tables[options.external]
            checks.append(add("evaluate", "performance.parquet", external, tune, options=tuning))
        imputed = []
        if count := options.export_imputations:
            imputing = options.for_stage("mle") | {"export_imputations": count}
            imputed = [add("impute", "imputations.csv", self.table, screen, mle, options=imputing)]
        report = add(
            "report",
            "report.html",
            *(self.table, self._profile, tune, *checks, *imputed),
            late_options=options.model_dump(include=_LATE),
            **record,
        )
        self.plan.show(stages.label, screen, mle, select, tune, *imputed, report)

    def _add_each(self, options: Options, record: dict[str, Any]) -> None:
        stages, members = self._stages(options, record), self._members(options)
        size = max(1, min(_BATCH_CELLS // max(stages.hints["cells"], 1), _LARGEST_BATCH))
        shared = stages.tuning | {"sensitivity": False, "contrasts": [], "marginal_effects": []}
        shared["for_each"] = stages.tuning["for_each"] | {"reports": []}
        batches = [
            stages.add("batch", "results.parquet", options=shared, members=[start, start + size])
            for start in range(0, len(members) or 1, size)
        ]
        folders = dict(self._report_folders(record["analysis"], members))
        overview = stages.add(
            "overview",
            "report.html",
            *(self.table, self._profile, *batches),
            options=options.model_dump(mode="json"),
            reports=folders,
            **record,
        )
        self.plan.show(stages.label, overview)
        message = (
            f"This is one of {len(members):,} analyses under {record['analysis']!r}. The q-values "
            "here allow for its own tests alone, and those of the overview for all."
        )
        notes = [*record["notes"], asdict(Note("approximated", (), message))]
        for member in (member for member in members if member.reported):
            own = {"analysis": folders[member.name], "subgroup": member.subgroup, "notes": notes}
            self._add_one(member.options(options), record | own)

    def _members(self, options: Options) -> list[Member]:
        """After a mistake there are none, and the one batch fails with its message."""
        assert options.for_each is not None
        values = self.contents.subgroups.get(options.for_each.subgroup or "", ())
        with suppress(InputError):
            return members_of(options, self.contents.columns, self.contents.sources, values)
        return []

    def _report_folders(self, analysis: str, members: list[Member]) -> Iterator[tuple[str, str]]:
        for member in (member for member in members if member.reported):
            folder = folder_name(f"{analysis}-{member.name.replace(', ', '-')}", ())
            while folder.casefold() in self._taken:
                folder += "_"
            self._taken.add(folder.casefold())
            yield member.name, folder


@dataclass(frozen=True)
class _Stages:
    """What the jobs of one analysis share."""

    plan: Plan
    label: str
    options: Options
    table: list[Any]
    """What identifies the cells that they read."""
    hints: dict[str, Any]
    after: tuple[Job, ...] = ()
    """The job that makes their table, if that is not `ingest`."""

    @property
    def tuning(self) -> dict[str, Any]:
        return {k: value for k, value in self.options.for_stage("tune").items() if k not in _LATE}

    def add(self, rule: str, output: str, *needs: Job, **request: Any) -> Job:
        return self.plan.add(
            rule,
            output,
            label=self.label,
            code=fingerprint(rule, *_dispatched(rule, self.options)),
            request=request | {"table": self.table},
            needs=(*needs, *self.after),
            hints=self.hints,
        )


def _dispatched(rule: str, options: Options) -> tuple[str, ...]:
    """The code that a rule reaches by an option's value, which no import statement shows."""
    if rule in ("report", "overview"):
        return ("report",)  # With its templates.
    if rule == "batch":
        return (*_dispatched("screen", options), "selection")
    if rule in ("screen", "block") and (options.treatment is not None or options.searches_pairs):
        return ("inference.pairs", *_dispatched("select", options))
    if rule not in ("select", "tune", "bootstrap", "validate"):
        return ()
    if options.task != "regression":
        return (TASK_PACKAGES[options.task],)
    if rule == "select":
        return (f"selection.{MODULES['one-step']}", f"selection.{MODULES[options.method]}")
    return ("selection",)  # The sensitivity table runs other methods.
