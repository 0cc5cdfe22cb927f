"""A quick start and a quick end for a process that is missel's own."""

import atexit
import gc
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn


@contextmanager
def importing() -> Iterator[None]:
    """Imports make many objects and no garbage, so the collector need never visit them. In a
    fork it would also copy every page that it visits."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def exit_after(main: Callable[[], int | None]) -> NoReturn:
    """End as Python does, but without tearing down the libraries, which is slow."""
    status = 1
    try:
        try:
            status = main() or 0
        except SystemExit as end:
            status = end.code if isinstance(end.code, int) else int(end.code is not None)
        except BaseException as error:
            sys.excepthook(type(error), error, error.__traceback__)
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status)
