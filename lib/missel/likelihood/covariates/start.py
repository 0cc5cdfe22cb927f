"""First estimates of a joint model, from rows whose holes are filled."""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.likelihood.covariates.structure import ROUNDING_ROWS
from missel.likelihood.estep.filling import Filling
from missel.likelihood.families import FAMILIES
from missel.likelihood.glm import fit_glm, gram
from missel.likelihood.model import SMALLEST_VARIANCE, Block, JointModel, Link
from missel.likelihood.separation import flat_terms


def start_model(design: Design, model: JointModel) -> tuple[JointModel, Floats, dict[int, Ints]]:
    """The estimates, the terms' second moments, and the flat terms of each separated regression.

    A discrete hole gets the commonest level, which unlike the mean cannot hide a separation.
    """
    filling = Filling.of(design, np.arange(len(design.y)))
    missing = np.isnan(filling.cells)
    for j, column in enumerate(design.columns):
        if column.discrete:
            commonest = max(
                range(column.width + 1), key=lambda v: (column.shares[v], column.levels[v])
            )
            filling.cells[missing[:, j], j] = commonest
    chunk = filling.chunk(model)
    moments = gram(chunk.terms, design.weights / len(design.y))
    links, flats = [], {}
    for k, link in enumerate(model.regressions):
        if link.indicator:  # The search starts from cells that are missing completely at random.
            intercept = FAMILIES["binomial"].link(float(missing[:, link.column].mean()))
            links.append(replace(link, coefficients=intercept * (link.predictors[None] == 0)))
            continue
        if missing[:, link.column].all():  # A chain without an outcome has an inert one.
            links.append(link)
            continue
        response = np.where(missing[:, link.column], np.nan, chunk.responses[k])
        link, flats[k] = fit_link(model, link, chunk.terms, response, design.weights, moments)
        links.append(link)
    outcome = links[0]
    if outcome.has_variance:
        # Where few rows are complete, the outcome could fit those exactly and its variance vanish.
        ridge = outcome.dispersion / 4 * (model.block.prior_rows > ROUNDING_ROWS)
        outcome = replace(outcome, added_squares=ridge + SMALLEST_VARIANCE * design.n_observed)
    scatter = np.diag(design.weights @ missing[:, model.block.columns]) / 2
    block = fit_block(model.block, chunk.terms, design.weights, scatter)
    started = replace(model, outcome=outcome, links=tuple(links[1:]), block=block)
    return started, moments, {k: flat for k, flat in flats.items() if len(flat)}


def fit_link(
    model: JointModel, link: Link, terms: Floats, response: Floats, weights: Floats, moments: Floats
) -> tuple[Link, Ints]:
    """Fit one regression to filled rows, with the ridge if it is separated, and say by what."""
    seen = ~np.isnan(response)
    x, y, weights = terms[:, link.predictors], response[seen], weights[seen]
    x = x if seen.all() else x[seen]
    start = link.coefficients if link.family == "multinomial" else None
    flat = link.predictors[:0]
    if not link.ridged:
        fit = fit_glm(x, y, link.family, weights, 0.0, start, 1e-5)
        flat = flat_terms(link, fit.information, moments)
    if link.ridged or len(flat):
        ridge = model.ridge[link.predictors][:, link.predictors]
        link, fit = (
            replace(link, ridged=True),
            fit_glm(x, y, link.family, weights, ridge, start, 1e-5),
        )
    coefficients = np.atleast_2d(fit.coefficients)
    if link.has_variance:
        variance = np.average((y - x @ coefficients[0]) ** 2, weights=weights)
        link = replace(link, log_variance=float(np.log(variance + SMALLEST_VARIANCE)))
    return replace(link, coefficients=coefficients), flat


def fit_block(block: Block, terms: Floats, weights: Floats, scatter: Floats) -> Block:
    """The block's M-step on filled rows, whose holes have the total covariance `scatter`."""
    both, split = np.concatenate([block.predictors, block.responses]), len(block.predictors)
    moments = gram(terms[:, both], weights) + block.prior_rows * np.diag(both > 0)
    moments[split:, split:] += scatter
    coefficients = np.linalg.solve(moments[:split, :split], moments[:split, split:])
    left = moments[split:, split:] - moments[split:, :split] @ coefficients
    covariance = (left + left.T) / (2 * (weights.sum() + block.prior_rows))
    return replace(block, coefficients=coefficients, covariance=covariance)
