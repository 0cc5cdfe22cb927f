"""Make the work folder ready for a run, and keep a second run out of it."""

import shutil
from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from missel.messages import InputError
from missel.pipeline.plan.jobs import Plan
from missel.pipeline.run.step import RUNNING
from missel.pipeline.run.terminal import tell
from missel.pipeline.store.files import write_json
from missel.pipeline.store.publish import ERROR, FINISHED, LOG, REQUEST, listing

PLAN = "plan.json"


def lock(work: Path) -> ExitStack:
    """Hold the folder until what is returned is closed, or the process ends in any way."""
    work.mkdir(parents=True, exist_ok=True)
    (work / "lock").touch()  # A folder that cannot be written is not one without locks.
    held = ExitStack()
    try:
        if FileLock is SoftFileLock:
            raise NotImplementedError
        # A soft lock would outlive a killed run, and keep the next one out.
        held.enter_context(FileLock(work / "lock", blocking=False, fallback_to_soft=False))
    except Timeout:
        raise InputError(
            f"Another run is already working in {work.parent}. "
            "Wait for it to finish, or choose another folder with --out."
        ) from None
    except (OSError, NotImplementedError):
        tell(f"Note: {work.parent} cannot be locked, so do not start a second run in it.")
    return held


def prepare(work: Path, plan: Plan) -> None:
    """Write the plan and each job's request, and clear the traces of earlier attempts."""
    shutil.rmtree(work / RUNNING, ignore_errors=True)
    (work / RUNNING).mkdir(parents=True, exist_ok=True)
    write_json(work / PLAN, plan.record())
    listings: dict[str, list[object]] = {}
    for target in plan.targets:
        listings.setdefault(target.jobs[-1], []).append(listing(plan, target))
    for job in plan.jobs.values():
        if not job.done(work):
            for trace in (LOG, ERROR, FINISHED):
                (work / job.id / trace).unlink(missing_ok=True)
        record = {
            "request": job.request,
            "hints": job.hints,
            "inputs": [plan.jobs[needed].path for needed in job.needs],
            "output": job.output,
            "listings": listings.get(job.id, []),
        }
        write_json(work / job.id / REQUEST, record)
