"""The design that a task works on: the whole one, or what screening leaves of a regression."""

from dataclasses import dataclass, field

import pandas as pd

from missel.design.collinear import set_aside_collinear
from missel.design.design import Design
from missel.design.pairs import with_found_pairs
from missel.design.scarcity import set_aside_barely_measured, set_aside_sparse
from missel.options.analysis import Options
from missel.ranking.pending import Pending
from missel.ranking.result import Ranking
from missel.screening import Screening, screen_design
from missel.selection.methods import WITHOUT_MLE, check_needs
from missel.tables.names import Matches


@dataclass(frozen=True)
class Screened:
    """The columns that go on to be fitted."""

    design: Design
    screening: Screening | None
    n_complete: int
    """Rows with no hole in any column, screened out or not."""
    matches: Matches = field(default_factory=dict)
    confounders: tuple[str, ...] = ()
    """The terms that every model holds because they predict the treatment."""
    ranking: Ranking | Pending | None = None
    """Of every candidate before screening. A fold or a resample has none."""
    pairs: pd.DataFrame | None = None
    """Under `interactions: all`: each `pair`, its `first` and `second` column, and its `result`."""

    @property
    def dropped(self) -> bool:
        """Whether the outcome had a say in which columns are left."""
        return self.screening is not None and len(self.screening.kept) < len(self.screening.table)

    def restored(self, whole: Design) -> Design:
        """The design before screening, with the confounders and the pairs that were found."""
        return with_found_pairs(whole.keeping(self.confounders), self.design)


def narrow(design: Design, options: Options) -> Screened:
    n_complete = design.count_rows(design.complete)
    if options.task != "regression":
        return Screened(design, None, n_complete)
    check_needs(design, options.method)
    automatic = options.screen == "auto" and options.screen_size is None
    if not options.select or (options.method in WITHOUT_MLE and automatic):
        options = options.model_copy(update={"screen": "none"})
    design = set_aside_barely_measured(design)
    screening = screen_design(design, options)
    if len(screening.kept) < len(design.columns):
        design = set_aside_collinear(design.take_columns(screening.kept))
    if options.method not in WITHOUT_MLE:
        design = set_aside_sparse(design)
    return Screened(design.noting(*screening.notes), screening, n_complete)
