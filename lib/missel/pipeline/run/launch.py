"""Run a plan through Snakemake, and tell the user what came of it."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from missel.messages import InputError
from missel.pipeline.plan.fingerprint import WORKFLOW
from missel.pipeline.plan.jobs import WORK, Plan
from missel.pipeline.run.forks import serving
from missel.pipeline.run.outcome import conclude, describe_failures, failures
from missel.pipeline.run.progress import watching
from missel.pipeline.run.terminal import printable, tell
from missel.pipeline.run.workflow import LAUNCHER
from missel.pipeline.run.workspace import PLAN, lock, prepare
from missel.pipeline.store.files import read_json, write_json, write_text
from missel.pipeline.store.publish import is_up_to_date

PROFILES = WORKFLOW / "config" / "profiles"
_DRY_FLAGS = {"-n", "--dry-run", "--dryrun"}
_MOST_NOTES = 20


@dataclass(frozen=True)
class Launch:
    """Where and how to run. None of it changes a result."""

    out: Path
    cores: int | None = None
    profile: Path | None = None
    dry_run: bool = False
    verbose: bool = False
    flags: Sequence[str] = ()
    """Snakemake's own."""


def find_profile(name: str) -> Path:
    """The user's folder of this name, or else the profile that comes with missel."""
    for folder in (Path(name), PROFILES / name):
        if any(folder.glob("*.yaml")):
            return folder.resolve()
    raise InputError(f"There is no profile {name!r}. Give 'slurm', or a folder with a config.yaml.")


def run(plan: Plan, launch: Launch) -> int:
    """Return the exit status: 2 if only the user's mistakes stopped analyses, 1 if more did."""
    work = launch.out.resolve() / WORK
    if launch.dry_run or _DRY_FLAGS.intersection(launch.flags):
        return _dry_run(work, plan, launch)
    try:
        held = lock(work)
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        message = f"Cannot write to {launch.out}: {error.strerror}. Choose a folder with --out."
        raise InputError(message) from None
    with held:
        if launch.flags or not is_up_to_date(work, plan):
            prepare(work, plan)
            status, answer = _execute(work, plan, launch)
            if status:
                return _fail(work, plan, launch, status)
            if answer:  # To a question such as --dag or --summary.
                sys.stdout.buffer.write(answer)
                return 0
        _show(work, plan, launch)
    return 0


def _command(work: Path, plan_file: Path, launch: Launch) -> list[str]:
    command = [sys.executable, "-P", "-m", "snakemake", "--snakefile", str(WORKFLOW / "Snakefile")]
    command += ["--directory", str(work), "--configfile", str(plan_file)]
    command += ["--workflow-profile", str(PROFILES / "default")]
    if launch.profile:
        command += ["--profile", str(launch.profile)]
    # Snakemake would put a report with a relative path into the work folder.
    flags = [
        str(Path(word).absolute()) if before == "--report" and word[:1] != "-" else word
        for before, word in pairwise(("", *launch.flags))
    ]
    return [*command, "--cores", str(launch.cores or "all"), *flags]


def _environment(work: Path) -> dict[str, str]:
    """Snakemake stops without a cache folder, and numba compiles anew in every job."""
    cache = Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or "~/.cache"))  # noqa: PTH111
    nearest = next(path for path in (cache, *cache.parents) if os.access(path, os.F_OK))
    if cache.is_absolute() and nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
        return dict(os.environ)
    return os.environ | {"XDG_CACHE_HOME": str(work / "cache")}


def _dry_run(work: Path, plan: Plan, launch: Launch) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        write_json(Path(scratch, PLAN), plan.record())
        folder = work if work.is_dir() else Path(scratch, WORK)
        command = _command(folder, Path(scratch, PLAN), launch)
        environment = _environment(Path(scratch))
        return subprocess.run([*command, "--dry-run"], env=environment, check=False).returncode


def _execute(work: Path, plan: Plan, launch: Launch) -> tuple[int, bytes]:
    """Snakemake's exit status and standard output. Its Python interface ignores profiles."""
    environment = _environment(work) | {LAUNCHER: str(os.getpid())}
    # A profile or a flag may send jobs to a scheduler or another environment, and there they stay.
    local = not (launch.profile or launch.flags or os.environ.get("SNAKEMAKE_PROFILE"))
    live = sys.stderr.isatty() and not launch.verbose
    with (
        serving(local, environment) as server,
        (work / "snakemake.log").open("wb") as log,
        tempfile.TemporaryFile(dir=work) as answer,
        watching(work, plan, live) as show_progress,
        subprocess.Popen(
            _command(work, work / PLAN, launch),
            stdin=subprocess.DEVNULL,
            stdout=answer,
            stderr=None if launch.verbose else log,
            env=environment | server,
        ) as snakemake,
    ):
        try:
            while snakemake.poll() is None:
                show_progress()
                with suppress(subprocess.TimeoutExpired):
                    snakemake.wait(0.25)
        except KeyboardInterrupt:
            with suppress(subprocess.TimeoutExpired):
                snakemake.wait(15)  # It got the interrupt too, and cancels its cluster jobs.
            raise
        finally:
            snakemake.kill()
        answer.seek(0)
        return snakemake.returncode, answer.read()


def _fail(work: Path, plan: Plan, launch: Launch, status: int) -> int:
    found = failures(work, plan)
    if not found:
        lines = (work / "snakemake.log").read_text(errors="replace").strip().splitlines()
        # After a wrong flag, Snakemake prints its long usage and then the mistake.
        tail = "\n".join(lines[-1 if status == 2 else -15 :])
        tell(f"Error: Snakemake stopped. Its log is {work / 'snakemake.log'}.\n{tail}")
        return 2 if status == 2 else 1
    with suppress(OSError):  # A full disk, of which the jobs' messages tell.
        write_text(work.parent / plan.index.output, conclude(work, plan))
    _show(work, plan, launch)
    for line in describe_failures(work, plan):
        tell(line)
    return 2 if all(failure.mistake for failure in found) else 1


def _show(work: Path, plan: Plan, launch: Launch) -> None:
    """Print each finished analysis's answer from its files, so that every run prints the same."""
    targets = plan.finished_analyses(work)
    for place, target in enumerate(targets):
        folder = work / target.jobs[-1]
        answer = (folder / "summary.txt").read_text(encoding="utf-8")
        print(printable("\n" * (place > 0) + f"{target.folder}\n{answer}"), end="", flush=True)
        summary = read_json(folder / "summary.json")
        where = f" in {target.folder}" if len(targets) > 1 else ""
        for warning in summary["warnings"]:
            tell(f"Warning{where}: {warning}")
        for note in summary["notes"][:_MOST_NOTES]:
            tell(f"Note{where}: {note}")
        if more := len(summary["notes"][_MOST_NOTES:]):
            tell(f"Note{where}: {more:,} more are in summary.json.")
    if len(targets) == 1:
        tell(f"Report: {launch.out / targets[0].folder / 'report.html'}")
    elif targets:
        tell(f"Reports: {launch.out / plan.index.output}")
