"""Draw imputations from the fitted joint model, in the long form that R's mice reads."""

from missel import stages
from missel.options.analysis import Options
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import load
from missel.pipeline.store.imputations import write_imputations
from missel.tables.subgroups import in_subgroup


def main(step: Step) -> None:
    options = Options.parse(step.request["options"])
    frame = in_subgroup(load(step.input("ingest")), step.hints["subgroup"])
    screened, fit = load(step.input("screen")), load(step.input("mle"))
    with step.computing():
        imputations = stages.impute(frame, screened, fit, options)
    write_imputations(step.output, imputations, screened.design)
