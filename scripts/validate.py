"""Repeat the whole selection without each fold of one chunk, and predict its rows."""

from missel import stages
from missel.options.analysis import Options
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import save
from missel.pipeline.store.views import load_view


def main(step: Step) -> None:
    options = Options.parse(step.request["options"])
    frame = load_view(step.work, step.hints)
    with step.computing(outermost=True):
        predictions = stages.hold_out(frame, options, range(*step.request["folds"]))
    save(step.output, predictions)
