"""What made a result, and the files with which `missel rerun` makes it again."""

import os
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

import yaml

from missel.pipeline.plan.fingerprint import versions
from missel.pipeline.plan.project import dataset_of
from missel.pipeline.run.step import Step
from missel.pipeline.store.files import FORMAT_VERSION, write_text
from missel.pipeline.store.machine import machines_of
from missel.pipeline.store.requirements import requirements
from missel.readers.download import file_hash

CONFIG, REQUIREMENTS = "config.yaml", "requirements.txt"


def software_of(step: Step) -> dict[str, Any]:
    """Of the last job of a folder of results, and of all before it."""
    jobs = [job for listing in step.listings for job in listing["rests"]]
    return {"versions": versions(), "machines": machines_of(step.work / job for job in jobs)}


def provenance_of(step: Step, options: dict[str, Any]) -> dict[str, Any]:
    """An example has no file of its own, so its hash is of the table read."""
    source, subgroup = step.request["input"], step.request.get("subgroup")
    return {
        "options": options,
        "seed": options["seed"],
        "input": source.get("file") or source["example"],
        "input_sha256": source.get("sha256") or file_hash(step.input("ingest")),
        **({"joined": source["joined"]} if "joined" in source else {}),
        "reading": step.request["reading"],
        **({"subgroup": dict([subgroup])} if subgroup else {}),
        **software_of(step),
    }


def write_rerun_files(step: Step) -> None:
    config, public = deepcopy(step.request["config"]), step.work.parent / step.listings[0]["folder"]
    for key, file in step.hints.get("files", {}).items():
        with suppress(ValueError):  # Windows has no path from one drive to another.
            file = os.path.relpath(Path(file).parent.resolve() / Path(file).name, public)
        name = dataset_of(key)
        within, entry = (
            (config["datasets"], name) if key == name else (config["datasets"][name], "join")
        )
        within[entry] = {"path": Path(file).as_posix(), **within[entry]}
    text = yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None)
    heading = (
        f"# What made this folder, in format {FORMAT_VERSION}. To check it: missel rerun FOLDER"
    )
    write_text(step.folder / CONFIG, f"{heading}\n{text}")
    write_text(step.folder / REQUIREMENTS, requirements())
