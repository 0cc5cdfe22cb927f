"""Make the work folder ready for a run, and keep a second run out of it."""

import shutil
from base64 import urlsafe_b64encode
from contextlib import ExitStack, suppress
from pathlib import Path

from missel.messages import InputError
from missel.pipeline.plan.jobs import Job, Plan
from missel.pipeline.run.step import RUNNING
from missel.pipeline.run.terminal import tell
from missel.pipeline.store.files import read_json, write_json
from missel.pipeline.store.publish import ERROR, FINISHED, LOG, REQUEST, is_up_to_date, listing

PLAN = "plan.json"


def lock(work: Path) -> ExitStack:
    """Hold the folder until what is returned is closed, or the process ends in any way."""
    work.mkdir(parents=True, exist_ok=True)
    (work / "lock").touch()  # A folder that cannot be written is not one without locks.
    held = ExitStack()
    try:
        from filelock import FileLock, SoftFileLock  # Under conda, Snakemake may be alone here.

        if FileLock is SoftFileLock:
            raise NotImplementedError
        # A soft lock would outlive a killed run, and keep the next one out.
        held.enter_context(FileLock(work / "lock", blocking=False, fallback_to_soft=False))
    except TimeoutError:
        raise InputError(
            f"Another run is already working in {work.parent}. "
            "Wait for it to finish, or choose another folder with --out."
        ) from None
    except (OSError, NotImplementedError, ImportError):
        tell(f"Note: {work.parent} cannot be locked, so do not start a second run in it.")
    return held


def stored_plan(work: Path) -> Plan:
    """The latest plan of the run that is going on, or else of the last one."""
    try:
        return Plan.from_record(read_json(work / PLAN))
    except KeyError:
        raise InputError(f"Another release of missel wrote {work / PLAN}.") from None


def prepare(work: Path, plan: Plan, earlier: Plan | None = None) -> None:
    """Write the plan and each job's request, and clear the traces of earlier attempts.

    The jobs of an `earlier` plan of the same run keep theirs.
    """
    if earlier is None:
        shutil.rmtree(work / RUNNING, ignore_errors=True)
    (work / RUNNING).mkdir(parents=True, exist_ok=True)
    if not is_up_to_date(work, plan):
        (work / plan.index.path).unlink(missing_ok=True)
    listings: dict[str, list[object]] = {}
    for target in (target for target in plan.targets if not target.awaits_table):
        listings.setdefault(target.jobs[-1], []).append(listing(plan, target))
    for job in plan.jobs.values():
        if not job.done(work) and not (earlier and job.id in earlier.jobs):
            for trace in (LOG, ERROR, FINISHED):
                (work / job.id / trace).unlink(missing_ok=True)
        elif earlier is None or job.id not in earlier.jobs:
            _forget_interruption(work, job)
        record = {
            "request": job.request,
            "hints": job.hints,
            "inputs": [plan.jobs[needed].path for needed in job.needs],
            "output": job.output,
            "listings": listings.get(job.id, []),
        }
        write_json(work / job.id / REQUEST, record)
    write_json(work / PLAN, plan.record())


def _forget_interruption(work: Path, job: Job) -> None:
    """A Snakemake that was killed just as a job ended still has it down as incomplete, and a later
    one would run it again. No other workflow's record is touched."""
    if (work / job.id / FINISHED).exists():
        with suppress(OSError):
            name = urlsafe_b64encode(job.path.encode()).decode()
            (work / ".snakemake" / "incomplete" / name).unlink()
