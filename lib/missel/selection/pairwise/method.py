"""The penalised pairwise pseudo-likelihood of Zhao, Yang and Ning (2018, sections 2 and 3).

The design holds the complete rows. The loss has no intercept, so a candidate's first estimate is 0.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import nan

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.design.folds import make_folds
from missel.messages import InputError, Note, quote_names
from missel.options.analysis import Options
from missel.path import Candidate, ModelPath
from missel.runtime import track
from missel.selection.candidates import empty_path
from missel.selection.narrowing import narrow
from missel.selection.pairwise.estimate import estimate
from missel.selection.pairwise.problem import (
    PATH_PARTNERS,
    Problem,
    Rescaled,
    pair_loss,
    scaled_penalty,
)
from missel.selection.pairwise.search import PairwiseSearch, Support, aliased_terms
from missel.solvers.proximal import Point

__all__ = ["cross_validate", "estimate", "find_path"]

DECAY = 0.85
MAX_STRENGTHS = 120
LARGE_MODEL = 60
"""Past this many terms, the path ends as soon as what enters could well be noise."""
HOPELESS = 1.3
"""Cross-validation ends once the held-out loss is this many times its least so far."""


def find_path(design: Design, fit: None, options: Options) -> ModelPath:
    """The penalised fits, which cross-validation judges, then the refits, which criteria judge."""
    loss, n = pair_loss(design, PATH_PARTNERS), len(design.y)
    if not loss.n_untied:
        raise InputError(
            f"The outcome {options.outcome!r} does not vary among the {n} complete rows, so method "
            "'pairwise' has no pairs to compare. Exclude the columns with most missing cells."
        )
    problem = Problem.of(design, options, scaled_penalty(design, options))
    frame, penalty = empty_path(design, options), problem.penalty
    kept = {"curvature": np.array([penalty.curvature])} if isinstance(penalty, Rescaled) else {}
    keep = frozenset(design.keep)
    n_regressors = int(problem.starts[-1])
    most_regressors = (
        n_regressors if 4 * n_regressors <= 3 * n else max(n // 2, len(problem.kept_terms))
    )
    search = PairwiseSearch(loss, problem.starts, keep, most_regressors)
    if options.strength == 0:
        keep = frozenset(range(design.n_terms))
        _check_estimable(design, search, keep, "Raise 'strength' above 0, or exclude columns.")
    else:
        _check_estimable(design, search, keep, "Name fewer columns in 'keep'.")

    def complexity(support: Support) -> dict[str, float]:
        return frame.complexity(len(search.regressors(support)), len(support))

    def candidate(
        point: Point, support: Support, strength: float, source: str, deviance: float
    ) -> Candidate:
        return Candidate(
            support=np.array(sorted(support), dtype=np.int64),
            estimates=np.concatenate([[0.0], point.coefficients]),
            degrees_of_freedom=len(search.regressors(support)),
            log_likelihood=-n * point.value,
            strength=strength,
            source=source,
            converged=point.converged,
            scores={name: deviance + cost for name, cost in complexity(support).items()},
            kept=kept,
        )

    if options.strength is not None:
        point = next(problem.trace(loss, [options.strength], tolerance=1e-7))
        only = candidate(point, keep | problem.support(point), options.strength, "path", 0.0)
        return replace(frame, candidates=(only,))

    candidates = []
    search.add(keep, np.zeros(n_regressors), "refit")
    for strength, point in _penalised_fits(problem, search):
        support = keep | problem.support(point)
        candidates.append(candidate(point, support, strength, "path", nan))
        search.add(support, point.coefficients, "refit")
    for support, deviance in search.recentre(lambda model: complexity(model)["ebic"]).items():
        refit = search.fits[support]
        candidates.append(candidate(refit.point, support, nan, refit.source, deviance))
    return replace(frame, candidates=tuple(candidates), notes=_on_sampled_pairs(loss.n_pairs, n))


def _penalised_fits(problem: Problem, search: PairwiseSearch) -> Iterator[tuple[float, Point]]:
    """Lower the strength from where nothing enters to where only noise does."""
    loss, top = search.loss, problem.top_strength(search.fits[search.keep].point.gradient)
    strengths = (top * DECAY ** np.arange(MAX_STRENGTHS)).tolist()
    points = problem.trace(loss, strengths)
    for strength, point in track(zip(strengths, points, strict=True), "pairwise path"):
        support = problem.support(point)
        if strength < top and len(search.regressors(support)) > search.most_regressors:
            return
        yield strength, point
        floor = loss.noise(point.coefficients) * (2 if len(support) > LARGE_MODEL else 0.5)
        if loss.separated(point.value) or strength < floor:
            return


def _check_estimable(design: Design, search: PairwiseSearch, terms: Support, remedy: str) -> None:
    regressors = search.regressors(terms)
    if len(regressors) >= len(design.y) - 1:
        raise InputError(
            f"Method 'pairwise' cannot estimate {len(terms)} unpenalised coefficients from "
            f"{len(design.y)} complete rows. {remedy}"
        )
    aliased = regressors[aliased_terms(search.loss.x[:, regressors])]
    if len(aliased):
        owners = np.unique(np.searchsorted(search.starts, aliased, side="right") - 1)
        raise InputError(
            f"The columns {quote_names(design.names[g] for g in owners)} are collinear among the "
            f"complete rows, so their effects cannot be told apart. {remedy}"
        )


def _on_sampled_pairs(n_pairs: float, n: int) -> tuple[Note, ...]:
    if n_pairs >= n * (n - 1) / 2:
        return ()
    message = (
        f"To choose the model, each of the {n} complete rows was paired with about "
        f"{2 * n_pairs / n:.0f} others, spread over the outcome's range, and not with all."
    )
    return (Note("approximated", (), message),)


def cross_validate(whole: Design, design: Design, path: ModelPath, options: Options) -> Floats:
    """Each penalised fit's loss on the pairs within a held-out fold of rows (section 3.3).

    `design` is what screening left of `whole`. Each fold screens its own training rows.
    """
    penalty, folds = scaled_penalty(design, options, path.candidates[0]), make_folds(whole, options)
    places = [i for i, candidate in enumerate(path.candidates) if candidate.source == "path"]
    strengths = [path.candidates[i].strength for i in places]
    numbers = {name: j for j, name in enumerate(whole.names)}
    held_out, traces = [], []
    for fold in np.unique(folds):
        held = folds == fold
        if np.ptp(whole.y[held]) > 0 and not held.all():
            training = narrow(whole.take_rows(~held), options).design
            columns = np.array([numbers[name] for name in training.names], dtype=np.int64)
            held_out.append(pair_loss(whole.take_rows(held).take_columns(columns), PATH_PARTNERS))
            problem = Problem.of(training, options, penalty)
            loss = pair_loss(training, PATH_PARTNERS)
            traces.append(map(partial(problem.finish, loss), problem.trace(loss, strengths)))
    if not held_out:
        raise InputError(
            "Method 'pairwise' validates on pairs of rows with different outcomes, and no fold "
            "holds such a pair. Use fewer folds, or criterion 'ebic'."
        )
    sizes = [len(test.y) for test in held_out]
    scores = np.full(len(path.candidates), nan)
    for place in track(places, "cross-validation", len(places)):
        losses = [
            test.evaluate(next(trace).coefficients)[0]
            for test, trace in zip(held_out, traces, strict=True)
        ]
        scores[place] = np.average(losses, weights=sizes)
        if scores[place] > HOPELESS * np.nanmin(scores):
            break
    return scores
