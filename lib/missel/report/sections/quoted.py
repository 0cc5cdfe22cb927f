"""The one table to quote, and the same rows as a forest plot and as sentences."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import isnan, nan
from typing import Self

import numpy as np
import pandas as pd

from missel.families import family_of
from missel.report.figures.forest import Line, forest_plot
from missel.report.html.blocks import Picture, Record, Table, tabulate
from missel.report.prose.effects import Terms
from missel.report.prose.outcome import outcome_name, target, terms_of
from missel.report.prose.pairs import PairSearch
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import ABSENT, Numeral, p_value
from missel.report.sections.curves import without_curves
from missel.report.sections.findings import warnings_on
from missel.selection.evidence import RATE
from missel.selection.result import Selection

MOST_ROWS = 60
NAME = "effects"
_ON_Q = "q is the p-value adjusted for the number of tests (false discovery rate)"
_ON_NONE = "None does not show that there is no effect."


@dataclass(frozen=True)
class Quoted:
    """Estimates whose intervals owe nothing to a selection."""

    result: Selection
    rows: pd.DataFrame
    terms: Terms

    @classmethod
    def of(cls, result: Selection) -> Self | None:
        """The full model's. Without its tests, a treatment's or a fixed model's, or else none."""
        terms, effects = terms_of(result), result.findings.effects
        if effects is not None:
            terms = terms.within(effects["column"], averaged=True)
            rows = _selected_first(effects.reset_index(), result.selected)
            return cls(result, _with_curves_in_place(rows, terms), terms)
        if result.options.get("treatment") and result.selective is not None:
            return cls(result, result.selective.reset_index(), replace(terms, averaged=True))
        if variables_of(result).were_selected:
            return None
        return cls(result, own_effects(result), terms)

    @property
    def _is_judged(self) -> bool:
        return "verdict" in self.rows

    def _effect(self, row: Record) -> str:
        if len(self.terms.words.parents.get(row["column"], ())) == 1:
            return Numeral("no single number")
        return Numeral("no finite estimate") if row.get("unbounded") else self.terms.show(row)

    def table(self) -> Table | None:
        result, terms, treatment = self.result, self.terms, self.result.options.get("treatment")

        def show(row: Record) -> dict[str, str]:
            cells = terms.cells(row) | {terms.scale.heading: self._effect(row)}
            if row["joint"]:
                cells |= {"Comparison": "overall test", terms.scale.heading: Numeral("")}
            bounded = row["joint"] or row["first"] or not row.get("unbounded")
            cells["p"] = p_value(row["p_value"]) if bounded else ABSENT
            if self._is_judged:
                cells["q"] = p_value(row["q_value"]) if row["first"] else Numeral("")
                cells["Evidence"] = row["verdict"] * row["first"]
            return cells

        table = tabulate(
            NAME,
            self._title(),
            self._with_joint_tests(),
            show,
            most=MOST_ROWS,
            note=" ".join(self._notes()),
            mark=lambda row: (
                row["column"] == treatment if treatment else row.get("verdict") == "clear"
            ),
            see=lambda row: warnings_on(result, [row["column"]] * row["first"]),
        )
        return table and replace(table, to_quote=True)

    def _with_joint_tests(self) -> pd.DataFrame:
        """A variable of several rows has its verdict in a row above them, so that it cannot be
        taken for that of the first level."""
        rows = self.rows.reset_index(drop=True).assign(joint=False)
        several = rows["column"].duplicated(keep=False) & ~rows["column"].duplicated()
        if self._is_judged and several.any():
            heads, tests = rows[several], self.result.findings.tests
            p = tests["p_value"][heads["column"]].to_numpy()
            heads = heads.assign(joint=True, term="", p_value=p)
            rows = pd.concat([heads, rows]).sort_index(kind="stable")
        return rows.assign(first=~rows["column"].duplicated())

    def _title(self) -> str:
        result, scale, variables = self.result, self.terms.scale, variables_of(self.result)
        ordered = "a higher level of " * family_of(result.family).tabulates_own
        title = f"{scale.plural} {'for' if scale.ratios else 'in'} {ordered}{outcome_name(result)}"
        if not self._is_judged and result.options.get("treatment"):
            return title + ", adjusted for the confounders" * (len(variables.in_model) > 1)
        if len(variables.offered) < 2:
            return title
        if result.options.get("treatment") and variables.were_selected:
            return f"{title}, with the treatment first"
        return f"{title}, each adjusted for all the other variables"

    def _notes(self) -> Iterator[str]:
        result, terms, rows = self.result, self.terms, self.rows
        selected, treatment = variables_of(result).were_selected, result.options.get("treatment")
        found = search.on_numbers() if (search := PairSearch.of(result)) else ""
        yield "CI: confidence interval."
        if treatment and selected:
            yield (
                f"The effect of {terms.words.said(treatment)} is adjusted for the confounders that "
                "were selected, and its interval allows for that."
            )
        if treatment and (rows["column"] != treatment).any():
            source = " from the model with every variable, and are" * selected
            yield f"The other rows are{source} not causal effects."
        elif selected and self._is_judged:
            own = "their own rows" if found else "these numbers"
            yield f"The model holds every variable, so the selection does not bias {own}."
        if self._is_judged:
            yield from self._on_evidence(selected)
        if self._is_judged and found:
            yield found
        if any(len(terms.words.parents[name]) == 1 for name in terms.held) and terms.averaged:
            yield "A curve's row tests whether it bends. Its variable's row is the average slope."
        if products := [name for name in terms.held if len(terms.words.parents[name]) == 2]:
            yield (
                (
                    f"The row of {terms.words.said(products[0])}"
                    + ", like that of each other pair," * (len(products) > 1)
                    + " is "
                    + ("the factor by which" if terms.scale.ratios else "how much")
                    + " the one effect changes with the other variable."
                    + " Each one's own row is at the other's mean." * terms.averaged
                )
                if set(products) & set(rows["column"])
                else "The effect is at the other's mean."
            )
        if result.options["method"] == "pairwise":
            yield on_pairwise(terms)

    def _on_evidence(self, selected: bool) -> Iterator[str]:
        roles = set(self.result.findings.tests["role"])
        apart = "what was named in advance" if selected else "the treatment"
        yield (
            _ON_Q
            + f", counted apart for {apart}" * (len(roles) > 1)
            + f". Evidence is clear if q is at most {RATE:g}."
        )
        if (self.rows["verdict"] == "uncertain").any() and selected:
            yield "Uncertain: selected, or able to stand in for such a variable, but not clear."
        if (self.rows["verdict"] == "none").any():
            yield _ON_NONE

    def lines(self) -> list[Line]:
        return forest_lines(self.rows, self.terms, list(map(self._effect, self._records())))

    def forest(self) -> Picture | None:
        caption = f"{self._title()}: the table to quote, drawn."
        if self._is_judged and self.rows["column"].duplicated().any():
            caption += " The evidence is for a variable as a whole, and not for each of its rows."
        return forest_plot(self.lines(), self.terms.scale, "Forest plot", caption)

    def _records(self) -> list[Record]:
        return list(self.rows.to_dict("records"))

    def sentences(self) -> list[str]:
        """Of the treatment, or else of the variables with clear evidence and one number a row."""
        treatment, parents = self.result.options.get("treatment"), self.terms.words.parents
        rows = [row for row in self._records() if row["column"] not in parents]
        clear = {row["column"] for row in self._records() if row.get("verdict") == "clear"}
        varying = {own for name in clear for own in parents.get(name, ())}
        wanted = {treatment} if treatment else clear - varying
        return [
            self.terms.sentence(row, target(self.result))
            for row in rows
            if row["column"] in wanted and not row.get("unbounded") and not isnan(row["estimate"])
        ]


def own_effects(result: Selection) -> pd.DataFrame:
    """The rows of the result's own model that are effects per unit or level."""
    return without_curves(result, result.terms[result.terms["column"] != ""]).reset_index()


def split_tests(result: Selection) -> Table | None:
    """The tests that allow for screening. They come with no estimates."""
    if result.findings.basis != "split":
        return None
    tests = result.findings.tests.dropna(subset="q_value").sort_values(
        ["q_value", "p_value"], kind="stable"
    )
    table = tabulate(
        "q_values",
        f"Evidence of an association with {outcome_name(result)}, allowing for the screening",
        tests.reset_index(),
        lambda row: {
            "Variable": terms_of(result).words.variable(row["column"]),
            "p": p_value(row["p_value"]),
            "q": p_value(row["q_value"]),
            "Evidence": row["verdict"],
        },
        most=max(int((tests["verdict"] != "none").sum()), 10),
        note=f"{_ON_Q}. Evidence is clear if q is at most {RATE:g}. {_ON_NONE}",
        mark=lambda row: row["verdict"] == "clear",
        see=lambda row: warnings_on(result, [row["column"]]),
    )
    return table and replace(table, to_quote=not result.options["treatment"])


def forest_lines(rows: pd.DataFrame, terms: Terms, texts: list[str]) -> list[Line]:
    """`texts` are the table's cells of the effects."""
    lines = []
    for row, text in zip(rows.to_dict("records"), texts, strict=True):
        variable, *compared = terms.cells(row).values()
        limits = [nan] * 3 if row.get("unbounded") else terms.limits(row)
        lines.append(Line(variable, "; ".join(compared), text, limits, row.get("verdict", "")))
    return lines


def on_pairwise(terms: Terms) -> str:
    return "Pairwise estimates are coefficients over the dispersion, which is " + (
        "1 for this outcome." if terms.scale.ratios else "the unknown residual variance."
    )


def _selected_first(rows: pd.DataFrame, selected: list[str]) -> pd.DataFrame:
    """Among the uncertain, which stand together, a stand-in follows what it could replace."""
    order, own = np.arange(len(rows)), np.flatnonzero(rows["verdict"] == "uncertain")
    order[own] = own[np.argsort(~rows["column"].isin(selected).to_numpy()[own], kind="stable")]
    return rows.iloc[order]


def _with_curves_in_place(rows: pd.DataFrame, terms: Terms) -> pd.DataFrame:
    """A curve directly under its variable, and both where the earlier of them stood."""
    parents = [terms.words.parents.get(name, ()) for name in rows["column"]]
    curved = np.array([len(own) == 1 for own in parents], dtype=bool)
    owners = np.where(curved, [own[0] if own else "" for own in parents], rows["column"])
    return rows.iloc[np.lexsort((curved, pd.factorize(owners)[0]))]
