"""A typed column, and its terms in a regression."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from missel.arrays import Floats
from missel.options.analysis import Kind


@dataclass(frozen=True)
class Column:
    """One variable. A continuous cell is stored as `(x - centre) / scale`, a discrete one as the
    position of its level. The first level is the reference, and a binary outcome's second level is
    the event."""

    name: str
    kind: Kind
    centre: float = 0.0
    scale: float = 1.0
    levels: tuple[str, ...] = ()
    shares: tuple[float, ...] = ()
    """Each level's share of the observed cells. All are positive."""
    numbers: tuple[float, ...] = ()
    """The two values of a numeric binary column, whose effect is reported per unit."""
    unestimable: tuple[str, ...] = ()
    """Levels seen only where the outcome is missing. They are treated as missing cells."""
    label: str = ""
    """What the file calls the column, such as a questionnaire's question."""
    unit: str = ""
    listed_in: str = ""
    """The column of several answers, under `choices`, of which this marks one."""
    knots: tuple[float, ...] = ()
    """A spline's knots on the inside scale."""
    limit: float | None = None
    """Under `below_limit`: its least measured value, below which a cell that is too low lies."""

    @classmethod
    def continuous(cls, name: str, centre: float, scale: float) -> Self:
        """Several times quicker than the constructor, for tables of many thousand columns."""
        column = object.__new__(cls)
        fields = {"name": name, "kind": "continuous", "centre": centre, "scale": scale}
        object.__setattr__(column, "__dict__", fields)
        return column

    @classmethod
    def from_record(cls, fields: dict[str, Any]) -> Self:
        """From its fields, as JSON holds them."""
        tuples: dict[str, Any] = {k: tuple(v) for k, v in fields.items() if isinstance(v, list)}
        return cls(**fields | tuples)

    @property
    def discrete(self) -> bool:
        return self.kind != "continuous"

    @property
    def below_limit(self) -> bool:
        return self.limit is not None

    @property
    def width(self) -> int:
        """How many terms the column has in a regression."""
        return len(self.levels) - 1 if self.discrete else 1

    @property
    def terms(self) -> list[str]:
        if not self.discrete or self.numbers:
            return [self.name]
        return [f"{self.name}[{level}]" for level in self.levels[1:]]

    @cached_property
    def coding(self) -> Floats:
        """A discrete column's terms at each level: centred, uncorrelated and of unit variance.

        Any two such codings differ by a rotation, so neither a ridge nor a group penalty depends
        on the order of the levels.
        """
        shares = np.array(self.shares)
        centred = np.eye(len(shares))[:, 1:] - shares[1:]
        factor = np.linalg.cholesky(centred.T @ (shares[:, None] * centred))
        return np.asarray(np.linalg.solve(factor, centred.T).T)

    def encode(self, cells: Floats) -> Floats:
        """The column's terms, one row a cell. A missing cell gets their mean, which is zero."""
        if not self.discrete:
            return np.where(np.isnan(cells), 0.0, cells)[:, None]
        table = np.vstack([self.coding, np.zeros(self.width)])
        return table.take(np.where(np.isnan(cells), -1, cells).astype(np.int64), axis=0)

    @cached_property
    def from_user_terms(self) -> Floats:
        """The matrix `M` for which `[1, inside terms] = [1, user's terms] M`."""
        if not self.discrete:
            return np.array([[1.0, -self.centre / self.scale], [0.0, 1.0 / self.scale]])
        user = np.array(self.numbers)[:, None] if self.numbers else np.eye(self.width + 1)[:, 1:]
        slopes = np.linalg.solve(user[1:] - user[0], self.coding[1:] - self.coding[0])
        constants = self.coding[0] - user[0] @ slopes
        return np.block([[np.ones((1, 1)), constants[None]], [np.zeros((self.width, 1)), slopes]])
