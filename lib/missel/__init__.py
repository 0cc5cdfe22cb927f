"""Variable selection for data with missing values."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from missel.messages import InputError

if TYPE_CHECKING:
    from missel.api import (
        draw_imputations,
        fit_mle,
        profile_missingness,
        read_table,
        screen_features,
        select_chain,
        select_graph,
        select_order,
        select_variables,
    )

__version__ = "1.2.0"
__all__ = [
    "InputError",
    "draw_imputations",
    "fit_mle",
    "profile_missingness",
    "read_table",
    "screen_features",
    "select_chain",
    "select_graph",
    "select_order",
    "select_variables",
    "snakefile",
]


def snakefile() -> str:
    """The path of missel's Snakefile, for a `module` of another Snakemake workflow."""
    return str(import_module("missel.pipeline.plan.fingerprint").WORKFLOW / "Snakefile")


def __getattr__(name: str) -> Any:
    """Load the API on first use, so that the command starts without NumPy or pandas."""
    if name in __all__:
        return getattr(import_module("missel.api"), name)
    raise AttributeError(f"module 'missel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
