"""Write an analysis's summary, tables, model and report."""

from dataclasses import replace
from functools import partial

import pandas as pd

from missel.missingness.profile import narrowed
from missel.options.analysis import Options
from missel.options.data import Labels
from missel.pipeline.run.provenance import provenance_of, write_rerun_files
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import load
from missel.pipeline.store.export import export, notes_in, write_manuscript
from missel.pipeline.store.files import write_text
from missel.pipeline.store.model import save_model
from missel.pipeline.store.publish import ANSWER
from missel.pipeline.store.views import load_view
from missel.report.pages import render_sections, report_sections, summarise
from missel.report.prose.naming import labelled, on_level_labels
from missel.report.prose.variables import columns_used, variables_of
from missel.selection.result import Selection
from missel.tables.checks.lines import with_whole_lines


def main(step: Step) -> None:
    request = step.request
    result = load(step.input("tune"))
    options = result.options | request["late_options"]
    result = replace(result, options=options, notes=(*notes_in(request), *result.notes))
    if chunks := step.inputs("bootstrap"):
        from missel import stages

        result = stages.add_stability(result, pd.concat(map(load, chunks), ignore_index=True))
    if chunks := step.inputs("validate"):
        from missel import stages

        held_out = pd.concat(map(load, chunks), ignore_index=True)
        with step.computing():
            result = stages.add_validation(
                load_view(step.work, step.hints), result, held_out, Options.parse(options)
            )
    if evaluated := step.inputs("evaluate"):
        from missel import stages

        result = stages.add_external(result, load(*evaluated))
    labels, profile = Labels.parse(request["wording"]), load(step.input("profile"))
    if labels.level_labels:
        notes = on_level_labels(load(step.input("ingest")), labels, result)
        result = replace(result, notes=(*result.notes, *notes))
    written = request["config"]["datasets"][request["dataset"]]["analyses"]
    given = next(iter(written.values())) | request["reading"]
    result = replace(result, notes=with_whole_lines(result.notes, given))
    provenance = provenance_of(step, result.options)
    names, worded = (
        (request["dataset"], request["analysis"]),
        labelled(result, profile.description, labels),
    )
    answer, printed = summarise(worded)
    export(step.folder, result, *names, provenance, answer)
    save_model(
        step.folder,
        result,
        provenance["input"],
        request["reading"],
        (step.work / step.hints["table"]).parent,
    )
    write_text(step.folder / ANSWER, f"{printed}\n")  # The command prints it from here on.
    units = result.options.get("groups") or result.options.get("clusters") or ()
    if isinstance(result, Selection) and (units or not variables_of(result).were_screened):
        view, types = partial(load_view, step.work, step.hints), result.options["types"]
        with step.computing():
            profile = narrowed(profile, view, columns_used(result), types, units)
    sections = report_sections(worded, profile, provenance)
    write_manuscript(step.folder, sections, " / ".join(names))
    write_rerun_files(step)
    write_text(step.output, render_sections(worded, sections, *names))
