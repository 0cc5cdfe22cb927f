"""From a config to the jobs that it needs."""

import hashlib
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from missel.messages import InputError
from missel.options.analysis import VALIDATION_FOLDS, Options
from missel.options.config import Config, Dataset
from missel.options.support import ignored_options
from missel.pipeline.plan.fingerprint import fingerprint
from missel.pipeline.plan.jobs import Job, Plan, chunks
from missel.pipeline.plan.studies import plan_studies
from missel.pipeline.plan.yamltext import read_yaml
from missel.pipeline.store.download import file_name
from missel.pipeline.store.files import file_hash
from missel.selection.methods import MODULES
from missel.stages import TASK_PACKAGES


def plan_config_file(path: Path) -> Plan:
    values = read_yaml(path)
    try:
        config = Config.parse(values)
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None
    return plan_config(config, path)


def plan_config(config: Config, origin: Path) -> Plan:
    """`origin` is the file that the user named. Paths are relative to its folder."""
    origin = origin.absolute()
    plan = Plan(hashlib.sha256(os.fsencode(origin.resolve())).hexdigest()[:16])
    for name, dataset in config.datasets.items():
        table = _plan_ingest(plan, name, dataset, origin.parent)
        code, request = fingerprint("profile"), {"types": dict(sorted(dataset.types.items()))}
        profile = plan.add(
            "profile",
            "profile/profile.parquet",
            label=name,
            code=code,
            request=request,
            needs=[table],
        )
        plan.show(name, table, profile)
        for analysis in dataset.analyses:
            options = dataset.options_of(analysis)
            _plan_analysis(plan, f"{name}/{analysis}", options, dataset.wording, table, profile)
    plan_studies(plan, config.studies)
    results = [plan.jobs[target.jobs[-1]] for target in plan.targets]
    code = fingerprint("index", "report")
    plan.add("index", "index.html", label="all", code=code, request={}, needs=results)
    return plan


def _plan_ingest(plan: Plan, name: str, dataset: Dataset, folder: Path) -> Job:
    needs, hints = [], {}
    source: dict[str, Any] = {"example": dataset.example}
    if dataset.url:
        source = {"file": file_name(dataset.url), "sha256": dataset.sha256}
        # The hash alone decides what a download gives, so no edit of the code repeats one.
        download = plan.add(
            "download", "url.txt", label=name, code="", request=source, hints={"url": dataset.url}
        )
        needs, hints = [download], {"file": f"{download.id}/file/{source['file']}"}
    elif dataset.path:
        path = folder / os.path.expanduser(dataset.path)  # noqa: PTH111  (it never raises)
        source = {"file": path.name, "sha256": _hash_or_none(path)}
        hints = {"file": str(path)}
    request = {"input": source, "expected": dataset.sha256, "reading": dataset.reading}
    code = fingerprint("ingest")
    return plan.add(
        "ingest", "ingest.parquet", label=name, code=code, request=request, needs=needs, hints=hints
    )


def _hash_or_none(path: Path) -> str | None:
    """A file that cannot be read fails in its own job, so that the other data sets go on."""
    try:
        return file_hash(path) if path.is_file() else None
    except OSError:
        return None


def _plan_analysis(
    plan: Plan, label: str, options: Options, wording: dict[str, Any], table: Job, profile: Job
) -> None:
    def add(rule: str, output: str, *needs: Job, **request: Any) -> Job:
        code = fingerprint(rule, *_dispatched(rule, options))
        return plan.add(rule, output, label=label, code=code, request=request, needs=needs)

    # These add to a result and change nothing else in it.
    late = options.model_dump(include={"bootstrap", "validate", "export_imputations"})
    tuning = {key: value for key, value in options.for_stage("tune").items() if key not in late}
    screen = add("screen", "screen.parquet", table, options=options.for_stage("screen"))
    mle = add("mle", "mle.parquet", screen, options=options.for_stage("mle"))
    select = add("select", "select.parquet", screen, mle, options=options.for_stage("select"))
    tune = add("tune", "tune.parquet", table, screen, mle, select, options=tuning)
    draws = [
        add(
            "bootstrap",
            "draws.parquet",
            table,
            options=tuning | {"sensitivity": False},
            replicates=[chunk.start, chunk.stop],
        )
        for chunk in chunks(options.bootstrap)
    ]
    held_out = [
        add(
            "validate",
            "predictions.parquet",
            table,
            options=tuning | {"sensitivity": False},
            folds=[chunk.start, chunk.stop],
        )
        for chunk in chunks(options.validate * VALIDATION_FOLDS, VALIDATION_FOLDS // 2)
    ]
    imputed = []
    if options.export_imputations:
        imputing = options.for_stage("mle") | {"export_imputations": options.export_imputations}
        imputed.append(add("impute", "imputations.csv", table, screen, mle, options=imputing))
    dataset, analysis = label.split("/")
    report = add(
        "report",
        "report.html",
        *(table, profile, tune, *draws, *held_out, *imputed),
        dataset=dataset,
        analysis=analysis,
        late_options=late,
        wording=wording,
        # The stages get every option, and so cannot tell which ones the user gave.
        notes=[asdict(note) for note in ignored_options(options)],
        input=table.request["input"],
        reading=table.request["reading"],
    )
    plan.show(label, screen, mle, select, tune, *imputed, report)


def _dispatched(rule: str, options: Options) -> tuple[str, ...]:
    """The code that a rule reaches by an option's value, which no import statement shows."""
    if rule == "report":
        return ("report",)  # With its templates.
    if rule == "screen" and options.treatment is not None:
        return ("inference.treatment", f"selection.{MODULES['one-step']}")
    if rule not in ("select", "tune", "bootstrap", "validate"):
        return ()
    if options.task != "regression":
        return (TASK_PACKAGES[options.task],)
    if rule == "select":
        return (f"selection.{MODULES['one-step']}", f"selection.{MODULES[options.method]}")
    return ("selection",)  # The sensitivity table runs other methods.
