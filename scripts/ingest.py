"""Read a data set's table, with its missing codes, row filters and derived columns."""

from missel.messages import InputError
from missel.options.data import FileOptions
from missel.pipeline.plan.contents import CONTENTS
from missel.pipeline.run.step import Step
from missel.pipeline.store.blocks import Matrix
from missel.pipeline.store.codec import load, save
from missel.pipeline.store.digests import contents_of
from missel.pipeline.store.files import write_json
from missel.pipeline.store.formats import write_parquet
from missel.pipeline.store.model import save_covered
from missel.readers.download import file_hash
from missel.readers.frames import carried
from missel.readers.parquet import TooLargeError
from missel.tables.read import read_example, read_table


def main(step: Step) -> None:
    source, reading = step.request["input"], dict(step.request["reading"])
    if "joined" in step.hints:
        reading["join"] = reading["join"] | {"path": str(step.work / step.hints["joined"])}
    options = FileOptions.parse(reading)
    if "stored" in source:
        frame = load(step.work / step.hints["file"])
        if carried(frame).get("n_blocks"):
            raise InputError(
                f"The results hold only a part of {source['file']!r}. Give its folder with --data."
            )
    elif "example" in source:
        frame = read_example(source["example"], options)
    else:
        try:
            frame = read_table(path := step.work / step.hints["file"], options)
        except TooLargeError:
            frame = None
        if frame is None:  # The error would keep the file's index of columns in memory.
            frame = Matrix.write(step.folder, path, options).table()
    if "stored" not in source:
        check_hashes(step)
    write_parquet(
        step.folder / "data.parquet", frame, {"input": source, "reading": step.request["reading"]}
    )
    write_json(step.folder / CONTENTS, vars(contents_of(frame, step.request["subgroups"])))
    save_covered(step.folder, frame)
    save(step.output, frame)


def check_hashes(step: Step) -> None:
    source = step.request["input"]
    files = zip(("file", "joined"), step.request["expected"], strict=False)
    for hint, expected in (own for own in files if own[0] in step.hints):
        found = file_hash(path := step.work / step.hints[hint])
        if expected not in (None, found):
            raise InputError(f"{path} has the sha256 {found}, and the config expects {expected}.")
        if found != (source["joined"] if hint == "joined" else source)["sha256"]:
            raise InputError(f"{path} changed during the run. Run again.")
