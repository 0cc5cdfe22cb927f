"""Start Snakemake and the server of jobs as forks, so that what they share is imported once."""

import atexit
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Self

from missel.pipeline.run.lifetime import exit_after, importing
from missel.pipeline.run.step import configure_process

Streams = tuple[int, int, int]
"""The descriptors of standard input, output and error."""

_MOST_FILES = 4096
"""A container may allow a billion, and an old kernel closes them one by one."""
_SHARED = ("pandas", "jinja2")
"""Both children import these: Snakemake for its plugins."""


def can_fork() -> bool:
    """The system libraries of macOS do not survive a fork."""
    return sys.platform == "linux" and hasattr(os, "fork")


def ready_to_fork() -> bool:
    """Import what the children share, unless a copy of this process would differ from a new one.

    So it would inside another program, which may have threads or a BLAS that is set up already.
    """
    streams = sys.stdin, sys.stdout, sys.stderr
    own = all(streams) and streams == (sys.__stdin__, sys.__stdout__, sys.__stderr__)
    if not (can_fork() and own) or "numpy" in sys.modules or threading.active_count() > 1:
        return False
    if not sys.flags.safe_path and sys.path[0] in ("", str(Path.cwd())):
        del sys.path[0]  # A file of the user's must not be imported in place of a library.
    configure_process()
    # A library that is interrupted while it loads may raise anything.
    with _signals_held(), importing(), suppress(ImportError):
        for name in _SHARED:
            import_module(name)
    return True


@contextmanager
def _signals_held() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _endings())
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _endings() -> tuple[int, ...]:
    return signal.SIGINT, signal.SIGTERM, signal.SIGHUP


class Fork:
    """A copy of this process that runs a module's `main`, and is handled as a `Popen` is."""

    def __init__(
        self,
        module: str,
        arguments: Sequence[str],
        streams: Streams,
        environment: Mapping[str, str],
        pass_fds: Sequence[int] = (),
    ) -> None:
        def run() -> None:
            _inherit_only(streams, environment, pass_fds)
            sys.argv = [module, *arguments]
            with importing():
                main = import_module(module).main
            main()

        self.returncode: int | None = None
        sys.stdout.flush()
        sys.stderr.flush()
        with _signals_held():  # The child must not go on with the parent's handlers.
            self.pid = os.fork()
            if not self.pid:
                exit_after(run)

    def poll(self) -> int | None:
        if self.returncode is None:
            try:
                ended, status = os.waitpid(self.pid, os.WNOHANG)
            except ChildProcessError:  # SIGCHLD is ignored, so no status is kept.
                ended, status = self.pid, 0
            self.returncode = os.waitstatus_to_exitcode(status) if ended else None
        return self.returncode

    def wait(self, timeout: float | None = None) -> int:
        began = time.monotonic()
        while (status := self.poll()) is None:
            if timeout is not None and time.monotonic() - began > timeout:
                raise subprocess.TimeoutExpired(str(self.pid), timeout)
            time.sleep(0.02)
        return status

    def kill(self) -> None:
        if self.poll() is None:
            os.kill(self.pid, signal.SIGKILL)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with suppress(subprocess.TimeoutExpired):  # After Ctrl-C, the child has had it too.
            self.wait(0.25 if kind is KeyboardInterrupt else None)


Child = Fork | subprocess.Popen[bytes]


def _inherit_only(streams: Streams, environment: Mapping[str, str], kept: Sequence[int]) -> None:
    """Let go of what a new program would lack, such as the lock on the results folder."""
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    for low, high in pairwise([2, *sorted(kept), _MOST_FILES]):
        os.closerange(low + 1, high)
    variables = dict(environment)
    os.environ.clear()
    os.environ |= variables
    atexit._clear()
    for number in _endings():
        if callable(signal.getsignal(number)):
            usual = signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL
            signal.signal(number, usual)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _endings())
