"""The sparsity-restricted maximum likelihood estimate (Xu, 2012, section 2.3)."""

from dataclasses import replace

import numpy as np

from missel.solvers.lasso_path import lasso_path
from missel.solvers.sparse import SparseFit, WideModel
from missel.solvers.stepwise import StepwiseSearch, deviance_slope
from missel.solvers.thresholding import hard_threshold

STARTS = 8


def screen_smle(search: StepwiseSearch, size: int) -> list[int]:
    """Threshold from several lasso starts, and once more around the best small model they hold.

    Among fits this large, the most likely is the one that fits noise best. So the last run starts
    from the sparsest lasso fit, and has a ridge that grows with the noise.
    """
    model, starts = search.model, lasso_starts(search.model, size)
    best = min(map(search.backward, hard_threshold(model, starts, size)), key=search.criterion)
    # Twice the ridge of Hoerl, Kennard and Baldwin (1975): regressors times dispersion over signal.
    signal = max(float(best.coefficients[1:] @ best.coefficients[1:]), 0.1)
    ridge = 2 * size * (2 / deviance_slope(model, best)) / signal
    steadied = replace(model, forced=best.support, ridge=max(ridge, model.ridge))
    return list(hard_threshold(steadied, starts[:1], size)[0].support)


def lasso_starts(model: WideModel, size: int, count: int = STARTS) -> list[SparseFit]:
    """Lasso fits spread from `size` terms to nearly as many as there are rows."""
    most = min(0.8 * model.regressors.shape[1], max(6 * size, 100), 0.8 * len(model.widths))
    fits = [model.fit(())]
    for _, fit in lasso_path(model, ratio=0.75, tolerance=0.1):
        fits.append(fit)
        if len(fit.support) >= most:
            break
    fits = [fit for fit in fits if len(fit.support) >= size] or fits[-1:]
    return [fits[i] for i in np.unique(np.linspace(0, len(fits) - 1, count).round().astype(int))]
