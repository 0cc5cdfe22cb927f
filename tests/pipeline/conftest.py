import threading
from contextlib import nullcontext
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from missel.pipeline.plan.analyses import plan_project
from missel.pipeline.plan.fingerprint import WORKFLOW
from missel.pipeline.plan.jobs import WORK
from missel.pipeline.plan.project import Project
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

    def run_jobs(path, out, around=lambda job: nullcontext(), rules=None):
        project = path if isinstance(path, Project) else Project.read(path)
        plan, work, ran = None, out / WORK, []
        for wanted in (("download", "ingest"), rules):
            earlier, plan = plan, plan_project(project, work)
            prepare(work, plan, earlier)
            for job in plan.jobs.values():
                ready = all(plan.jobs[name].done(work) for name in job.needs)
                tried = earlier and job.id in earlier.jobs and job.rule in ("download", "ingest")
                due = (job is plan.index or not job.done(work)) and not tried
                if ready and due and (wanted is None or job.rule in wanted):
                    (work / job.id / LOG).touch()
                    with around(job):
                        run(str(WORKFLOW / "scripts" / f"{job.rule}.py"), Step(work / job.id))
                    ran.append(job.rule)
        return plan, ran

    return run_jobs
