"""A Gaussian vector's missing cells given the rest, from the precision matrix.

Only the block of a row's missing cells is inverted, once for neighbouring rows with one pattern.
"""

from dataclasses import dataclass
from functools import cached_property
from math import log
from typing import Self

import numpy as np
from numpy.typing import NDArray

from missel.arrays import Bools, Floats, Ints
from missel.solvers.compiled import kernel

Places = NDArray[np.uint32]

LANES = 64
"""So many rows with equally many holes are inverted side by side, which vectorises."""


@dataclass(frozen=True)
class Holes:
    """Row `i` lacks the cells `cells[starts[i]:starts[i + 1]]` of `width`.

    Their conditional covariance is packed, row by row, from `square_starts[i]`. Methods that take
    `first` serve several vectors a row: those numbered `first[i]:first[i + 1]` have its pattern.
    The values in their holes are packed, vector by vector.
    """

    cells: Places
    starts: Ints
    square_starts: Ints
    width: int

    @classmethod
    def of(cls, missing: Bools) -> Self:
        counts = np.concatenate([[0], missing.sum(axis=1)]).astype(np.int64)
        cells = np.nonzero(missing)[1].astype(np.uint32)
        return cls(cells, counts.cumsum(), (counts**2).cumsum(), missing.shape[1])

    @property
    def layout(self) -> tuple[Places, Ints, Ints]:
        return self.cells, self.starts, self.square_starts

    @cached_property
    def _unsigned(self) -> tuple[Places, Places, Places]:
        """The layout for kernels, which then need not allow for negative indices."""
        cells, starts, square_starts = (np.asarray(part, np.uint32) for part in self.layout)
        return cells, starts, square_starts

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def _keys(self) -> Ints:
        """Each hole's place in the flattened `mask`."""
        return np.arange(len(self.sizes)).repeat(self.sizes) * self.width + self.cells

    def _packed_size(self, first: Ints) -> int:
        return int((first[1:] - first[:-1]) @ self.sizes)

    @property
    def mask(self) -> Bools:
        mask = np.zeros((len(self.starts) - 1, self.width), dtype=bool)
        mask[np.arange(len(mask)).repeat(self.sizes), self.cells] = True
        return mask

    def invert(self, precision: Floats) -> tuple[Floats, Floats]:
        """The packed conditional covariances, and the log determinant of each."""
        covariances = np.empty(self.square_starts[-1])
        log_determinants = np.zeros(len(self.starts) - 1)
        if len(covariances):
            _invert(*self._unsigned, precision, covariances, log_determinants)
        return covariances, log_determinants

    def fill(
        self, precision: Floats, covariances: Floats, residuals: Floats, first: Ints
    ) -> tuple[Floats, Floats]:
        """Move the holes of `residuals` to their conditional means. Return the packed moves, and
        each vector's squared Mahalanobis length."""
        moves, squares = np.empty(self._packed_size(first)), np.empty(len(residuals))
        _fill(*self._unsigned, covariances, first, residuals @ precision, residuals, moves, squares)
        return moves, squares

    def condition(self, precision: Floats, residuals: Floats, first: Ints) -> tuple[Floats, Floats]:
        """`invert` and `fill`, whatever the holes of `residuals` held."""
        covariances, log_determinants = self.invert(precision)
        self.write(first, np.zeros(self._packed_size(first)), residuals)
        self.fill(precision, covariances, residuals, first)
        return covariances, log_determinants

    def write(
        self, first: Ints, packed: Floats, matrix: Floats, places: Ints | None = None
    ) -> None:
        """Put packed values in the holes of a matrix, whose columns `places` are the cells."""
        if len(packed):
            cells = self.cells if places is None else places.astype(np.uint32)[self.cells]
            _write(cells, self.starts, first, packed, matrix)

    def law(
        self, covariances: Floats, first: Ints, means: Floats, slopes: Floats
    ) -> tuple[Floats, Floats]:
        """By vector: the mean and variance of its holes' product with `slopes`."""
        law = np.zeros((2, first[-1]))
        if len(covariances):
            _law(*self._unsigned, covariances, first, means, slopes, law)
        return law[0], law[1]

    def tilted(
        self,
        covariances: Floats,
        first: Ints,
        means: Floats,
        residuals: Floats,
        slopes: Floats,
        g: Floats,
        weights: Floats,
    ) -> tuple[Floats, Floats, Floats]:
        """Weighted statistics once an outcome has seen the holes' product with `slopes`: the
        residuals' means times the weights' roots, the total covariance, and the slopes' score."""
        scaled, scatter = np.empty(residuals.shape), np.zeros((self.width, self.width))
        score = np.zeros(self.width)
        _tilt(*self._unsigned, covariances, first, means, residuals, slopes, g, weights, scaled,
              scatter, score)  # fmt: skip
        return scaled, scatter, score

    def times(self, covariances: Floats, vector: Floats) -> Floats:
        """Each row's conditional covariance times one vector."""
        result = np.zeros((len(self.starts) - 1, self.width))
        if len(covariances):
            _times(*self.layout, covariances, vector, result)
        return result

    def total(self, covariances: Floats, weights: Floats) -> Floats:
        """The weighted sum of the rows' conditional covariances."""
        result = np.zeros((self.width, self.width))
        if len(covariances):
            _total(*self.layout, covariances, weights, result)
        return result

    def counts(self, weights: Floats) -> Floats:
        """The weighted number of holes in each column."""
        return np.bincount(self.cells, weights.repeat(self.sizes), self.width).astype(float)

    def variances(self, covariances: Floats) -> Floats:
        """Each row's conditional variances, with zeros for its observed cells."""
        rows, result = (
            np.arange(len(self.sizes)).repeat(self.sizes),
            np.zeros((len(self.sizes), self.width)),
        )
        own = np.arange(len(rows)) - self.starts[rows]
        result[rows, self.cells] = covariances[
            self.square_starts[rows] + own * (self.sizes[rows] + 1)
        ]
        return result

    def entries(self) -> tuple[Ints, Ints, Ints]:
        """The row and the two cells of each entry of the packed covariances."""
        counts = self.sizes
        rows = np.arange(len(counts)).repeat(counts**2)
        a, b = np.divmod(np.arange(len(rows)) - self.square_starts[rows], counts[rows])
        cells = self.cells.astype(np.int64)
        return rows, cells[self.starts[rows] + a], cells[self.starts[rows] + b]

    def upper_triangles(self, covariances: Floats) -> Floats:
        """Each row's conditional covariance as a packed upper triangle over all cells."""
        rows, j, k = self.entries()
        result = np.zeros((len(self.starts) - 1, self.width * (self.width + 1) // 2))
        result[rows[j <= k], (j * self.width - j * (j + 1) // 2 + k)[j <= k]] = covariances[j <= k]
        return result

    def blocks(self, covariances: Floats, rows: Ints, cells: Ints) -> Floats:
        """For each of these rows, the conditional covariance of its own `cells` among the holes."""
        own = self._keys.searchsorted(rows[:, None] * self.width + cells) - self.starts[rows, None]
        places = own[:, :, None] * self.sizes[rows, None, None] + own[:, None]
        return covariances[self.square_starts[rows, None, None] + places]

    def of_row(self, covariances: Floats, row: int) -> Floats:
        """One row's conditional covariance, with zeros for its observed cells."""
        cells = self.cells[self.starts[row] : self.starts[row + 1]]
        packed = covariances[self.square_starts[row] : self.square_starts[row + 1]]
        result = np.zeros((self.width, self.width))
        result[cells[:, None], cells] = packed.reshape(len(cells), len(cells))
        return result


@kernel
def _invert(
    cells: Places,
    starts: Places,
    square_starts: Places,
    precision: Floats,
    covariances: Floats,
    log_determinants: Floats,
) -> None:
    n, most = len(starts) - 1, 0
    repeated = np.zeros(n, np.bool_)
    waiting, counts = (
        np.empty((len(precision) + 1, LANES), np.int64),
        np.zeros(len(precision) + 1, np.int64),
    )
    for i in range(n):
        own, m = np.int64(starts[i]), int(np.int64(starts[i + 1] - starts[i]))
        same = i > 0 and own - starts[i - 1] == m
        for a in range(m if same else 0):
            if cells[own + a] != cells[own - m + a]:
                same = False
                break
        repeated[i], most = same, max(most, m)
    work = np.empty((most * (most + 1) // 2 + 2 * most, LANES))
    places = np.empty((most, LANES), np.uint32)
    for step in range(n + most):
        m = step - n + 1  # After the last row come the batches that are not full.
        if step < n:
            m = int(np.int64(starts[step + 1] - starts[step]))
            if repeated[step] or m == 0:
                continue
            waiting[m, counts[m]] = step
            counts[m] += 1
            if counts[m] < LANES:
                continue
        rows = waiting[m, : counts[m]]
        counts[m] = 0
        size, lanes = np.uint64(m), len(rows)
        for r in range(size):
            for lane in range(lanes):
                places[r, lane] = cells[starts[rows[lane]] + r]
        for a in range(m):
            for b in range(a + 1):
                at = np.uint64(a * (a + 1) // 2 + b)
                for lane in range(lanes):
                    work[at, lane] = precision[places[a, lane], places[b, lane]]
        _sweep(work, m, rows, log_determinants)
        for lane in range(lanes):
            corner, at = square_starts[rows[lane]], np.uint64(0)
            for r in range(size):
                for c in range(r + np.uint64(1)):
                    value, at = -work[at, lane], at + np.uint64(1)
                    covariances[corner + r * size + c] = covariances[corner + c * size + r] = value
    for i in range(n):
        if repeated[i]:
            log_determinants[i], back = (
                log_determinants[i - 1],
                square_starts[i] - square_starts[i - 1],
            )
            for entry in range(square_starts[i], square_starts[i + 1]):
                covariances[entry] = covariances[entry - back]


@kernel
def _sweep(work: Floats, m: int, rows: Ints, log_determinants: Floats) -> None:
    """Turn packed lower triangles, a column each, into minus their inverses (Goodnight, 1979)."""
    lanes, size = len(rows), m * (m + 1) // 2
    if lanes == 0:
        return
    pivots, products = np.empty(lanes), np.ones(lanes)
    for k in range(m):
        diagonal = work[k * (k + 3) // 2]
        for lane in range(lanes):
            pivots[lane] = 1 / diagonal[lane]
            products[lane] *= pivots[lane]
            diagonal[lane] = -pivots[lane]
        if k % 12 == 11 or k == m - 1:  # Before a product can overflow.
            for lane in range(lanes):
                log_determinants[rows[lane]] += log(products[lane])
                products[lane] = 1.0
        for a in range(m):
            if a != k:
                at = max(a, k) * (max(a, k) + 1) // 2 + min(a, k)
                for lane in range(lanes):
                    work[size + a, lane] = work[at, lane]
                    work[at, lane] = work[size + m + a, lane] = work[at, lane] * pivots[lane]
        for a in range(m):
            for b in range(a + 1):
                if a != k and b != k:
                    at = a * (a + 1) // 2 + b
                    for lane in range(lanes):
                        work[at, lane] -= work[size + a, lane] * work[size + m + b, lane]


@kernel
def _fill(
    cells: Places,
    starts: Places,
    square_starts: Places,
    covariances: Floats,
    first: Ints,
    gradients: Floats,
    residuals: Floats,
    moves: Floats,
    squares: Floats,
) -> None:
    place, work = np.uint64(0), np.empty(residuals.shape[1])
    for i in range(len(first) - 1):
        own, m, at = starts[i], starts[i + 1] - starts[i], square_starts[i]
        for c in range(np.uint64(first[i]), np.uint64(first[i + 1])):
            square = 0.0
            for j in range(residuals.shape[1]):
                square += residuals[c, j] * gradients[c, j]
            for a in range(m):
                work[a] = gradients[c, cells[own + a]]
            for a in range(m):
                move = 0.0
                for b in range(m):
                    move -= covariances[at + a * m + b] * work[b]
                residuals[c, cells[own + a]] += move
                square += move * work[a]
                moves[place + a] = move
            squares[c], place = square, place + m


@kernel
def _write(cells: Places, starts: Ints, first: Ints, packed: Floats, matrix: Floats) -> None:
    place = 0
    for i in range(len(first) - 1):
        for c in range(first[i], first[i + 1]):
            for a in range(starts[i], starts[i + 1]):
                matrix[c, cells[a]] = packed[place]
                place += 1


@kernel
def _law(
    cells: Places,
    starts: Places,
    square_starts: Places,
    covariances: Floats,
    first: Ints,
    means: Floats,
    slopes: Floats,
    law: Floats,
) -> None:
    place, work = np.uint64(0), np.empty(len(slopes))
    for i in range(len(first) - 1):
        own, m, at, variance = starts[i], starts[i + 1] - starts[i], square_starts[i], 0.0
        for a in range(m):
            work[a] = slopes[cells[own + a]]
        for a in range(m):
            if work[a] != 0:
                loading = work[a] * covariances[at + a * m + a] / 2
                for b in range(a):
                    loading += covariances[at + a * m + b] * work[b]
                variance += 2 * work[a] * loading
        for c in range(first[i], first[i + 1]):
            mean = 0.0
            for a in range(m):
                mean += work[a] * means[place + a]
            law[0, c], law[1, c], place = mean, variance, place + m


@kernel
def _tilt(
    cells: Places,
    starts: Places,
    square_starts: Places,
    covariances: Floats,
    first: Ints,
    means: Floats,
    residuals: Floats,
    slopes: Floats,
    g: Floats,
    weights: Floats,
    scaled: Floats,
    scatter: Floats,
    score: Floats,
) -> None:
    place, work, loadings = np.uint64(0), np.empty(len(slopes)), np.empty(len(slopes))
    for i in range(len(first) - 1):
        own, m, at = starts[i], starts[i + 1] - starts[i], square_starts[i]
        for a in range(m):
            work[a] = slopes[cells[own + a]]
        for a in range(m):
            loading = 0.0
            for b in range(m):
                loading += covariances[at + a * m + b] * work[b]
            loadings[a] = loading
        total = narrowing = 0.0
        for c in range(np.uint64(first[i]), np.uint64(first[i + 1])):
            w, root, g1, g2 = weights[c], np.sqrt(weights[c]), g[1, c], g[2, c]
            total, narrowing = total + w, narrowing + w * g2
            for j in range(residuals.shape[1]):
                scaled[c, j] = root * residuals[c, j]
            for a in range(m):
                j = cells[own + a]
                scaled[c, j] += root * g1 * loadings[a]
                score[j] += w * (g1 * means[place + a] + (g2 + g1 * g1) * loadings[a])
            place += m
        for a in range(m):
            j, along = cells[own + a], narrowing * loadings[a]
            for b in range(a + np.uint64(1)):
                scatter[j, cells[own + b]] += (
                    total * covariances[at + a * m + b] + along * loadings[b]
                )
    for j in range(len(scatter)):
        for k in range(j):
            scatter[k, j] = scatter[j, k]


@kernel
def _times(
    cells: Places,
    starts: Ints,
    square_starts: Ints,
    covariances: Floats,
    vector: Floats,
    result: Floats,
) -> None:
    for i in range(len(starts) - 1):
        at = square_starts[i]
        for a in range(starts[i], starts[i + 1]):
            total = 0.0
            for b in range(starts[i], starts[i + 1]):
                total += covariances[at] * vector[cells[b]]
                at += 1
            result[i, cells[a]] = total


@kernel
def _total(
    cells: Places,
    starts: Ints,
    square_starts: Ints,
    covariances: Floats,
    weights: Floats,
    result: Floats,
) -> None:
    for i in range(len(starts) - 1):
        at = square_starts[i]
        for a in range(starts[i], starts[i + 1]):
            for b in range(starts[i], starts[i + 1]):
                result[cells[a], cells[b]] += weights[i] * covariances[at]
                at += 1
