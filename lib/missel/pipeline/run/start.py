"""What Snakemake starts for a job, with SCRIPT FILE THREADS PARENT. FILE is any in its folder.

It hands the job to a local run's server, and so imports next to nothing. Without one it runs the
job with this copy of missel, in any Python that has the dependencies.
"""

import _socket  # `socket` would double the time that this process takes.
import os
import select
import sys

FORKS = "MISSEL_FORKS"
"""The environment variable that names the socket of a local run's server. See `forks`."""


def hand_over(arguments: list[str], parent: int) -> int | None:
    """The status of the job as run by the server, or None if no server took it."""
    if FORKS not in os.environ:
        return None
    connection = _socket.socket(_socket.AF_UNIX)

    def reply() -> bytes:
        while not select.select([connection], [], [], 0.1)[0]:
            if os.getppid() != parent:  # `kill -9` must leave nothing running.
                os._exit(1)
        return connection.recv(1)

    try:
        connection.connect(os.environ[FORKS])
        message = b"\0".join([os.getcwdb(), *map(os.fsencode, arguments)])  # noqa: PTH109
        log = sys.stderr.fileno().to_bytes(4, sys.byteorder)
        connection.sendmsg([message], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, log)])
        taken = reply()
    except OSError:
        taken = b""
    if not taken:
        connection.close()
        return None
    return (reply() or b"\1")[0]  # A job that is killed sends no status.


def run_here(arguments: list[str], parent: int) -> int:
    """A conda environment has no missel of its own. The folder above the package cannot go on the
    path, since the libraries of another environment may lie there."""
    if sys.flags.no_site:  # A server was expected.
        os.execv(sys.executable, [sys.executable, "-P", *sys.argv])

    from importlib.util import module_from_spec, spec_from_file_location
    from pathlib import Path

    spec = spec_from_file_location("missel", Path(__file__).parents[2] / "__init__.py")
    assert spec is not None
    assert spec.loader is not None
    sys.modules["missel"] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules["missel"])

    from missel.pipeline.run.signals import follow
    from missel.pipeline.run.step import configure_process, run_to_exit

    follow(parent)
    configure_process()
    return run_to_exit(*arguments)


if __name__ == "__main__":
    job = sys.argv[1:-1], int(sys.argv[-1])
    status = hand_over(*job)
    os._exit(run_here(*job) if status is None else status)
