"""Which variables a regression had to choose from, and what became of them."""

from dataclasses import dataclass
from functools import lru_cache

from missel.options.analysis import Options
from missel.readers.frames import IN_BLOCKS
from missel.report.prose.naming import naming
from missel.selection.result import Selection
from missel.tables.logarithms import logarithms_in


@dataclass(frozen=True)
class Variables:
    """Every count of variables in a report comes from here. A curve or an
    interaction belongs to its variables, and is never counted."""

    offered: list[str]
    passed: list[str]
    """Those that screening left, which is all if there was none."""
    in_model: list[str]
    kept: list[str]
    """Those that every model holds by request, with the treatment."""
    derived: list[str]
    """The model's curves and interactions."""
    were_selected: bool
    """Whether the data had a say in what the model holds."""
    n_elsewhere: int = 0
    """Offered too, but screened out in the blocks of a large matrix."""

    @property
    def n_offered(self) -> int:
        return len(self.offered) + self.n_elsewhere

    @property
    def were_screened(self) -> bool:
        return len(self.passed) < self.n_offered

    @property
    def model(self) -> str:
        return "selected model" if self.were_selected else "model"


@lru_cache(maxsize=2)
def variables_of(result: Selection) -> Variables:
    options, derived, stages = result.options, naming(result).parents, result.screening
    names = stages["column"].tolist()
    offered = [name for name in names if name not in derived]
    dropped = set(stages["column"][stages["stage"].str.startswith("screening")])
    asked = {*options["keep"], options.get("treatment")}
    free = not result.as_written and options["strength"] != 0 and not asked.issuperset(names)
    free = free or "pairs" in result.details
    in_blocks = any(note.kind == IN_BLOCKS for note in result.notes)
    ranked = result.ranking.index if in_blocks and result.ranking is not None else None
    return Variables(
        offered=offered,
        passed=[name for name in offered if name not in dropped],
        in_model=[name for name in result.selected if name not in derived],
        kept=[name for name in result.selected if name in asked and name not in derived],
        derived=[name for name in result.selected if name in derived],
        were_selected=bool(free or dropped),
        n_elsewhere=0 if ranked is None else int((~ranked.isin(names)).sum()),
    )


def columns_used(result: Selection) -> set[str]:
    """The data set's columns whose missing values bear on the analysis."""
    options = Options.parse({k: v for k, v in result.options.items() if k in Options.model_fields})
    names = {result.outcome, *variables_of(result).offered, *options.auxiliary}
    names |= {*options.roles.values(), *filter(None, [options.visits])}
    return names | {rule.sources[0] for rule in logarithms_in(names).values()}
