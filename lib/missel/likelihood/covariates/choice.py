"""What `distributions: auto` decides: the scale of the columns, their curves, and classes.

Ranking a column can straighten its relations to the others, or bend ones that were straight. So
whole models are compared, by the BIC of the observed cells in the user's units.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.folds import trial_rows
from missel.families.gaussian import LOG_2PI
from missel.likelihood.covariates.auxiliary import Auxiliary
from missel.likelihood.covariates.classes import Classes
from missel.likelihood.covariates.curves import HARDLY, best_curves, curves_of
from missel.likelihood.covariates.flexible import Copula, bounded_sources, choose_copula
from missel.likelihood.covariates.given import Given, find_given
from missel.likelihood.covariates.margins import normal_scores
from missel.likelihood.covariates.pilot import Cells, Pilot, fit_chances
from missel.likelihood.covariates.start import fit_block, fit_equation
from missel.likelihood.covariates.structure import (
    chain_order,
    nearly_complete,
    with_classes_in_equations,
    zero_model,
)
from missel.likelihood.estep.filling import Filling
from missel.likelihood.model import JointModel
from missel.options.analysis import Options
from missel.solvers.conditional import Holes
from missel.solvers.linear import gram

COUNTS = (4, 8)
FEW_HOLES = 0.1
"""With a smaller share of rows that lack a continuous cell, the model hardly matters."""
MOST_COLUMNS, MOST_COMPLETIONS, ROWS_A_CLASS, ROWS_A_PREDICTOR = 12, 40_000, 40, 10
WORTHWHILE = 0.1
"""What classes must gain in each row's log-likelihood, beyond the price that BIC asks. A slight
gain does more harm than good, since whatever is free can take up the misfit of a real outcome."""
CURVE, OUTCOME_CURVE = 0.05, 0.01
"""The same for a curve, and for one that the outcome follows too."""
LARGE_CLASS = 0.05
"""As a share of the rows."""
MOST_GATES = 6
"""The regressors that the classes' chances follow."""
LONG_TAIL = 2.0
"""A skewness."""
MARGIN_PARAMETERS, WINDOW = 4, 0.25


@dataclass(frozen=True)
class Candidate:
    """A covariate model, with its pilot."""

    model: JointModel
    """Without classes, and with every coefficient at zero."""
    regressors: Floats
    """The model's, with open cells at zero."""
    places: Ints
    """The pilot's responses, as positions in the block."""
    cells: Cells
    pilot: Pilot
    gates: Ints
    """The regressors that the classes' chances follow."""
    score: float
    """Minus half of BIC."""
    price: float = 0.0
    """What its classes' parameters took from the score."""

    def classes(self, design: Design, stray: bool) -> Classes | None:
        """The pilot's, with chances that follow complete columns, and if `stray` also the
        continuous ones that are nearly complete."""
        if (count := self.pilot.count) == 1:
            return None
        complete = np.flatnonzero(~np.isnan(design.values).any(axis=0) & design.modelled).tolist()
        complete += self.model.block.columns.tolist() if stray else []
        allowed = (self.model.copula or Copula({}, 0)).standing_for(design, complete)
        gates, shares = self.gates[np.isin(self.gates, allowed)], self.pilot.probabilities
        start, totals = np.zeros((count, len(gates))), design.weights @ shares + 0.5
        slopes = fit_chances(self.regressors[:, gates], shares, design.weights, start, 15)
        moved = gates + (count - 1) * (gates >= design.starts[-1])
        return Classes(tuple((totals / totals.sum()).tolist()), moved, slopes)

    def split(self, count: int, of_outcome: Floats) -> "Candidate | None":
        """With so many classes, unless a large one hardly observes some column. Its mean there
        would be free to take up whatever the outcome's model misses."""
        gates = np.hstack([self.regressors[:, self.gates], of_outcome])
        n, holes = len(gates), self.cells.holes
        price = (count - 1) * (holes.width + gates.shape[1]) * np.log(n) / 2
        pilot = self.pilot.split(self.cells, count, gates, price / 3)
        sizes = pilot.probabilities.sum(axis=0)
        seen = (pilot.probabilities.T @ ~holes.mask).min(axis=1)
        if ((seen < HARDLY * sizes) & (sizes > LARGE_CLASS * n)).any():
            return None
        gain = pilot.log_likelihood - self.pilot.log_likelihood - WORTHWHILE * n
        return replace(self, pilot=pilot, score=self.score + gain - price, price=price)

    def started(self, design: Design, model: JointModel) -> JointModel:
        """A model that has these classes, with the block that the pilot's posterior gives it."""
        if model.classes is None:
            return model
        rows, places, width = np.arange(len(design.y)), self.places, len(self.places)
        chunk = Filling.of(design, rows, model).in_classes(model).chunk(model)
        x, masses = chunk.regressors, (self.pilot.probabilities * design.weights[:, None]).ravel()
        x[:, model.block.responses[places]] = self.pilot.filled.reshape(len(x), -1)[:, :width]
        scatter = np.diag(chunk.holes.counts(design.weights)) / 2
        own = self.pilot.scatter + np.diag(design.weights @ self.cells.rounding)
        scatter[places[:, None], places] = own[:width, :width]
        outcome = (
            fit_equation(
                model, model.outcome, x, chunk.responses[0], masses, chunk.offset(model.outcome)
            )
            if design.distribution.least_squares
            else model.outcome
        )
        block = fit_block(model.block, gram(x, masses), scatter)
        assert model.moments is not None
        moments = model.moments + np.diag([role == "class" for role in model.layout.roles])
        model = replace(model, outcome=outcome, block=block, moments=moments)
        return with_classes_in_equations(model)


@dataclass(frozen=True)
class RunnerUp:
    """The best model on another scale than the chosen one, or without one the second best."""

    candidate: Candidate
    differs_in_scale: bool
    lag: float
    """How much lower its score is, for each row."""


def choose_model(design: Design, options: Options) -> tuple[Candidate | None, RunnerUp | None]:
    """None where the options leave no choice, it hardly matters, or the rows are too few."""
    holes = np.isnan(design.values) & ~design.discrete & design.modelled & ~nearly_complete(design)
    if (
        options.distributions != "auto"
        or options.mechanism != "ignorable"
        or design.has_random_intercept
        or design.exposure.sets is not None
        or design.censored  # A pilot would take them for a pile, and give it a class.
        or chain_order(design, options.chain) != chain_order(design, ())
        or holes.any(axis=1).mean() < FEW_HOLES
        or holes.any(axis=0).sum() > MOST_COLUMNS
        or design.n_observed < ROWS_A_PREDICTOR * design.starts[-1]
    ):
        return None, None
    best, *others = sorted(
        _candidates(design, _promising_counts(design)), key=lambda candidate: -candidate.score
    )
    if not others:
        return best, None
    second = next((other for other in others if other.model is not best.model), others[0])
    lag = (best.score - second.score) / len(design.y)
    return best, RunnerUp(second, second.model is not best.model, lag)


def richer_model(design: Design, chosen: Candidate, whole: Design) -> Candidate | None:
    """The best on the same scale whose curves or classes follow a measured outcome too. Since the
    outcome is known to need them, classes pay BIC's price alone. The design may be a part of the
    `whole` one."""
    plain = _with_curves(design, chosen.model.copula, chosen.model.given, None)
    found = [plain.split(count, plain.regressors[:, :0]) for count in _counts(whole)]
    found += [plain] if plain.model.curves else []
    spared = WORTHWHILE * len(design.y)
    return max(filter(None, found), key=lambda c: c.score + spared * (c.price > 0), default=None)


def _promising_counts(design: Design) -> list[int]:
    """None, if in a part of a long table classes gain less than half of what they must."""
    if not (counts := _counts(design)) or (rows := trial_rows(design)) is None:
        return counts
    found = _candidates(design.take_rows(rows), counts)
    least = max(own.score for own in found if not own.price) - WORTHWHILE * len(rows) / 2
    return counts if any(own.score + own.price > least for own in found if own.price) else []


def _candidates(design: Design, counts: list[int]) -> list[Candidate]:
    """Classes are tried on the two best scales, more of them where a few showed a sign, and fewer
    where those few won."""
    given, of_outcome = find_given(design), _outcome_regressors(design)
    found = [_with_curves(design, scale, given, of_outcome) for scale in _scales(design)]
    # Given an outcome that is curved in a column, even a normal one falls into clusters.
    parents = [j for own in design.parents.values() for j in own]
    if not nearly_complete(design)[parents + design.sources].all():
        of_outcome = of_outcome[:, :0]
    for plain in sorted(found, key=lambda candidate: -candidate.score)[:2]:
        for count in counts:
            if (split := plain.split(count, of_outcome)) is None:
                break
            found.append(split)
            if plain.score - split.score > split.price / 2 + WORTHWHILE * len(design.y) * 3 / 4:
                break
    if (best := max(found, key=lambda candidate: candidate.score)).pilot.count == COUNTS[0]:
        # Classes to spare have means that the data hardly fix.
        plain = next(own for own in found if own.model is best.model)
        found += filter(None, (plain.split(count, of_outcome) for count in range(2, COUNTS[0])))
    return found


def _counts(design: Design) -> list[int]:
    return [k for k in COUNTS if ROWS_A_CLASS * k <= len(design.y) <= MOST_COMPLETIONS / k]


def _scales(design: Design) -> list[Copula | None]:
    """With a margin for each column that is not normal, for those with piles or a long tail, and
    for those with piles alone."""
    if (copula := choose_copula(design, "auto")) is None:
        return [None]
    bounded = {*bounded_sources(design), *design.lognormal}
    piled = [j for j, margin in copula.margins.items() if margin.intervals or j in bounded]
    skewed = [j for j in copula.margins if j in piled or _has_long_tail(design.values[:, j])]
    return [
        replace(copula, margins={j: copula.margins[j] for j in own})
        if own or design.has_bends
        else None
        for own in dict.fromkeys(map(tuple, (copula.margins, skewed, piled)))
    ]


def _outcome_regressors(design: Design) -> Floats:
    rows = np.arange(len(design.y))
    return Auxiliary.of(design, "auto").outcome_regressors(design, rows, design.y)


def _has_long_tail(cells: Floats) -> bool:
    return bool(
        abs(np.nanmean((cells - np.nanmean(cells)) ** 3)) > LONG_TAIL * np.nanstd(cells) ** 3
    )


def _with_curves(
    design: Design, copula: Copula | None, given: tuple[Given, ...], of_outcome: Floats | None
) -> Candidate:
    """The model of one class on this scale, with the curves that it needs. Without regressors
    `of_outcome`, the outcome is the pilot's last response."""
    order = chain_order(design, ())
    plain = _with_one_class(design, zero_model(design, order, copula, given), of_outcome)
    cells = plain.cells
    known = [j for j in np.flatnonzero(nearly_complete(design)) if not design.columns[j].discrete]
    offered = [
        curve for j in known for curve in curves_of(int(j), design.values[:, j], ~cells.holes.mask)
    ]
    filled = plain.pilot.filled[:, 0]
    least = OUTCOME_CURVE if of_outcome is None else CURVE
    curves = best_curves(offered, design.values, cells.predictors, filled, design.weights, least)
    if not curves:
        return plain
    model = zero_model(design, order, copula, given, curves=curves)
    curved = _with_one_class(design, model, of_outcome)
    count = sum(curve.width for curve in curves) * cells.holes.width
    return replace(curved, score=curved.score - count * np.log(len(design.y)) / 2)


def _with_one_class(design: Design, model: JointModel, of_outcome: Floats | None) -> Candidate:
    chunk = Filling.of(design, np.arange(len(design.y)), model).chunk(model)
    block, whole = model.block, nearly_complete(design)
    places = np.flatnonzero(~whole[block.columns])
    jacobian, rounding = 0.0, np.zeros((len(design.y), len(places)))
    for k, j in enumerate(block.columns[places].tolist()):
        seen = ~np.isnan(design.values[:, j])
        slopes, rounding[seen, k] = _cell_by_cell(design.values[seen, j], j in model.margins)
        if j in model.margins:
            jacobian += design.weights[seen] @ slopes - MARGIN_PARAMETERS * np.log(len(seen)) / 2
    # The outcome says of a hole what the model's products leave of it.
    pairs = {g: list(own) for g, own in design.parents.items() if len(own) > 1}
    known = [g for g, own in pairs.items() if whole[own].all()]
    others = [
        block.predictors[1:],
        np.delete(block.responses, places),
        design.regressors_of(np.array(known))[1:],
    ]
    predictors = chunk.regressors[:, np.concatenate(others)]
    responses, holes = chunk.regressors[:, block.responses[places]], chunk.holes.mask[:, places]
    if of_outcome is None:
        y, seen = design.y - design.exposure.offset, design.has_outcome
        responses, holes = np.c_[responses, np.nan_to_num(y)], np.c_[holes, ~seen]
        rounding = np.c_[rounding, seen * _cell_by_cell(y[seen], False)[1][0]]
    else:
        predictors = np.hstack([predictors, of_outcome])
    cells = Cells(responses, rounding, Holes.of(holes), predictors, design.weights)
    pilot = Pilot.of(cells)
    gates = _gates(design, model, chunk.regressors, pilot.filled[:, 0])
    return Candidate(
        model, chunk.regressors, places, cells, pilot, gates, pilot.log_likelihood + jacobian
    )


def _cell_by_cell(cells: Floats, scored: bool) -> tuple[Floats, Floats]:
    """Each observed cell's log Jacobian, and its variance from rounding, as a score or as itself.

    A value stands for all that are nearer to it than to another. The margin's slope is taken over a
    window, or it would follow every accident of the sample.
    """
    values, first, which, counts = np.unique(
        cells, return_index=True, return_inverse=True, return_counts=True
    )
    if len(values) < 2:
        return np.zeros(len(cells)), np.ones(len(cells))
    padded = np.pad(values, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    if not scored:
        gaps = np.diff(padded)
        step = np.median(np.fmin(gaps[1:], gaps[:-1])[which])
        return np.zeros(len(cells)), np.full(len(cells), step**2 / 12)
    shares = np.append(0, counts.cumsum()) / len(cells)
    scores = normal_scores(cells)[first]
    low = np.minimum(ndtr(scores - WINDOW), shares[:-1])
    high = np.maximum(ndtr(scores + WINDOW), shares[1:])
    density = (high - low) / (np.interp(high, shares, edges) - np.interp(low, shares, edges))
    slopes = np.log(density) + (scores**2 + LOG_2PI) / 2
    lost = 1 - counts @ scores**2 / len(cells)
    return slopes[which] + lost / 2, np.full(len(cells), lost)


def _gates(design: Design, model: JointModel, regressors: Floats, responses: Floats) -> Ints:
    """The intercept, and the complete columns that say most about the responses or their spread."""
    copula = model.copula or Copula({}, 0)
    responses = responses - responses.mean(axis=0)
    responses = np.hstack([responses, np.abs(responses) - np.abs(responses).mean(axis=0)])
    responses /= np.linalg.norm(responses, axis=0) + 1e-12
    ranked = []
    for j in np.flatnonzero(nearly_complete(design)).tolist():
        own = copula.standing_for(design, [j])
        x = regressors[:, own]
        x = x if design.columns[j].discrete else np.hstack([x, x[:, 1:] ** 2])
        explained = np.square(x @ np.linalg.lstsq(x, responses)[0]).sum(axis=0).max()
        if len(x) * explained > (x.shape[1] + 1) * np.log(len(x)):
            ranked.append((-round(explained, 9), design.columns[j].name, own[1:]))
    gates = np.zeros(1, np.int64)
    for *_, own in sorted(ranked, key=lambda entry: entry[:2]):
        gates = np.append(gates, own) if len(gates) + len(own) <= 1 + MOST_GATES else gates
    return gates
