"""Repeat the whole selection on one chunk of resamples."""

from missel import stages
from missel.options.analysis import Options
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import save
from missel.pipeline.store.views import load_view


def main(step: Step) -> None:
    options = Options.parse(step.request["options"])
    frame = load_view(step.work, step.hints)
    with step.computing(outermost=True):
        draws = stages.resample(frame, options, range(*step.request["replicates"]))
    save(step.output, draws)
