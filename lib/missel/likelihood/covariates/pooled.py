"""A copula's margins, once the posterior of the missing cells is known."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from missel.design.design import Design
from missel.likelihood.covariates.flexible import bounded_sources
from missel.likelihood.covariates.margins import Margin
from missel.likelihood.estep.exact import Chunk, posterior
from missel.likelihood.model import JointModel


def with_pooled_margins(design: Design, chunks: Sequence[Chunk], model: JointModel) -> JointModel:
    """Estimate the margins again, from the observed cells and the posterior of the missing ones.

    Where holes depend on the outcome, the observed cells alone have the wrong tails.
    """
    if model.copula is None:
        return model
    weights = np.concatenate([posterior(chunk, model).weights for chunk in chunks])
    levels, margins = np.arange(len(design.y)) + 0.5, dict(model.margins)
    bounded = bounded_sources(design)
    for j, old in model.margins.items():
        if old.estimated and j not in design.censored and np.isnan(design.values[:, j]).any():
            cells = np.concatenate([chunk.regressors[:, design.starts[j]] for chunk in chunks])
            order = np.argsort(cells, kind="stable")
            places = weights[order].cumsum().searchsorted(levels).clip(max=len(cells) - 1)
            cells = cells[order[places]]
            cells[0], cells[-1] = min(cells[0], old.lowest), max(cells[-1], old.highest)
            new = Margin.estimate(cells, None, design.floor(j), j in bounded)
            margins[j] = replace(new, lowest=old.lowest, highest=old.highest)
    return replace(model, copula=replace(model.copula, margins=margins))
