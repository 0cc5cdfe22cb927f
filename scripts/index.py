"""Write the page that lists every analysis, and tidy the results folder."""

from missel.pipeline.files import read_json, write_text
from missel.pipeline.outcome import conclude
from missel.pipeline.plan import Plan
from missel.pipeline.publish import collect_garbage, link
from missel.pipeline.step import Step
from missel.pipeline.workspace import PLAN


def main(step: Step) -> None:
    plan = Plan.from_record(read_json(step.work / PLAN))
    write_text(step.output, conclude(step.work, plan))
    link(step.output, step.work.parent / step.output.name)
    collect_garbage(step.work, plan)
