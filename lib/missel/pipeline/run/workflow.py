"""What the Snakefile and its rules ask of missel, alone or inside another workflow."""

import atexit
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.io import ancient, local

from missel.messages import InputError, quote_names
from missel.pipeline.plan.fingerprint import WORKFLOW
from missel.pipeline.plan.jobs import STUDIES, WORK, Job
from missel.pipeline.plan.settings import misplaced_keys, project_in, project_of_command
from missel.pipeline.run.command import LAUNCH, LAUNCHER
from missel.pipeline.run.demands import Demands
from missel.pipeline.run.forks import serving
from missel.pipeline.run.planner import Planner
from missel.pipeline.run.signals import follow, interrupt_once
from missel.pipeline.run.start import FORKS
from missel.pipeline.run.terminal import tell
from missel.pipeline.run.triggers import key_of, trigger_of
from missel.pipeline.store.publish import is_foreign, is_up_to_date, named_files

Inputs = Callable[[Any], list[str]]
_UNFIT = re.compile(r"[{}]|<\w+>")
"""Snakemake would take these for a wildcard or a path variable."""


class _Fallback(str):
    """A default target that gives way to any rule that the workflow defines later."""

    def __bool__(self) -> bool:
        return False


class Jobs:
    """The jobs of a run, each known to Snakemake by the wildcard `job`.

    Paths have the module's prefix already, and are marked `local` so that it is not added again.
    """

    @classmethod
    def of(cls, workflow: Any, config: Mapping[str, Any], checkpoints: Any) -> "Jobs":
        """Each `use rule` reads the Snakefile again, and gets the jobs of the first."""
        try:
            jobs = cls(workflow, config, checkpoints)
        except InputError as mistake:
            raise WorkflowError(str(mistake)) from None
        first: Jobs = vars(workflow).setdefault("missel_jobs", {}).setdefault(jobs._work, jobs)
        if first._planner.project.values != jobs._planner.project.values:
            raise WorkflowError(
                f"Two modules of missel write to {jobs._results}. Give each a `prefix` of its own."
            )
        first._default = workflow.default_target
        if first is jobs and workflow.is_main_process:
            jobs._begin(config)
        return first

    def __init__(self, workflow: Any, config: Mapping[str, Any], checkpoints: Any) -> None:
        self._workflow, self._checkpoints, self._default = workflow, checkpoints, None
        self._alone, self._launched = len(workflow.included_stack) == 1, LAUNCH in config
        methods = {method.name for method in workflow.deployment_settings.deployment_method}
        if self._launched:
            self._results, self._work = Path(".."), Path()
            if workflow.config_settings.config:
                raise InputError("`missel run` takes its settings from its config, not --config.")
            self._planner = Planner.from_record(config[LAUNCH], self._work.resolve())
        else:
            results = workflow.modifier.modify_path(f"{workflow.pathvars.apply('<results>')}/")
            self._results, self._work = Path(results), Path(results, WORK)
            given = workflow.config_settings
            project = (
                project_of_command(given.configfiles, given.config)
                if self._alone
                else project_in(config, str(workflow.main_snakefile))
            )
            project.conda = "CONDA" in methods
            self._planner = Planner(project, self._work.resolve())
        self._datasets = list(self._planner.project.config.datasets)
        self._requested: set[str] = set()
        conda = self._planner.project.conda
        self.environment = "environment.yaml" if conda or not self._launched else None
        self._python = "python" if conda else sys.executable
        included = not self._alone and workflow.modifier.is_main_snakefile()
        self.all = "missel_all" if included else "all"
        self.demands = Demands(self._job, self._work, workflow.resource_settings.max_threads)

    def _begin(self, config: Mapping[str, Any]) -> None:
        if self._alone:
            interrupt_once()
        if self._launched and LAUNCHER in os.environ:
            follow(int(os.environ[LAUNCHER]), cancelling=True)
        if not self._launched and (keys := misplaced_keys(config)):
            tell(
                f"Note: missel does not read {quote_names(keys)} at the top of a config. Its "
                "options go under `datasets`."
            )
        self._planner.begin()

    def leave_default_target(self) -> None:
        """Snakemake would make a module's first rule the default of the whole workflow."""
        if not self._alone and (ours := self._workflow.default_target) is not None:
            self._workflow.default_target = (
                _Fallback(ours) if self._default is None else self._default
            )

    def file(self, pattern: str) -> str:
        """In the work folder."""
        constrained = pattern.replace("{job}", r"{job,\w*-[0-9a-f]+}")
        return local((self._work / constrained).as_posix())

    @property
    def index(self) -> str:
        return local((self._results / "index.html").as_posix())

    def published(self, studies: bool = False) -> list[str]:
        """The files of an analysis or a study that can be named as targets."""
        folder, names = self._results / self._folders(studies), named_files(STUDIES * studies)
        return [local((folder / name).as_posix()) for name in names]

    def published_log(self, studies: bool = False) -> str:
        return self.file(f"logs/{self._folders(studies)}.txt")

    @property
    def other_file(self) -> str:
        """Any other file of an analysis."""
        named = "|".join(f"{re.escape(name)}$" for name in named_files(""))
        return local(f"{self._results.as_posix()}/{self._folders()}/{{file,(?!{named}).+}}")

    @property
    def other_file_log(self) -> str:
        return self.file(f"logs/{self._folders()}/{{file}}.txt")

    def _folders(self, studies: bool = False) -> str:
        names = [STUDIES] if studies else [n for n in self._datasets if not _UNFIT.search(n)]
        return f"{{dataset,{'|'.join(map(re.escape, names)) or '(?!)'}}}/{{analysis,[^/]+}}"

    def needs(self, *rules: str) -> Inputs:
        """The outputs of the jobs needed, of these rules."""

        def outputs(wildcards: Any) -> list[str]:
            needed = (self._planner.plan.jobs[name] for name in self._job(wildcards).needs)
            return [self.file(job.path) for job in needed if job.rule in rules]

        return outputs

    def source(self, wildcards: Any) -> list[str]:
        """What `ingest` reads. A table counts by its hash, which names the job, not its date."""
        dataset = self._job(wildcards).label
        keys = self._planner.project.files_of(dataset)
        paths = filter(None, (self._made_upstream.get(key) or self._existing(key) for key in keys))
        return [self.file(trigger_of("ingest", dataset)), *(ancient(local(own)) for own in paths)]

    def upstream(self, wildcards: Any) -> list[str]:
        """The table that the checkpoint `await_table` waits for."""
        key = next(key for key in self._made_upstream if key_of(key) == wildcards.table)
        return [self.file(trigger_of("table", key)), local(self._made_upstream[key])]

    def result(self, wildcards: Any) -> list[str]:
        """What publishes one folder of results."""
        if not self._workflow.is_main_process:  # This one runs a later job, on the finished files.
            return []
        self._await(wildcards.dataset)
        target = self._planner.target(f"{wildcards.dataset}/{wildcards.analysis}")
        self._requested.add(target.folder)
        outputs = [self._planner.plan.jobs[job].path for job in reversed(target.jobs)]
        return [self.file(path) for path in (*outputs, trigger_of("folder", target.folder))]

    def result_with_file(self, wildcards: Any) -> list[str]:
        """A file of the user's gets an input that nothing makes, so that the rule does not apply.
        Snakemake would delete it."""
        folder = self._results / wildcards.dataset / wildcards.analysis
        path = (folder / wildcards.file).as_posix()
        makers = sum(rule.is_producer(path) for rule in self._workflow.rules)
        if makers > 1 or wildcards.analysis == "profile" or is_foreign(folder, wildcards.file):
            return [self.file("not a file of missel")]
        return [*self.result(wildcards), local((folder / "summary.json").as_posix())]

    def everything(self) -> list[Any]:
        """The index's inputs. Each data set has a function, so that none waits for another."""

        def outputs(dataset: str, wildcards: Any) -> list[str]:
            self._await(dataset)
            plan = self._planner.plan
            targets = [target for target in plan.targets if target.dataset == dataset]
            self._requested.update(target.folder for target in targets if target.is_analysis)
            named = [
                local((self._results / target.folder / "report.html").as_posix())
                for target in targets
                # The index reads and tidies these folders, so it must not run beside `publish`.
                if target.is_analysis and not self._launched and not _UNFIT.search(target.folder)
            ]
            return [*named, *(self.file(plan.jobs[j].path) for own in targets for j in own.jobs)]

        functions = [partial(outputs, dataset) for dataset in (*self._datasets, STUDIES)]
        return [self.file(trigger_of("index")), *functions] * self._workflow.is_main_process

    def last_job(self, wildcards: Any, input: Any) -> str:
        """Its output, which `result` lists first."""
        return str(input[0]) if input else ""

    def index_job(self, wildcards: Any) -> str:
        return (self._work / self._planner.plan.index.path).as_posix()

    def command(self, rule: str, inside: str = "{log:q}") -> str:
        """The shell command of a rule. `script:` would fail if a path had a space.

        `inside` is a file in the folder of the job.
        """
        script, start = WORKFLOW / "scripts" / f"{rule}.py", Path(__file__).with_name("start.py")
        # -P keeps the files beside `start` from being imported in place of libraries.
        # To hand a job to a server takes no installed package, and -S does not look for any.
        served = self._launched and FORKS in os.environ
        words = [self._python, "-PS" if served else "-P", str(start), str(script)]
        if sys.platform == "win32":  # Its shell has no `exec` and no `$PPID`.
            line, parent = subprocess.list2cmdline(words), "0"
        else:
            line, parent = f"exec {shlex.join(words)}", "$PPID"
        line = line.replace("{", "{{").replace("}", "}}")
        return f"{line} {inside} {{threads}} {parent} > {{log:q}} 2>&1"

    def group(self, wildcards: Any) -> str:
        """Stages that serve the same analyses make one cluster job, so a failure stops no other."""
        users = self._planner.plan.users[self._job(wildcards).id]
        return f"analysis_{key_of(self._results.as_posix(), *users)[:8]}"

    def _job(self, wildcards: Any) -> Job:
        self._start()
        return self._planner.job(wildcards.job)

    def _await(self, dataset: str) -> None:
        """Have Snakemake come back once the data set's analyses can be planned."""
        self._start()
        if dataset == STUDIES:
            return
        for name in self._planner.tables_of(dataset):
            if name in self._made_upstream:
                self._checkpoints.await_table.get(table=key_of(name))
                self._planner.renew(name)
        if not self._planner.is_rehearsed(dataset):
            self._checkpoints.ingest.get(job=self._planner.ingest(dataset).name)
            self._planner.renew()

    def _start(self) -> None:
        """Only now are all rules known, and whether any job will run. A module has no `onstart`."""
        workflow = self._workflow
        if self._planner.started or not workflow.is_main_process:
            return
        try:
            if workflow.executor_plugin is None or workflow.dryrun:
                self._planner.rehearse(self._made_upstream, strict=workflow.dryrun)
            else:
                self._planner.start(own_lock=not self._launched)
                if not self._launched:
                    self._stand_in_for_launcher()
        except InputError as mistake:
            raise WorkflowError(str(mistake)) from None

    def _stand_in_for_launcher(self) -> None:
        """Explain failures at the end, and fork the jobs that run here and in this Python."""
        workflow, planner, stack = self._workflow, self._planner, ExitStack()
        here = workflow.local_exec and not workflow.deployment_settings.deployment_method
        os.environ |= stack.enter_context(
            serving(here and not is_up_to_date(planner.work, planner.plan))
        )
        stack.callback(planner.finish, self._requested)
        atexit.register(stack.close)

    @cached_property
    def _made_upstream(self) -> dict[str, str]:
        """The tables that a rule of the workflow makes, as that rule spells them."""
        found: dict[str, str] = {}
        for key in () if self._alone else self._planner.project.files:
            path, spellings = self._planner.project.path_of(key), []
            with suppress(ValueError):  # Windows has no path from one drive to another.
                spellings = [str(path), os.path.relpath(path), str(path.absolute())] if path else []
            for spelling in spellings:
                if any(rule.is_producer(spelling) for rule in self._workflow.rules):
                    found.setdefault(key, spelling)
        return found

    def _existing(self, key: str) -> str | None:
        """An absent file is left for its job to explain, so that the other data sets go on."""
        path = None if self._launched else self._planner.project.path_of(key)
        return str(path) if path and path.is_file() and not _UNFIT.search(str(path)) else None
