"""Run one job: call its script's `main(step)`, and record what came of it."""

import gc
import json
import os
import runpy
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from missel.messages import InputError
from missel.pipeline.store.files import read_json, write_json
from missel.pipeline.store.machine import MACHINE, describe_machine
from missel.pipeline.store.publish import ERROR, FINISHED, REQUEST, publish
from missel.runtime import computing, reporting

RUNNING = "running"
"""The folder in which each running job keeps a file with its progress."""


class Step:
    """A job as its script sees it."""

    def __init__(self, folder: Path, threads: int = 1) -> None:
        record = read_json(folder / REQUEST)
        self.folder = folder
        self.threads = threads
        self.work = folder.parents[1]
        self.output: Path = folder / record["output"]
        self.request: dict[str, Any] = record["request"]
        self.hints: dict[str, Any] = record["hints"]
        self.listings: list[dict[str, Any]] = record["listings"]
        self.status = self.work / RUNNING / f"{folder.parent.name}.{folder.name}"
        self._inputs: list[str] = record["inputs"]
        self._reported = 0.0

    def inputs(self, rule: str) -> list[Path]:
        """The outputs of the needed jobs of one rule."""
        return [self.work / path for path in self._inputs if path.startswith(f"{rule}/")]

    def input(self, rule: str) -> Path:
        (path,) = self.inputs(rule)
        return path

    @contextmanager
    def computing(self, outermost: bool = False) -> Iterator[None]:
        """Keep to the threads granted, and pass progress on to the launcher.

        With `outermost`, only the first loop counts, as when it repeats a whole analysis.
        """
        first = ""

        def report(label: str, done: int, total: int | None) -> None:
            nonlocal first
            first = first or label
            if label == first or not outermost:
                self.report(label, done, total)

        with computing(self.threads), reporting(report):
            yield
        write_json(self.folder / MACHINE, describe_machine())

    def publish(self) -> None:
        """Show the results that this job completes."""
        for listing in self.listings:
            publish(self.work, **listing)

    def report(self, label: str = "", done: int = 0, total: int | None = None) -> None:
        if time.monotonic() - self._reported > 0.5:
            self._reported = time.monotonic()
            with suppress(OSError):
                self.status.write_text(json.dumps([label, done, total]))


def run(script: str, step: Step) -> int:
    """Run a script and publish the results that it completes, or record why it failed."""
    try:
        step.report()
        for trace in (ERROR, FINISHED):  # Of an earlier attempt.
            (step.folder / trace).unlink(missing_ok=True)
        runpy.run_path(script)["main"](step)
        step.publish()
        (step.folder / FINISHED).touch()
    except Exception as error:
        traceback.print_exc()
        mistake = isinstance(error, InputError)
        write_json(step.folder / ERROR, {"message": explain(error), "mistake": mistake})
        return 2 if mistake else 1
    finally:
        step.status.unlink(missing_ok=True)
    return 0


def explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Memory ran out. Analyse fewer rows or columns, or use a larger machine."
    if isinstance(error, OSError) and error.errno:
        place = f" ({error.filename})" if error.filename else ""
        return f"{os.strerror(error.errno)}{place}. Earlier results are unchanged."
    return f"This is a fault in missel, not in your input: {type(error).__name__}: {error}"


def configure_process() -> None:
    """Settings that must come before the libraries are imported."""
    gc.set_threshold(200_000)  # Imports make many objects and no garbage.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"


def run_to_exit(script: str, file: str, threads: str) -> int:
    """Run a job in a process that will end without tearing down the libraries, which is slow."""
    status = run(script, Step(Path(file).parent.resolve(), int(threads)))
    sys.stdout.flush()
    sys.stderr.flush()
    return status
