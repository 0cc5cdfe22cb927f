"""The ModelPath: what every method yields and every criterion scores."""

from dataclasses import dataclass, field
from math import lgamma, log, nan

import pandas as pd

from missel.arrays import Floats, Ints
from missel.messages import Note


@dataclass(frozen=True)
class Candidate:
    """One model on a path.

    `support` numbers what the model holds: a regression's terms, a graph's edges or a
    mixture's components. The method decides the layout of `estimates`, on its inside scale.
    """

    support: Ints
    estimates: Floats
    degrees_of_freedom: float
    log_likelihood: float
    strength: float = nan
    """The penalty level that gave the model, or NaN if none did."""
    source: str = "path"
    """How the model was found, in a word or two for the report."""
    converged: bool = True
    scores: dict[str, float] = field(default_factory=dict)
    """Criteria that only the method can compute, by option value. Lower is better.

    An entry overrides the standard formula, and NaN takes the model out of that contest.
    """
    kept: dict[str, Floats] = field(default_factory=dict)
    """What the method found on the way, and would otherwise compute again for the estimates."""


@dataclass(frozen=True)
class ModelPath:
    """Candidate models, with the counts that their criteria need."""

    candidates: tuple[Candidate, ...]
    n: float
    """The sample size in a criterion: for a regression, the observed outcomes."""
    n_choices: int
    """How many items a support was chosen from, before any screening, less the forced ones.
    With a random intercept, twice that."""
    gamma: float
    """The weight of EBIC's extra term."""
    n_forced: int = 0
    """How many items every support holds because the user asked for them."""
    notes: tuple[Note, ...] = ()
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Tables on the method's search, by file stem. They join the result's."""
    is_likelihood: bool = True
    """Otherwise the candidates' `log_likelihood` only ranks them, and is not shown."""

    @property
    def log_likelihoods(self) -> list[float]:
        """As a user sees them."""
        return [one.log_likelihood if self.is_likelihood else nan for one in self.candidates]

    def complexity(self, degrees_of_freedom: float, size: int) -> dict[str, float]:
        """What each likelihood criterion adds to minus twice the log-likelihood."""
        chosen = max(size - self.n_forced, 0)
        total = max(self.n_choices, chosen)
        log_subsets = lgamma(total + 1) - lgamma(chosen + 1) - lgamma(total - chosen + 1)
        bic = degrees_of_freedom * log(self.n)
        return {
            "ebic": bic + 2 * self.gamma * log_subsets,
            "bic": bic,
            "aic": 2 * degrees_of_freedom,
        }


def default_gamma(n: float, n_choices: int, complete: bool = False) -> float:
    """EBIC's weight for a regression: 0.5 for narrow tables, and 1 once p reaches n.

    At 1, a thorough search of thousands of columns admits a false one in about a fifth of complete
    tables, so there it rises to 1.2. With holes, that would lose more true columns than false ones.
    """
    if n_choices < 2:
        return 0.5
    return min(max(1.5 - log(n) / (2 * log(n_choices)), 0.5), 1.2 if complete else 1.0)
