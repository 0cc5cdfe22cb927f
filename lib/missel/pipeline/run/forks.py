"""Import the libraries once for a local run, and fork workers for its jobs.

Imports are most of a short job's time, and loading kernels is much of the rest. The process that
Snakemake starts hands its job over (`start.hand_over`) and stands for it: each ends when the other
does. A worker takes another job only after one that went well and left little in memory.
"""

import os
import selectors
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from importlib.util import LazyLoader, find_spec, module_from_spec
from pathlib import Path
from typing import Any, NoReturn

from missel.pipeline.run.children import Fork, can_fork
from missel.pipeline.run.lifetime import importing
from missel.pipeline.run.start import FORKS
from missel.pipeline.run.step import configure_process, run_to_exit

_SHARED = (
    "api", "pipeline.store.codec", "pipeline.store.export", "report.sections.regression",
    "selection.one_step.method", "missingness.profile", "tables.read", "inference.regression",
    "report.word",
)  # fmt: skip
_SPARE_MEGABYTES = 400
"""A worker that has grown by more ends with its job, which gives the memory back."""


@contextmanager
def serving(
    wanted: bool = True, variables: Mapping[str, str] | None = None, forked: bool = False
) -> Iterator[dict[str, str]]:
    """Start the server, and yield the environment in which jobs find it. Without one they run
    by themselves. `variables` is the environment of the jobs that it forks. It may itself be
    `forked` from this process."""
    with ExitStack() as stack:
        environment = {}
        if wanted and can_fork():
            with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
                # Only its owner can enter the folder, so nobody else can hand in a job.
                folder = tempfile.mkdtemp(prefix="missel-")
                stack.callback(shutil.rmtree, folder, ignore_errors=True)
                listener.bind(f"{folder}/jobs")
                listener.listen(socket.SOMAXCONN)
                stack.enter_context(_server(listener.fileno(), variables or os.environ, forked))
                environment = {FORKS: listener.getsockname()}
        yield environment


@contextmanager
def _server(listener: int, variables: Mapping[str, str], forked: bool) -> Iterator[None]:
    reader, writer = os.pipe()
    with (
        os.fdopen(reader) as lifeline,
        os.fdopen(writer, "w") as held,
        Path(os.devnull).open("w") as null,
    ):
        streams = lifeline.fileno(), null.fileno(), null.fileno()
        with (
            Fork(__name__, [str(listener)], streams, variables, [listener])
            if forked
            else subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(listener)],
                stdin=lifeline,
                stdout=null,
                stderr=null,
                pass_fds=[listener],
                env=variables,
            ),
            held,
        ):
            yield


def _serve(listener: socket.socket) -> None:
    """Pass each connection on until standard input closes, as it does when the launcher ends."""
    workers: dict[socket.socket, int] = {}
    idle: list[socket.socket] = []
    while sys.stdin not in (ready := _readable([listener, sys.stdin, *workers])):
        for line in workers.keys() & ready:
            if _receive(line):
                idle.append(line)
            else:
                idle = [other for other in idle if other is not line]
                os.waitpid(workers.pop(line), 0)
                line.close()
        if listener not in ready:
            continue
        if not idle:
            line, far_end = socket.socketpair()
            if not (worker := os.fork()):
                for inherited in (listener, line, *workers):
                    inherited.close()
                _work(far_end)
            far_end.close()
            workers[line] = worker
            idle.append(line)
        # The latest to finish has loaded the most. If it has just died, the job runs by itself.
        with listener.accept()[0] as connection, suppress(OSError):
            socket.send_fds(idle.pop(), [b"+"], [connection.fileno()])
    for line in (listener, *workers):
        line.close()
    for worker in workers.values():
        os.waitpid(worker, 0)


def _readable(files: list[Any]) -> list[Any]:
    with selectors.PollSelector() as selector:
        for file in files:
            selector.register(file, selectors.EVENT_READ)
        return [key.fileobj for key, _ in selector.select()]


def _receive(line: socket.socket) -> bytes:
    """One byte, or none if the other side has ended."""
    with suppress(OSError):
        return line.recv(1)
    return b""


def _work(line: socket.socket) -> NoReturn:
    try:
        allowed, fit = _peak_megabytes() + _SPARE_MEGABYTES, True
        while fit and (handed := socket.recv_fds(line, 1, 1)[1]):
            with socket.socket(fileno=handed[0]) as connection:
                status = _run_job(connection)
                if fit := status == 0 and _peak_megabytes() < allowed:
                    with suppress(OSError):
                        line.sendall(b"+")  # Before Snakemake can start the next job.
                connection.sendall(bytes([status]))
    finally:
        os._exit(0)


def _run_job(connection: socket.socket) -> int:
    def watch() -> None:
        if connection in _readable([connection, ended]):
            os._exit(1)

    message, (log,), *_ = socket.recv_fds(connection, 1 << 16, 1)
    folder, *arguments = message.split(b"\0")
    os.chdir(folder)
    _write_to(log)
    connection.sendall(b"+")
    ended, running = socket.socketpair()
    watcher = threading.Thread(target=watch, daemon=True)
    with ended:
        with running:
            watcher.start()
            status = run_to_exit(*map(os.fsdecode, arguments))
        watcher.join()
    _write_to(os.open(os.devnull, os.O_WRONLY))
    return status


def _write_to(file: int) -> None:
    os.dup2(file, sys.stdout.fileno())
    os.dup2(file, sys.stderr.fileno())
    os.close(file)


def _peak_megabytes() -> float:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _import_on_use(name: str) -> None:
    if name not in sys.modules and (spec := find_spec(name)) and spec.loader:
        spec.loader = LazyLoader(spec.loader)
        sys.modules[name] = module = module_from_spec(spec)
        spec.loader.exec_module(module)
        package, _, last = name.rpartition(".")
        setattr(sys.modules[package], last, module)


def _load() -> None:
    for name in ("numpy.testing", "numpy.f2py"):  # SciPy's `from numpy import *` would run them.
        _import_on_use(name)

    from matplotlib.artist import Artist

    from missel.options.analysis import Options
    from missel.runtime import blas_libraries

    # A third of matplotlib's import writes docstrings, which no job reads.
    setattr(Artist, "_update_set_signature_and_docstring", lambda: None)  # noqa: B010
    for name in _SHARED:
        import_module(f"missel.{name}")
    Options.model_rebuild()  # Each worker would build the same validator.
    blas_libraries()


def main() -> None:
    with socket.socket(fileno=int(sys.argv[1])) as jobs:
        private = Path(jobs.getsockname()).parent
        try:
            configure_process()
            with importing():
                _load()
            _serve(jobs)
        finally:
            shutil.rmtree(private, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    main()
