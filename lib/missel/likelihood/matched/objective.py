"""Matched sets as the units of a fit.

With holes, each row has one completion for each completed copy of the table, and the objective is
the copies' mean conditional log-likelihood. Its variance is Rubin's (1987).
"""

from dataclasses import dataclass, replace
from itertools import islice
from typing import ClassVar, Self

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.estimates import ByCoefficient, DegreesOfFreedom
from missel.families.matched_sets import MatchedSets, SetIntercepts
from missel.likelihood.covariates.start import start_model
from missel.likelihood.covariates.structure import zero_model
from missel.likelihood.driver import bounded_maximum
from missel.likelihood.em import EXACT
from missel.likelihood.estep.completions import FINE, Completions
from missel.likelihood.estep.exact import Chunk
from missel.likelihood.information.bread import inverse_columns
from missel.likelihood.matched.sampler import Sampler, State
from missel.likelihood.model import JointModel
from missel.likelihood.objective import EVERY, Bread, Effort, Maximum
from missel.likelihood.profile import by_row, with_baseline
from missel.likelihood.rows import Nearby, Rows
from missel.messages import Note, quote_names
from missel.options.analysis import Options
from missel.runtime import track
from missel.solvers.conditional import Holes

MOST_COPIES, FEWEST_COPIES, ROWS = 100, 20, 200_000
"""As many copies are drawn as hold so many rows, within those bounds."""
FIRST_SWEEPS, SWEEPS_A_COPY, SWEEPS_A_DRAW = 60, 3, 20
BATCHES = 10
CHUNK_SIZE = 2**15


@dataclass(frozen=True)
class Sets(Rows):
    """Of a table whose predictors are complete."""

    name: ClassVar[str] = "sets"
    """A stored one is told from `Rows` by this."""

    def _parts(self, model: JointModel) -> tuple[SetIntercepts, Floats]:
        """With the outcome's regressors, by row and copy."""
        sets, held = model.outcome.baseline, model.outcome.predictors
        assert isinstance(sets, SetIntercepts)
        x = (own.regressors[:, held].reshape(len(own.rows), -1, len(held)) for own in self.chunks)
        return sets, by_row(self.chunks, x)

    def _information(self, model: JointModel) -> Floats:
        sets, x = self._parts(model)
        return sets.information(x, self.design.weights, sets.eta) + model.ridge_of(model.outcome)

    def absorbed(self, model: JointModel) -> Bools:
        """By regressor of the outcome: a matching variable's, which is there for its products."""
        sets, x = self._parts(model)
        return sets.absorbed(x) & (model.outcome.predictors > 0)

    def freedom(self, model: JointModel, robust: bool) -> tuple[DegreesOfFreedom, float]:
        if not (absorbed := self.absorbed(model)).any():
            return super().freedom(model, robust)
        return ByCoefficient(each=np.where(absorbed, np.nan, np.inf), arbitrary=True), 1.0

    def notes(self, model: JointModel) -> list[Note]:
        names = model.layout.owners(model.outcome.predictors[self.absorbed(model)])
        message = (
            f"The sets were matched on {quote_names(names)}, so only its interactions can be "
            "estimated, and not its own effect."
        )
        return [Note("approximated", names, message)] * bool(names)

    def _influences(self, model: JointModel, inverse: Floats) -> Floats:
        """By set, copy and coefficient."""
        sets, x = self._parts(model)
        return sets.scores(x, self.design.weights) @ inverse

    def _moves(self, model: JointModel, inverse: Floats) -> Floats:
        """How far each copy's own estimates lie from their mean, to one Newton step."""
        moves = self._influences(model, inverse).sum(axis=0)
        return np.asarray(moves - moves.mean(axis=0))

    def _between(self, model: JointModel, inverse: Floats) -> Floats:
        """Rows whose cross-products are what the holes add to the covariance."""
        moves = self._moves(model, inverse)
        return moves * np.sqrt((1 + 1 / len(moves)) / max(len(moves) - 1, 1))

    def slope_curvature(self, model: JointModel) -> Floats:
        information = self._information(model.restricted(np.arange(self.design.starts[-1])))
        return information + 1e-10 * information.max() * np.eye(len(information))

    def bread(self, model: JointModel) -> Bread:
        inverse, notes = inverse_columns(self._information(model), np.eye(model.outcome.size))
        between = self._between(model, inverse)
        return Bread(inverse, inverse + between.T @ between, inverse, notes)

    def influences(self, model: JointModel, bread: Bread) -> Floats:
        """Those of each set in each copy, and then the copies' own."""
        own = self._influences(model, bread.sensitivity)
        own = own.reshape(-1, own.shape[2]) / np.sqrt(own.shape[1])
        return np.vstack([own, self._between(model, bread.sensitivity)])

    def leverage(self, model: JointModel) -> None:
        return None

    def for_search(self, full: JointModel, bread: Bread) -> Self:
        return replace(self, nearby=Nearby(None))

    def covariate_models(self, model: JointModel) -> list[tuple[Design, JointModel]]:
        return []

    def on_complete(self, design: Design, model: JointModel) -> tuple[Rows, JointModel]:
        """A missing outcome can cost its whole set, for which the other sets then stand in too."""
        own, sets = self.design, self.design.exposure
        assert isinstance(sets, MatchedSets)
        used, doubtful = sets.informative(own.y), np.isin(sets.codes, sets.codes[~own.has_outcome])
        factor = (used | doubtful).mean() * own.n_observed / used.sum()
        rows, plain = super().on_complete(replace(design, weights=factor * design.weights), model)
        return Sets(rows.design, rows.completions), plain


@dataclass(frozen=True, kw_only=True)
class CompletedSets(Sets):
    distributions: str
    last: State
    """Where the chain that drew the copies stopped."""

    is_likelihood = False

    @classmethod
    def of(cls, design: Design, options: Options) -> Self:
        sampler, n = Sampler(design, options.distributions), len(design.y)
        count = int(np.clip(ROWS // n, FEWEST_COPIES, MOST_COPIES))
        chain = sampler.run(sampler.start(), np.random.default_rng([options.seed, 2]))
        copies = np.empty((n, count, len(design.columns)))
        kept = islice(chain, FIRST_SWEEPS, FIRST_SWEEPS + count * SWEEPS_A_COPY, SWEEPS_A_COPY)
        for k, state in enumerate(track(kept, "Completing sets", count)):
            copies[:, k] = sampler.values(state)
        parts = np.array_split(np.arange(n), n * count // CHUNK_SIZE + 1)
        chunks = tuple(_chunk(design, rows, copies[rows]) for rows in parts)
        completions = Completions(chunks, int(np.isnan(design.values).any(axis=1).sum()), 1.0)
        return cls(design, completions, distributions=options.distributions, last=state)

    def redrawn(
        self, model: JointModel, seed: tuple[int, ...], effort: Effort, only: Ints | None = None
    ) -> Self:
        """The copies do not depend on the outcome's coefficients."""
        return self

    def seed_move(self, model: JointModel, bread: Bread, errors: Floats, seed: int) -> float:
        """By the means of runs of copies, since neighbours are alike."""
        runs = np.array_split(self._moves(model, bread.sensitivity), BATCHES)
        deviations = np.std([run.mean(axis=0) for run in runs], axis=0, ddof=1) / np.sqrt(BATCHES)
        return 2 * float((deviations / errors).max())

    def draw(
        self, model: JointModel, rng: np.random.Generator, columns: Ints | slice = EVERY
    ) -> Floats:
        sampler = Sampler(self.design, self.distributions)
        state = next(islice(sampler.run(self.last, rng), SWEEPS_A_DRAW, None))
        return np.column_stack([sampler.values(state), self.design.y])[:, columns]

    def notes(self, model: JointModel) -> list[Note]:
        design, count = self.design, int(self.chunks[0].first[1])
        holed = np.count_nonzero(np.isnan(design.values), axis=0) > 0
        names = tuple(design.columns[j].name for j in np.flatnonzero(holed))
        message = (
            f"The missing values of {quote_names(names)} were drawn {count} times, given the "
            "outcome and the rest of their matched set. The estimates maximise the mean of those "
            "tables' conditional likelihoods, and the variance is Rubin's. No log-likelihood is "
            "given."
        )
        notes = [*super().notes(model), Note("approximated", names, message)]
        bent = [own[0] for own in design.parents.values() if len(set(own)) == 1]
        if names := tuple(design.names[j] for j in sorted({*bent, *design.computed}) if holed[j]):
            message = (
                f"In matched sets, missing values are drawn as if their effect were straight. So "
                f"the curve or the derived effect of {quote_names(names)} comes out too flat. "
                "Compare `method: complete-case`."
            )
            notes.append(Note("caution", names, message))
        return notes


def _chunk(design: Design, rows: Ints, copies: Floats) -> Chunk:
    """`copies` has these rows' cells, by row, copy and column."""
    n, count, width = copies.shape
    return Chunk(
        rows,
        design.weights[rows],
        count * np.arange(n + 1),
        Holes.of(np.zeros((n, 0), bool)),
        design.matrix(copies.reshape(-1, width)),
        design.y[rows].repeat(count)[None],
        np.zeros(n * count),
        design.exposure.take(rows),
        np.full(n * count, 1 / count),
    )


def maximum_of_sets(design: Design, options: Options) -> Maximum:
    model = start_model(design, zero_model(design, ()))
    if np.isnan(design.values).any():
        sets: Sets = CompletedSets.of(design, options)
    else:
        sets = Sets(design).redrawn(model, (0,), FINE)
    model = with_baseline(sets.chunks, model)
    model = model.restricted(model.outcome.predictors, model.slopes * ~sets.absorbed(model))
    return bounded_maximum(sets, model, EXACT)
