"""`missel rerun`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from missel.messages import InputError, quote_names
from missel.pipeline.rerun.agreement import compare
from missel.pipeline.rerun.recipes import recipes_of, stored_analyses
from missel.pipeline.run import launch
from missel.pipeline.run.command import Launch
from missel.pipeline.run.provenance import CONFIG, REQUIREMENTS
from missel.pipeline.run.terminal import printable, tell
from missel.pipeline.store.files import read_json

DIFFERENT = 3
"""The exit status if the numbers do not agree."""


def rerun(folder: Path, settings: Launch, data: Sequence[Path]) -> int:
    found = stored_analyses(folder)
    whole = [own for own in found if (own / CONFIG).is_file()]
    _check_apart(found, settings.out)
    if older := [own for own in found if own not in whole]:
        message = (
            f"{quote_names(older)} cannot be run again, since releases before 1.2 stored no "
            f"{CONFIG}. Give their own config to `missel run`."
        )
        if not whole:
            raise InputError(message)
        tell(f"Warning: {message}")
    status, agreeing, changes = 0, 0, dict[str, Path]()
    for place, recipe in enumerate(recipes_of(whole, data)):
        out = settings.out / f".{place + 1}" if place else settings.out
        ended = launch.run(recipe.project(folder), replace(settings, out=out, quiet=True))
        status = max(status, ended)
        finished = launch.finished_folders(out)
        for name, stored in recipe.folders.items():
            if name not in finished:
                print(printable(f"{name}: could not be run"))
                continue
            agreement = compare(stored, out / name)
            agreeing += not agreement.differences
            print(printable(f"{name}: {agreement}"))
            changes |= dict.fromkeys(_changes(stored, out / name), stored)
    verdict = "The numbers agree" if agreeing == len(whole) else "The numbers do NOT all agree"
    print(f"{verdict}: {agreeing:,} of {len(whole):,} results are the same in {settings.out}.")
    if changes:
        print(printable(f"Changed since: {'; '.join(changes)}."))
    if changes and agreeing < len(whole):
        print(
            f"For the same libraries: pip install -r {next(iter(changes.values())) / REQUIREMENTS}"
        )
    return status or (0 if agreeing == len(whole) else DIFFERENT)


def _check_apart(stored: Sequence[Path], out: Path) -> None:
    if any(out.resolve() in (own.resolve(), *own.resolve().parents[:2]) for own in stored):
        raise InputError(f"{out} holds the results that are to be checked. Give another --out.")


def _changes(stored: Path, new: Path) -> Iterator[str]:
    old, now = (read_json(own / "summary.json")["provenance"] for own in (stored, new))
    for name, version in old["versions"].items():
        if now["versions"].get(name, version) != version:
            yield f"{name} {version} is now {now['versions'][name]}"
    for key, name in {"cpu": "the processor", "blas": "BLAS"}.items():
        before, after = (
            " and ".join(dict.fromkeys(m[key] for m in own["machines"])) for own in (old, now)
        )
        if before != after:
            yield f"{name} was {before}, and is now {after}"
