"""Run a plan through Snakemake, and tell the user what came of it."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from missel.messages import InputError
from missel.pipeline.plan.analyses import plan_project
from missel.pipeline.plan.jobs import WORK, Plan
from missel.pipeline.plan.project import Project
from missel.pipeline.run.answers import Answers
from missel.pipeline.run.children import Child, Fork, Streams, ready_to_fork
from missel.pipeline.run.command import LAUNCH, LAUNCHER, SNAKEMAKE, Launch
from missel.pipeline.run.forks import serving
from missel.pipeline.run.outcome import conclude, describe_failures, failures, worth_retrying
from missel.pipeline.run.planner import Planner
from missel.pipeline.run.progress import latest_plan, watching
from missel.pipeline.run.signals import cancel, stopping_in_order
from missel.pipeline.run.start import FORKS
from missel.pipeline.run.terminal import tell
from missel.pipeline.run.workspace import lock, prepare, stored_plan
from missel.pipeline.store.files import write_json, write_text
from missel.pipeline.store.publish import is_up_to_date

_DRY_FLAGS = {"-n", "--dry-run", "--dryrun"}
_CONFIG, _LOG = "launch.json", "snakemake.log"


def run(project: Project, launch: Launch) -> int:
    """Return the exit status: 2 if only the user's mistakes stopped analyses, 1 if more did."""
    work, project.conda = launch.out.resolve() / WORK, launch.conda
    plan = plan_project(project, work)
    if launch.dry_run or _DRY_FLAGS.intersection(launch.flags):
        return _dry_run(work, project, launch)
    try:
        held = lock(work)
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        message = f"Cannot write to {launch.out}: {error.strerror}. Choose a folder with --out."
        raise InputError(message) from None
    answers = Answers(work, launch)
    with held, stopping_in_order():
        if launch.flags or not is_up_to_date(work, plan):
            prepare(work, plan)
            write_json(work / _CONFIG, {LAUNCH: Planner.record(project)})
            status, answer = _execute_with_retries(work, launch, answers)
            plan = stored_plan(work)
            if status:
                return _fail(work, plan, answers, status)
            if answer:  # To a question such as --dag or --summary.
                sys.stdout.buffer.write(answer)
                return 0
        answers.show_finished(plan)
    return 0


def finished_folders(out: Path) -> list[str]:
    """The analyses that the last run in a results folder asked for and has."""
    work = out.resolve() / WORK
    return [target.folder for target in stored_plan(work).finished_analyses(work)]


def _environment(work: Path) -> dict[str, str]:
    """Snakemake stops without a cache folder, and numba compiles anew in every job."""
    cache = Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or "~/.cache"))  # noqa: PTH111
    nearest = next(path for path in (cache, *cache.parents) if os.access(path, os.F_OK))
    if cache.is_absolute() and nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
        return dict(os.environ)
    return os.environ | {"XDG_CACHE_HOME": str(work / "cache")}


def _dry_run(work: Path, project: Project, launch: Launch) -> int:
    from missel.pipeline.run.rehearsal import rehearse

    plan, mistakes = rehearse(project, work)
    with tempfile.TemporaryDirectory() as scratch:
        write_json(Path(scratch, _CONFIG), {LAUNCH: Planner.record(project, plan)})
        folder = work if work.is_dir() else Path(scratch, WORK)
        command = launch.command(folder, Path(scratch, _CONFIG))
        environment = _environment(Path(scratch))
        status = subprocess.run([*command, "--dry-run"], env=environment, check=False).returncode
    for name, message in mistakes.items():
        tell(f"Error in {name}: {message}")
    return 2 if mistakes else status


def _execute_with_retries(work: Path, launch: Launch, answers: Answers) -> tuple[int, bytes]:
    (work / _LOG).unlink(missing_ok=True)
    status, answer = _execute(work, launch, launch.command(work, work / _CONFIG), answers)
    for attempt in range(2, launch.retries + 2):
        if status != 1 or (targets := worth_retrying(work, stored_plan(work))) is None:
            break
        command = launch.command(work, work / _CONFIG, attempt, targets)
        status = _execute(work, launch, command, answers)[0]
        status = status or int(not stored_plan(work).index.done(work))
    return status, answer


def _execute(work: Path, launch: Launch, command: list[str], answers: Answers) -> tuple[int, bytes]:
    """Snakemake's exit status and standard output. Its Python interface ignores profiles."""
    environment = _environment(work) | {LAUNCHER: str(os.getpid())}
    environment.pop(FORKS, None)  # Of a workflow that runs this command.
    live = sys.stderr.isatty() and not launch.verbose
    forked = launch.is_plain and ready_to_fork()
    with (
        serving(launch.is_plain, environment, forked) as server,
        (work / _LOG).open("ab") as log,
        tempfile.TemporaryFile(dir=work) as answer,
        ExitStack() as progress,
        Path(os.devnull).open() as nothing,
        _start(
            command,
            (nothing.fileno(), answer.fileno(), 2 if launch.verbose else log.fileno()),
            environment | server,
            forked,
            # A terminal's SIGHUP would end it before it has cancelled its cluster jobs.
            own_session=not launch.is_plain,
        ) as snakemake,
    ):
        try:
            show_progress = progress.enter_context(watching(work, live))
            while snakemake.poll() is None:
                if early := answers.early(latest_plan(work)):
                    progress.close()
                    answers.show(early)
                    snakemake.wait()
                    break
                show_progress()
                with suppress(subprocess.TimeoutExpired):
                    snakemake.wait(0.25)
        finally:
            if not launch.is_plain and snakemake.poll() is None:
                cancel(snakemake)
            snakemake.kill()
        answer.seek(0)
        return snakemake.wait(), answer.read()


def _start(
    command: list[str], streams: Streams, variables: dict[str, str], forked: bool, own_session: bool
) -> Child:
    if forked:
        return Fork("snakemake.cli", command[len(SNAKEMAKE) :], streams, variables)
    stdin, stdout, stderr = streams
    return subprocess.Popen(
        command,
        stdin=stdin,
        stdout=stdout,
        stderr=stderr,
        env=variables,
        start_new_session=own_session,
    )


def _fail(work: Path, plan: Plan, answers: Answers, status: int) -> int:
    found = failures(work, plan)
    if not found:
        lines = (work / _LOG).read_text(errors="replace").strip().splitlines()
        # After a wrong flag, Snakemake prints its long usage and then the mistake.
        tail = "\n".join(lines[-1 if status == 2 else -15 :])
        tell(f"Error: Snakemake stopped. Its log is {work / _LOG}.\n{tail}")
        return 2 if status == 2 else 1
    with suppress(OSError):  # A full disk, of which the jobs' messages tell.
        write_text(work.parent / plan.index.output, conclude(work, plan))
    answers.show_finished(plan)
    for line in describe_failures(work, plan):
        tell(line)
    return 2 if all(failure.mistake for failure in found) else 1
