"""The regression methods. Each is a module with `find_path` and `estimate`."""

from importlib import import_module
from types import ModuleType

from missel.options.analysis import Options

MODULES = {
    "one-step": "one_step.method",
    "complete-case": "one_step.method",  # Its design holds the complete rows only.
    "penalized-em": "penalized_em.method",
    "gems": "gems.method",
    "pairwise": "pairwise.method",
    "sias": "baselines.sias.method",
    "impute": "baselines.impute",
}
WITHOUT_MLE = frozenset({"gems", "pairwise"})
"""The methods that run with more columns than rows, and so are screened only on request."""


def method_of(options: Options) -> ModuleType:
    return import_module(f"missel.selection.{MODULES[options.method]}")
