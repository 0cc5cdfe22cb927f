"""Write the page that lists every analysis, and tidy the results folder."""

from missel.pipeline.plan.jobs import Plan
from missel.pipeline.run.outcome import conclude
from missel.pipeline.run.step import Step
from missel.pipeline.run.workspace import PLAN
from missel.pipeline.store.files import read_json, write_text
from missel.pipeline.store.publish import collect_garbage, link


def main(step: Step) -> None:
    plan = Plan.from_record(read_json(step.work / PLAN))
    write_text(step.output, conclude(step.work, plan))
    link(step.output, step.work.parent / step.output.name)
    collect_garbage(step.work, plan)
