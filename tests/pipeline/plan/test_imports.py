from missel.pipeline.plan import imports
from missel.pipeline.plan.imports import ImportCache, Imports, imports_by_function

SOURCE = b'''
"""from missel.in_a_docstring import x"""
import os, missel.second as other
from . import sibling
from ..above import (  # A comment with a bracket)
    name,
)
from missel import \\
    stages
if TYPE_CHECKING:
    from missel.typed import Only

def main(task):
    if task: from missel.lazy import load
    stages.tune(import_module(f"missel.report.{task}"))
'''


def test_imports_are_found_however_they_are_written_and_only_if_they_run():
    static = ["missel.above.name", "missel.here.sibling", "missel.second", "missel.stages"]
    assert imports_by_function(SOURCE, "missel.here") == {
        "": Imports(static, []),
        "main": Imports(["missel.lazy.load", "missel.stages.tune"], ["missel.report"]),
    }


def test_a_file_is_parsed_again_only_if_it_changed(tmp_path, monkeypatch):
    (tmp_path / "cache.json").write_text("damaged")
    cache = ImportCache(tmp_path / "cache.json")
    parsed = cache.imports("a.py", SOURCE, "missel.here")
    cache.save()
    monkeypatch.setattr(imports, "imports_by_function", lambda *_: "parsed again")
    cache = ImportCache(tmp_path / "cache.json")
    assert cache.imports("a.py", SOURCE, "missel.here") == parsed
    assert cache.imports("a.py", SOURCE + b"#", "missel.here") == "parsed again"
