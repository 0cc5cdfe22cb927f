"""Contrasts and marginal effects in words, and the methods' sentences on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import floor, isnan, log, log10

from missel.effects.contrasts import OUTCOME
from missel.effects.model import Setting, label_of
from missel.effects.standardise import Standardised
from missel.families import family_of
from missel.readers.cells import to_number
from missel.report.html.blocks import Record
from missel.report.prose.effects import LIMITS
from missel.report.prose.naming import Naming, naming
from missel.report.prose.outcome import event_name, outcome_name
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import ABSENT, Numeral, fixed, interval, measured, series, spread
from missel.selection.result import Selection

SHARES = ("risk", "chance", "survival")
"""The measures that are shown in percent."""


def value_of(words: Naming, name: str, value: str | float) -> str:
    """A level by its label, and a number with its unit."""
    label = words.level(name, label_of(value))
    if label != label_of(value) or isnan(size := to_number(label)):
        return label
    return (
        f"{label if len(label) < 7 else measured(size, abs(size) / 100)} {words.unit(name)}".strip()
    )


def setting_of(words: Naming, setting: Setting) -> str:
    return ", ".join(f"{words.variable(n)} = {value_of(words, n, v)}" for n, v in setting.items())


@dataclass(frozen=True)
class MeasureWords:
    """How the rows of one measure of a marginal effect are shown."""

    result: Selection
    measure: str
    is_timed: bool

    @property
    def factor(self) -> float:
        return 100.0 if self.measure in SHARES else 1.0

    @property
    def name(self) -> str:
        return (
            "restricted mean survival time" if self.measure == "restricted mean" else self.measure
        )

    @property
    def subject(self) -> str:
        """As in `risk of death`."""
        result, words = self.result, naming(self.result)
        if self.measure in ("survival", "restricted mean"):
            return f"{self.name} free of {event_name(result)}"
        if self.measure == "time lost":
            return f"mean time lost to {event_name(result)}"
        if self.measure == "chance":
            return f"chance of each level of {outcome_name(result)}"
        if self.measure == "rate":
            time = result.options["person_time"]
            return f"rate of {outcome_name(result)} per unit of {words.with_unit(time)}"
        return f"{self.name} of {outcome_name(result)}"

    def unit(self, statistic: str) -> str:
        if self.measure in SHARES:
            return "%" if statistic == "mean" else "percentage points"
        return self._time_unit if self.is_timed else ""

    @property
    def _time_unit(self) -> str:
        return naming(self.result).unit(self.result.options["time"])

    @property
    def has_ratio(self) -> bool:
        """That of a measurement's means depends on where its scale begins."""
        return not family_of(self.result.family).least_squares

    def heading(self, title: str, statistic: str) -> str:
        return f"{', '.join(filter(None, [title, self.unit(statistic)]))} (95% CI)"

    def time(self, row: Record) -> str:
        return f"{measured(row['time'], row['time'] / 100)} {self._time_unit}".strip()

    def limits(self, row: Record) -> list[float]:
        """As a forest plot takes them."""
        if row["statistic"] == "ratio":
            return [log(row[key]) if row[key] > 0 else float("nan") for key in LIMITS]
        return [self.factor * row[key] for key in LIMITS]

    def show(self, row: Record) -> Numeral:
        if isnan(row["estimate"]):
            return ABSENT
        if row["statistic"] == "ratio":
            return interval(*self.limits(row), ratios=True)
        return Numeral("{} ({} to {})".format(*self._rounded(row)))

    def _rounded(self, row: Record) -> list[Numeral]:
        """An estimate and its limits, all to the decimal that suits the interval's width."""
        _, low, high = limits = self.limits(row)
        if not 1e-6 < high - low < 1e12:
            return spread(*limits)
        decimals = max(1 - floor(log10(high - low)), int(self.measure in SHARES))
        return [fixed(round(value, decimals) + 0.0, decimals) for value in limits]

    def sentence(self, column: str, reference: Record, mean: Record, difference: Record) -> str:
        words = naming(self.result)

        def unit(statistic: str) -> str:
            own = self.unit(statistic)
            return own if own in ("", "%") else f" {own}"

        first, second = (
            f"{self._rounded(row)[0]}{unit('mean')} with "
            f"{words.said(column)} = {value_of(words, column, row['level'])}"
            for row in (mean, reference)
        )
        size, low, high = self._rounded(difference)
        subject = self.subject
        if self.is_timed:
            subject += f" {'at' if self.measure in SHARES else 'up to'} "
            subject += "time " * (not self._time_unit) + self.time(mean)
        return (
            f"The standardised {subject} is {first} and {second}: a difference of "
            f"{size}{unit('difference')} (95% CI {low} to {high})."
        )


def compared_rows(found: Standardised, measure: str) -> list[dict[str, Record]]:
    """For each level in each subgroup, its rows by statistic, and the `reference`'s mean."""
    table, rows = found.table[found.table["measure"] == measure], list[dict[str, Record]]()
    for _, part in table.groupby(
        [key for key in ("subgroup", "time", OUTCOME) if key in table], sort=False
    ):
        records: list[Record] = list(part.to_dict("records"))
        for level in dict.fromkeys(part["level"]):
            own = {row["statistic"]: row for row in records if row["level"] == level}
            rows.append(own | {"reference": records[0]})
    return rows


def in_words(shown: MeasureWords, found: Standardised) -> list[str]:
    """A sentence for each difference, unless subgroups or an outcome's levels make them many."""
    if any(found.subgroups) or OUTCOME in found.table:
        return []
    return [
        shown.sentence(found.column, own["reference"], own["mean"], own["difference"])
        for own in compared_rows(found, shown.measure)
        if "difference" in own
    ]


def source(result: Selection) -> str:
    """Which model they come from, if there is more than one."""
    if not variables_of(result).were_selected:
        return ""
    if result.findings.basis != "full model":
        return "The estimates are from the selected model."
    but = ", but the treatment's overall effect is from the selected one"
    but *= bool(result.options["treatment"])
    return f"The estimates are from the model with every variable{but}."


def methods(result: Selection) -> Iterator[str]:
    words, asked = naming(result), result.comparisons
    if asked.contrasts:
        names = dict.fromkeys(
            n for own in asked.contrasts for n in own.of if own.of[n] != own.against[n]
        )
        yield (
            f"Contrasts of {words.listed(names)} were linear combinations of the coefficients, "
            "without adjustment for their number."
        )
    if any(not isnan(own.heterogeneity) for own in asked.contrasts):
        yield "Their equality across subgroups had a Wald test."
    if asked.marginal_effects:
        names = dict.fromkeys(own.column for own in asked.marginal_effects)
        over = [f"the {words.rows} analysed"]
        over += ["their missing values"] * any(own.has_holes for own in asked.marginal_effects)
        grouped = any(own.has_groups for own in asked.marginal_effects)
        over += ["the random effects"] * grouped
        yield (
            f"Marginal effects of {words.listed(names)} were found by standardisation (the "
            f"g-formula): the model's predictions at each value were averaged over {series(over)}."
        )
        yield (
            f"Their standard errors allow for the estimates and for the sampling of the "
            f"{'groups' if grouped else words.rows}, by the delta method (Graubard and Korn, 1999)."
        )
