"""What a source file imports, read from its syntax tree without running it."""

import ast
import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from importlib.util import resolve_name
from pathlib import Path

from missel.pipeline.store.files import write_text


@dataclass(frozen=True)
class Imports:
    """The dotted names that a piece of code uses. Not every one is a module."""

    static: list[str]
    """What it imports, and the attributes that it takes of what it imported."""
    dynamic: list[str]
    """What it gives to `import_module`, as far as the name is spelt out."""


def imports_by_function(source: bytes, package: str) -> dict[str, Imports]:
    """The imports of each public top-level function, and under `""` those of all other code."""
    parts: dict[str, list[ast.AST]] = {"": []}
    for node in ast.parse(source).body:
        public = isinstance(node, ast.FunctionDef) and not node.name.startswith("_")
        parts.setdefault(getattr(node, "name", "") if public else "", []).extend(_running(node))
    bound = {name: dict(_bindings(nodes, package)) for name, nodes in parts.items()}
    found = {}
    for name, nodes in parts.items():
        in_scope = {local: dotted for dotted, local in (bound[""] | bound[name]).items()}
        attributes = [
            f"{in_scope[node.value.id]}.{node.attr}"
            for node in nodes
            if isinstance(node, ast.Attribute)
            and isinstance(node.value, ast.Name)
            and node.value.id in in_scope
        ]
        found[name] = Imports(_own([*bound[name], *attributes]), _own(_dynamic(nodes)))
    return found


class ImportCache:
    """Parsed imports on disk, by content. Parsing the package would double an idle rerun."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.parser = Path(__file__).read_bytes()
        self.changed = False
        self.entries: dict[str, tuple[str, dict[str, Imports]]] = {}
        with suppress(OSError, ValueError, TypeError, AttributeError):  # Absent or damaged.
            self.entries = {
                file: (digest, {name: Imports(**part) for name, part in parts.items()})
                for file, (digest, parts) in json.loads(path.read_bytes() if path else "{}").items()
            }

    def imports(self, file: str, source: bytes, package: str) -> dict[str, Imports]:
        digest = hashlib.sha256(self.parser + source).hexdigest()
        if file not in self.entries or self.entries[file][0] != digest:
            self.entries[file] = digest, imports_by_function(source, package)
            self.changed = True
        return self.entries[file][1]

    def save(self) -> None:
        if self.changed and self.path:
            self.changed = False
            with suppress(OSError):
                write_text(self.path, json.dumps(self.entries, default=asdict))


def _running(node: ast.AST) -> Iterator[ast.AST]:
    """A node and all below it, but for what only a type checker reads."""
    pending = [node]
    while pending:
        yield (node := pending.pop())
        if isinstance(node, ast.If) and _last_name(node.test) == "TYPE_CHECKING":
            pending += node.orelse
        else:
            pending += ast.iter_child_nodes(node)


def _bindings(nodes: Iterable[ast.AST], package: str) -> Iterator[tuple[str, str]]:
    """Each imported name in full, with the name that the code knows it by."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from ((alias.name, alias.asname or alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((f"{origin}.{a.name}", a.asname or a.name) for a in node.names)


def _dynamic(nodes: Iterable[ast.AST]) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, ast.Call) and _last_name(node.func) == "import_module":
            for name in node.args[:1]:
                if isinstance(name, ast.Constant):
                    yield str(name.value)
                elif isinstance(name, ast.JoinedStr) and isinstance(name.values[0], ast.Constant):
                    yield str(name.values[0].value).rpartition(".")[0]


def _own(names: Iterable[str]) -> list[str]:
    return sorted({name for name in names if name.startswith("missel.")})


def _last_name(node: ast.AST) -> str:
    return getattr(node, "id", "") or getattr(node, "attr", "")
