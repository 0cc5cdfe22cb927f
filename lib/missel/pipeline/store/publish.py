"""Show finished jobs' files in the results folder.

Snakemake deletes a job's outputs before it runs and after it fails. So jobs work out of sight, and
a folder of results changes only when all its files are ready. They are linked, not copied.
"""

import filecmp
import os
import shutil
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

from missel.pipeline.plan.jobs import STUDIES, Plan, Target
from missel.pipeline.store.files import PARTIAL, read_json, replacing, write_json

MANIFEST = ".missel.json"
"""In a folder of results: the files that missel put there, and so may remove."""
REQUEST, LOG, ERROR = "request.json", "log.txt", "error.json"
ANSWER = "summary.txt"
FINISHED = ".finished"
"""Marks a job that went well. Snakemake removes its output if another of its group fails."""


def named_files(dataset: str) -> tuple[str, ...]:
    """The files of an analysis, or of a study, that Snakemake knows as targets."""
    return (
        "report.html",
        "summary.json",
        "figures.csv" if dataset == STUDIES else "coefficients.csv",
    )


def listing(plan: Plan, target: Target) -> dict[str, Any]:
    """What `publish` needs to know of a target."""
    lineage = [job.id for job in plan.lineage(target.jobs)]
    return {"folder": target.folder, "jobs": target.jobs, "origin": plan.origin, "rests": lineage}


def publish(work: Path, folder: str, jobs: Sequence[str], origin: str, rests: list[str]) -> None:
    """Make a folder show these jobs' files, and none that an earlier run put there."""
    public, files = work.parent / folder, _products(work, jobs)
    earlier = _manifest(public).get("files", [])
    manifest = {"origin": origin, "jobs": rests}
    # Both sets are listed first, so that a run which is killed half-way forgets no file.
    write_json(public / MANIFEST, manifest | {"files": sorted({*earlier, *files})})
    for name, source in files.items():
        link(source, public / name)
    _remove(public, set(earlier) - set(files))
    write_json(public / MANIFEST, manifest | {"files": sorted(files)})


def link(source: Path, path: Path) -> None:
    if not _same(source, path):
        with replacing(path) as partial:
            try:
                os.link(source, partial)
            except OSError:  # Some file systems have no hard links.
                shutil.copy2(source, partial)


def is_published(work: Path, plan: Plan, target: Target) -> bool:
    public, files = work.parent / target.folder, _products(work, target.jobs)
    return (
        plan.is_finished(work, target)
        and _manifest(public).get("files") == sorted(files)
        and all(_same(source, public / name) for name, source in files.items())
    )


def is_foreign(public: Path, name: str) -> bool:
    """Whether a folder of results has a file of this name that missel did not put there."""
    return (public / name).exists() and name not in _manifest(public).get("files", ())


def is_up_to_date(work: Path, plan: Plan) -> bool:
    """Whether the results folder shows everything that the plan asks for."""
    return _same(work / plan.index.path, work.parent / plan.index.output) and all(
        is_published(work, plan, target) for target in plan.targets
    )


def published_folders(results: Path) -> list[Path]:
    """Every folder that some run has filled, each data set before its analyses."""
    manifests = [*results.glob(f"[!.]*/{MANIFEST}"), *results.glob(f"[!.]*/*/{MANIFEST}")]
    return sorted(manifest.parent for manifest in manifests)


def published_names(results: Path, plan: Plan) -> list[str]:
    """`published_folders` by name, in the plan's spelling where a file system ignores case."""
    planned = [results / t.folder for t in plan.targets if (results / t.folder).exists()]
    spelling = {_identity(folder): folder for folder in planned}
    folders = [
        folder if folder in planned else spelling.get(_identity(folder), folder)
        for folder in published_folders(results)
    ]
    return list(dict.fromkeys(folder.relative_to(results).as_posix() for folder in folders))


def _identity(folder: Path) -> tuple[object, ...]:
    """The folded name counts too, because some network file systems number all files alike."""
    status, name = folder.stat(), unicodedata.normalize("NFC", str(folder)).casefold()
    return status.st_dev, status.st_ino, name


def withdraw_stale(work: Path, plan: Plan) -> None:
    """Remove what this config no longer asks for, once a new result stands in its place.

    Other configs' data sets stay.
    """
    wanted = {target.folder for target in plan.targets}
    renewed = {target.dataset for target in plan.finished_analyses(work)}
    spared = {target.dataset for target in plan.targets} - renewed
    for folder in reversed(published_names(work.parent, plan)):
        public, dataset = work.parent / folder, folder.partition("/")[0]
        manifest = _manifest(public)
        ours = manifest["origin"] == plan.origin or dataset in wanted
        if ours and renewed and dataset not in spared and folder not in wanted:
            _remove(public, manifest["files"])
            (public / MANIFEST).unlink()
            with suppress(OSError):  # The user has files of their own there.
                public.rmdir()


def collect_garbage(work: Path, plan: Plan) -> None:
    """Delete the jobs that no result rests on, and whatever killed runs left half-written."""
    folders = published_folders(work.parent)
    kept = {job for public in folders for job in _manifest(public)["jobs"]} | set(plan.jobs)
    for request in work.glob(f"*/*/{REQUEST}"):
        if request.parent.relative_to(work).as_posix() not in kept:
            shutil.rmtree(request.parent, ignore_errors=True)
    for folder in (work, work.parent, *folders):
        for partial in (folder.glob if folder == work.parent else folder.rglob)(f".*{PARTIAL}"):
            partial.unlink(missing_ok=True)


def _products(work: Path, jobs: Iterable[str]) -> dict[str, Path]:
    return {
        path.relative_to(work / job).as_posix(): path
        for job in jobs
        for path in sorted((work / job).rglob("[!.]*"))
        if path.is_file() and path.name not in (REQUEST, LOG, ERROR)
    }


def _manifest(public: Path) -> dict[str, Any]:
    return read_json(public / MANIFEST) if (public / MANIFEST).exists() else {}


def _same(source: Path, path: Path) -> bool:
    return source.exists() and path.exists() and filecmp.cmp(source, path)


def _remove(public: Path, names: Iterable[str]) -> None:
    for path in (public / name for name in names):
        if public.resolve() in path.resolve().parents:
            path.unlink(missing_ok=True)
            with suppress(OSError):  # A folder that still holds something stays.
                for folder in takewhile(lambda parent: parent != public, path.parents):
                    folder.rmdir()
