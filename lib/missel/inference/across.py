"""The analyses of a `for_each` as one answer, with Benjamini and Hochberg's rule over all tests."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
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
        q = q_values_by_role(tests, len(self))
        doubted = (tests["verdict"] != "none") | (
            tests["selected"] & (tests["role"] == "candidate")
        )
        verdict = np.select([q <= RATE, doubted], ["clear", "uncertain"], "none")
        return tests[["selected", "role", "p_value"]].assign(
            q_value=q, verdict=verdict, q_value_alone=tests["q_value"]
        )

    @cached_property
    def effects(self) -> pd.DataFrame:
        """Each analysis's table to quote, as ratios where the family has them, with the q-values
        over all. Where one has none, its selected or tested columns have no estimate."""
        parts = {name: _quoted(own) for name, own in self.items()}
        table = pd.concat(parts, names=["analysis"])
        table = table.reindex(columns=["column", *_LIMITS, "p_value", "unbounded"]).reset_index()
        words = [self[name].words for name in table["analysis"]]
        with np.errstate(over="ignore"):
            ratios = np.array([own.ratios for own in words], dtype=bool)
            table.loc[ratios, _LIMITS] = np.exp(table.loc[ratios, _LIMITS])
        table.insert(3, "scale", [own.effect.lower() for own in words])
        pairs = zip(table["analysis"], table["column"], strict=True)
        table.insert(
            3,
            "reference",
            [self._references.get(column, {}).get(name, "") for name, column in pairs],
        )
        table["unbounded"] = table["unbounded"].eq(True)
        tests = self.evidence.drop(columns=["p_value", "role"])
        about = self.overview[["outcome", "event", "subgroup", "n_used", "n_outcomes"]]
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
                lacking = own.handling.n_without_outcome if own.handling else 0
                row |= {"n_outcomes": own.n_used - lacking, "warnings": len(own.warnings)}
            rows.append(row | {"error": self.failures.get(member.name, "")})
        counts = dict.fromkeys(("n_used", "n_complete", "n_outcomes", "warnings"), "Int64")
        return pd.DataFrame(rows).astype(counts | {"converged": "boolean"}).set_index("analysis")

    @property
    def coefficients(self) -> pd.DataFrame:
        """Those of each selected model, by analysis and term."""
        return pd.concat({name: own.terms for name, own in self.items()}, names=["analysis"])

    @cached_property
    def _references(self) -> dict[str, dict[str, str]]:
        """By factor and analysis, the level that the others are compared with."""
        found: dict[str, dict[str, str]] = {}
        for name, own in self.items():
            for column in (
                column for column in own.columns if column.discrete and not column.numbers
            ):
                found.setdefault(column.name, {})[name] = column.levels[0]
        return found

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
                Note("caution", (), f"No result for {self._named(names)}: {text}")
                for text, names in failed.items()
            ),
            *self._doubts(),
            *(self._attributed(note, names) for note, names in shared.items()),
        )

    @property
    def warnings(self) -> list[str]:
        return warnings_of(self.notes)

    def _attributed(self, note: Note, names: list[str]) -> Note:
        if len(names) == len(self) > 1:
            return replace(note, message=f"In every analysis: {note.message}")
        shared = " An option applies to every analysis, so one that needs its own must run apart."
        shared *= note.is_warning and "`" in note.message
        return replace(note, message=f"In {self._named(names)}: {note.message}{shared}")

    def _named(self, names: Iterable[str]) -> str:
        """A subgroup's value alone, such as 1, would say nothing."""
        own = {m.name: m for m in self.members}
        each, titles = self.options["for_each"], []
        for member in map(own.__getitem__, names):
            parts = [member.outcome] * bool(each["outcome"])
            titles.append(
                ", ".join(parts + [" = ".join(member.subgroup or ())] * bool(member.subgroup))
            )
        return quote_names(titles, MOST_NAMED)

    def _doubts(self) -> Iterator[Note]:
        for basis, reason in UNTESTED.items():
            names = [name for name, own in self.items() if own.findings.basis == basis]
            if names:
                listed = self._named(names)
                message = f"The q-values leave out the candidates of {listed}. {reason}"
                yield Note("set aside", (), message, grave=not self.options["treatment"])
        for column, levels in self._references.items():
            if len(firsts := dict.fromkeys(levels.values())) > 1:
                message = (
                    f"The analyses compare the levels of {column!r} with different ones, "
                    f"{quote_names(firsts)}, since some lack a level. Under 'reference', name one "
                    "that all have."
                )
                yield Note("caution", (column,), message)
        kinds: dict[str, dict[tuple[str, ...], str]] = {}
        for name, own in self.items():
            kinds.setdefault(own.outcome, {}).setdefault((own.family, str(own.event)), name)
        for outcome, first in kinds.items():
            if len(first) > 1:
                message = (
                    f"The subgroups {self._named(first.values())} hold different values of "
                    f"{outcome!r}, and so have different families or events. Their effects cannot "
                    "be compared. Set 'family', or make a two-valued outcome under 'derive'."
                )
                yield Note("caution", (outcome,), message)

    def headline(self) -> str:
        tests, subject = self.evidence, ""
        if treatment := next(iter(self.values())).options["treatment"]:
            tests, subject = tests[tests["role"] == "treatment"], f" of {treatment}"
        tests = tests.dropna(subset="q_value")
        clear = tests.index[tests["verdict"] == "clear"].get_level_values("analysis")
        count = f"{len(self):,} {'analysis' if len(self) == 1 else 'analyses'}"
        if not len(tests):
            return f"Of {count}, none has tests."
        return (
            f"Of {count_of(len(tests), 'test')}{subject} in {count}, {len(clear) or 'none'} "
            f"{'has' if len(clear) < 2 else 'have'} clear evidence, at a false discovery rate of "
            f"{RATE:g} over all."
        )

    def _printed(self) -> pd.DataFrame:
        return self.overview[["n_outcomes", "clear", "selected"]]

    def __repr__(self) -> str:
        table = self._printed().to_string(max_rows=60, max_colwidth=60, na_rep="")
        return "\n".join([self.headline(), table, *note_lines(self.notes)])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(line)}</li>" for line in note_lines(self.notes))
        table = self._printed().to_html(max_rows=60, na_rep="")
        return f"<p>{escape(self.headline())}</p>{table}<ul>{items}</ul>"


def _quoted(result: Selection) -> pd.DataFrame:
    """The estimates that owe nothing to a selection, on the scale of the coefficients."""
    if (rows := result.findings.effects) is not None:
        return rows
    rows = result.terms[(result.terms["column"] != "") & result.as_written]
    if result.options["treatment"] and result.selective is not None:
        rows = result.selective
    tests = result.findings.tests
    bare = tests[(tests["selected"] | tests["q_value"].notna()) & ~tests.index.isin(rows["column"])]
    others = bare[["p_value"]].assign(column=bare.index).rename_axis("term")
    return pd.concat([own for own in (rows, others) if len(own)] or [rows])
