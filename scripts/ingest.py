"""Read a data set's table, with its missing codes, row filters and derived columns."""

from missel.messages import InputError
from missel.options.data import FileOptions
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import save
from missel.pipeline.store.files import file_hash
from missel.pipeline.store.formats import write_parquet
from missel.tables.read import read_example, read_table


def main(step: Step) -> None:
    source, expected = step.request["input"], step.request["expected"]
    options = FileOptions.parse(step.request["reading"])
    if "example" in source:
        frame = read_example(source["example"], options)
    else:
        path = step.work / step.hints["file"]
        frame, found = read_table(path, options), file_hash(path)
        if expected not in (None, found):
            raise InputError(f"{path} has the sha256 {found}, and the config expects {expected}.")
        if found != source["sha256"]:
            raise InputError(f"{path} changed during the run. Run again.")
    write_parquet(step.folder / "data.parquet", frame)
    save(step.output, frame)
