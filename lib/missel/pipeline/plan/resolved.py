"""The config that repeats one analysis, with its defaults written out, since they may change."""

from typing import Any

from missel.options.analysis import Options
from missel.options.support import METHODS
from missel.pipeline.plan.project import JOINED, Project


def resolved_config(project: Project, dataset: str, analysis: str) -> dict[str, Any]:
    """The job that stores it adds each file's path, which is no part of a result."""
    options = project.config.datasets[dataset].analyses[analysis]
    datasets = {name: _table(project, name) for name in (dataset, options.external) if name}
    datasets[dataset]["analyses"] = {analysis: _options(options)}
    return {"datasets": datasets}


def _table(project: Project, dataset: str) -> dict[str, Any]:
    own = project.config.datasets[dataset]
    entry = own.model_dump(mode="json", exclude_defaults=True, exclude={"analyses", "path"})
    if own.join and own.join.path:
        del entry["join"]["path"]
        entry["join"]["sha256"] = project.hash_of(f"{dataset}{JOINED}")
    return entry | {"sha256": project.hash_of(dataset)} if own.path else entry


def _options(options: Options) -> dict[str, Any]:
    """Those that the analysis reads. Any other would get a warning that it is ignored."""
    idle = {
        name for name, rule in {"folds": "cv", "fdr": "fdr"}.items() if options.criterion != rule
    }
    idle |= {"sensitivity"} if options.task != "regression" else set()
    read = METHODS[options.task, options.method].options - idle
    given = options.model_dump(exclude_defaults=True)
    return {
        name: value
        for name, value in options.model_dump(mode="json").items()
        if name in given or (name in read and value not in (None, [], {}))
    }
