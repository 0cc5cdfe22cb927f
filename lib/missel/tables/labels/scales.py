"""The order of labels that spell a scale, such as `mild`, `moderate` and `severe`."""

import re
from collections.abc import Sequence

from missel.tables.checks.suspicion import config_line

_SCALES = (
    "none|no|absent|normal, very low|minimal|trace, low|mild|slight|small, "
    "medium|moderate|intermediate|middle|mid|average, high|severe|marked|large, "
    "very high|very severe|extreme|critical",
    "very poor|very bad, poor|bad, fair, good, very good, excellent",
    "never, rarely|seldom, sometimes|occasionally, often|frequently, usually|very often, always",
    "strongly disagree, disagree, neutral|neither agree nor disagree, agree, strongly agree",
    "much worse, worse, same|unchanged|no change, better|improved, much better|much improved",
    "0, i, ii, iii, iv, v, vi",
)
_NUMBERED = re.compile(r"\(?(-?\d+)\s*[.):=]\s*[^\d\s].*")


def in_natural_order(labels: Sequence[str]) -> list[str] | None:
    """From lowest to highest, if all are numbered or are words of one scale."""
    words = [
        re.sub(r"^(stage|grade|class) ", "", own.casefold().replace("_", " ")) for own in labels
    ]
    numbers = [found and int(found[1]) for found in map(_NUMBERED.fullmatch, labels)]
    scales = (
        {word: k for k, step in enumerate(scale.split(", ")) for word in step.split("|")}
        for scale in _SCALES
    )
    for ranks in (numbers, *([*map(scale.get, words)] for scale in scales)):
        if len({*ranks} - {None}) == len(labels):
            return [label for _, label in sorted(zip(ranks, labels, strict=True))]
    return None


def levels_line(name: str, labels: Sequence[str] = ()) -> str:
    """The option that orders a column's levels. Unless their order is plain, it is a form to fill
    in, which is refused as it stands."""
    if labels and (order := in_natural_order(labels)):
        return f"`{config_line('levels', {name: order})}`"
    return f"`{config_line('levels', {name: None}).removesuffix('null}')}[LOWEST, ..., HIGHEST]}}`"
