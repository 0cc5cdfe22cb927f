"""Describe what is missing from a data set."""

import pandas as pd

from missel.pipeline.codec import save
from missel.pipeline.formats import read_parquet, write_csv
from missel.pipeline.step import Step
from missel.tables.profile import profile_missingness


def main(step: Step) -> None:
    with step.computing():
        profile = profile_missingness(read_parquet(step.input("ingest")))
    for name, table in vars(profile).items():
        if isinstance(table, pd.DataFrame):
            write_csv(step.output.with_name(f"{name}.csv"), table)
    save(step.output, profile)
