"""Draw imputations from the fitted joint model, in the long form that R's mice reads."""

from missel import stages
from missel.options.analysis import Options
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import load
from missel.pipeline.store.csvtext import write_csv
from missel.pipeline.store.formats import write_parquet


def main(step: Step) -> None:
    options = Options.parse(step.request["options"])
    frame = load(step.input("ingest"))
    screened, fit = load(step.input("screen")), load(step.input("mle"))
    with step.computing():
        imputations = stages.impute(frame, screened, fit, options)
    write_parquet(step.output.with_suffix(".parquet"), imputations)
    write_csv(step.output, imputations, for_programs=True)
