"""Write a study's figures, summary and report."""

import pandas as pd

from missel.options.studies import OwnStudy
from missel.pipeline.run.provenance import software_of, write_rerun_files
from missel.pipeline.run.step import Step
from missel.pipeline.run.study_jobs import gather, study_of
from missel.pipeline.store.codec import load
from missel.pipeline.store.csvtext import write_csv
from missel.pipeline.store.files import write_json, write_text
from missel.pipeline.store.formats import write_parquet
from missel.pipeline.store.publish import ANSWER
from missel.report.sections.study.page import present
from missel.studies.catalogue import DESIGNS
from missel.studies.comparison import compare, describe_failures


def main(step: Step) -> None:
    request, rows = step.request, gather(map(load, step.inputs("study")))
    own = OwnStudy.parse(request["own"]) if "own" in request else None
    studies, parts = {}, []
    for name, part in rows.groupby("study", sort=False):
        studies[name] = study_of(request, name)
        parts.append(compare(studies[name], part, 0 if own else DESIGNS[name].replicates))
    figures, warnings = pd.concat(parts, ignore_index=True), describe_failures(rows)
    provenance = {"seed": request["seed"], **software_of(step)}
    shown = present(request["name"], own or studies, figures, warnings, provenance)

    write_parquet(step.folder / "replicates.parquet", rows)
    write_parquet(step.folder / "figures.parquet", figures)
    write_csv(step.folder / "figures.csv", figures)
    summary = {
        "study": request["name"],
        "headline": shown.headline,
        "figures": figures.to_dict("records"),
        "warnings": warnings,
        "notes": [],
        "provenance": provenance | ({"options": request["own"]} if own else {}),
    }
    write_json(step.folder / "summary.json", summary)
    write_text(step.folder / ANSWER, f"{shown.headline}\n{shown.text}\n")
    write_rerun_files(step)
    write_text(step.output, shown.page)
