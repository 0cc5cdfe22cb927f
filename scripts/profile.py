"""Describe what is missing from a data set."""

from missel.pipeline.codec import load, save
from missel.pipeline.csvtext import write_csv
from missel.pipeline.step import Step
from missel.tables.profile import profile_missingness


def main(step: Step) -> None:
    frame = load(step.input("ingest"))
    with step.computing():
        profile = profile_missingness(frame, step.request["types"])
    for name in ("description", "columns", "rows", "patterns", "predictors"):
        write_csv(step.output.with_name(f"{name}.csv"), getattr(profile, name))
    save(step.output, profile)
