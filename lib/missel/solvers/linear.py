"""Small pieces of linear algebra."""

from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from missel.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_CELLS = 2**22
"""A larger matrix is taken in parts, which bounds the temporary copy."""
WIDE, RARE = 200, 0.25
"""Zeros are worth skipping among so many columns, in those with a smaller share of other values."""


def gram(x: Floats, weights: Floats) -> Floats:
    """`x' diag(weights) x`, for weights that are not negative."""
    if len(x) > 1 and x.size > MOST_CELLS:
        half = len(x) // 2
        return gram(x[:half], weights[:half]) + gram(x[half:], weights[half:])
    scaled = x * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


def as_run(places: Ints) -> Ints | slice:
    """A slice if they follow each other, by which NumPy indexes many times as fast."""
    run = len(places) > 8 and (places[1:] - places[:-1] == 1).all()
    return slice(places[0], places[-1] + 1) if run else places


@cache
def upper_triangle(size: int, offset: int = 0) -> tuple[Ints, Ints]:
    """The rows and columns of its entries, which NumPy is slow to list."""
    rows, columns = np.triu_indices(size, offset)
    return rows, columns


def grams(x: Floats, weights: Floats) -> Floats:
    """`gram` for each row of `weights`. Many rows share the products of the columns."""
    if 2 * len(weights) < x.shape[1]:
        return np.array([gram(x, own) for own in weights])
    return signed_grams(x, weights)


def signed_grams(x: Floats, weights: Floats) -> Floats:
    """`grams` for weights of either sign."""
    size = x.shape[1]
    if 4 * len(weights) < size:
        return np.array([(x.T * own) @ x for own in weights])
    (a, b), step = upper_triangle(size), max(2**17 // size**2, 64)
    sums = np.zeros((len(weights), len(a)))
    for start in range(0, len(x), step):
        columns = np.ascontiguousarray(x[start : start + step].T)
        sums += weights[:, start : start + step] @ (columns[a] * columns[b]).T
    result = np.empty((len(weights), size, size))
    result[:, a, b] = result[:, b, a] = sums
    return result


def cross_products(x: Floats) -> Floats:
    """`x' x`. Columns that are mostly zero are multiplied only in the rows that fill any."""
    if x.shape[1] < WIDE:
        return x.T @ x
    filled = x != 0
    rare = filled.sum(axis=0) < RARE * len(x)
    unusual = filled[:, rare].any(axis=1)
    if (1 - unusual.mean()) * rare.mean() < RARE:
        return x.T @ x
    whole, common = x[unusual], np.flatnonzero(~rare)
    products, rest = whole.T @ whole, x[~unusual].take(common, axis=1)
    products[common[:, None], common] += rest.T @ rest
    return products


def profiled(information: Floats, size: int) -> Floats:
    """The information on the first `size` parameters when the others are estimated too."""
    if len(information) == size:
        return information
    across, rest = information[size:, :size], information[size:, size:]
    return information[:size, :size] - across.T @ np.linalg.lstsq(rest, across)[0]


def make_definite(information: Floats) -> tuple[Floats, float]:
    """The matrix with a power of ten added to its diagonal if it needs one, and that number."""
    raised, diagonal = information.copy(), information.diagonal()
    for added in (0.0, *10.0 ** np.arange(-4, 12)):
        # The margin keeps a matrix that is singular but for rounding from passing.
        np.fill_diagonal(raised, (diagonal + added) * (1 - 1e-9))
        try:
            np.linalg.cholesky(raised)
            break
        except np.linalg.LinAlgError:
            continue
    np.fill_diagonal(raised, diagonal + added)
    return raised, added


def residuals_of(values: Floats, x: Floats, weights: Floats) -> Floats:
    """What a weighted regression on `x` leaves of each column."""
    root = np.sqrt(weights)[:, None]
    return np.asarray(values - x @ np.linalg.lstsq(x * root, values * root, rcond=1e-8)[0])


def adding(owners: Ints, count: int) -> "csr_array":
    """The matrix that adds up the entries of each owner."""
    from scipy.sparse import csr_array

    size = len(owners)
    return csr_array((np.ones(size), (owners, np.arange(size))), shape=(count, size))
