"""Run a job with this copy of missel, in any Python that has its dependencies.

A conda environment has no missel of its own. The folder above the package cannot go on the path,
since the libraries of another environment may lie there.
"""

import runpy
import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

if __name__ == "__main__":
    spec = spec_from_file_location("missel", Path(__file__).parents[2] / "__init__.py")
    assert spec is not None
    assert spec.loader is not None
    sys.modules["missel"] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules["missel"])
    runpy.run_module("missel.pipeline.run.step", run_name="__main__")
