"""What came of a run: why jobs failed, and the index page over every analysis."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from missel.pipeline.plan.jobs import Job, Plan, Target
from missel.pipeline.store.files import read_json
from missel.pipeline.store.publish import (
    ERROR,
    FINISHED,
    LOG,
    listing,
    publish,
    published_names,
    withdraw_stale,
)


@dataclass(frozen=True)
class Failure:
    """Why a job has no output. A `mistake` is the user's to mend."""

    message: str
    mistake: bool


def failure_of(work: Path, job: Job) -> Failure | None:
    """None if the job went well or was never started."""
    folder = work / job.id
    if job.done(work) or (folder / FINISHED).exists() or not (folder / LOG).exists():
        return None
    if (folder / ERROR).exists():
        record = read_json(folder / ERROR)
        log = "" if record["mistake"] else f" The log is {folder / LOG}."
        return Failure(record["message"] + log, record["mistake"])
    if shutil.disk_usage(work).free < 1 << 20:
        return Failure("No space left on device. Earlier results are unchanged.", False)
    return Failure(
        f"The {job.rule} stage was stopped from outside: cancelled, or out of memory or time. "
        f"Its log is {folder / LOG}, and Snakemake's own says how the job ended.",
        False,
    )


def first_failure(work: Path, plan: Plan, target: Target) -> Failure | None:
    return next(filter(None, (failure_of(work, job) for job in plan.lineage(target.jobs))), None)


def failures(work: Path, plan: Plan) -> dict[Failure, list[str]]:
    """Each distinct failure, with the analyses that it stopped."""
    found: dict[Failure, list[str]] = {}
    for target in plan.targets:
        if target.is_analysis and (failure := first_failure(work, plan, target)):
            found.setdefault(failure, []).append(target.folder)
    if failure := failure_of(work, plan.index):
        found[failure] = [plan.index.output]
    return found


def worth_retrying(work: Path, plan: Plan) -> list[str] | None:
    """The outputs that are missing for some other cause than a mistake of the user's, or None.

    Without any mistake the list is empty, which asks Snakemake for everything.
    """
    found = {job.id: failure_of(work, job) for job in plan.jobs.values()}
    mistaken = {name for name, failure in found.items() if failure and failure.mistake}
    if not mistaken:
        return None if plan.index.done(work) else []
    ends = {target.jobs[-1]: plan.jobs[target.jobs[-1]] for target in plan.targets}
    return [
        end.path
        for end in ends.values()
        if not end.done(work) and mistaken.isdisjoint(job.id for job in plan.lineage([end.id]))
    ] or None


def describe_failures(work: Path, plan: Plan) -> list[str]:
    return [
        f"Error in {', '.join(folders)}: {failure.message}"
        for failure, folders in failures(work, plan).items()
    ]


def conclude(work: Path, plan: Plan) -> str:
    """Bring the results folder in line with what is finished, and return its index page."""
    from missel.report.pages import render_index

    errors = {}
    for target in plan.targets:
        if plan.is_finished(work, target):
            publish(work, **listing(plan, target))
        elif target.is_analysis:
            failure = first_failure(work, plan, target)
            errors[target.folder] = failure.message if failure else "It was not run."
    withdraw_stale(work, plan)
    planned = [target.folder for target in plan.targets]
    found = published_names(work.parent, plan)
    entries: list[dict[str, Any]] = []
    for folder in dict.fromkeys([*planned, *found]):
        dataset, _, analysis = folder.partition("/")
        entry: dict[str, Any] = {"dataset": dataset, "analysis": analysis}
        entry["link"] = f"{quote(folder)}/report.html"
        entry |= {"error": errors[folder]} if folder in errors else {}
        if analysis and (summary := work.parent / folder / "summary.json").exists():
            entry["summary"] = read_json(summary)
        if entry.keys() & {"error", "summary"}:
            entries.append(entry)
    return render_index(entries)
