"""The page over all analyses of a `for_each`."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from urllib.parse import quote

import pandas as pd

from missel.inference.across import Analyses
from missel.messages import plain_notes_of
from missel.report.figures.forest import Line, forest_plot
from missel.report.figures.matrix import evidence_matrix
from missel.report.html.blocks import (
    Block,
    Fold,
    Items,
    Link,
    Picture,
    Record,
    Section,
    Table,
    Text,
    Tiles,
    tabulate,
)
from missel.report.manuscript import files_section
from missel.report.prose.naming import naming
from missel.report.prose.outcome import outcome_name, regression_name
from missel.report.prose.references import cited_in
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import ABSENT, Numeral, number, p_value, series
from missel.report.sections import record
from missel.report.sections.findings import capped
from missel.report.sections.quoted import Quoted
from missel.report.terminal import plain_text
from missel.selection.evidence import RATE
from missel.selection.result import Selection
from missel.tables.column import Column

MOST_ROWS, MOST_FORESTS = 60, 4
_ON_Q = (
    "q is the p-value adjusted for the tests of all analyses together (false discovery rate), "
    f"counted apart for what was named in advance. Evidence is clear if q is at most {RATE:g}."
)


@dataclass(frozen=True)
class Overview:
    """`analyses` hold the report's labels already. `reports` has the folders of full reports."""

    analyses: Analyses
    reports: Mapping[str, str]

    def sections(self, provenance: Mapping[str, Any]) -> list[Section | None]:
        warnings, plain = self.analyses.warnings, plain_notes_of(self.analyses.notes)
        tiles: dict[str, str | Link] = {
            "Analyses": f"{len(self.analyses):,} of {len(self.analyses.members):,}",
            "Warnings": Link(f"{len(warnings):,}", "#warning-1") if warnings else "0",
        }
        answer: list[Block | None] = [
            *self._opening(),
            Tiles(tiles),
            self._effects(),
            Items(capped(warnings), "Warnings", "caution", first=1),
            *self._forests(),
            None if self._treatment else self._matrix(),
        ]
        notes = Fold(f"Notes ({len(plain):,})", [Items(capped(plain), "", "routine")])
        sections: list[Section | None] = [
            Section("Answer", answer),
            Section("Analyses", [self._each(), notes if plain else None]),
            self._methods(provenance),
        ]
        shared = replace(self._first, options=self._first.options | self.analyses.options)
        return [*sections, files_section(sections), record.provenance(shared, provenance)]

    def printed(self) -> str:
        return plain_text([*self._opening(), self._effects() if self._treatment else self._each()])

    @property
    def _first(self) -> Selection:
        return next(iter(self.analyses.values()))

    @property
    def _treatment(self) -> str | None:
        return self._first.options["treatment"]

    @property
    def _divider(self) -> str | None:
        """The column of subgroups."""
        subgroup = self.analyses.members[0].subgroup
        return subgroup[0] if subgroup else None

    @cached_property
    def _titles(self) -> dict[str, str]:
        """Each analysis by the labels of its outcome and its subgroup."""
        words, titles = naming(self._first), {}
        for member in self.analyses.members:
            own = self.analyses.get(member.name)
            outcome = outcome_name(own) if own else words.variable(member.outcome)
            parts = [outcome] * bool(self.analyses.options["for_each"]["outcome"])
            parts += [words.group(*member.subgroup)] if member.subgroup else []
            titles[member.name] = ", ".join(parts)
        return titles

    @cached_property
    def _rows(self) -> pd.DataFrame:
        """Every table to quote, with one step for a variable wherever it occurs."""
        measured: dict[str, Column] = {}
        rows = []
        for name, own in self.analyses.items():
            if (quoted := Quoted.of(own)) is None:
                continue
            columns = {
                key: column if column.discrete else measured.setdefault(key, column)
                for key, column in quoted.terms.columns.items()
            }
            quoted = replace(quoted, terms=replace(quoted.terms, columns=columns))
            about = {"analysis": name, "scale": quoted.terms.scale, "outcome": outcome_name(own)}
            pairs = zip(quoted.rows["column"], quoted.rows["p_value"], quoted.lines(), strict=True)
            rows += [about | {"column": key, "p": p, "line": line} for key, p, line in pairs]
        table = pd.DataFrame(rows, columns=["analysis", "scale", "outcome", "column", "p", "line"])
        return table.join(self.analyses.evidence, on=["analysis", "column"])

    def _counted(self, name: str) -> Numeral:
        used, known = self.analyses.overview.loc[name, ["n_used", "n_outcomes"]]
        return Numeral(f"{used:,}" + f", {known:,} with the outcome" * bool(known < used))

    def _opening(self) -> list[Text]:
        words, each = naming(self._first), self.analyses.options["for_each"]
        outcomes = list(dict.fromkeys(member.outcome for member in self.analyses.members))
        what = (
            f"each of {len(outcomes):,} outcomes" if each["outcome"] else outcome_name(self._first)
        )
        where = f", within each value of {words.said(self._divider)}" if self._divider else ""
        lead = self.analyses.headline()
        if self._treatment:
            lead = lead.replace(
                f" of {self._treatment} in", f" of {words.said(self._treatment)} in"
            )
        texts = [Text(f"The same analysis was made of {what}{where}."), Text(lead, "lead")]
        if self._divider:
            doubt = (
                "An effect that is clear in one subgroup and not in another need not differ "
                "between them. To test that, fit one model with an interaction."
            )
            texts.append(Text(doubt))
        return texts

    def _effects(self) -> Table | None:
        rows = self._rows
        if self._treatment:
            rows, title = (
                rows[rows["role"] == "treatment"],
                f"The effect of {naming(self._first).said(self._treatment)}",
            )
        else:
            rows, title = rows[rows["verdict"] == "clear"], "The effects with clear evidence"
        scales = set(rows["scale"])
        heading = next(iter(scales)).heading if len(scales) == 1 else "Effect (95% CI)"

        def show(row: Record) -> dict[str, str]:
            line: Line = row["line"]
            cells = {"Analysis": self._titles[row["analysis"]]}
            cells |= {"Number": self._counted(row["analysis"])}
            cells |= {} if self._treatment else {"Variable": line.variable}
            cells |= {"Comparison": line.comparison}
            cells |= {"Measure": row["scale"].name} if len(scales) > 1 else {}
            cells |= {
                heading: Numeral(line.text),
                "p": p_value(row["p"]),
                "q": p_value(row["q_value"]),
            }
            return cells | ({"Evidence": row["verdict"]} if self._treatment else {})

        note = f"CI: confidence interval. {_ON_Q} A variable with several rows has one q. "
        note += "Effects that were picked for their evidence tend to be overstated. " * (
            not self._treatment
        )
        note += "The file `effects.csv` beside this page has every variable of every analysis."
        return tabulate(
            "effects", title, rows, show, most=MOST_ROWS, note=note,
            mark=lambda row: bool(self._treatment) and row["verdict"] == "clear",
        )  # fmt: skip

    def _forests(self) -> Iterator[Picture | None]:
        """Differences have their outcome's units, so only ratios share an axis across outcomes."""
        rows, plots = self._rows, dict[tuple[Any, ...], list[Record]]()
        wanted = rows["role"] == "treatment" if self._treatment else rows["verdict"] == "clear"
        ranked = [name for name, _ in Counter(rows["column"][wanted]).most_common()]
        for column in ranked if self._treatment or self._divider else ():
            for row in rows[rows["column"] == column].to_dict("records"):
                key = column, row["scale"], "" if row["scale"].ratios else row["outcome"]
                plots.setdefault(key, []).append(row)
        several = (own for own in plots.values() if len({row["analysis"] for row in own}) > 1)
        for place, own in zip(range(1, MOST_FORESTS + 1), several, strict=False):
            lines = [
                replace(row["line"], variable=self._titles[row["analysis"]], verdict=row["verdict"])
                for row in own
            ]
            title = f"{own[0]['line'].variable} in each analysis"
            plot = forest_plot(lines, own[0]["scale"], title, "The evidence allows for all tests.")
            yield plot and replace(plot, name=f"forest_{place}")

    def _matrix(self) -> Picture | None:
        tests = self.analyses.evidence
        tests = tests[tests["verdict"] != "none"]
        scores: Counter[str] = Counter()
        for (_, column), verdict in tests["verdict"].items():
            scores[column] += len(self.analyses) if verdict == "clear" else 1
        across = {column: k for k, (column, _) in enumerate(scores.most_common())}
        down = {name: k for k, name in enumerate(self.analyses)}
        single = self._rows.drop_duplicates(["analysis", "column"], keep=False)
        signs = {
            (row.analysis, row.column): "higher" if row.line.limits[0] > 0 else "lower"
            for row in single.itertuples()
            if abs(row.line.limits[0]) > 0
        }
        marks = {
            (down[key[0]], across[key[1]]): signs.get(key, own) if own == "clear" else own
            for key, own in tests["verdict"].items()
        }
        variables = list(map(naming(self._first).variable, across))
        return evidence_matrix([self._titles[name] for name in down], variables, marks)

    def _each(self) -> Table | None:
        def show(row: Record) -> dict[str, str | Link]:
            name, own = row["analysis"], self.analyses.get(row["analysis"])
            title, folder = self._titles[name], self.reports.get(name)
            cells = {
                "Analysis": Link(title, f"../{quote(folder)}/report.html")
                if folder and own
                else title
            }
            if own is None:
                return cells | {
                    "Model": "no result",
                    "Number": Numeral(ABSENT),
                    "Clear evidence": "",
                    "Warnings": "",
                }
            clear = series(map(naming(own).said, self.analyses.clear(name)), 8)
            tested = own.findings.tests["q_value"].notna().any()
            return cells | {
                "Model": own.words.model + ", not converged" * (not own.converged),
                "Number": self._counted(name),
                "Clear evidence": clear or ("none" if tested else "not tested"),
                "Warnings": number(len(own.warnings)),
            }

        note = f"{_ON_Q} Name an analysis under `reports` in `for_each` to get its full report."
        return tabulate(
            "analyses",
            "The analyses",
            self.analyses.overview.reset_index(),
            show,
            most=200,
            note=note,
        )

    def _methods(self, provenance: Mapping[str, Any]) -> Section:
        first, options = self._first, self.analyses.options
        models = series(dict.fromkeys(map(regression_name, self.analyses.values())))
        said = [f"Each of {len(self.analyses):,} analyses was made separately, by {models}."]
        if options["for_each"]["outcome"]:
            said.append("No outcome was a candidate predictor of another.")
        if self.analyses.evidence["q_value"].notna().any():
            said.append(
                "The p-values of all analyses were adjusted together for the false discovery rate "
                "(Benjamini and Hochberg, 1995), those of variables that were named in advance "
                "apart from the others."
            )
        how = f"method {options['method']}"
        how += f" and criterion {options['criterion']}" * variables_of(first).were_selected
        version = provenance["versions"]["missel"]
        said.append(f"The analyses used missel {version}, with {how} and seed {options['seed']}.")
        aside = "A full report says how one analysis was fitted, and treated missing values."
        text = " ".join(said)
        return Section(
            "Methods",
            [Text(aside, "aside"), Text(text, "quote"), Items(cited_in(text), style="references")],
        )
