"""Run one chunk of a study's replicates."""

from missel.pipeline.codec import save
from missel.pipeline.step import Step
from missel.pipeline.study_jobs import run_chunk


def main(step: Step) -> None:
    with step.computing(outermost=True):
        rows = run_chunk(step.request)
    save(step.output, rows)
