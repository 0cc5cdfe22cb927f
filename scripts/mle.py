"""Fit the joint model, where the method has one."""

from missel import stages
from missel.options.analysis import Options
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import load, save


def main(step: Step) -> None:
    options = Options.parse(step.request["options"])
    with step.computing():
        fit = stages.fit(load(step.input("screen")), options)
    save(step.output, fit)
