"""Describe what is missing from a data set."""

from missel.missingness.profile import profile_missingness
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import load, save
from missel.pipeline.store.csvtext import write_csv


def main(step: Step) -> None:
    frame = load(step.input("ingest"))
    with step.computing():
        profile = profile_missingness(frame, step.request["types"])
    for name in ("description", "columns", "rows", "patterns", "predictors"):
        write_csv(step.output.with_name(f"{name}.csv"), getattr(profile, name))
    save(step.output, profile)
