"""The regression methods. Each is a module with `find_path` and `estimate`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from missel.messages import InputError, quote_names
from missel.options.analysis import Options

if TYPE_CHECKING:  # The planner imports this module, and an idle rerun must not load NumPy.
    from missel.design.design import Design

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
NORMAL_FILLS = {
    "gems": " while method 'gems' selects",
    "sias": " while method 'sias' selects",
    "impute": " by method 'impute'",
}
"""The methods that take continuous columns as normal whatever `distributions` says, and where."""


@dataclass(frozen=True)
class Need:
    """Something that a method needs of the outcome's model."""

    what: str
    met: Callable[[Design], bool]


PLAIN_GLM = Need(
    "one linear predictor, and no other parameter than a residual variance",
    lambda design: design.distribution.plain_glm or design.distribution.least_squares,
)
CANONICAL = Need("a canonical link", lambda design: design.distribution.canonical)
OWN_VARIANCE = Need(
    "`family: binomial` for an outcome of 0 or 1, of which it estimates odds ratios",
    lambda design: not design.distribution.needs_sandwich,
)
OUTCOME_ALONE = Need("an outcome without an offset", lambda design: not design.exposure)

NEEDS = {
    "gems": (PLAIN_GLM, OUTCOME_ALONE),
    "pairwise": (PLAIN_GLM, CANONICAL, OWN_VARIANCE, OUTCOME_ALONE),
    "sias": (PLAIN_GLM, OUTCOME_ALONE),
}
"""The methods that are not listed work on the joint likelihood, and take every family."""


def method_of(options: Options) -> ModuleType:
    return import_module(f"missel.selection.{MODULES[options.method]}")


def check_needs(design: Design, method: str) -> None:
    """Refuse an outcome that the method cannot fit, and name the methods that can."""
    for need in NEEDS.get(method, ()):
        if not need.met(design):
            able = [name for name in MODULES if all(n.met(design) for n in NEEDS.get(name, ()))]
            raise InputError(
                f"Method {method!r} cannot fit this outcome of family "
                f"{design.distribution.option!r}: it needs "
                f"{need.what}. Choose a method from {quote_names(able, limit=len(able))}."
            )
