"""The pages that the pipeline writes. The index needs neither pandas nor matplotlib."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

from missel.report.html.blocks import Record, Section, Text
from missel.report.html.layout import INDEX, render_page
from missel.report.manuscript import WORD, files_section
from missel.report.sections.index import dataset_section

if TYPE_CHECKING:
    from missel.missingness.profile import Profile
    from missel.options.data import Labels
    from missel.results import Choice
    from missel.selection.result import Selection

_SUBTITLES = {
    "regression": "Variable selection",
    "graph": "Selection of a Gaussian graph",
    "mixture": "The order of a mixture",
    "chain": "Selection in a chain of regressions",
}


def render_report(
    result: Choice,
    profile: Profile,
    dataset: str,
    analysis: str,
    provenance: Mapping[str, Any],
    labels: Labels | None = None,
) -> str:
    """The page of one analysis."""
    from missel.report.prose.naming import labelled

    result = labelled(result, profile.description, labels)
    return render_sections(result, report_sections(result, profile, provenance), dataset, analysis)


def report_sections(
    result: Choice, profile: Profile, provenance: Mapping[str, Any]
) -> list[Section | None]:
    """The answer first. The task's module gives `answer`, `evidence` and `sentences`."""
    from missel.report.prose.groups import Grouped
    from missel.report.prose.methods import methods
    from missel.report.prose.naming import naming
    from missel.report.sections import record
    from missel.report.sections.missingness import missingness

    options, words = result.options, naming(result)
    task = import_module(f"missel.report.sections.{options['task']}")
    said = [note.message for note in result.notes]
    if options["task"] == "regression":
        modelled = [*task.modelled_values(result), task.information(result)]
        holes = missingness(profile, words, said, modelled)
        if grouped := Grouped.of(cast("Selection", result)):
            holes = replace(holes, blocks=[*map(Text, grouped.missed()), *holes.blocks])
        middle = [task.comparisons(result), task.model(result), task.participants(result), holes]
        middle = [task.ranking(result), *middle, *task.evidence(result)]
    else:
        middle = [*task.evidence(result), missingness(profile, words, said)]
    sections = [
        task.answer(result, profile),
        *middle,
        methods(result, task.sentences(result), provenance),
        record.columns(result, profile),
    ]
    return [*sections, files_section(sections), record.provenance(result, provenance)]


def render_sections(
    result: Choice, sections: Sequence[Section | None], dataset: str, analysis: str
) -> str:
    options = result.options
    subtitle = (
        f"{_SUBTITLES[options['task']]} by missel · method {options['method']} · "
        f"criterion {options['criterion']}"
    )
    if options["task"] == "regression":
        from missel.report.prose.variables import variables_of

        if not variables_of(cast("Selection", result)).were_selected:
            subtitle = "A model that was fixed in advance, fitted by missel"
    return render_page(f"{dataset} / {analysis}", subtitle, sections, [INDEX, WORD])


def summarise(result: Choice) -> tuple[dict[str, Any], str]:
    """A report's answer as the index takes it, and as the command prints it."""
    if result.options["task"] != "regression":
        return {}, repr(replace(result, notes=()))
    from missel.report.sections.answer import digest, printed

    return digest(cast("Selection", result)), printed(cast("Selection", result))


def render_index(entries: Sequence[Record]) -> str:
    """The page that lists every analysis.

    An entry has a `dataset`, an `analysis`, a `link`, and its `summary`, an `error`, or both if
    an earlier run's result stands.
    """
    datasets: dict[str, list[Record]] = {}
    for entry in entries:
        datasets.setdefault(entry["dataset"], []).append(entry)
    sections = [dataset_section(k, *item) for k, item in enumerate(datasets.items(), 1)]
    failed = sum("error" in entry for entry in entries)
    subtitle = f"{len(entries):,} {'analysis' if len(entries) == 1 else 'analyses'} by missel"
    subtitle += f", of which {failed:,} failed" if failed else ""
    return render_page("Results", subtitle, sections or [Section("Analyses", [Text("None yet.")])])
