"""The forms in which complete columns predict the incomplete ones, as least squares shows them.

A product or a spline that an incomplete column follows must be in that column's model. Otherwise
the holes are filled without it, and the outcome's term takes over part of the column's effect.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.folds import trial_rows
from missel.likelihood.covariates.flexible import Copula, choose_copula, scores_within
from missel.likelihood.covariates.margins import normal_scores
from missel.solvers.linear import gram

STRAY_HOLES = 0.02
FOLLOWED = 0.02
"""The p-value below which a column follows a term."""


def p_value_of_added(moments: Floats, n: int, y: Ints, x: Ints, added: Ints) -> float:
    """From the cross-products of so many rows: that of the F test along the responses' most telling
    axis, times their number. It is 1 if the rows cannot tell the added regressors apart."""
    both, size, spare = np.append(added, y), len(added), n - len(x) - len(added)
    inverse = np.linalg.pinv(moments[np.ix_(x, x)], 1e-10, hermitian=True)
    left = (
        moments[np.ix_(both, both)] - moments[np.ix_(both, x)] @ inverse @ moments[np.ix_(x, both)]
    )
    if not size or spare < len(x) + size or np.linalg.eigvalsh(left[:size, :size])[0] < 1e-6 * n:
        return 1.0
    explained = left[size:, :size] @ np.linalg.solve(left[:size, :size], left[:size, size:])
    gains, axes = np.linalg.eigh(explained)
    rest = max(axes[:, -1] @ left[size:, size:] @ axes[:, -1] - gains[-1], 1e-12 * n)
    return float(fdtrc(size, spare, max(gains[-1], 0.0) / size / (rest / spare))) * len(y)


def followed_terms(design: Design, curved: Collection[int] = ()) -> Ints:
    """The regressors of the derived terms of complete columns that some incomplete one follows. A
    `curved` column has a spline among the predictors already."""
    shares, found = np.isnan(design.values).mean(axis=0), set[int]()
    terms = {
        g: {*own}
        for g, own in design.parents.items()
        if not shares[list(own)].any() and (len(own) > 1 or own[0] not in curved)
    }
    targets = np.flatnonzero((shares >= STRAY_HOLES) & design.modelled).tolist() * bool(terms)
    matrix = design.matrix() if targets else np.zeros((0, 0))
    for j in targets:
        seen = ~np.isnan(design.values[:, j])
        moments = gram(matrix, 1.0 * seen)
        for g, parents in terms.items():
            lower = [k for k, own in terms.items() if own < parents and len(own) > 1]
            x = design.regressors_of(np.array([*np.flatnonzero(shares == 0), *lower], np.int64))
            y, added = (design.regressors_of(np.array([k]))[1:] for k in (j, g))
            if p_value_of_added(moments, int(seen.sum()), y, x, added) < FOLLOWED:
                found |= {g, *lower}
    return design.regressors_of(np.array(sorted(found), np.int64))[1:]


def checked_copula(design: Design, distributions: str) -> Copula | None:
    """For a fit that compares no whole models. Under `auto` the complete columns lose their scores
    if the values predict the incomplete ones better. A column's square has its very scores."""
    if (copula := choose_copula(design, distributions)) is None or distributions != "auto":
        return copula
    holed = np.isnan(design.values).sum(axis=0) > 0
    kept = {j: margin for j, margin in copula.margins.items() if holed[j] or not margin.estimated}
    scored = Copula({j: margin for j, margin in copula.margins.items() if j not in kept}, 0)
    if not scored.margins:
        return copula
    design = design if (rows := trial_rows(design)) is None else design.take_rows(rows)
    plain = design.matrix()
    other, gain = plain.copy(), 0.0
    other[:, design.starts[list(scored.margins)]] = scores_within(
        scored.intervals(design, np.arange(len(plain)))
    )
    given = design.regressors_of(np.flatnonzero(~holed))
    for j in np.flatnonzero(holed & ~design.discrete & design.modelled).tolist():
        if (seen := ~np.isnan(cells := design.values[:, j])).sum() < 2 * len(given):
            continue
        y = normal_scores(cells[seen]) if j in kept else cells[seen]
        fits = (
            x @ np.linalg.lstsq(x, y)[0] for x in (plain[seen][:, given], other[seen][:, given])
        )
        before, after = (np.square(y - own).sum() + 1e-9 for own in fits)
        gain += seen.sum() * np.log(before / after)
    if gain > -np.log(len(plain)):
        return copula
    return replace(copula, margins=kept) if kept or design.has_bends else None
