"""Fit the joint model, where the method has one."""

from missel import stages
from missel.options.analysis import Options
from missel.pipeline.codec import load, save
from missel.pipeline.step import Step


def main(step: Step) -> None:
    options = Options.parse(step.request["options"])
    with step.computing():
        fit = stages.fit(load(step.input("screen")), options)
    save(step.output, fit)
