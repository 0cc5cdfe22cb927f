"""Repeat the whole selection on one chunk of resamples."""

from missel import stages
from missel.options.analysis import Options
from missel.pipeline.codec import load, save
from missel.pipeline.step import Step


def main(step: Step) -> None:
    options = Options.parse(step.request["options"])
    frame = load(step.input("ingest"))
    with step.computing(outermost=True):
        draws = stages.resample(frame, options, range(*step.request["replicates"]))
    save(step.output, draws)
