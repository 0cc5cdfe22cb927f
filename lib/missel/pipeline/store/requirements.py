"""The installed packages that a result rests on, as a file for `pip install -r`."""

import json
import re
import subprocess
from contextlib import suppress
from importlib import metadata

from missel import __version__
from missel.pipeline.plan.fingerprint import (
    CONDA_ENVIRONMENT,
    PACKAGE,
    WORKFLOW,
    declared,
    versions,
)


def requirements() -> str:
    lines = [
        f"# With Python {versions()['python']}: pip install -r requirements.txt",
        *(f"{name}=={version}" for name, version in sorted(_installed().items())),
        _missel().replace("+file:///", "+file://localhost/"),  # Older pips insist on a host.
    ]
    return "\n".join(lines) + "\n"


def _installed() -> dict[str, str]:
    """missel's dependencies and theirs. Conda's environment has no record of missel itself."""
    pinned = re.findall(r"- ([\w.-]+)==", CONDA_ENVIRONMENT.read_text())
    pending, seen, found = ["missel", *pinned], set(), dict[str, str]()
    while pending:
        if (name := re.sub(r"[_.]", "-", pending.pop().lower())) not in seen:
            seen.add(name)
            found |= (
                dict.fromkeys([name], version[0]) if (version := declared(name, "Version")) else {}
            )
            needs = (own for own in declared(name, "Requires-Dist") if "extra ==" not in own)
            pending += [re.split(r"[^\w.-]", own)[0] for own in needs]
    return {name: version for name, version in found.items() if name != "missel"}


def _missel() -> str:
    """Where this copy came from. By its name alone, pip might fetch another project."""
    if WORKFLOW.parent != PACKAGE:
        return _checkout()
    installed = next(iter(metadata.distributions(name="missel", path=[str(PACKAGE.parent)])), None)
    origin = json.loads((installed and installed.read_text("direct_url.json")) or "{}")
    if vcs := origin.get("vcs_info"):
        return f"missel @ {vcs['vcs']}+{origin['url']}@{vcs['commit_id']}"
    return f"missel @ {origin['url']}  # {__version__}" if origin else f"missel=={__version__}"


def _checkout() -> str:
    def git(*words: str) -> str:
        line = ["git", "--no-optional-locks", "-C", str(WORKFLOW), *words]
        return subprocess.run(line, capture_output=True, text=True, check=True).stdout.strip()

    with suppress(OSError, subprocess.CalledProcessError):
        if (WORKFLOW / ".git").exists():
            edited = git("status", "--porcelain", "lib", "rules", "scripts", "Snakefile")
            remark = ", with edits that this commit lacks" * bool(edited)
            commit = git("rev-parse", "HEAD")
            return f"missel @ git+{WORKFLOW.as_uri()}@{commit}  # {__version__}{remark}"
    return f"missel @ {WORKFLOW.as_uri()}  # {__version__}"
