"""Read a data set's table, with its missing codes, row filters and derived columns."""

from missel.messages import InputError
from missel.options.data import FileOptions
from missel.pipeline.plan.contents import CONTENTS
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import load, save
from missel.pipeline.store.digests import contents_of
from missel.pipeline.store.files import file_hash, write_json
from missel.pipeline.store.formats import write_parquet
from missel.tables.read import read_example, read_table


def main(step: Step) -> None:
    source, expected = step.request["input"], step.request["expected"]
    options = FileOptions.parse(step.request["reading"])
    if "example" in source:
        frame = read_example(source["example"], options)
    elif "stored" in source:
        frame = load(step.work / step.hints["file"])
    else:
        path = step.work / step.hints["file"]
        frame, found = read_table(path, options), file_hash(path)
        if expected not in (None, found):
            raise InputError(f"{path} has the sha256 {found}, and the config expects {expected}.")
        if found != source["sha256"]:
            raise InputError(f"{path} changed during the run. Run again.")
    write_parquet(
        step.folder / "data.parquet", frame, {"input": source, "reading": step.request["reading"]}
    )
    write_json(step.folder / CONTENTS, vars(contents_of(frame, step.request["subgroups"])))
    save(step.output, frame)
