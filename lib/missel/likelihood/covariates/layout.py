"""The joint model's regressors, found by what they are and not by counting."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from missel.arrays import Ints
from missel.design.design import Design
from missel.likelihood.covariates.classes import NAME, Classes
from missel.likelihood.covariates.curves import Curve
from missel.tables.column import Column

Role = Literal[
    "design", "class", "curve", "score", "given", "outcome", "missing", "for auxiliary", "auxiliary"
]
"""The design's own regressors, the latent classes', complete columns' curves, a copula's scores,
what the likelihood conditions on, the outcome and the indicators of a missingness model, and the
outcome and the columns of an auxiliary model. They stand in this order."""


@dataclass(frozen=True)
class RegressorLayout:
    """Each regressor's role, and the name of the term or column that it comes from."""

    roles: tuple[Role, ...]
    names: tuple[str, ...]

    @classmethod
    def of(cls, design: Design) -> Self:
        names = np.repeat(np.array(design.names, dtype=object), np.diff(design.starts))
        return cls((), ()).added("design", ["intercept", *names])

    def with_dependence(
        self, columns: Sequence[Column], classes: Classes | None, curves: Sequence[Curve]
    ) -> Self:
        layout = self.added("class", [NAME] * (classes.count - 1) if classes else ())
        return layout.added(
            "curve", (columns[c.column].name for c in curves for _ in range(c.width))
        )

    def added(self, role: Role, names: Iterable[str]) -> Self:
        names = tuple(names)
        return type(self)(self.roles + (role,) * len(names), self.names + names)

    def find(self, role: Role) -> Ints:
        return np.flatnonzero([own == role for own in self.roles])

    def owners(self, regressors: Iterable[int]) -> tuple[str, ...]:
        """The names behind some regressors, each once and without the intercept."""
        return tuple(dict.fromkeys(self.names[k] for k in regressors if k > 0))
