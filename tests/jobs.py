"""Run the pipeline's jobs in this process, which is far quicker than through Snakemake."""

from contextlib import nullcontext
from unittest.mock import patch

from missel.pipeline.plan.analyses import plan_project
from missel.pipeline.plan.fingerprint import WORKFLOW
from missel.pipeline.plan.jobs import WORK
from missel.pipeline.plan.project import Project
from missel.pipeline.run import launch
from missel.pipeline.run.command import LAUNCH
from missel.pipeline.run.step import Step, run
from missel.pipeline.run.workspace import prepare
from missel.pipeline.store.files import read_json
from missel.pipeline.store.publish import LOG

READING = ("download", "ingest")


def run_jobs(config, out, around=lambda job: nullcontext(), rules=None):
    """The plan of a config file or a Project, and the rules of the missing jobs, which have run.

    The tables are always read. `rules` may limit what follows.
    """
    project = config if isinstance(config, Project) else Project.read(config)
    plan, work, ran = None, out / WORK, []
    for reading in (True, False):
        earlier, plan = plan, plan_project(project, work)
        prepare(work, plan, earlier)
        for job in plan.jobs.values():
            wanted = (job.rule in READING) == reading and (
                reading or rules is None or job.rule in rules
            )
            ready = all(plan.jobs[name].done(work) for name in job.needs)
            if wanted and ready and (job is plan.index or not job.done(work)):
                (work / job.id / LOG).touch()
                with around(job):
                    run(str(WORKFLOW / "scripts" / f"{job.rule}.py"), Step(work / job.id))
                ran.append(job.rule)
    return plan, ran


def without_snakemake():
    """Within this context the command does all else as usual."""

    def execute(work, *_):
        project = Project(**read_json(work / "launch.json")[LAUNCH]["project"])
        return int(not run_jobs(project, work.parent)[0].index.done(work)), b""

    return patch.object(launch, "_execute_with_retries", execute)
