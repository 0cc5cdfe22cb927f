"""Decide whether a design needs screening, and record the outcome."""

from itertools import chain

import numpy as np
import pandas as pd

from missel.design.design import Design
from missel.messages import Note
from missel.options.analysis import Options
from missel.screening.limits import is_narrow
from missel.screening.result import Screening


def screen_design(design: Design, options: Options) -> Screening:
    """Screen if the options ask for it, or if the table is too wide for the joint likelihood."""
    automatic = options.screen == "auto" and options.screen_size is None
    names = [column.name for column in design.columns]
    notes: tuple[Note, ...] = ()
    if options.screen == "none" or not names or (automatic and is_narrow(design)):
        screener, kept = "none", np.arange(len(names))
    else:
        from missel.screening.screeners import run_screener  # Loads numba.

        screener = "search" if options.screen == "auto" else options.screen
        columns, notes = run_screener(design, screener, options.screen_size, options.distributions)
        named = {*options.chain, *options.missingness, *chain(*options.missingness.values())}
        columns += [j for j, name in enumerate(names) if name in named]
        kept = np.unique(np.array(columns, dtype=np.int64))
    stages = np.full(len(names), f"screening ({screener})", dtype=object)
    stages[kept] = ""
    table = pd.DataFrame({"column": names, "stage": stages}, dtype="str")
    return Screening(kept, [names[j] for j in kept], screener, table, notes)
