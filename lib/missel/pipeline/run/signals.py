"""Stopping a run: the signals that ask for it, and the processes that must then end."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from missel.pipeline.run.children import Child
from missel.pipeline.run.terminal import tell

CANCEL_SECONDS = 70
"""How long Snakemake may take to cancel its cluster jobs. It gives `scancel` a minute."""


class Stopped(KeyboardInterrupt):
    """A signal other than Ctrl-C asked for the end."""

    def __init__(self, number: int) -> None:
        self.number = number


@contextmanager
def stopping_in_order() -> Iterator[None]:
    """Raise `Stopped` at SIGTERM and SIGHUP, unless they are ignored, as under `nohup`."""

    def stop(number: int, _: Any) -> None:
        raise Stopped(number)

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            endings = [getattr(signal, n) for n in ("SIGTERM", "SIGHUP") if hasattr(signal, n)]
            handlers = {n: stop for n in endings if signal.getsignal(n) == signal.SIG_DFL}
            # A shell's background job ignores SIGINT. Snakemake would inherit that, and no handler.
            if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
                handlers[signal.SIGINT] = lambda number, _: None
            for number, handler in handlers.items():
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


def cancel(snakemake: Child) -> None:
    """Have a Snakemake that leads its own session cancel its jobs, which only SIGINT does."""
    if hasattr(os, "killpg"):  # Elsewhere it shares the console, and got the Ctrl-C too.
        with suppress(ProcessLookupError):
            os.killpg(snakemake.pid, signal.SIGINT)
    deadline = time.monotonic() + CANCEL_SECONDS
    while snakemake.poll() is None and time.monotonic() < deadline:
        try:
            time.sleep(0.05)
        except KeyboardInterrupt:
            with suppress(OSError):
                tell(f"The jobs are being cancelled, which takes at most {CANCEL_SECONDS} seconds.")


def interrupt_once() -> None:
    """Ignore SIGINT after the first, here and in the `scancel` that is then started."""

    def interrupt(*_: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        raise KeyboardInterrupt

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, interrupt)


def follow(parent: int, cancelling: bool = False) -> None:
    """End this process when its parent ends, so that `kill -9` leaves nothing running.

    With `cancelling`, one that leads its own session is first interrupted, as by `cancel`.
    """

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        if cancelling and os.getsid(0) == os.getpid():
            os.killpg(0, signal.SIGINT)
            time.sleep(CANCEL_SECONDS)
        os._exit(1)

    if sys.platform != "win32":  # There, an orphan keeps its parent's id.
        threading.Thread(target=watch, daemon=True).start()
