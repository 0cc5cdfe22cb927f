"""What the samplers share: a design in a fixed order, and draws of a regression's parameters."""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.folds import canonical_rows
from missel.families.glm import fit_glm


def canonical(design: Design) -> tuple[Design, Ints, Floats]:
    """The design with its rows, columns and levels in an order that depends on their content.

    Also returns each old column's new position, and the matrix from new coefficients to old ones.
    """
    order = np.array(sorted(range(len(design.columns)), key=design.names.__getitem__), np.int64)
    new = design.take_columns(order).take_rows(canonical_rows(design))
    columns, values = list(new.columns), new.values.copy()
    rotation = np.eye(design.starts[-1])
    for j, old in enumerate(new.columns):
        if old.discrete:
            ranked = sorted(range(old.width + 1), key=lambda v: (old.shares[v], old.levels[v]))
            columns[j] = replace(
                old,
                levels=tuple(old.levels[v] for v in ranked),
                shares=tuple(old.shares[v] for v in ranked),
                numbers=(),
            )
            seen = ~np.isnan(values[:, j])
            values[seen, j] = np.argsort(ranked)[values[seen, j].astype(np.int64)]
            span = slice(new.starts[j], new.starts[j + 1])
            rotation[span, span] = (old.coding[ranked].T * columns[j].shares) @ columns[j].coding
    rotation = rotation[np.argsort(design.regressors_of(order))]
    return replace(new, columns=tuple(columns), values=values), np.argsort(order), rotation


def prior_rows(x: Floats) -> float:
    """The ridge of a normal regression on these rows. It is negligible unless they are few, or
    say nothing in some direction, as when they lack a rare level."""
    informative = len(x) >= 2 * x.shape[1] and np.linalg.eigvalsh(x.T @ x)[0] > 0.1
    return 1e-6 if informative else 1.0


def draw_normal_chain(
    rng: np.random.Generator, x: Floats, count: int, rows: float, ridge: Floats
) -> Floats:
    """A posterior draw of the regressions of each of the last `count` columns on those before it.

    Row `k` of the result, times a row of `x`, is regression `k`'s standardised residual. This is
    Bartlett's decomposition of the normal-Wishart posterior. Column 0 of `x` is the intercept.
    The prior is `rows` added rows, each with the regressors' weak `ridge`, which holds a rare
    level.
    """
    n, size = x.shape
    own = np.arange(size - count, size)
    root = np.linalg.cholesky(x.T @ x + rows * (np.diag(np.arange(size) > 0) + ridge))
    factor = rng.standard_normal((count, size)) * (np.arange(size) < own[:, None])
    factor[np.arange(count), own] = np.sqrt(rng.chisquare(np.maximum(n + rows - own, 3)))
    return np.linalg.solve(root.T, factor.T).T


def draw_glm(
    rng: np.random.Generator, x: Floats, y: Floats, family: str, ridge: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """A draw from the normal approximation to a regression's posterior, and the mode."""
    fit = fit_glm(x, y, family, None, ridge, start, tolerance=1e-2)
    noise = np.linalg.solve(np.linalg.cholesky(fit.information).T, rng.standard_normal(start.size))
    return fit.coefficients + noise.reshape(start.shape), fit.coefficients
