"""What each criterion charges for a model, where a term's price is not the usual one."""

from dataclasses import dataclass, field, replace
from math import log
from typing import Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.path import ModelPath


@dataclass(frozen=True)
class Prices:
    counts: ModelPath
    surcharges: dict[str, Floats] = field(default_factory=dict)
    """By criterion and term, with a last zero: what is added to its usual price."""

    @classmethod
    def of(cls, design: Design, counts: ModelPath, effects: Floats | None) -> Self:
        """Design effects multiply the terms' prices, and their median EBIC's extra weight."""
        if not design.n_terms or (effects is None and not design.has_random_intercept):
            return cls(counts)
        widths, usual = np.diff(design.layout.starts), log(counts.n)
        sizes = np.full(design.n_terms, float(design.n_observed))
        prices = {"aic": 2.0, "bic": usual, "ebic": usual}
        own = {name: np.full(design.n_terms, price) for name, price in prices.items()}
        if design.grouping is not None and design.has_random_intercept:
            # What is constant within groups counts them (Delattre, Lavielle and Poursat, 2014).
            # Among few, a likelihood ratio runs above its chi-square by about Bartlett's factor.
            grouping = design.grouping.take(design.has_outcome)
            levels = [(grouping.count, design.group_level)]
            if grouping.structure.outer == "random":
                levels.append((grouping.units.count, design.constant_within(design.grouping.units)))
            for count, between in levels:
                sizes[between], own["bic"][between] = count, log(count)
                own["ebic"][between] = log(count) * count / max(count - 3, 1)
        surcharges, for_choice = {}, 2 * counts.gamma * log(max(counts.n_choices, 1))
        for name, price in own.items():
            factors = np.ones(len(widths)) if effects is None else effects
            if design.distribution.estimates_dispersion:
                factors = _saturated(
                    factors, (widths * price + for_choice * (name == "ebic")) / sizes
                )
            surcharges[name] = np.append(widths * (factors * price - prices[name]), 0.0)
        return cls(replace(counts, gamma=counts.gamma * float(np.median(factors))), surcharges)

    def surcharge(self, criterion: str, support: Ints | tuple[int, ...]) -> float:
        own = self.surcharges.get(criterion)
        return 0.0 if own is None else float(own[list(support)].sum())


def _saturated(effects: Floats, prices: Floats) -> Floats:
    """What multiplies these prices for each row, if a dispersion is estimated with the slopes.

    A term that is left out then swells the dispersion, so its likelihood ratio is only
    `n log(1 + W / n)` for a Wald statistic `W`. A design effect divides `W`, and not that ratio.
    """
    return np.log1p(effects * np.expm1(prices)) / prices
