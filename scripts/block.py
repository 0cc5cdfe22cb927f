"""Rank and screen one block of a matrix that is past the limit on cells."""

from missel import stages
from missel.options.analysis import Options
from missel.pipeline.run.step import Step
from missel.pipeline.store.blocks import Matrix
from missel.pipeline.store.codec import save


def main(step: Step) -> None:
    options, number = Options.parse(step.request["options"]), step.request["block"]
    matrix = Matrix.open(step.input("ingest").parent)
    frame, outline = matrix.table(options, number), matrix.outline
    with step.computing():
        found = stages.screen_block(
            frame, options, set(outline.names[number]), set(outline.sample.columns)
        )
    save(step.output, found)
