"""Decide whether a design needs screening, and record the outcome."""

from itertools import chain

import numpy as np
import pandas as pd

from missel.design.design import Design
from missel.messages import Note
from missel.options.analysis import Options
from missel.screening.limits import has_room_between, is_narrow
from missel.screening.result import Screening


def _passes_whole(design: Design) -> bool:
    return is_narrow(design) and has_room_between(design)


def screen_design(design: Design, options: Options) -> Screening:
    """Screen if the options ask for it, or if the table is too wide for the joint likelihood."""
    automatic = options.screen == "auto" and options.screen_size is None
    names = [column.name for column in design.columns]
    notes: tuple[Note, ...] = ()
    if options.screen == "none" or not names or (automatic and _passes_whole(design)):
        screener, kept = "none", np.arange(len(names))
    else:
        from missel.screening.grouped import screen_levels  # These load numba.
        from missel.screening.screeners import run_screener

        screener = "search" if options.screen == "auto" else options.screen
        run = screen_levels if design.has_random_intercept else run_screener
        columns, notes = run(design, screener, options.screen_size, options.distributions)
        named = {*options.chain, *options.missingness, *chain(*options.missingness.values())}
        columns += [j for j, name in enumerate(names) if name in named] if named else []
        kept = np.unique(np.array(columns, dtype=np.int64))
    passed = np.bincount(kept, minlength=len(names))
    stages = pd.Series([f"screening ({screener})", ""]).array.take(passed)
    table = pd.DataFrame({"column": names, "stage": stages}, dtype="str")
    return Screening(kept, [names[j] for j in kept], screener, table, notes)
