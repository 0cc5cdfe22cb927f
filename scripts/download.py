"""Fetch a data set's file by URL and hash."""

from missel.pipeline.download import fetch, file_name
from missel.pipeline.files import write_text
from missel.pipeline.publish import link
from missel.pipeline.step import Step


def main(step: Step) -> None:
    url = step.hints["url"]
    link(fetch(url, step.request["sha256"]).resolve(), step.folder / "file" / file_name(url))
    write_text(step.output, f"{url}\n")
