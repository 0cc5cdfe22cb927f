"""missel's settings among those of a Snakemake workflow, whose other keys are its own."""

import os
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from missel.messages import InputError
from missel.options.analysis import Options
from missel.options.config import Config, Dataset
from missel.pipeline.plan.fingerprint import WORKFLOW
from missel.pipeline.plan.project import Project
from missel.pipeline.plan.yamltext import read_yaml

KEY = "missel"
"""Under it stand the settings, or the path of a config file that holds them."""


def project_in(config: Mapping[str, Any], snakefile: str) -> Project:
    """That of a module, or of an included Snakefile. Paths start in the working folder."""
    if isinstance(own := config.get(KEY), str | os.PathLike):
        return Project(read_yaml(Path(own)), os.fspath(own), str(Path(own).parent))
    values = config[KEY] if KEY in config else _own_keys(config)
    if not values:
        raise InputError(
            f"missel was given a config without 'datasets', 'studies' or {KEY!r}. Give the module "
            'its settings, as in `config: config["missel"]`.'
        )
    return Project(values, snakefile, "")


def project_of_command(files: Sequence[str | Path], overrides: Mapping[str, Any]) -> Project:
    """That of `--configfile` and `--config` where missel is the whole workflow. The files are read
    again, since Snakemake's YAML turns labels such as `no` and `010` into other values."""
    default = (
        [] if overrides.keys() & {KEY, *Config.model_fields} else [WORKFLOW / "config/config.yaml"]
    )
    paths, merged = [Path(file) for file in files or default], dict[str, Any]()
    for path in paths:
        values = read_yaml(path)
        merged = _merged(merged, _located(values, path) if isinstance(values, Mapping) else {})
    return project_in(
        _merged(merged, overrides), str(paths[0] if paths else WORKFLOW / "Snakefile")
    )


def misplaced_keys(config: Mapping[str, Any]) -> list[str]:
    """The keys that are left to the workflow, and yet look as if they were meant for missel."""
    options = {*Options.model_fields, *Dataset.model_fields}
    return [
        key
        for key in map(str, () if KEY in config else config)
        if key not in Config.model_fields
        and (key in options or get_close_matches(key, Config.model_fields, cutoff=0.75))
    ]


def _own_keys(config: Mapping[str, Any]) -> dict[str, Any]:
    return {key: config[key] for key in Config.model_fields if key in config}


def _located(values: Mapping[str, Any], file: Path) -> Mapping[str, Any]:
    """A file's settings, with each path starting in the file's folder."""
    if isinstance(own := values.get(KEY), str):
        return {KEY: str(file.absolute().parent / own)}
    if isinstance(own, Mapping):
        return {KEY: _located(own, file)}
    datasets = values.get("datasets")
    paths = {
        name: {"path": str(file.absolute().parent / os.path.expanduser(entry["path"]))}  # noqa: PTH111
        for name, entry in (datasets.items() if isinstance(datasets, Mapping) else ())
        if isinstance(entry, Mapping) and isinstance(entry.get("path"), str)
    }
    return _merged(values, {"datasets": paths} if paths else {})


def _merged(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(earlier)
    for key, value in later.items():
        nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merged(merged[key], value) if nested else value
    return merged
