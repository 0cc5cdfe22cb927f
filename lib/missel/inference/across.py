"""The analyses of a `for_each` as one answer, with Benjamini and Hochberg's rule over all tests."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from missel.inference.evidence import q_values_by_role
from missel.messages import InputError, Note, note_lines, quote_names, warnings_of
from missel.readers.frames import count_of
from missel.selection.evidence import RATE, UNTESTED
from missel.selection.result import Selection
from missel.tables.members import Member

_LIMITS = ["estimate", "ci_low", "ci_high"]
MOST_NAMED = 6


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Analyses(Mapping[str, Selection]):
    """The result of each outcome or subgroup by its name, and the tables over all of them."""

    members: tuple[Member, ...]
    results: dict[str, Selection]
    failures: dict[str, str]
    """Why a member has no result."""
    options: dict[str, Any]
    own_notes: tuple[Note, ...] = ()

    @classmethod
    def of(
        cls,
        members: Sequence[Member],
        found: Sequence[Selection | str],
        options: dict[str, Any],
        notes: Sequence[Note] = (),
    ) -> "Analyses":
        """`found` has each member's result, or the message of its mistake."""
        named = {member.name: own for member, own in zip(members, found, strict=True)}
        failures = {name: own for name, own in named.items() if isinstance(own, str)}
        if len(failures) == len(named):
            raise InputError(
                f"No analysis of 'for_each' could be made. For {members[0].name!r}: {found[0]}"
            )
        results = {name: own for name, own in named.items() if not isinstance(own, str)}
        return cls(
            members=tuple(members),
            results=results,
            failures=failures,
            options=options,
            own_notes=tuple(notes),
        )

    def __getitem__(self, name: str) -> Selection:
        return self.results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    @cached_property
    def evidence(self) -> pd.DataFrame:
        """By analysis and column: selected, role, p_value, the q_value over all analyses, the
        verdict that it gives, and `q_value_alone`, which allows for that analysis's tests only."""
        tests = pd.concat(
            {name: own.findings.tests for name, own in self.items()}, names=["analysis"]
        )
        q = q_values_by_role(tests)
        doubted = (tests["verdict"] != "none") | (
            tests["selected"] & (tests["role"] == "candidate")
        )
        verdict = np.select([q <= RATE, doubted], ["clear", "uncertain"], "none")
        return tests[["selected", "role", "p_value"]].assign(
            q_value=q, verdict=verdict, q_value_alone=tests["q_value"]
        )

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The table of all: each analysis's table to quote, with the q-values over all. Where an
        analysis has none, its selected or tested columns stand there without an estimate."""
        parts = {name: _quoted(own) for name, own in self.items()}
        table = pd.concat(parts, names=["analysis"]).reset_index()
        tests = self.evidence.drop(columns=["p_value", "role"])
        about = self.overview[["outcome", "event", "subgroup", "n_used"]]
        table = about.reset_index().merge(table, on="analysis")
        return table.join(tests, on=["analysis", "column"]).set_index(["analysis", "term"])

    @cached_property
    def overview(self) -> pd.DataFrame:
        """By analysis: what was fitted and to how many rows, what is clear, and any `error`."""
        rows = []
        for member in self.members:
            row: dict[str, Any] = {"analysis": member.name, "outcome": member.outcome}
            row |= {"subgroup": member.subgroup[1] if member.subgroup else ""}
            if (own := self.results.get(member.name)) is not None:
                row |= {
                    name: getattr(own, name)
                    for name in ("family", "event", "n_used", "n_complete", "converged")
                }
                row |= {
                    "selected": ", ".join(own.selected),
                    "clear": ", ".join(self.clear(member.name)),
                }
                row |= {"warnings": len(own.warnings)}
            rows.append(row | {"error": self.failures.get(member.name, "")})
        counts = dict.fromkeys(("n_used", "n_complete", "warnings"), "Int64")
        return pd.DataFrame(rows).astype(counts | {"converged": "boolean"}).set_index("analysis")

    @property
    def coefficients(self) -> pd.DataFrame:
        """Those of each selected model, by analysis and term."""
        return pd.concat({name: own.terms for name, own in self.items()}, names=["analysis"])

    def clear(self, name: str) -> list[str]:
        """The columns of one analysis whose evidence is clear when all tests are allowed for."""
        return self._clear.get(name, [])

    @cached_property
    def _clear(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name, column in self.evidence.index[self.evidence["verdict"] == "clear"]:
            found.setdefault(name, []).append(column)
        return found

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Those on the whole, and each note of the analyses once, with the names that share it."""
        shared: dict[Note, list[str]] = {}
        for name, own in self.items():
            for note in dict.fromkeys(own.notes):
                shared.setdefault(note, []).append(name)
        failed: dict[str, list[str]] = {}
        for name, message in self.failures.items():
            failed.setdefault(message, []).append(name)
        return (
            *self.own_notes,
            *(
                Note("caution", (), f"No result for {quote_names(names, MOST_NAMED)}: {text}")
                for text, names in failed.items()
            ),
            *self._doubts(),
            *(self._attributed(note, names) for note, names in shared.items()),
        )

    @property
    def warnings(self) -> list[str]:
        return warnings_of(self.notes)

    def _attributed(self, note: Note, names: list[str]) -> Note:
        where = "every analysis" if len(names) == len(self) > 1 else quote_names(names, MOST_NAMED)
        return Note(note.action, note.columns, f"In {where}: {note.message}", note.grave, note.kind)

    def _doubts(self) -> Iterator[Note]:
        for basis, reason in UNTESTED.items():
            names = [name for name, own in self.items() if own.findings.basis == basis]
            if names:
                listed = quote_names(names, MOST_NAMED)
                message = f"The q-values leave out the candidates of {listed}. {reason}"
                yield Note("set aside", (), message, grave=not self.options["treatment"])
        kinds: dict[str, dict[tuple[str, ...], str]] = {}
        for name, own in self.items():
            kinds.setdefault(own.outcome, {}).setdefault((own.family, str(own.event)), name)
        for outcome, first in kinds.items():
            if len(first) > 1:
                message = (
                    f"The subgroups {quote_names(first.values())} hold different values of "
                    f"{outcome!r}, and so have different families or events. Their effects cannot "
                    "be compared. Set 'family', or make a two-valued outcome under 'derive'."
                )
                yield Note("caution", (outcome,), message)

    @property
    def n_tests(self) -> int:
        return int(self.evidence["q_value"].notna().sum())

    def headline(self) -> str:
        tests, subject = self.evidence, ""
        if treatment := next(iter(self.values())).options["treatment"]:
            tests, subject = tests[tests["role"] == "treatment"], f" of {treatment}"
        tests = tests.dropna(subset="q_value")
        clear = tests.index[tests["verdict"] == "clear"].get_level_values("analysis")
        count = f"{len(self):,} {'analysis' if len(self) == 1 else 'analyses'}"
        if not len(tests):
            return f"{count} selected a model, and none has tests."
        return (
            f"Of {count_of(len(tests), 'test')}{subject} in {count}, {len(clear):,} "
            f"{'has' if len(clear) == 1 else 'have'} clear evidence, at a false discovery rate of "
            f"{RATE:g} over all."
        )

    def _printed(self) -> pd.DataFrame:
        return self.overview[["n_used", "clear", "selected"]]

    def __repr__(self) -> str:
        table = self._printed().to_string(max_rows=60, max_colwidth=60, na_rep="")
        return "\n".join([self.headline(), table, *note_lines(self.notes)])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(line)}</li>" for line in note_lines(self.notes))
        table = self._printed().to_html(max_rows=60, na_rep="")
        return f"<p>{escape(self.headline())}</p>{table}<ul>{items}</ul>"


def _quoted(result: Selection) -> pd.DataFrame:
    """The estimates that owe nothing to a selection, as ratios where the family has them."""
    rows = result.findings.effects
    if rows is None:
        rows = result.selective if result.options["treatment"] else None
        rows = result.terms if rows is None else rows
        rows = rows[(rows["column"] != "") & (result.as_written or rows is not result.terms)]
    tests = result.findings.tests
    bare = tests[(tests["selected"] | tests["q_value"].notna()) & ~tests.index.isin(rows["column"])]
    others = bare[["p_value"]].assign(column=bare.index).rename_axis("term")
    table = pd.concat([own for own in (rows, others) if len(own)] or [rows])
    table = table.reindex(columns=["column", *_LIMITS, "p_value", "unbounded"])
    if result.words.ratios:
        with np.errstate(over="ignore"):
            table[_LIMITS] = np.exp(table[_LIMITS])
    table.insert(1, "scale", result.words.effect.lower())
    return table.assign(unbounded=table["unbounded"].eq(True))
