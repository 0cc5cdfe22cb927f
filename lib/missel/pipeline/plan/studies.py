"""The jobs of the simulation studies: chunks of replicates, and one report a study."""

from collections.abc import Iterator, Mapping
from math import ceil
from typing import Any

from missel.messages import InputError
from missel.options.studies import OwnStudy, PaperStudy
from missel.pipeline.plan.fingerprint import fingerprint
from missel.pipeline.plan.jobs import STUDIES, Job, Plan, chunks
from missel.stages import TASK_PACKAGES
from missel.studies.catalogue import GROUPS, count_replicates

_METHODS = ("selection", *TASK_PACKAGES.values())
"""What a replicate may run behind `missel.stages`."""
_CHUNK_SIZES = (10, 5, 2)
_JOB_SECONDS = 60
_SECONDS_A_CELL = 1e-4
"""A generous guess for one analysis of a declared design."""


def plan_studies(plan: Plan, studies: Mapping[str, PaperStudy | OwnStudy]) -> None:
    for name, study in studies.items():
        label = f"{STUDIES}/{name}"
        config = {"studies": {name: study.model_dump(mode="json", exclude_none=True)}}
        request: dict[str, Any] = {"name": name, "seed": study.seed, "config": config}
        if isinstance(study, OwnStudy):
            request["own"] = study.model_dump(mode="json", exclude={"replicates"})
            jobs = list(_plan_own(plan, label, study, request["own"]))
        else:
            try:
                counts = count_replicates(study.designs, study.replicates)
            except InputError as error:
                raise InputError(f"studies.{name}.designs: {error}") from None
            jobs = list(_plan_papers(plan, label, counts, study.seed))
        code = fingerprint("study_report", "report")
        report = plan.add(
            "study_report", "report.html", label=label, code=code, request=request, needs=jobs
        )
        plan.show(label, report)


def _plan_papers(plan: Plan, label: str, counts: Mapping[str, int], seed: int) -> Iterator[Job]:
    """A job runs the same replicates of a group's designs, since starting one takes seconds."""
    for group in GROUPS:
        totals = {name: counts[name] for name in group.names if name in counts}
        cost = group.seconds * len(totals)
        size = next((size for size in _CHUNK_SIZES if size * cost <= _JOB_SECONDS), 1)
        for chunk in chunks(max(totals.values(), default=0), size):
            designs = {
                name: [chunk.start, min(chunk.stop, total)]
                for name, total in totals.items()
                if total > chunk.start
            }
            request = {"designs": designs, "seed": seed}
            yield _add(plan, label, group.topic.module, request, len(chunk) * cost, cells=1_000_000)


def _plan_own(plan: Plan, label: str, study: OwnStudy, own: Mapping[str, Any]) -> Iterator[Job]:
    cells = study.rows * study.columns
    cost = len(study.analyses) * max(1, _SECONDS_A_CELL * cells)
    for chunk in chunks(study.replicates, 10 if cells <= 1_000_000 else 1):
        request = {"own": own, "designs": {"own": [chunk.start, chunk.stop]}, "seed": study.seed}
        yield _add(plan, label, "custom", request, len(chunk) * cost, cells)


def _add(
    plan: Plan, label: str, module: str, request: dict[str, Any], seconds: float, cells: int
) -> Job:
    code = fingerprint("study", f"studies.{module}", *_METHODS)
    # Ten minutes to compile, and room for a machine five times as slow.
    hints = {"minutes": min(10 + ceil(5 * seconds / 60), 1440), "cells": cells}
    return plan.add(
        "study", "replicates.parquet", label=label, code=code, request=request, hints=hints
    )
