"""The final pairwise estimates, with the sandwich standard errors of a U-statistic.

The estimates lean away from zero and the sandwich rests on few rows. So the intervals are centred
on the estimate less its bias, and take their quantile from Student's t.
"""

from dataclasses import dataclass, replace

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.design.units import Units, user_terms
from missel.estimates import ByCoefficient, Estimates
from missel.likelihood.separation import ridge_matrix
from missel.messages import Note, quote_names
from missel.options.analysis import Options
from missel.path import Candidate
from missel.selection.final import FinalFit
from missel.selection.pairwise.loss import PairLoss
from missel.selection.pairwise.problem import FINAL_PARTNERS, Problem, pair_loss, scaled_penalty
from missel.selection.pairwise.search import aliased_terms
from missel.solvers.descent import term_sizes
from missel.solvers.penalties import Lasso
from missel.solvers.proximal import (
    Point,
    minimise_penalised,
    minimise_smooth,
    newton_step,
    point_at,
    solve_damped,
)

ROWS_A_TERM = 10
ROWS_A_LEVEL = 5


@dataclass(frozen=True)
class Ridged:
    """The pairwise loss with a ridge on some regressors."""

    loss: PairLoss
    precision: Floats
    """Of the normal prior that the ridge stands for, on all regressors."""
    held: Bools

    @property
    def ridge(self) -> Floats:
        return self.precision * np.outer(self.held, self.held) / len(self.loss.y)

    def evaluate(self, coefficients: Floats) -> tuple[float, Floats]:
        value, gradient = self.loss.evaluate(coefficients)
        shrinkage = self.ridge @ coefficients
        return value + float(shrinkage @ coefficients) / 2, gradient + shrinkage

    def hessian(self, coefficients: Floats, regressors: Ints) -> Floats:
        return self.loss.hessian(coefficients, regressors) + self.ridge[regressors][:, regressors]

    def influence(self, coefficients: Floats) -> Floats:
        """Each row's share of the estimate's error. Their products add up to the sandwich.

        Further rows add the ridge's prior variance, which separated pairs cannot show.
        """
        regressors = np.arange(len(coefficients))
        scores = self.loss.row_scores(coefficients, regressors)
        prior = np.zeros((self.held.sum(), len(regressors)))
        prior[:, self.held] = np.linalg.cholesky(self.precision[self.held][:, self.held]).T
        scores = np.vstack([scores, prior / len(scores)])
        return scores @ solve_damped(
            self.hessian(coefficients, regressors), np.eye(len(regressors))
        )


def estimate(design: Design, fit: None, candidate: Candidate, options: Options) -> FinalFit:
    """Solve the candidate's problem to full precision, and report it in the user's units."""
    model = design.take_columns(candidate.support)
    penalty = scaled_penalty(design, options, candidate) if candidate.strength > 0 else Lasso()
    problem, loss = Problem.of(model, options, penalty), pair_loss(model, FINAL_PARTNERS)
    start = candidate.estimates[design.regressors_of(candidate.support)[1:]]
    widths = np.diff(problem.starts)
    levels = np.nan_to_num(candidate.strength) * problem.loadings
    weights = problem.penalty.slope(term_sizes(start, problem.starts), levels)

    unpenalised = np.flatnonzero(np.repeat(weights == 0, widths))
    ridged = Ridged(loss, ridge_matrix(model, len(start) + 1)[1:, 1:], np.zeros(len(start), bool))
    ridged, point = _hold_separating(ridged, problem.starts, unpenalised, start)
    if weights.any():
        held = ridged.held.any()
        point = point_at(ridged, np.where(ridged.held, point.coefficients, start))
        penalty, levels = (Lasso(), weights) if held else (problem.penalty, levels)
        point = minimise_penalised(ridged, problem.starts, penalty, levels, point, 1e-10)
        if not held and len(problem.support(point)) < model.n_terms:
            # A term is on the very edge of leaving. The fit that was chosen stands.
            point = replace(point_at(loss, start), converged=candidate.converged)
        if not held:
            point = problem.finish(loss, point)

    regressors, transform = user_terms(model, np.arange(model.n_terms))
    transform = transform[1:, 1:]
    if model.outcome is not None and model.distribution.least_squares:
        transform = transform / model.outcome.scale
    aliased = _whole_terms(aliased_terms(loss.x), problem.starts)
    shrunk = np.repeat(weights > 0, widths)
    influences = ridged.influence(point.coefficients) @ transform.T
    bias = _bias(loss, point.coefficients, np.flatnonzero(~(shrunk | ridged.held | aliased)))
    units = Units(regressors.iloc[1:], np.eye(len(transform)), np.zeros(len(transform)))
    estimates = Estimates(
        candidate.support,
        transform @ point.coefficients,
        influences.T @ influences,
        ByCoefficient(each=np.where(aliased, np.nan, _satterthwaite(influences**2))),
        units,
        bias=transform @ bias,
    )

    def columns(marked: Bools) -> tuple[str, ...]:
        return tuple(units.rows["column"][marked].unique())

    doubts = {
        "separating": columns(ridged.held),
        "shrunk": columns(shrunk),
        "aliased": columns(aliased),
    }
    notes = _notes(model, loss, point.converged, **doubts)
    return FinalFit(estimates, inside=None, converged=point.converged, notes=notes)


def _bias(loss: PairLoss, coefficients: Floats, regressors: Ints) -> Floats:
    """The bias, to order `1 / n`, of these unpenalised slopes when the others are held fixed."""
    bias = np.zeros_like(coefficients)
    if len(regressors):
        inverse = solve_damped(loss.hessian(coefficients, regressors), np.eye(len(regressors)))
        influence = loss.row_scores(coefficients, regressors) @ inverse
        bias[regressors] = inverse @ loss.drift(coefficients, regressors, influence)
    return bias


def _satterthwaite(squares: Floats) -> Floats:
    """The degrees of freedom of the chi-square that varies as much as each column's sum."""
    shares = squares / np.maximum(squares.sum(axis=0), 1e-300)
    return 2 / np.maximum(len(shares) * shares.var(axis=0), 2 / (len(shares) - 1))


def _hold_separating(
    ridged: Ridged, starts: Ints, regressors: Ints, start: Floats
) -> tuple[Ridged, Point]:
    """The fit on these regressors, with a ridge on the terms that would otherwise grow for ever.

    When the loss has stopped falling, Newton's next step is all but zero at a minimum. Under
    separation it still adds about 1 to margins of about 30.
    """
    while True:
        point = minimise_smooth(ridged, regressors, start)
        step = newton_step(ridged, regressors, point)
        reach = np.where(ridged.held, 0.0, np.abs(step))
        if reach.max(initial=0.0) <= 1e-4 * (1 + np.abs(point.coefficients).max(initial=0.0)):
            return ridged, replace(point, coefficients=point.coefficients + step)
        growing = _whole_terms(np.flatnonzero(reach > 0.2 * reach.max()), starts)
        ridged, start = replace(ridged, held=ridged.held | growing), np.zeros_like(start)


def _whole_terms(regressors: Ints, starts: Ints) -> Bools:
    """Mark every regressor that shares a term with one of these."""
    owners = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return np.isin(owners, owners[regressors])


def _notes(
    design: Design,
    loss: PairLoss,
    converged: bool,
    separating: tuple[str, ...],
    shrunk: tuple[str, ...],
    aliased: tuple[str, ...],
) -> tuple[Note, ...]:
    n = len(design.y)
    meaning = (
        f"log {design.distribution.words.effect.lower()}s (coefficients over a dispersion of 1)"
    )
    if design.distribution.fixed_dispersion:
        meaning += ", which are too small if the counts vary more than Poisson counts,"
    if design.distribution.least_squares:
        meaning = "each slope divided by the dispersion (the residual variance)"
    rare = tuple(
        column.name
        for column, cells in zip(design.columns, design.values.T, strict=True)
        if column.discrete and np.unique(cells, return_counts=True)[1].min() < ROWS_A_LEVEL
    )
    found = {
        Note(
            "caution",
            (),
            f"The pairwise method estimates {meaning} and no intercept, from the {n} complete "
            "rows. It assumes that a row's chance of being complete is a function of the outcome "
            "times a function of the predictors.",
        ): True,
        Note(
            "regularised",
            separating,
            f"Separation: the outcome is perfectly ordered by {quote_names(separating)} in some or "
            "all complete rows, so no finite estimate exists. A weak ridge keeps the estimates "
            "finite. Trust their signs, but not their sizes or p-values.",
            grave=True,
        ): bool(separating),
        Note(
            "regularised",
            shrunk,
            f"The penalty shrinks the estimates of {quote_names(shrunk)} towards zero, and the "
            "intervals do not allow for that.",
        ): bool(shrunk),
        Note(
            "caution",
            aliased,
            f"The columns {quote_names(aliased)} are collinear among the complete rows, so they "
            "share their effect arbitrarily and have no standard errors.",
        ): bool(aliased),
        Note(
            "caution",
            (),
            f"With {n} complete rows for {loss.x.shape[1]} coefficients, unpenalised pairwise "
            "estimates tend to be too large. Their intervals and p-values are corrected for that.",
        ): n < ROWS_A_TERM * loss.x.shape[1],
        Note(
            "caution",
            rare,
            f"Fewer than {ROWS_A_LEVEL} complete rows hold some level of {quote_names(rare)}, so "
            "the intervals that involve it are too narrow. Merge it with another level.",
        ): bool(rare),
        Note(
            "approximated",
            (),
            f"The estimates pair each complete row with about {2 * loss.n_pairs / n:.0f} others, "
            "and not with all. The standard errors allow for that.",
        ): loss.n_pairs < n * (n - 1) / 2,
        Note(
            "not converged", (), "The pairwise fit did not converge. Do not rely on its estimates."
        ): not converged,
    }
    return tuple(note for note, applies in found.items() if applies)
