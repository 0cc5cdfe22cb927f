"""The sparsity-restricted maximum likelihood estimate (Xu, 2012, section 2.3)."""

import numpy as np

from missel.solvers.lasso_path import lasso_path
from missel.solvers.sparse import SparseFit, WideModel
from missel.solvers.thresholding import hard_threshold

STARTS = 10


def screen_smle(model: WideModel, size: int) -> list[int]:
    """The support of the most likely fit that hard thresholding reaches from lasso starts."""
    fits = [hard_threshold(model, start, size) for start in lasso_starts(model, size)]
    return list(min(fits, key=lambda fit: fit.value).support)


def lasso_starts(model: WideModel, size: int, count: int = STARTS) -> list[SparseFit]:
    """Lasso fits spread from `size` groups to nearly as many as there are rows."""
    most = min(0.8 * model.terms.shape[1], max(6 * size, 100), 0.8 * len(model.widths))
    fits = [model.fit(())]
    for _, fit in lasso_path(model, ratio=0.75, tolerance=0.05):
        fits.append(fit)
        if len(fit.support) >= most:
            break
    fits = [fit for fit in fits if len(fit.support) >= size] or fits[-1:]
    return [fits[i] for i in np.unique(np.linspace(0, len(fits) - 1, count).round().astype(int))]
