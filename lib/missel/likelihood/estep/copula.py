"""Completions of rows whose holes the outcome sees through a margin or a product.

Many quasi-random candidates are drawn from the covariate model and weighted by the outcome's
density. A row in which few of them carry weight gets more, from a wider law. A small sample that is
balanced on the outcome's score then stands for them all.
"""

from dataclasses import dataclass

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.design.formulas import computed_cells
from missel.families.cox import family as cox
from missel.likelihood.estep.exact import Posterior, normalise, posterior
from missel.likelihood.estep.filling import Filling
from missel.likelihood.model import Equation, JointModel
from missel.solvers.compiled import kernel
from missel.solvers.integration.balanced import balanced_sample
from missel.solvers.integration.ghk import draw_truncated

ESCALATION = ((1, 1.1), (4, 1.4), (16, 1.7))
"""For each try: a multiple of the first one's candidates, and how much too wide they are drawn."""
ENOUGH = 0.3
"""The effective number of candidates that ends the tries, as a share of the first one's."""
HANDFUL = 3
IMPOSSIBLE = -1e30
"""A log density."""
FEWEST_CANDIDATES = 16
USUAL_REGRESSORS = 8
"""The regressors that a row knows weigh as so many at most, since each coefficient has only one."""
MOST_LEVELS = 16
"""So many regressors of missing levels join the balance. More would drown the rest."""
USUAL_VARIANCE = 2.0
"""Of the outcome's score within a row that has several holes. A row with more gets more points."""
MOST_GROWTH = 16
MOST_NUMBERS = 2**18
SCORE_WEIGHT = 0.3
"""Of the scores themselves in the balance. They bear on the outcome only through their model."""
RIVAL_WEIGHT = 0.5
"""The same for a competing event's score."""


@dataclass(frozen=True)
class Draws:
    """Completions, each made from a repeat of the filling. One row each."""

    repeats: Ints
    cells: Ints
    """The drawn cells' positions in the block."""
    scores: Floats
    values: Floats
    log_weights: Floats


def open_scores(filling: Filling, proposal: JointModel, drawn: Bools) -> tuple[Bools, Floats]:
    """By row and column of the block: whether its score is to be drawn, and its limits."""
    assert proposal.copula is not None
    columns, design = proposal.block.columns, filling.design
    limits = np.tile([-np.inf, np.inf], (len(filling.rows), len(columns), 1))
    wanted = np.isnan(design.values[filling.rows][:, columns]) & drawn[columns]
    places = proposal.copula.places
    for place, j in enumerate(columns.tolist()):
        if j in places:
            limits[:, place] = own = filling.intervals[:, places[j]]
            wanted[:, place] |= (own[:, 0] < own[:, 1]) & np.isfinite(own).any(axis=1)
    return wanted, limits


def draw_scores(
    filling: Filling,
    proposal: JointModel,
    drawn: Bools,
    sizes: Ints,
    effort: tuple[int, int],
    uniforms: Floats,
) -> tuple[Filling, int]:
    """Give each row that has scores to draw at least its number in `sizes` of completions, and
    count the rows in which only a handful of candidates had any weight.

    `effort` is the completions of a usual row, and the candidates for each completion.
    """
    wanted, limits = open_scores(filling, proposal, drawn)
    columns, dimensions = proposal.block.columns, wanted.sum(axis=1)
    filling = filling.without_scores(columns, wanted, proposal)
    # A competing event cannot be weighed until the cells are drawn.
    post = posterior(filling.chunk(proposal), proposal.without_rivals())
    squares = proposal.outcome.has_variance  # Whatever weighs the errors, least squares estimates.
    curvatures = 1 / (post.predictor[1] + proposal.outcome.dispersion) if squares else post.g[2]
    unit = float(np.abs(curvatures).mean()) or 1.0
    if (
        width := proposal.outcome.width
    ) > 1:  # A multinomial's contrasts have about so much in all.
        unit = width / (width + 1)
    parts, degenerate, prior = [], 0, normalise(post.chunk, post.log_prior)
    sizes, tries, largest = sizes.copy(), np.zeros(len(sizes), np.int64), effort[0] * MOST_GROWTH
    pending = dimensions > 0
    while pending.any():
        keys = (dimensions * 2**20 + sizes) * len(ESCALATION) + tries
        rows = np.flatnonzero(pending & (keys == keys[pending].min()))
        dimension, size, attempt = dimensions[rows[0]], sizes[rows[0]], tries[rows[0]]
        multiple, scale = ESCALATION[attempt]
        pool = max(int(size * effort[1]), FEWEST_CANDIDATES)
        rows = rows[: max(MOST_NUMBERS // (pool * multiple * dimension), 1)]
        effort_now = pool * multiple, scale, unit
        tried = _Candidates(
            filling, post, proposal.rivals, prior, rows, wanted, limits, uniforms, *effort_now
        )
        needed = np.minimum(effort[0] * np.sqrt(tried.variance / USUAL_VARIANCE), largest)
        grown = needed > 2 * size  # Few sizes, since each costs a pass of its own.
        steps = np.round(np.log2(needed[grown] / effort[0]) / 2)
        sizes[rows[grown]] = np.maximum(effort[0] * 4**steps, 2 * size)
        scarce = ~grown & (tried.effective < ENOUGH * pool) & (attempt + 1 < len(ESCALATION))
        tries[rows[scarce]] += 1
        done = ~grown & ~scarce
        parts.append(tried.sample(done, int(size), pool))
        pending[rows[done]] = False
        degenerate += int((tried.effective[done] < HANDFUL).sum())
    untouched = np.flatnonzero(dimensions[filling.owners] == 0)
    return _joined(filling, proposal, untouched, parts), degenerate


def _joined(filling: Filling, proposal: JointModel, untouched: Ints, parts: list[Draws]) -> Filling:
    assert proposal.copula is not None
    repeats = np.concatenate([untouched, *(part.repeats for part in parts)])
    log_weights = np.concatenate([np.zeros(len(untouched)), *(p.log_weights for p in parts)])
    order = np.argsort(repeats, kind="stable")
    filled, places = filling.take(repeats[order], log_weights[order]), np.argsort(order)
    margins = np.full(filling.cells.shape[1], -1)
    margins[list(proposal.copula.margins)] = np.arange(len(proposal.copula.margins))
    start = len(untouched)
    for part in parts:
        columns = proposal.block.columns[part.cells]
        own = np.broadcast_to(places[start : start + len(columns), None], columns.shape)
        filled.cells[own, columns] = part.values
        scored = margins[columns] >= 0
        filled.scores[own[scored], margins[columns][scored]] = part.scores[scored]
        start += len(columns)
    return filled


class _Candidates:
    """Weighted draws for some rows that have equally many scores to draw.

    Arrays are by row, candidate and drawn cell.
    """

    def __init__(
        self,
        filling: Filling,
        post: Posterior,
        rivals: tuple[Equation, ...],
        without_outcome: tuple[Floats, Floats],
        rows: Ints,
        wanted: Bools,
        limits: Floats,
        uniforms: Floats,
        count: int,
        scale: float,
        unit: float,
    ) -> None:
        chunk, model = post.chunk, post.model
        self._filling, self._post, self._uniforms = filling, post, uniforms[rows]
        self._regressions = (model.outcome, *rivals)
        self._slopes = np.vstack([own.padded(model.n_regressors) for own in self._regressions])
        # Cells in an interval come first, so that the free ones are drawn given them.
        rank = np.where(wanted[rows], np.isinf(limits[rows]).all(axis=2), 2)
        self._cells = cells = np.argsort(rank, axis=1, kind="stable")[:, : wanted[rows[0]].sum()]
        roots = np.asarray(
            np.linalg.cholesky(chunk.holes.blocks(post.covariances, rows, cells)), float
        )
        counts = np.diff(chunk.first)[rows]
        first, owners = np.append(0, counts.cumsum()), np.arange(len(rows)).repeat(counts)
        repeats = chunk.first[rows][owners] + np.arange(first[-1]) - first[owners]
        log_rows, prior = without_outcome
        chances = (prior + post.probabilities)[repeats] / 2
        means = post.filled[repeats[:, None], model.block.responses[cells[owners]]]
        own, self._scores, standard, log_density, log_ratio = draw_truncated(
            means, chances, first, roots, limits[rows[:, None], cells], self._uniforms, count, scale
        )
        self._repeats = repeats[own]
        log_ratio += np.log((prior[repeats] + 1e-300) / (chances + 1e-300))[own]

        # The cells left to the exact integral move with the drawn ones, and keep some variance.
        leaders = chunk.first[rows]
        width = model.outcome.width
        along = np.atleast_3d(post.row_loadings[rows[:, None], cells])
        variance = post.predictor[1][leaders].reshape(-1, width, width)
        mean = np.atleast_2d(post.predictor[0]).take(self._repeats, axis=1)  # A row a predictor.
        if along.any():
            along = np.linalg.solve(roots, along)
            variance = variance - along.mT @ along
            mean += (standard @ along).transpose(2, 0, 1)
        mean = np.concatenate([mean, *(self._of_rival(rival, means[own]) for rival in rivals)])
        self._values = self._cells_of_scores(leaders, mean)
        regressors = self._with_derived(mean)
        mean, of_rivals = mean[:width], mean[width:]
        y, outcome = chunk.responses[0][leaders], model.outcome
        centres = mean.reshape(width, -1) if width > 1 else mean.ravel()
        spreads = variance.repeat(count, 0) if width > 1 else np.maximum(variance, 0).repeat(count)
        scales = None
        if outcome.scale_slopes is not None:
            scales = outcome.scales(chunk.regressors[leaders]).repeat(count)
        g = outcome.integrate(y.repeat(count), centres, spreads, scales)
        statuses = chunk.responses[len(chunk.responses) - len(rivals) :, leaders, None]
        densities, residuals, _ = cox.FAMILY.derivatives(statuses, of_rivals, outcome.own)
        g[0] += densities.sum(axis=0).ravel()
        if not np.isfinite(g.sum()):  # A draw far out in a tail can overflow a rate.
            g[:, ~np.isfinite(g).all(axis=0)] = IMPOSSIBLE * np.eye(len(g), 1)
        g = g.reshape(-1, len(rows), count)

        log_mass = log_ratio + g[0]
        peak = log_mass.max(axis=1, keepdims=True)
        self._shares = np.exp(log_mass - peak)
        total = self._shares.sum(axis=1, keepdims=True)
        self._shares /= total
        self.effective = 1 / np.einsum("ij,ij->i", self._shares, self._shares)
        # What a completion's weight must cancel for it to get the share that it is given.
        self._log_joint = post.log_prior[self._repeats] + log_density + g[0]
        self._log_joint -= log_rows[rows, None] + peak + np.log(total / count)
        # The outcome's score, in units of its information. Without one, the regressors themselves.
        if outcome.has_variance:
            g[1] = (y[:, None] - mean[0]) / (variance[:, 0] + outcome.dispersion)
        slopes = np.where(np.isnan(y)[:, None], 1.0, g[1 : 1 + width] / np.sqrt(unit))
        slopes = np.concatenate([slopes, RIVAL_WEIGHT / np.sqrt(unit) * residuals])
        fixed = np.linalg.norm(chunk.regressors[leaders][:, outcome.predictors], axis=1)
        fixed *= min(USUAL_REGRESSORS / len(outcome.predictors), 1.0) ** 0.5
        self._features = np.empty(
            (len(rows), count, len(slopes) * (1 + regressors.shape[2]) + cells.shape[1])
        )
        total = _features(self._shares, slopes, fixed, regressors, self._scores, self._features)
        self.variance = np.fmax(total, 0.0) * ~np.isnan(y)

    def _of_rival(self, rival: Equation, means: Floats) -> Floats:
        """A competing event's linear predictor, with the normal cells moved from their `means`."""
        post, slopes = self._post, rival.padded(self._post.model.n_regressors)[0]
        inside = slopes[post.model.block.responses[self._cells], None]
        moves = ((self._scores - means) @ inside)[:, :, 0]
        return ((post.filled @ slopes + post.chunk.offset(rival))[self._repeats] + moves)[None]

    def _cells_of_scores(self, leaders: Ints, predictor: Floats) -> Floats:
        """The drawn cells. The part of those with a margin is added to the linear predictor."""
        model, starts = self._post.model, self._filling.design.starts
        assert model.copula is not None
        columns, places = model.block.columns, model.copula.places
        tables = np.array([places.get(j, len(places)) for j in columns.tolist()])
        slopes = (self._slopes[:, starts[columns]] * (tables < len(places))).T
        filling, drawn = self._filling, columns[self._cells]
        known = filling.cells[leaders[:, None], drawn][:, :, None]
        # A margin may end short of a new row's limit.
        bounds = np.where(np.isnan(known), [-np.inf, np.inf], known)
        for j, limits in filling.design.censored.items():
            i, a = np.nonzero((drawn == j) & np.isnan(known[:, :, 0]))
            bounds[i, a] = limits[filling.rows[filling.owners[leaders[i]]]]
        values = np.empty(self._scores.shape)
        _look_up(
            self._scores,
            bounds,
            model.copula.tables,
            tables[self._cells],
            slopes[self._cells],
            values,
            predictor,
        )
        return values

    def _with_derived(self, predictor: Floats) -> Floats:
        """The outcome's regressors that vary. The part of `predictor` that is due to computed
        columns and derived terms is renewed."""
        model, design, given = self._post.model, self._filling.design, self._post.chunk.regressors
        columns, starts, regressors = (
            model.block.columns[self._cells],
            design.starts,
            [self._values],
        )

        def drawn(known: Floats, j: int) -> Floats:
            own = known[self._repeats]
            i, a = np.nonzero(columns == j)
            own[i, :, 0] = self._values[i, :, a]
            return own.reshape(self._repeats.size, -1)

        def cells(name: str) -> Floats:
            j = design.places[name]
            return computed[j] if j in computed else drawn(self._filling.cells[:, [j]], j).ravel()

        def factor(j: int) -> Floats:
            if j in computed:
                return design.columns[j].encode(computed[j])
            return drawn(given[:, starts[j] : starts[j + 1]], j)

        computed: dict[int, Floats] = {}
        for j, formula in design.computed.items():
            computed[j] = computed_cells(design.columns[j], formula, cells)
        moving = np.append(np.unique(columns), list(computed))
        terms = [g for g, parents in design.parents.items() if np.isin(parents, moving).any()]
        for g in (*computed, *terms):
            span = design.span(g)
            if any(span.start in own.predictors for own in self._regressions):
                term = design.derived_in([g]).get(g)
                derived = term.evaluate(*map(factor, term.parents)) if term else factor(g)
                regressors.append(derived.reshape(*self._repeats.shape, -1))
                slopes = self._slopes[:, span].T
                change = regressors[-1] @ slopes - (given[:, span] @ slopes)[self._repeats]
                predictor += change.transpose(2, 0, 1)
        levels = given[:, : starts[len(design.columns)]]
        varying = np.flatnonzero(
            (levels[self._repeats[:, 0]] != levels[self._repeats[:, -1]]).any(axis=0)
        )
        if 0 < len(varying) <= MOST_LEVELS:
            regressors.append(levels[:, varying][self._repeats])
        return np.concatenate(regressors, axis=2) if len(regressors) > 1 else self._values

    def sample(self, done: Bools, size: int, pool: int) -> Draws:
        """The completions of some of the rows."""
        rows = np.flatnonzero(done)
        uniforms = (self._uniforms * 524287) % 1
        picked, shares = balanced_sample(self._shares, self._features, rows, size, pool, uniforms)
        at = (rows.repeat(size), picked.ravel())
        log_weights = np.log(shares.ravel()) - self._log_joint[at]
        cells = self._cells[at[0]]
        return Draws(self._repeats[at], cells, self._scores[at], self._values[at], log_weights)


@kernel
def _look_up(
    scores: Floats,
    bounds: Floats,
    tables: Floats,
    which: Ints,
    slopes: Floats,
    values: Floats,
    predictor: Floats,
) -> None:
    last = tables.shape[1] - 3
    for i in range(len(scores)):
        for a in range(scores.shape[2]):
            least, most = bounds[i, a, 0], bounds[i, a, 1]
            if least == most:
                values[i, :, a] = least
                continue
            table = tables[which[i, a]]
            low, rate = table[0], last / (table[1] - table[0])
            for k in range(scores.shape[1]):
                place = min(max((scores[i, k, a] - low) * rate, 0.0), last - 1e-9)
                whole = int(place)
                value = table[whole + 2] + (place - whole) * (table[whole + 3] - table[whole + 2])
                values[i, k, a] = min(max(value, least), most)
            for w in range(len(predictor)):
                for k in range(scores.shape[1]):
                    predictor[w, i, k] += slopes[i, a, w] * values[i, k, a]


@kernel
def _features(
    shares: Floats,
    slopes: Floats,
    fixed: Floats,
    regressors: Floats,
    scores: Floats,
    features: Floats,
) -> Floats:
    """Fill in what the sample is balanced on, and return its total variance in each row."""
    rows, count, width = features.shape
    variances, means, each = np.zeros(rows), np.empty(width), 1 + regressors.shape[2]
    split = each * len(slopes)
    for i in range(rows):
        means[:] = 0.0
        for k in range(count):
            for w in range(len(slopes)):
                features[i, k, w * each] = slopes[w, i, k] * fixed[i]
                for f in range(1, each):
                    features[i, k, w * each + f] = slopes[w, i, k] * regressors[i, k, f - 1]
            for f in range(split, width):
                features[i, k, f] = SCORE_WEIGHT * scores[i, k, f - split]
            for f in range(width):
                means[f] += shares[i, k] * features[i, k, f]
                variances[i] += shares[i, k] * features[i, k, f] ** 2
        for f in range(width):
            variances[i] -= means[f] ** 2
    return variances
