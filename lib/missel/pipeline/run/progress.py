"""Show on standard error what the jobs are doing, from the files that they keep."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from missel.pipeline.plan.jobs import Plan
from missel.pipeline.run.step import RUNNING
from missel.pipeline.run.terminal import printable
from missel.pipeline.run.workspace import PLAN, stored_plan
from missel.runtime import next_line_after

_QUIET_SECONDS = 5.0
Activity = tuple[str, int, int | None]


@contextmanager
def watching(work: Path, live: bool) -> Iterator[Callable[[], None]]:
    """Yield a function to call now and then. It draws bars if `live`, else prints rare lines."""
    if not live:
        yield _line_printer(work)
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with bars.Progress(*columns, console=console, transient=True, auto_refresh=False) as display:
        overall = display.add_task("All stages", total=None)
        tasks: dict[str, bars.TaskID] = {}

        def draw() -> None:
            plan = latest_plan(work)
            running = _activities(work, plan)
            for name in tasks.keys() - running.keys():
                display.remove_task(tasks.pop(name))
            for name, (text, done, total) in running.items():
                if name not in tasks:
                    tasks[name] = display.add_task(text, total=None)
                display.update(tasks[name], description=text, completed=done, total=total)
            finished = sum(job.done(work) for job in plan.jobs.values())
            display.update(overall, completed=finished, total=len(plan.jobs), refresh=True)

        yield draw


def _line_printer(work: Path) -> Callable[[], None]:
    began, due = time.monotonic(), _QUIET_SECONDS

    def speak() -> None:
        nonlocal due
        if (seconds := time.monotonic() - began) > due:
            due, plan = next_line_after(seconds), latest_plan(work)
            finished = sum(job.done(work) for job in plan.jobs.values())
            doing = [
                text + (f" {done}/{total}" if total else "")
                for text, done, total in _activities(work, plan).values()
            ]
            line = f"[{finished}/{len(plan.jobs)} stages] {'; '.join(doing) or 'waiting'}"
            print(line, file=sys.stderr, flush=True)

    return speak


def latest_plan(work: Path) -> Plan:
    """It grows as the tables are read."""
    status = (work / PLAN).stat()
    return _plan_at(work, status.st_ino, status.st_mtime_ns)


@lru_cache(maxsize=1)
def _plan_at(work: Path, *_: int) -> Plan:
    return stored_plan(work)


def _activities(work: Path, plan: Plan) -> dict[str, Activity]:
    found = {}
    for status in sorted((work / RUNNING).iterdir()):
        if job := plan.jobs.get(status.name.replace(".", "/", 1)):
            label, done, total = "", 0, None
            with suppress(OSError, ValueError):  # The job is writing the file, or has just ended.
                label, done, total = json.loads(status.read_text())
            text = printable(": ".join(filter(None, (job.label, job.rule, label))))
            found[job.id] = (text, done, total or None)
    return found
