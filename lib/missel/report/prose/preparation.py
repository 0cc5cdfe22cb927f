"""The methods' sentences on how blanks and measurements were prepared."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from missel.messages import own_name
from missel.options.data import Derivation
from missel.report.prose.wording import quoted, series

_SCALES = {
    "log2": "base-2 logarithms", "log10": "base-10 logarithms", "log": "natural logarithms",
    "log1p": "logarithms after adding 1", "sqrt": "square roots", "logit": "logits",
}  # fmt: skip


def preparation(reading: Mapping[str, Any], used: Collection[str] | None) -> Iterator[str]:
    """`reading` has the data set's options that differ from their defaults. `used` are the
    analysis's columns, or None for all."""
    every = "the features" if "features" in reading else "the measurements"

    def named(names: list[str]) -> str:
        return series([every if name == "*" else quoted(name) for name in names], 6)

    def matters(name: str) -> bool:
        if used is None or "*" in name or own_name(used, name) in used:
            return True
        return any(
            name in Derivation.parse(rule).sources for rule in reading.get("derive", {}).values()
        )

    def said(value: Any) -> str:
        """YAML makes a truth value of a bare `no`."""
        return quoted({"true": "yes", "false": "no"}.get(str(value).casefold(), str(value)))

    for name, skip in reading.get("skipped", {}).items():
        if matters(name):
            yield (
                f"Where {quoted(name)} was not asked because of {named([*skip['when']])}, it was "
                f"taken as {said(skip['value'])}."
            )
    fill = {name: said(value) for name, value in reading.get("fill", {}).items() if matters(name)}
    for value in dict.fromkeys(fill.values()):
        names = [name for name in fill if fill[name] == value]
        yield f"A blank in {named(names)} was taken as {value}."
    if low := [*filter(matters, reading.get("below_limit") or ())]:
        yield (
            f"In {named(low)}, a blank or a zero was taken as too low to measure, that is, as "
            "below the variable's least measured value."
        )
    how = {name: kind for name, kind in reading.get("transform", {}).items() if matters(name)}
    for kind in dict.fromkeys(how.values()):
        yield f"We analysed {named([k for k in how if how[k] == kind])} as {_SCALES[kind]}."
    least = reading.get("min_observed", {})
    for share in filter(None, dict.fromkeys(least.values())):
        names = [name for name in least if least[name] == share]
        yield f"Of {named(names)}, those measured in under {share:.0%} of the rows were left out."
