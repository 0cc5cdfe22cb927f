"""Cells that say more than a number: a unit, a limit of detection, or several answers."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from missel.arrays import Bools, Floats, Ints

SPACES = " '\u2019\xa0\u202f\u2009"
EXPONENT = "([eE][-+]?[0-9]+)?"


def _spelling(decimal: str, grouping: str) -> str:
    thousands = rf"[1-9]\d{{0,2}}([{grouping}{SPACES}]\d{{3}})+"
    lakhs = r"|[1-9]\d?(,\d\d)+,\d{3}" if grouping == "," else ""
    grouped = rf"({thousands}{lakhs})([{decimal}]\d*)?"
    ungrouped = rf"(\d{{1,15}}([{decimal}]\d*)?|[{decimal}]\d+){EXPONENT}"
    return f"^[-+\u2212]?({grouped}|{ungrouped})$"


POINT, COMMA = _spelling(".", ","), _spelling(",", ".")
"""A number with a decimal point, and one with a decimal comma."""
_POINT, _COMMA = re.compile(POINT, re.A), re.compile(COMMA, re.A)
_UNGROUP = str.maketrans("", "", "," + SPACES)
_TO_POINT = str.maketrans(",", ".", "." + SPACES)

_CONTINENTAL = r"€|EUR|R\$|BRL|kr\.?|SEK|NOK|DKK|zł|PLN|Kč|CZK|Ft|₺|TL|₫|Rp\.?"
"""Currencies whose `52.300` is thousands."""
_CURRENCY = (
    rf"{_CONTINENTAL}|(?:US|CA?|AU?|NZ|HK|S|MX)?\$|[£¥￥₡-₿฿৳¢円元원]|Rs\.?|Fr\.|USD|GBP|CHF|JPY"
    "|CAD|AUD|NZD|INR|CNY|RMB|ZAR|MXN|KRW|RUB|HKD|SGD|TWD|THB|MYR|IDR|PHP|VND|PKR|BDT|LKR|NPR|AED"
    "|SAR|ILS|TRY|EGP|NGN|KES|KSh|UGX|TZS|GHS|ETB|ARS|CLP|COP|PEN|HUF|RON|UAH|RM(?= |\\d+[,.])"
    r"|R(?= \d|\d+[, ]\d{3})"
)
_AMOUNT = (
    r"[kmcdnpµμu]?(?:g|l|m|mol|eq|i?u)|lbs?|oz|in|ft|mi|s|ms|secs?|min(?:ute)?s?|h|hrs?|hours?"
    r"|d|days?|wks?|weeks?|mos?|months?|y|yrs?|years?(?: old)?|[x\xd7] ?10[\^*e]?[\d⁰-⁹²³]+"
    r"|mm ?hg|k?pa|bpm|k?cal|kj|cc|ppm|ppb|k?hz"
    r"|cells|copies|°[cf]?|%|\uff05|‰|percent|k"
)
UNIT = re.compile(rf"(?-i:{_CURRENCY})|(?:{_AMOUNT})(?:\^?[²³23])?(?:/[\w.²³^]+)*", re.I)
_BELOW = r"(?:(?:nd|bdl|blq|bloq|lod|loq) ?)?<=?|=<|[≤≦⩽\uff1c]|&lt;|less than|below|under"
_ABOVE = r">=?|=>|[≥≧⩾\uff1e]|&gt;|more than|greater than|above|over"
MEASURE = re.compile(
    rf"(?:(?P<below>{_BELOW})|(?P<above>{_ABOVE}))? ?(?P<debit>\()?(?P<sign>[-+])?"
    rf"(?P<before>(?-i:{_CURRENCY}))? ?(?P<digits>-?[.,]?\d(?:[\d.,{SPACES}]*\d)?(?:e[-+]?\d+)?)"
    rf"(?P<plus>\+)?(?: ?(?P<known>{UNIT.pattern})"
    r"|(?: |(?=[^\W\d_]{4}))(?P<word>[^\W\d_][^\W\d]{1,11}(?:/\w+)?))?"
    r"(?(debit)\))(?: (?:or|and) (?:(?P<less>less|under|below|younger|lower|fewer)"
    r"|(?P<more>more|over|above|older|higher|greater)))?",
    re.I,
)
_OR_EQUAL = re.compile("[=≤≦⩽≥≧⩾]")
_MOST_ANSWERS = 40


@dataclass(frozen=True)
class Measures:
    """Some texts as measurements, one entry a text."""

    numbers: Floats
    """NaN for a text that is not one."""
    sides: Ints
    """-1 where the value lies below the number, 1 where it lies above, and 0 where it is known."""
    units: list[str]
    closed: Bools
    """Whether the value may equal its limit, as in `≤12` and `90+`."""

    def clash(self) -> tuple[int, int] | None:
        """Two texts in different units. A zero needs none, and nor does a limit."""
        firsts: dict[str, int] = {}
        exact = ~np.isnan(self.numbers) & (self.sides == 0) & (self.numbers != 0)
        named = any(self.units[k] for k in np.flatnonzero(exact))
        for k in np.flatnonzero(~np.isnan(self.numbers)).tolist():
            if self.units[k] or (exact[k] and named):
                firsts.setdefault(unit_key(self.units[k]), k)
        found = list(firsts.values())
        return (found[0], found[1]) if len(found) > 1 else None


def unit_key(unit: str) -> str:
    """What two spellings of one unit share, as `day` and `Days` do."""
    folded = unit.casefold().replace(" ", "")
    return folded.removesuffix("s") if len(folded) > 2 else folded


def read_measures(texts: Sequence[str]) -> Measures:
    """Read tidy texts such as `47%`, `$52,300` and `<0.5`, all with one decimal mark."""
    point, comma = np.full((2, len(texts)), np.nan)
    sides, units = np.zeros(len(texts), np.int64), [""] * len(texts)
    closed = np.zeros(len(texts), bool)
    for k, found in enumerate(map(MEASURE.fullmatch, texts)):
        if found is None or (found["debit"] and not (found["before"] or found["known"])):
            continue
        digits, sign = found["digits"], -1 if found["sign"] == "-" or found["debit"] else 1
        if _POINT.match(digits):
            point[k] = sign * float(digits.translate(_UNGROUP))
        if _COMMA.match(digits):
            comma[k] = sign * float(digits.translate(_TO_POINT))
        above = found["above"] or found["plus"] or found["more"]
        sides[k] = -1 if found["below"] or found["less"] else bool(above)
        word = found["below"] or found["above"]
        closed[k] = bool(sides[k]) and (not word or bool(_OR_EQUAL.search(word)))
        units[k] = " ".join(filter(None, found.group("before", "known", "word")))
    only_point, only_comma = np.isnan(comma) > np.isnan(point), np.isnan(point) > np.isnan(comma)
    continental = any(re.fullmatch(_CONTINENTAL, unit) for unit in set(units))
    continental = continental and not any("," in text for text in texts)
    with_comma = not only_point.any() and (only_comma.any() or continental)
    return Measures(comma if with_comma else point, sides, units, closed)


def with_decimal_point(text: str) -> str:
    """A measurement from a file with decimal commas, as `<0,5`, spelled with a point."""
    found = MEASURE.fullmatch(text)
    if found is None or not _COMMA.match(found["digits"]):
        return text
    if found["before"] and not re.fullmatch(_CONTINENTAL, found["before"]):
        return text  # Dollars and pounds bring their own convention into any file.
    start, end = found.span("digits")
    digits = found["digits"].translate(_TO_POINT)
    # A fourth decimal keeps `1.234 €` from being taken for thousands again.
    return text[:start] + digits + "0" * (digits[-4:-3] == ".") + text[end:]


def split_answers(text: str) -> list[str]:
    """The answers in one cell. Commas divide them unless a semicolon or a bar does."""
    text = text.strip("[]{}")
    marks = "[;|]" if re.search("[;|]", text) else "[, ]" if re.fullmatch(r"[\d, ]+", text) else ","
    return list(filter(None, (part.strip(" '\"") for part in re.split(marks, text))))


def are_lists(texts: Collection[str]) -> bool:
    """Whether distinct texts are combinations of a few answers, as `1`, `3` and `1,3` are.

    Numbers with a decimal comma fail this: `2,2` repeats an answer, and the 5 of `2,5` is no
    answer of its own.
    """
    lists: list[list[str]] = []
    answers: set[str] = set()
    for text in texts:
        lists.append(parts := split_answers(text))
        answers.update(parts)
        if len(answers) > _MOST_ANSWERS or len(set(parts)) < len(parts):
            return False
    several = [parts for parts in lists if len(parts) > 1]
    later = {part for parts in several for part in parts[1:]}
    leading = {parts[0] for parts in lists if parts}
    if len(several) < 2 or len(later) < 2:
        return False
    if not all(answer.isdecimal() for answer in answers):
        alone = {parts[0] for parts in lists if len(parts) == 1}
        return len(alone & later) >= max(2, len(later) / 3) and len(several) >= len(answers) / 2
    if any(len(answer) > 2 or answer != str(int(answer)) for answer in answers):
        return False
    if any(len(parts) > 2 for parts in several) or not any("," in text for text in texts):
        return True
    rising = all(int(a) < int(b) for parts in several for a, b in pairwise(parts))
    return len(later - leading) <= rising and (rising or len(several) > len(answers))
