"""Fetch a data set's file by URL and hash."""

from missel.pipeline.run.step import Step
from missel.pipeline.store.files import write_text
from missel.pipeline.store.publish import link
from missel.readers.download import fetch, file_name


def main(step: Step) -> None:
    url = step.hints["url"]
    link(fetch(url, step.request["sha256"]).resolve(), step.folder / "file" / file_name(url))
    write_text(step.output, f"{url}\n")
