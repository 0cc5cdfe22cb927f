"""Import the libraries once for a local run, and fork a process for each job.

Imports are most of a short job's time. The process that Snakemake starts hands its job over
(`start.hand_over`) and stands for it: each ends when the other does.
"""

import gc
import json
import os
import select
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from missel.pipeline.run.start import FORKS
from missel.pipeline.run.step import configure_process, run_to_exit

_SHARED = (
    "api", "pipeline.store.codec", "pipeline.store.export", "report.sections.regression",
    "selection.one_step.method", "missingness.profile", "tables.read", "inference.regression",
    "report.word",
)  # fmt: skip


@contextmanager
def serving(
    wanted: bool = True, variables: Mapping[str, str] | None = None
) -> Iterator[dict[str, str]]:
    """Start the server, and yield the environment in which jobs find it. Without one they run
    by themselves, as on macOS, whose system libraries do not survive a fork. `variables`
    is the environment of the jobs that it forks."""
    with ExitStack() as stack:
        environment = {}
        if wanted and sys.platform == "linux" and hasattr(os, "fork"):
            with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
                # Only its owner can enter the folder, so nobody else can hand in a job.
                folder = tempfile.mkdtemp(prefix="missel-")
                stack.callback(shutil.rmtree, folder, ignore_errors=True)
                listener.bind(f"{folder}/jobs")
                listener.listen(socket.SOMAXCONN)
                server = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, str(listener.fileno())],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    pass_fds=[listener.fileno()],
                    env=variables,
                )
                stack.enter_context(server)
                environment = {FORKS: listener.getsockname()}
        yield environment


def _serve(listener: socket.socket) -> None:
    """Fork for each connection until standard input closes, as it does when the launcher ends."""
    children: set[int] = set()
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        children = {child for child in children if not os.waitpid(child, os.WNOHANG)[0]}
        with listener.accept()[0] as connection:
            if not (child := os.fork()):
                listener.close()
                _work(connection)
            children.add(child)
    listener.close()
    for child in children:
        os.waitpid(child, 0)


def _work(connection: socket.socket) -> NoReturn:
    def watch() -> None:
        with suppress(OSError):
            connection.recv(1)
        os._exit(1)

    try:
        message, (log,), *_ = socket.recv_fds(connection, 1 << 16, 1)
        folder, *arguments = json.loads(message)
        os.chdir(folder)
        os.dup2(log, sys.stdout.fileno())
        os.dup2(log, sys.stderr.fileno())
        connection.sendall(b"+")
        threading.Thread(target=watch, daemon=True).start()
        connection.sendall(bytes([run_to_exit(*arguments)]))
    finally:
        os._exit(0)


def _load() -> None:
    from missel.options.analysis import Options
    from missel.runtime import computing
    from missel.solvers.compiled import kernel

    for name in _SHARED:
        import_module(f"missel.{name}")
    Options.model_rebuild()  # Each job would build the same validator.
    with computing():  # numba sets itself up at the first call of a kernel.
        kernel(_nothing)()
    gc.freeze()  # A job's collections would otherwise copy every page that they visit.


def _nothing() -> None:
    pass


if __name__ == "__main__":
    with socket.socket(fileno=int(sys.argv[1])) as jobs:
        private = Path(jobs.getsockname()).parent
        try:
            configure_process()
            _load()
            _serve(jobs)
        finally:
            shutil.rmtree(private, ignore_errors=True)
    os._exit(0)
