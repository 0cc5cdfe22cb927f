import ast
from graphlib import TopologicalSorter
from pathlib import Path

import missel

ROOT = Path(missel.__file__).parent
FILES = {
    ".".join(file.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): file
    for file in ROOT.rglob("*.py")
}


def imported(file):
    """Wherever it stands: inside a function, or for the type checker alone."""
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "missel":
            for name in node.names:
                yield own if (own := f"{node.module}.{name.name}") in FILES else node.module


def test_every_import_names_a_module_and_none_goes_in_a_circle():
    graph = {name: set(imported(file)) for name, file in FILES.items()}
    assert set(TopologicalSorter(graph).static_order()) == set(FILES)
