"""Run one chunk of a study's replicates."""

from missel.pipeline.run.step import Step
from missel.pipeline.run.study_jobs import run_chunk
from missel.pipeline.store.codec import save


def main(step: Step) -> None:
    with step.computing(outermost=True):
        rows = run_chunk(step.request)
    save(step.output, rows)
