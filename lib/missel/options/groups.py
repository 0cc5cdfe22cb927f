"""What the options `groups`, `random_slopes` and `visits` imply, and what they rule out."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator

from missel.options.base import Names

_NOT_WITH_GROUPS = [
    "weights",
    "strata",
    "clusters",
    "mechanism",
    "chain",
    "auxiliary",
    "information",
    "refit",
]

Nested = Annotated[
    str | Names, AfterValidator(lambda own: own[0] if len(own) == 1 else own if own != () else None)
]
"""A column's name, or several. A list of one is that name."""


def implied_by_groups(values: Mapping[str, Any]) -> dict[str, Any]:
    """Every model holds a column with a random slope. It holds the visits too, and outer groups
    that are asked for as a predictor, both as factors unless `types` says otherwise."""
    predictors, visits, nested = values["predictors"], values["visits"], values["groups"]
    factors = [visits] * (visits is not None and visits not in values["exclude"])
    if predictors is not None and "." not in predictors:
        factors = [name for name in factors if name in (*values["keep"], *predictors)]
    if isinstance(nested, tuple) and nested[0] in (*values["keep"], *(predictors or ())):
        factors.append(nested[0])
    held = [name for name in (*values["random_slopes"], *factors) if name != values["treatment"]]
    return {
        "keep": tuple(dict.fromkeys((*values["keep"], *held))),
        "types": dict.fromkeys(factors, "categorical") | values["types"],
    }


def check_groups(values: Mapping[str, Any], changed: set[str]) -> None:
    """Raise ValueError at what cannot go with them."""
    if "groups" not in changed:
        for option in sorted(changed & {"random_slopes", "visits"}):
            raise ValueError(f"option {option!r} needs 'groups', the column of the patients.")
        return
    if changed >= {"random_slopes", "visits"}:
        raise ValueError(
            "option 'visits' already allows any covariance over the visits, and so takes no "
            "'random_slopes'. Remove one of them."
        )
    if isinstance(values["groups"], tuple) and len(values["groups"]) > 2:
        raise ValueError(
            "option 'groups' takes one column, or two that are nested. Name the outermost and the "
            "innermost, or the inner two with the outermost under 'keep'."
        )
    if found := [name for name in _NOT_WITH_GROUPS if name in changed]:
        setting = f"option {found[0]!r}"
    elif values["criterion"] in ("gcv", "icq"):
        setting = f"criterion {values['criterion']!r}"
    else:
        return
    raise ValueError(
        f"option 'groups' cannot be combined with {setting}. Remove that, or name the column under "
        "'clusters' alone, for cluster-robust intervals without a random intercept."
    )
