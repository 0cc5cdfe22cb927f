"""Build an analysis's design, and narrow it if it is too wide."""

from dataclasses import replace

from missel import stages
from missel.options.analysis import Options
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import load, save
from missel.pipeline.store.views import RANKING, load_view


def main(step: Step) -> None:
    options = Options.parse(step.request["options"])
    of_blocks = (step.work / step.hints["table"]).with_name(RANKING)
    with step.computing():
        screened = stages.screen(load_view(step.work, step.hints), options, not of_blocks.exists())
    if of_blocks.exists():
        screened = replace(screened, ranking=load(of_blocks))
    save(step.output, screened)
