"""Write the page that lists every analysis, and tidy the results folder."""

from missel.pipeline.run.outcome import conclude
from missel.pipeline.run.step import Step
from missel.pipeline.run.workspace import stored_plan
from missel.pipeline.store.files import write_text
from missel.pipeline.store.publish import collect_garbage, link


def main(step: Step) -> None:
    plan = stored_plan(step.work)
    write_text(step.output, conclude(step.work, plan))
    link(step.output, step.work.parent / step.output.name)
    collect_garbage(step.work, plan)
