"""Every place in the library that offers a line to paste, found from its source."""

import ast
import re
from functools import cache
from pathlib import Path

import missel
from missel.options.analysis import Options
from missel.options.config import Dataset

LIBRARY = Path(missel.__file__).parent
OPTIONS = {*Options.model_fields, *Dataset.model_fields}
MAKERS = {"Complaint", "config_line", "declaration", "levels_line"}
_HINT = re.compile("|".join([*MAKERS, r"`\w+: "]))


@cache
def sites():
    """By `module.name` of a function or a constant, the pieces of text that it holds. Refusals do
    not count, since they give no answer."""
    found = {}
    for path in sorted(LIBRARY.rglob("*.py")):
        module = ".".join(path.relative_to(LIBRARY).with_suffix("").parts)
        if module.startswith(("options.", "studies.")) or not _HINT.search(
            text := path.read_text()
        ):
            continue
        for name, node in _definitions(ast.parse(text).body):
            parts = list(_outside_refusals(node))
            texts = [own.value for own in parts if isinstance(getattr(own, "value", None), str)]
            named = {option for own in texts for option in re.findall(r"`(\w+): ", own)}
            if named & OPTIONS or MAKERS & {getattr(own, "id", "") for own in _called(parts)}:
                found[f"{module}.{name}"] = texts
    return found


def _called(nodes):
    return (node.func for node in nodes if isinstance(node, ast.Call))


def _definitions(body):
    for node in body:
        if isinstance(node, ast.ClassDef):
            yield from _definitions(node.body)
        elif isinstance(node, ast.FunctionDef):
            yield node.name, node
        elif isinstance(node, ast.Assign):
            yield ast.unparse(node.targets[0]), node


def _outside_refusals(node):
    docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    if not (docstring or isinstance(node, ast.Raise)):
        yield node
        for child in ast.iter_child_nodes(node):
            yield from _outside_refusals(child)
