"""Candidate chains, by one penalised step from the full MLE (Shi, 2012, chapters 4 to 6)."""

from dataclasses import dataclass, replace
from math import inf, nan

import numpy as np

from missel.arrays import Floats
from missel.chains.fit import ChainFit, among_coefficients
from missel.chains.likelihood import log_likelihood, score_products
from missel.chains.search import ChainSearch
from missel.messages import InputError, Note
from missel.options.analysis import Options
from missel.path import Candidate, ModelPath, default_gamma
from missel.selection.neighbours import Quadratic, Support
from missel.selection.quadratic import Penalised, Point, one_step_path, unit_size
from missel.solvers.linear import make_definite


@dataclass(frozen=True, kw_only=True)
class ChainPath(ModelPath):
    """Candidate chains, laid out as `Edges` describes, with the full fit that they came from."""

    fit: ChainFit


def penalty_of(fit: ChainFit, options: Options) -> Penalised:
    """One strength for all regressions, on coefficients in units of their residual deviation.

    Otherwise noise would enter a tight linear regression long before it entered a loose one.
    """
    edges, nodes, design = fit.edges, fit.edges.nodes(fit.model), fit.design
    scales = np.sqrt([equation.dispersion for equation in nodes])[edges.targets]
    if options.penalty_scale == "raw":
        columns = [*design.columns, *filter(None, [design.outcome])]
        own = [
            c.scale if node.has_variance else 1.0 for c, node in zip(columns, nodes, strict=True)
        ]
        scales = np.array([*map(unit_size, columns)])[edges.sources] / np.array(own)[edges.targets]
    return Penalised.of(edges, fit.estimates, 1.0, options, scales)


def trace_chains(fit: ChainFit, options: Options) -> ChainPath:
    edges, gamma = fit.edges, options.ebic_gamma
    gamma = default_gamma(edges.n_observed, edges.n_terms) if gamma is None else gamma
    counts = ChainPath((), edges.n_observed, edges.n_terms, gamma, fit=fit)
    information, notes = curvature(fit, options)
    points = _penalised_points(fit, penalty_of(fit, options), information)
    zero_score = np.zeros(edges.size)
    quadratic = Quadratic.around(edges, fit.estimates, fit.log_likelihood, zero_score, information)

    def candidate(support: Support, slopes: Floats, value: float | None, source: str) -> Candidate:
        terms = np.array(support, dtype=np.int64)
        value = log_likelihood(fit.chunks, fit.at(support, slopes)) if value is None else value
        strength = points[support].strength if support in points else nan
        df = len(edges.regressors_of(terms))
        return Candidate(terms, slopes, df, value + fit.jacobian, strength, source)

    candidates = []
    if options.refit:
        search = ChainSearch(fit, counts)
        search.run(points, quadratic)
        for support, maximum in search.refits.items():
            reached, source = maximum.evaluation, "path" if support in points else "neighbour"
            found = candidate(support, edges.slopes(reached.model), reached.log_likelihood, source)
            candidates.append(replace(found, converged=maximum.converged))
        for support in [support for support in points if support not in search.refits]:
            source = "path" if len(support) == edges.n_terms else "path, not refitted"
            candidates.append(candidate(support, quadratic.maximiser(support), None, source))
    else:
        for support, point in points.items():
            found = candidate(support, point.slopes, None, "path")
            # As published, the criteria use the quadratic in place of the log-likelihood.
            foreseen = quadratic.value(point.slopes) + fit.jacobian
            costs = counts.complexity(found.degrees_of_freedom, len(support))
            costs["double-bic"] = 2 * costs["bic"]  # Equation 4.22 halves the quadratic alone.
            scores = {name: cost - 2 * foreseen for name, cost in costs.items()}
            candidates.append(replace(found, converged=point.converged, scores=scores))
    candidates.sort(key=lambda c: (c.degrees_of_freedom, -c.log_likelihood))
    return replace(counts, candidates=tuple(candidates), notes=notes)


def _penalised_points(
    fit: ChainFit, penalised: Penalised, information: Floats
) -> dict[Support, Point]:
    """The path until its chains are too large to win even AIC, and then the full chain.

    The weak penalties that are skipped would take most of the time.
    """
    points: dict[Support, Point] = {}
    estimates, best = fit.estimates, inf
    for strength in penalised.strengths(information / penalised.unit, estimates):
        ((support, point),) = one_step_path(penalised, information, estimates, strength).items()
        points[support], change = point, point.slopes - estimates
        cost = 2 * int(np.count_nonzero(point.slopes))
        best = min(best, cost + float(change @ information @ change))
        if cost > best:
            break
    return points | {tuple(range(fit.edges.n_terms)): Point(estimates, 0.0, fit.converged)}


def curvature(fit: ChainFit, options: Options) -> tuple[Floats, tuple[Note, ...]]:
    """The information that the options ask for."""
    if options.information == "louis":
        return fit.information, ()
    edges = fit.edges
    if edges.size >= edges.n_observed:
        raise InputError(
            f"Option information 'scores' needs more rows than the full chain has coefficients, "
            f"and there are {edges.n_observed} rows for {edges.size}. Use information 'louis'."
        )
    products = among_coefficients(edges, fit.model, score_products(fit.chunks, fit.model))
    if not make_definite(products)[1]:
        return products, ()
    message = (
        f"The outer product of the rows' scores is singular for these {edges.size} coefficients, "
        "so it understates the evidence for some predictors. Prefer information 'louis'."
    )
    # A trace of the observed information, unlike a ridge, leaves the choice of coding immaterial.
    return products + 1e-6 * fit.information, (Note("caution", (), message),)
