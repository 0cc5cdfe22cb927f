"""Numbers and names as a reader wants them."""

import re
from collections.abc import Iterable
from math import exp, expm1, floor, isfinite, isnan, log10
from numbers import Integral, Real
from typing import Any

from missel.options.analysis import Options
from missel.options.config import Dataset

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")
_MOST_DECIMALS = 9

CRITERIA = {
    "ebic": "EBIC",
    "bic": "BIC",
    "aic": "AIC",
    "gcv": "GCV",
    "icq": "IC-Q",
    "cv": "CV",
    "random-effects": "Random effects",
    "posterior": "Posterior",
    "balanced": "Balanced",
    "rbic": "RBIC",
    "fdr": "FDR",
    "double-bic": "Double BIC",
}


class Numeral(str):
    """Text that a table aligns as a number."""


ABSENT = Numeral("\N{EN DASH}")


def _signed(text: str) -> Numeral:
    return Numeral(re.sub(r"^-", "\N{MINUS SIGN}", text))


def number(value: float | None, digits: int = 3) -> Numeral:
    """At least so many significant digits, with an exponent only at the extremes."""
    if value is None or isnan(value):
        return ABSENT
    if isinstance(value, Integral):
        return _signed(f"{value:,}")
    if value == 0 or not isfinite(value):
        return _signed(f"{value + 0.0:g}".replace("inf", "∞"))
    if not 1e-5 <= abs(value) < 1e12:
        return _signed(f"{value:.{digits - 1}e}")
    return _signed(f"{value:,.{max(digits - 1 - floor(log10(abs(value))), 0)}f}")


def fixed(value: float, decimals: int) -> Numeral:
    return _signed(f"{value:,.{decimals}f}") if isfinite(value) else number(value)


def percent(share: float) -> Numeral:
    """A share that is neither none nor all is never shown as either."""
    if 0 < share < 0.0005 or 0.9995 <= share < 1:
        return Numeral("<0.1%" if share < 0.5 else ">99.9%")
    return ABSENT if isnan(share) else Numeral(f"{share:.1%}".replace(".0%", "%"))


def p_value(value: float) -> Numeral:
    return Numeral("<0.001") if value < 0.001 else fixed(value, 3)


def ratio(logarithm: float, width: float = 0.0) -> Numeral:
    """A ratio from its logarithm, never rounded to 1, in digits that suit its interval's width."""
    if isnan(logarithm):
        return ABSENT
    if logarithm == 0:
        return Numeral("1.00")
    if abs(logarithm) > 25 or abs(logarithm) < 10**-_MOST_DECIMALS:
        return Numeral(f"exp({number(logarithm)})")
    value = exp(logarithm)
    size = 1.0 if 0.1 <= value < 10 else value
    decimals = 1 - floor(log10(width * size)) if 1e-15 < width < 0.5 else 0
    if value < 0.1 or (value >= 10 and decimals < 2):
        return number(value, max(2 + (value > 1), decimals + 1 + floor(log10(value))))
    distance = abs(expm1(logarithm))
    apart = -floor(log10(distance)) + (width == 0)
    return fixed(value, max(2, min(decimals, _MOST_DECIMALS), apart))


def spread(estimate: float, low: float, high: float, *, ratios: bool = False) -> list[Numeral]:
    """An estimate and its limits, in enough digits to tell them apart."""
    width = high - low if isfinite(high - low) else 0.0
    if ratios:
        return [ratio(value, width) for value in (estimate, low, high)]
    finer = floor(log10(abs(estimate) / width)) if width and abs(estimate) > width else 0
    return [number(value, min(3 + finer, 12)) for value in (estimate, low, high)]


def interval(estimate: float, low: float, high: float, *, ratios: bool = False) -> Numeral:
    """As in `1.20 (1.05 to 1.37)`."""
    middle, left, right = spread(estimate, low, high, ratios=ratios)
    return middle if isnan(low) or isnan(high) else Numeral(f"{middle} ({left} to {right})")


def measured(value: float, width: float = 0.0) -> Numeral:
    """A value of a column, without trailing zeros, in digits that show a difference of `width`."""
    finer = floor(log10(abs(value) / width)) if 0 < width < abs(value) / 10 else 1
    text = number(float(value), min(2 + finer, 12))
    return text if "e" in text or "." not in text else Numeral(text.rstrip("0").rstrip("."))


def quartiles(median: float, low: float, high: float) -> Numeral:
    """As in `51 (42.8 to 58.2)`. What may be calendar years has no comma."""
    text = "{} ({} to {})".format(*(measured(v, high - low) for v in (median, low, high)))
    return Numeral(text.replace(",", "") if 1900 <= low <= high < 2100 else text)


def cell(value: Any) -> str:
    """Any value of a table, by its type."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or isinstance(value, Real):
        return number(value, 4)  # type: ignore[arg-type]
    return str(value)


def shorten(text: str, most: int) -> str:
    """One line of at most so many characters. Both ends stay, as names often differ at the end."""
    text = _UNPRINTABLE.sub(" ", text)
    tail = (most - 1) // 3
    return text if len(text) <= most else f"{text[: most - 1 - tail]}…{text[-tail:]}"


def series(items: Iterable[str], most: int = 20) -> str:
    """As in `a, b and c`, or `a, b and 5 more`."""
    listed = list(items)
    if len(listed) > most:
        listed[most:] = [f"{len(listed) - most:,} more"]
    return " and ".join(filter(None, [", ".join(listed[:-1]), *listed[-1:]]))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


_WORDS = "|".join({*Options.model_fields, *Dataset.model_fields, "first_of", "manuscript"})
_QUOTED_OR_CODE = re.compile(
    r"""(?<!\w)(['"])(?:\\.|[^\\\n])*?\1(?!\w)|“[^”]*”"""
    rf"|(?<!\w)`((?:{_WORDS})(?:: [^`]+)?|missel [^`]+|\.\w+|[\w/]+\.(?:csv|json|txt|yaml))`"
)


def around_code(text: str) -> list[str]:
    """Prose and code in turn. Backticks mark an option, a command or a file. Any others, and all
    within quotation marks, are part of a user's name."""
    parts, start = [], 0
    for found in (found for found in _QUOTED_OR_CODE.finditer(text) if found[2]):
        parts += [text[start : found.start()], found[2]]
        start = found.end()
    return [*parts, text[start:]]


def quoted(name: str) -> str:
    """A name in a sentence. One that is more than a plain word gets quotation marks."""
    short = shorten(name, 80)
    return short if re.fullmatch(r"[^\W\d][\w.]*", short) else f"“{short}”"


def names(items: Iterable[str], most: int = 20) -> str:
    return series((quoted(name) if k < most else name for k, name in enumerate(items)), most)
