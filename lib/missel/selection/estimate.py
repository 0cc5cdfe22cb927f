"""What a regression method reports for the candidate that was chosen."""

from dataclasses import dataclass, field

import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.likelihood.fit import JointFit
from missel.messages import Note


@dataclass(frozen=True)
class Refit:
    """The maximum-likelihood fit of the model that holds these groups of a design."""

    design: Design
    fit: JointFit
    groups: Ints


@dataclass(frozen=True)
class Estimate:
    """The final estimates of one model."""

    coefficients: pd.DataFrame
    """In the user's units, as `design.units.wald_table` lays them out."""
    inside: Floats | None
    """All coefficients of the design on the inside scale, or None if they cannot predict."""
    converged: bool = True
    notes: tuple[Note, ...] = ()
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Tables peculiar to the method, by file stem. They are stored and shown in the report."""
    log_likelihood: float | None = None
    """If it is known more exactly than the candidate's."""
    own: Floats | None = None
    """The family's own parameters, if they are not those of the model with every column."""
    refit: Refit | None = None
    """If the estimates are those of maximum likelihood."""
