"""Draw imputations from the fitted joint model, in the long form that R's mice reads."""

from missel import stages
from missel.options.analysis import Options
from missel.pipeline.codec import load
from missel.pipeline.csvtext import write_csv
from missel.pipeline.formats import write_parquet
from missel.pipeline.step import Step


def main(step: Step) -> None:
    options = Options.parse(step.request["options"])
    frame = load(step.input("ingest"))
    screened, fit = load(step.input("screen")), load(step.input("mle"))
    with step.computing():
        imputations = stages.impute(frame, screened, fit, options)
    write_parquet(step.output.with_suffix(".parquet"), imputations)
    write_csv(step.output, imputations, for_programs=True)
