"""Build an analysis's design, and narrow it if it is too wide."""

from missel import stages
from missel.options.analysis import Options
from missel.pipeline.codec import load, save
from missel.pipeline.step import Step


def main(step: Step) -> None:
    options = Options.parse(step.request["options"])
    with step.computing():
        screened = stages.screen(load(step.input("ingest")), options)
    save(step.output, screened)
