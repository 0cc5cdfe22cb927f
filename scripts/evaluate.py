"""Measure how well the chosen model predicts the `external` data set."""

from missel import stages
from missel.options.analysis import Options
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import load, save
from missel.tables.subgroups import in_subgroup


def main(step: Step) -> None:
    options = Options.parse(step.request["options"])
    external = in_subgroup(load(step.input("ingest")), step.hints["subgroup"])
    with step.computing():
        performance = stages.evaluate(load(step.input("tune")), external, options)
    save(step.output, performance)
