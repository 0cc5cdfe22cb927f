"""Put the analyses of a `for_each` in one table and on one page."""

from missel import stages
from missel.inference.across import Analyses
from missel.options.analysis import Options
from missel.options.data import Labels
from missel.pipeline.run.provenance import provenance_of, write_rerun_files
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import load
from missel.pipeline.store.export import export_analyses, notes_in, write_manuscript
from missel.pipeline.store.files import write_text
from missel.pipeline.store.publish import ANSWER
from missel.pipeline.store.views import load_view
from missel.report.html.layout import INDEX, render_page
from missel.report.manuscript import WORD
from missel.report.prose.naming import labelled
from missel.report.sections.overview import Overview
from missel.tables.subgroups import on_unassigned


def main(step: Step) -> None:
    request, frame = step.request, load_view(step.work, step.hints)
    options, labels = Options.parse(request["options"]), Labels.parse(request["wording"])
    members, description = stages.members(frame, options), load(step.input("profile")).description
    found = [
        own if isinstance(own, str) else labelled(own, description, labels)
        for batch in step.inputs("batch")
        for own in load(batch)
    ]
    notes = [*notes_in(request), *on_unassigned(frame, members)]
    analyses = Analyses.of(members, found, request["options"], notes)
    names, overview = (
        (request["dataset"], request["analysis"]),
        Overview(analyses, request["reports"]),
    )
    provenance = provenance_of(step, request["options"])
    sections = overview.sections(provenance)
    export_analyses(step.folder, analyses, *names, provenance)
    write_text(step.folder / ANSWER, f"{overview.printed()}\n")
    write_manuscript(step.folder, sections, " / ".join(names))
    write_rerun_files(step)
    subtitle = f"{len(members):,} analyses by missel"
    write_text(step.output, render_page(" / ".join(names), subtitle, sections, [INDEX, WORD]))
