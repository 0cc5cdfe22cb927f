"""A dry run's plan. The tables are read in a scratch folder, and the analyses checked."""

import runpy
import tempfile
from collections.abc import Collection
from pathlib import Path

from missel.messages import InputError
from missel.options.analysis import Options
from missel.pipeline.plan.analyses import plan_project
from missel.pipeline.plan.fingerprint import WORKFLOW
from missel.pipeline.plan.jobs import Job, Plan
from missel.pipeline.plan.project import Project
from missel.pipeline.run.step import Step
from missel.pipeline.run.workspace import prepare

_FIRST = ("block", "gather", "screen", "batch")


def rehearse(
    project: Project, work: Path, unready: Collection[str] = ()
) -> tuple[Plan, dict[str, str]]:
    """The plan, and the mistakes by analysis. The data sets in `unready` have no table yet."""
    with tempfile.TemporaryDirectory() as folder:
        scratch, plan, mistakes = Path(folder), plan_project(project, work), {}
        prepare(scratch, plan)
        for target in plan.targets:
            if not target.awaits_table or target.is_analysis or target.dataset in unready:
                continue
            try:
                for job in plan.lineage(target.jobs):
                    script = runpy.run_path(str(WORKFLOW / "scripts" / f"{job.rule}.py"))
                    script["main"](Step(scratch / job.id))
            except InputError as mistake:
                mistakes[target.folder] = str(mistake)
        plan = plan_project(project, work, scratch)
        for target in plan.targets:
            firsts = (job for job in plan.lineage(target.jobs) if job.rule in _FIRST)
            if (first := next(firsts, None)) and not first.done(work):
                try:
                    table = first.hints.get("table") or plan.jobs[first.needs[0]].path
                    _check(first, work if (work / table).exists() else scratch)
                except InputError as mistake:
                    mistakes[target.folder] = str(mistake)
    return plan, mistakes


def _check(job: Job, work: Path) -> None:
    from missel import stages
    from missel.design.prepare import build_design
    from missel.pipeline.store.blocks import Matrix
    from missel.pipeline.store.views import load_view

    if "refusal" in job.request:
        raise InputError(job.request["refusal"])
    options, whole = Options.parse(job.request["options"]), "table" in job.hints
    frame = load_view(work, job.hints) if whole else Matrix.open(work / job.needs[0]).table(options)
    stages.members(frame, options) if options.for_each else build_design(frame, options)
