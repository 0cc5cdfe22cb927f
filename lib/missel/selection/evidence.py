"""The verdict on each candidate, and the words in which it is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

RATE = 0.05
"""The q-value up to which evidence is clear."""
PUBLIC = ["selected", "p_value", "q_value", "verdict", "stand_ins"]
MOST_NAMED = 20
UNTESTED = {
    "screened": "Screening looked at the outcome, so the tests of the columns that passed would "
    "overstate the evidence. `criterion: fdr` gives tests that allow for it.",
    "no full model": "The tests need a converged fit of the model with every column, and its "
    "standard errors.",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Evidence:
    """Tests that owe nothing to the selection."""

    basis: Literal["full model", "split", "screened", "no full model"]
    """Where the tests come from, or (the last two) why there are none."""
    tests: pd.DataFrame
    """By term: the columns of `PUBLIC`; its `role`, which is `candidate`, `kept` or `treatment`;
    the `parents` of a derived term; and for one with stand-ins the `joint_p_value` of them all.
    Under `interactions: all`, whether it was `searched` for, which its p-value allows for."""
    effects: pd.DataFrame | None = None
    """By coefficient of the full model, in the user's units and not exponentiated: estimate,
    std_error, ci_low, ci_high, p_value, `column`, and that column's q_value and verdict. A spline
    has one row, with its test alone. An effect is `averaged` over its column's curve and
    interactions, and `unbounded` if only a ridge keeps it finite."""

    def names(self, verdict: str, role: str = "candidate") -> list[str]:
        tests = self.tests
        return list(tests.index[(tests["verdict"] == verdict) & (tests["role"] == role)])

    @property
    def rivals(self) -> list[tuple[str, ...]]:
        """Each selected column that is uncertain only because another could stand in for it,
        followed by those. The data chose the set, so its test has Bonferroni's correction."""
        tests = self.tests
        sure = tests["joint_p_value"] * (tests["role"] == "candidate").sum() <= RATE
        doubtful = tests[sure & (tests["verdict"] == "uncertain")]
        clear = set(self.names("clear"))
        return [
            (str(name), *own) for name, own in doubtful["stand_ins"].items() if not clear & {*own}
        ]

    def sentences(self, label: Callable[[str], str] = str) -> list[str]:
        """The answer. `label` gives the reader's name for a term."""
        tests, clear = self.tests, self.names("clear")
        selected, kept = set(tests.index[tests["selected"]]), self.names("clear", "kept")
        # A column whose curve or interaction is clear does matter, whatever its average slope.
        implied = {name for own in tests["parents"][[*clear, *kept]] for name in own}
        uncertain = [name for name in self.names("uncertain") if name in selected - implied]
        if not (tests["role"] == "candidate").any():
            parts, tested = {"Clear evidence": kept}, tests["q_value"][tests["role"] == "kept"]
            said = ["No term has clear evidence."] if tested.notna().any() and not kept else []
        elif self.basis in UNTESTED:
            parts = {"Selected, but not tested": uncertain}
            parts["Kept by request"] = self.names("none", "kept")
            said = [] if uncertain else ["No candidate was selected, and none was tested."]
        else:
            others = [name for name in self.names("none", "kept") if name not in implied]
            untested = [name for name in others if pd.isna(tests.at[name, "q_value"])]
            parts = {
                "Clear evidence": clear,
                "Selected, but uncertain": uncertain,
                "Kept by request, with clear evidence": kept,
                "Kept by request, without clear evidence": [
                    name for name in others if name not in untested
                ],
                "Kept by request, and not tested": untested,
            }
            said = [] if clear else ["No candidate has clear evidence."]
        named = (f"{title}: {_listed(names, label)}." for title, names in parts.items() if names)
        return [*said, *named]

    def on_rivals(self, label: Callable[[str], str] = str) -> list[str]:
        return [
            f"At least one of {_listed(names, label)} matters, but the data cannot say which."
            for names in self.rivals
        ]


def _listed(names: Sequence[str], label: Callable[[str], str]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" * (len(names) > MOST_NAMED)
    return ", ".join(map(label, names[:MOST_NAMED])) + more
