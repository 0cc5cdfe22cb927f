"""What the search of `interactions: all` did, in sentences."""

from dataclasses import dataclass
from typing import Self

from missel.inference.pairs import FOUND, UNKNOWN
from missel.readers.frames import count_of
from missel.report.prose.naming import naming
from missel.selection.evidence import RATE
from missel.selection.result import Selection


@dataclass(frozen=True)
class PairSearch:
    result: Selection
    tried: str
    """As in `21 pairs`."""
    variables: list[str]
    found: list[str]

    @classmethod
    def of(cls, result: Selection) -> Self | None:
        """None unless a pair was tried."""
        if (table := result.details.get("pairs")) is None:
            return None
        table = table[table["result"] != UNKNOWN]
        variables = list(dict.fromkeys([*table["first"], *table["second"]]))
        found = table["pair"][table["result"] == FOUND].tolist()
        return cls(result, count_of(len(table), "pair"), variables, found) if len(table) else None

    def answer(self) -> str:
        words = naming(self.result)
        opening = f"Interactions were sought in {self.tried} of {words.listed(self.variables)}."
        if not self.found:
            return f"{opening} None was found, which does not show that there is none."
        return f"{opening} The search found {words.listed(self.found)}."

    def on_numbers(self) -> str:
        """Under a table that has the rows of those that were found."""
        return (
            f"A search of {self.tried} found {naming(self.result).listed(self.found)}. Such a "
            "pair's interval and p-value allow for that (Bonferroni), but its estimate may be too "
            "large."
        ) * bool(self.found)

    def methods(self) -> str:
        return (
            f"After a first selection, interactions were sought in {self.tried} of the selected "
            "and kept variables. A pair became a candidate, allowed only with its main "
            f"effects, if its Wald test passed at {RATE:g} after Bonferroni's correction for that "
            "number, and curves in single variables could not explain it."
        ) + " The selection was then repeated." * bool(self.found)
