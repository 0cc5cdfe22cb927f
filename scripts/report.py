"""Write an analysis's summary, tables, model and report."""

from dataclasses import replace

import pandas as pd

from missel.messages import Note
from missel.options.analysis import Options
from missel.options.data import Labels
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import load
from missel.pipeline.store.export import export, provenance_of
from missel.pipeline.store.files import write_bytes, write_text
from missel.pipeline.store.model import save_model
from missel.report.manuscript import FOLDER, manuscript_files
from missel.report.pages import render_sections, report_sections, summarise
from missel.report.prose.naming import labelled, on_level_labels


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
    labels, profile = Labels.parse(request["wording"]), load(step.input("profile"))
    if labels.level_labels:
        notes = on_level_labels(load(step.input("ingest")), labels, result)
        result = replace(result, notes=(*result.notes, *notes))
    provenance = provenance_of(result, request["input"], step.input("ingest"))
    names, worded = (
        (request["dataset"], request["analysis"]),
        labelled(result, profile.description, labels),
    )
    sections = report_sections(worded, profile, provenance)
    answer, printed = summarise(worded)
    export(step.folder, result, *names, provenance, answer)
    save_model(step.folder, result, provenance["input"], request["reading"])
    write_text(step.folder / "summary.txt", f"{printed}\n")
    for path, content in manuscript_files(sections, " / ".join(names)).items():
        write_bytes(step.folder / FOLDER / path, content)
    write_text(step.output, render_sections(worded, sections, *names))
