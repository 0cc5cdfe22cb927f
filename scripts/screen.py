"""Build an analysis's design, and narrow it if it is too wide."""

from missel import stages
from missel.options.analysis import Options
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import save
from missel.pipeline.store.views import load_view


def main(step: Step) -> None:
    options = Options.parse(step.request["options"])
    with step.computing():
        screened = stages.screen(load_view(step.work, step.hints), options)
    save(step.output, screened)
