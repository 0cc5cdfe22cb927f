"""The effects of some of a model's groups, with the interactions and curves left out centred.

Each slope is then an average one, and not that at which the other column is zero.
"""

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.units import coefficient_table, effect_contrasts, effects_of, wald_table
from missel.likelihood.fit import JointFit
from missel.likelihood.groups.fit import GroupedFit
from missel.likelihood.information.variance import reference_distribution


def average_effects(
    design: Design, fit: JointFit, held: Ints, shown: Ints
) -> tuple[pd.DataFrame, Floats]:
    """The coefficient table of the groups `shown`, in a fit of the groups `held`, and each row's
    combination of that fit's coefficients, up to a scale."""
    estimates, terms = fit.model.outcome.tabulated, design.layout.terms_of(held)
    places = np.searchsorted(terms, design.layout.terms_of(shown))
    own = np.append(places, np.arange(len(terms), len(estimates)))
    covariance = fit.variance.tabulated[own][:, own]
    table = effects_of(coefficient_table(design, shown, estimates[own], covariance))
    contrasts = np.zeros((len(table), len(terms)))
    contrasts[:, places] = effect_contrasts(design, shown)
    df, factor = contrast_reference(design, fit, contrasts)
    errors = table["std_error"].to_numpy() * np.sqrt(factor)
    return wald_table(table, table["estimate"].to_numpy(), errors, df), contrasts


def contrast_reference(
    design: Design, fit: JointFit, contrasts: Floats
) -> tuple[Floats | None, Floats]:
    """`reference_distribution` for each row's combination of the fit's coefficients."""
    if isinstance(fit, GroupedFit):
        return fit.reference(design, contrasts)
    df, factor = reference_distribution(design, len(fit.model.outcome.tabulated))
    ones = np.ones(len(contrasts))
    return None if df is None else df * ones, factor * ones
