"""Run some of the analyses that a `for_each` stands for."""

from missel import stages
from missel.api import analyse_each
from missel.options.analysis import Options
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import save
from missel.pipeline.store.views import load_view


def main(step: Step) -> None:
    options, frame = Options.parse(step.request["options"]), load_view(step.work, step.hints)
    members = stages.members(frame, options)[slice(*step.request["members"])]
    with step.computing(outermost=True):
        found = analyse_each(frame, options, members)
    save(step.output, [own if isinstance(own, str) else own._without_rows() for own in found])
