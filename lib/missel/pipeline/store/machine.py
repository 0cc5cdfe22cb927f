"""The processor and the linear algebra library, on which a result's last digits depend."""

import platform
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from missel.pipeline.store.files import read_json
from missel.runtime import blas_libraries

MACHINE = ".machine.json"
"""In the folder of each job that computed."""


def describe_machine() -> dict[str, str]:
    processor = platform.machine()
    with suppress(OSError):  # Not Linux.
        names = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
        processor = names[1] if names else processor
    if processor == platform.machine():
        processor = platform.processor() or processor
    system = f"{platform.system()} {platform.machine()}"
    return {"cpu": processor, "blas": ", ".join(blas_libraries()), "system": system}


def machines_of(folders: Iterable[Path]) -> list[dict[str, str]]:
    """Each kind of machine on which these jobs ran."""
    records = (read_json(own / MACHINE) for own in folders if (own / MACHINE).exists())
    found = [{k: text for k, text in own.items() if k != "format_version"} for own in records]
    return [own for place, own in enumerate(found) if own not in found[:place]]
