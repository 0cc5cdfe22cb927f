"""First estimates with random effects: the rows' fit without groups."""

from dataclasses import replace

import numpy as np

from missel.design.design import Design
from missel.design.random_effects import INTERCEPT
from missel.likelihood.covariates.flexible import Copula
from missel.likelihood.covariates.known_terms import checked_copula, followed_terms
from missel.likelihood.covariates.reduction import reduced
from missel.likelihood.covariates.start import start_model
from missel.likelihood.covariates.structure import chain_order, zero_model
from missel.likelihood.driver import find_maximum
from missel.likelihood.em import SAMPLED
from missel.likelihood.groups.covariance import Covariance
from missel.likelihood.groups.levels import Level, shared_products, split_levels
from missel.likelihood.groups.model import GroupedModel
from missel.likelihood.groups.objective import Groups
from missel.likelihood.groups.rowwise import RowWise
from missel.likelihood.model import JointModel
from missel.likelihood.separation import bulk_moments

FIRST_DEVIATION = 0.7
"""On the scale of the linear predictor, which for least squares is that of the residuals."""


def start_groups(design: Design, distributions: str) -> tuple[Groups, GroupedModel]:
    """The group-level columns with holes have no effect yet."""
    assert design.grouping is not None
    levels = below, above = split_levels(design, distributions)
    drawn = not all(design.discrete[own].all() for own in shared_products(design).values())
    rows, top = _start_level(below, distributions), _start_level(above, distributions, drawn)
    top = replace(top, outcome=replace(top.outcome, own=np.zeros(1), added_squares=0.0))
    plain, slopes = zero_model(design, ()), np.zeros((1, design.starts[-1]))
    slopes[0, below.regressors] = rows.slopes[below.places]
    outcome = replace(
        plain.outcome,
        coefficients=slopes,
        own=rows.outcome.own - np.log(2) * rows.outcome.has_variance,
        added_squares=rows.outcome.added_squares,
    ).separated(below.regressors[below.places.searchsorted(rows.outcome.separated_by)])
    plain = replace(plain, outcome=outcome, moments=bulk_moments(design, design.matrix()))
    deviation = FIRST_DEVIATION * float(np.sqrt(rows.outcome.dispersion))
    proposals = (RowWise(one.design, (), own) for one, own in zip(levels, (rows, top), strict=True))
    covariance = Covariance.first(design.grouping.structure, deviation, outcome.dispersion)
    groups = Groups(design, levels, tuple(proposals), restricted=covariance.with_errors)
    return groups, GroupedModel.of(plain, covariance, (rows, top))


def fit_covariates(design: Design, distributions: str, seed: int) -> tuple[Groups, JointModel]:
    """Under an outcome with no predictor and one random intercept, which few groups can bear."""
    assert design.grouping is not None
    groups, start = start_groups(design, distributions)
    grouping = replace(design.grouping, structure=INTERCEPT, cells=None, outer=None)
    deviation = float(start.covariance.root[0, 0])
    start = replace(start, covariance=Covariance.first(INTERCEPT, deviation, 0.0))
    groups = replace(groups, design=replace(design, grouping=grouping), restricted=False)
    found = find_maximum(groups, start.restricted(np.zeros(1, np.int64)), seed, SAMPLED)
    assert isinstance(found.objective, Groups)
    return replace(found.objective, design=design), found.model


def _start_level(level: Level, distributions: str, drawn: bool = False) -> JointModel:
    """A derived term of a column with holes is integrated over draws, as under a copula. All holes
    are `drawn` if such a term is at neither level."""
    design = level.design
    copula, holed = checked_copula(design, distributions), np.isnan(design.values).sum(axis=0) > 0
    parents = [j for term in design.derived for j in term.parents if not design.columns[j].discrete]
    if copula is None and holed[parents].any():
        copula = Copula({}, int(design.starts[-1]))
    if drawn:
        copula = replace(copula or Copula({}, int(design.starts[-1])), draws_all=True)
    terms = followed_terms(design).tolist()
    model = zero_model(design, chain_order(design, ()), copula, terms=terms)
    return start_model(design, reduced(design, model.restricted(np.union1d([0], level.places))))
