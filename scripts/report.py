"""Write an analysis's summary, tables, model and report."""

from dataclasses import replace

import pandas as pd

from missel.messages import Note
from missel.options.analysis import Options
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import load
from missel.pipeline.store.export import export, provenance_of
from missel.pipeline.store.files import write_bytes, write_text
from missel.pipeline.store.model import save_model
from missel.report.manuscript import manuscript_files
from missel.report.pages import render_sections, report_sections


def main(step: Step) -> None:
    request = step.request
    result = load(step.input("tune"))
    ignored = [Note(**note | {"columns": tuple(note["columns"])}) for note in request["notes"]]
    options = result.options | request["late_options"]
    result = replace(result, options=options, notes=(*ignored, *result.notes))
    if chunks := step.inputs("bootstrap"):
        from missel import stages

        result = stages.add_stability(result, pd.concat(map(load, chunks), ignore_index=True))
    if chunks := step.inputs("validate"):
        from missel import stages

        held_out = pd.concat(map(load, chunks), ignore_index=True)
        with step.computing():
            result = stages.add_validation(
                load(step.input("ingest")), result, held_out, Options.parse(options)
            )
    provenance = provenance_of(result, request["input"], step.input("ingest"))
    names = request["dataset"], request["analysis"]
    export(step.folder, result, *names, provenance)
    save_model(step.folder, result, provenance["input"], request["reading"])
    sections = report_sections(result, load(step.input("profile")), provenance)
    for path, content in manuscript_files(sections).items():
        write_bytes(step.folder / "manuscript" / path, content)
    write_text(step.output, render_sections(result, sections, *names))
