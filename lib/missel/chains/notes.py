"""What the fit of a chain has to tell its user, in words."""

from collections.abc import Iterator

import numpy as np

from missel.chains.estimates import ChainEstimate, node_columns
from missel.chains.fit import SCARCE_SQUARES, ChainFit
from missel.chains.likelihood import evaluate_chain
from missel.likelihood.covariates.structure import ROUNDING_ROWS
from missel.likelihood.estep.completions import complete
from missel.likelihood.information.dispersion import check_variance
from missel.likelihood.model import JointModel
from missel.likelihood.notes import (
    on_misweighted,
    on_sampling,
    on_skewness,
    on_variance,
    response_name,
)
from missel.likelihood.separation import PRIOR_SD
from missel.messages import Note, quote_names
from missel.options.analysis import Options

EXACT_FIT = 1e-7
"""A standardised column with a smaller residual variance is a function of its predictors."""


def chain_notes(fit: ChainFit, estimate: ChainEstimate, options: Options) -> Iterator[Note]:
    yield from _on_separation(fit, estimate, options.refit)
    yield from _on_variances(fit, estimate)
    yield from on_skewness(fit.design, fit.proposal)
    if fit.design.distribution.fixed_dispersion:
        check = check_variance(fit.design, fit.chunks, estimate.model)
        yield from on_variance(fit.design, check, False)
        if check.failed:
            yield from on_misweighted(fit.design, "`task: regression` allows for it.")
    if estimate.added:
        message = (
            "The data do not identify every parameter of the chain: its information is singular, "
            f"and {estimate.added:g} was added to the diagonal. Take the standard errors as rough."
        )
        yield Note("regularised", (), message, grave=True)
    if not options.refit:
        message = "The estimates are penalised, and their intervals do not allow for the shrinkage."
        yield Note("regularised", (), message)
    if fit.completions.approximate_rows:
        yield on_sampling(fit.completions, _integration_error(fit, estimate, options.seed))
    for converged, which in ((fit.converged, "full"), (estimate.converged, "selected")):
        if not converged:
            yield Note("not converged", (), f"The fit of the {which} chain did not converge.")


def _on_separation(fit: ChainFit, estimate: ChainEstimate, refitted: bool) -> Iterator[Note]:
    def separated_in(model: JointModel) -> dict[int, tuple[int, ...]]:
        return {k: own.separated_by for k, own in enumerate(model.regressions) if own.separated_by}

    in_final = separated_in(estimate.model) if refitted else {}
    in_full = {k: own for k, own in separated_in(fit.model).items() if k not in in_final}
    for separating, consequence in (
        (
            in_final,
            "keeps them finite, so read the direction of those effects, not the size",
        ),
        (in_full, "keeps them finite in the full chain, from which the selection starts"),
    ):
        separated = {
            response_name(fit.design, fit.model.regressions[k]): fit.model.layout.owners(regressors)
            for k, regressors in sorted(separating.items())
        }
        listed = "; ".join(
            f"{name!r} by {quote_names(causes, 3) or 'its intercept'}"
            for name, causes in separated.items()
        )
        message = (
            f"Separation in the regressions of {listed}. A weak ridge (prior standard deviation "
            f"{PRIOR_SD}) {consequence}."
        )
        if separated:
            yield Note("regularised", tuple(separated), message, grave=separating is in_final)


def _on_variances(fit: ChainFit, estimate: ChainEstimate) -> Iterator[Note]:
    model, columns = estimate.model, node_columns(fit.design)
    scarce = [
        equation.column for equation in model.equations if equation.added_squares >= SCARCE_SQUARES
    ]
    if fit.model.block.prior_rows > ROUNDING_ROWS:
        scarce += [*model.block.columns, *[model.outcome.column] * model.outcome.has_variance]
    if names := tuple(columns[j].name for j in scarce):
        message = (
            f"The regressions of {quote_names(names, 4)} are large for the few rows that hold all "
            "their columns in the full chain, so they have a weak ridge there."
        )
        yield Note("regularised", names, message)
    for equation in fit.edges.nodes(model):
        if equation.dispersion < EXACT_FIT:
            name = columns[equation.column].name
            causes = model.layout.owners(
                equation.predictors[np.abs(equation.coefficients[0]) > 1e-4]
            )
            message = (
                f"Column {name!r} is an exact linear function of {quote_names(causes)}, so its "
                "standard errors and the criteria mean nothing. Exclude one of these columns."
            )
            yield Note("caution", (name, *causes), message)


def _integration_error(fit: ChainFit, estimate: ChainEstimate, seed: int) -> float:
    """How far a fresh set of completions moves any estimate, in standard errors."""
    model, edges = estimate.model, fit.edges
    again = complete(fit.design, fit.model, fit.proposal, (seed, 0))
    score = np.zeros(edges.size + 1)
    score[edges.positions(model)] = (
        evaluate_chain(again.chunks, model).score - evaluate_chain(fit.chunks, model).score
    )
    errors = np.sqrt(estimate.covariance.diagonal())
    return float(np.abs((estimate.covariance @ score[:-1])[errors > 0] / errors[errors > 0]).max())
