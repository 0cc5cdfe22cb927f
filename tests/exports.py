"""A clean table to set traps in, and what an analysis then says of it."""

import re

import numpy as np
import pandas as pd
import yaml

from missel.design.prepare import build_design
from missel.messages import warnings_of
from missel.options.analysis import Options


def patients(n=240, seed=0):
    rng = np.random.default_rng(seed)
    age = rng.integers(25, 85, n).astype(float)
    sbp = (90 + 0.6 * age + rng.normal(0, 8, n)).round()
    return pd.DataFrame({"age": age, "bmi": rng.normal(27, 4, n).round(1), "sbp": sbp})


def design_of(frame, outcome="sbp", **options):
    return build_design(frame, Options.parse({"outcome": outcome} | options))


def warned(frame, outcome="sbp", **options):
    return warnings_of(design_of(frame, outcome, **options).notes)


def pasted(warning):
    """The first line of a config that a warning offers, as keyword arguments."""
    return yaml.safe_load(re.search(r"`(\w+: [^`]*)`", warning)[1])


def shuffled(counts, seed=0):
    """A column with these counts of its values."""
    cells = pd.Series([value for value, count in counts.items() for _ in range(count)])
    return cells.sample(frac=1, random_state=seed).to_numpy()
