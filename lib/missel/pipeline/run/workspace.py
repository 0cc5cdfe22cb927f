"""Make the work folder ready for a run, and keep a second run out of it."""

import errno
import fcntl
import shutil
from pathlib import Path
from typing import IO

from missel.messages import InputError
from missel.pipeline.plan.jobs import Plan
from missel.pipeline.run.step import RUNNING
from missel.pipeline.store.files import write_json
from missel.pipeline.store.publish import ERROR, LOG, REQUEST, listing

PLAN = "plan.json"


def lock(work: Path) -> IO[bytes]:
    """Hold the folder until the file returned is closed, or the process ends in any way."""
    work.mkdir(parents=True, exist_ok=True)
    file = (work / "lock").open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some cluster file systems have no locks. Jobs still cannot overwrite each other's files.
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            file.close()
            raise InputError(
                f"Another run is already working in {work.parent}. "
                "Wait for it to finish, or choose another folder with --out."
            ) from None
    return file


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
            (work / job.id / LOG).unlink(missing_ok=True)
            (work / job.id / ERROR).unlink(missing_ok=True)
        record = {
            "request": job.request,
            "hints": job.hints,
            "inputs": [plan.jobs[needed].path for needed in job.needs],
            "output": job.output,
            "listings": listings.get(job.id, []),
        }
        write_json(work / job.id / REQUEST, record)
