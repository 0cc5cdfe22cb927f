import threading
from contextlib import nullcontext
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from missel.pipeline.plan.analyses import plan_config_file
from missel.pipeline.plan.fingerprint import WORKFLOW
from missel.pipeline.plan.jobs import WORK
from missel.pipeline.run.step import Step, run
from missel.pipeline.run.workspace import prepare
from missel.pipeline.store.publish import LOG


class Handler(SimpleHTTPRequestHandler):
    def end_headers(self):
        if self.path.endswith(".gz"):  # As Apache's AddEncoding and cloud stores do.
            self.send_header("Content-Encoding", "gzip")
        super().end_headers()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A folder, and the loopback address at which it is served."""
    folder = tmp_path_factory.mktemp("served")
    handler = partial(Handler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as listener:
        threading.Thread(target=listener.serve_forever, args=(0.01,), daemon=True).start()
        yield folder, f"http://127.0.0.1:{listener.server_port}"
        listener.shutdown()


@pytest.fixture(scope="session")
def run_config():
    """Run a config's missing jobs in this process, which is far quicker than through Snakemake."""

    def run_jobs(path, out, around=lambda job: nullcontext()):
        plan, work = plan_config_file(path), out / WORK
        prepare(work, plan)
        ran = []
        for job in plan.jobs.values():
            ready = all(plan.jobs[name].done(work) for name in job.needs)
            if ready and (job is plan.index or not job.done(work)):
                (work / job.id / LOG).touch()
                with around(job):
                    run(str(WORKFLOW / "scripts" / f"{job.rule}.py"), Step(work / job.id))
                ran.append(job.rule)
        return plan, ran

    return run_jobs
