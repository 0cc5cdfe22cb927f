"""Penalties on the size of a coefficient, or on the norm of a term of them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from missel.arrays import Floats


class Penalty(Protocol):
    """A penalty that is concave in `size` and has slope `strength` at zero."""

    def value(self, size: Floats, strength: float | Floats) -> Floats: ...

    def slope(self, size: Floats, strength: float | Floats) -> Floats: ...


@dataclass(frozen=True)
class Lasso:
    """Tibshirani (1996)."""

    def value(self, size: Floats, strength: float | Floats) -> Floats:
        return strength * size

    def slope(self, size: Floats, strength: float | Floats) -> Floats:
        return strength * np.ones_like(size)


@dataclass(frozen=True)
class Scad:
    """Fan and Li (2001)."""

    a: float = 3.7

    def value(self, size: Floats, strength: float | Floats) -> Floats:
        capped = np.minimum(size, self.a * strength)
        return strength * capped - np.maximum(capped - strength, 0.0) ** 2 / (2 * (self.a - 1))

    def slope(self, size: Floats, strength: float | Floats) -> Floats:
        return np.minimum(np.maximum((self.a * strength - size) / (self.a - 1), 0.0), strength)


@dataclass(frozen=True)
class Mcp:
    """Zhang (2010)."""

    a: float = 3.0

    def value(self, size: Floats, strength: float | Floats) -> Floats:
        capped = np.minimum(size, self.a * strength)
        return strength * capped - capped**2 / (2 * self.a)

    def slope(self, size: Floats, strength: float | Floats) -> Floats:
        return np.maximum(strength - size / self.a, 0.0)


# The adaptive lasso is the lasso with each term's strength scaled by `term_loadings`.
PENALTIES: dict[str, Penalty] = {
    "scad": Scad(),
    "mcp": Mcp(),
    "lasso": Lasso(),
    "adaptive-lasso": Lasso(),
}


def term_loadings(penalty: str, widths: Floats, unpenalised_sizes: Floats) -> Floats:
    """What multiplies the common strength for each term, so that wide terms gain no advantage."""
    if penalty == "adaptive-lasso":
        return widths / np.maximum(unpenalised_sizes, 1e-10)
    return np.sqrt(widths)
