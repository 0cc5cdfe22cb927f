"""What a regression method reports for the candidate that was chosen."""

from dataclasses import dataclass, field

import pandas as pd

from missel.arrays import Floats
from missel.estimates import Estimates
from missel.likelihood.fit import JointFit
from missel.messages import Note


@dataclass(frozen=True)
class FinalFit:
    estimates: Estimates
    inside: Floats | None
    """All coefficients of the design on the inside scale, or None if they cannot predict."""
    converged: bool = True
    notes: tuple[Note, ...] = ()
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Tables peculiar to the method, by file stem. They are stored and shown in the report."""
    own: Floats | None = None
    """The family's own parameters, if they are not those of the model with every column."""
    refit: JointFit | None = None
    """If the estimates are those of a fit of the joint model."""
