"""The bread of independent rows: the inverse of the observed information, or of a Jacobian."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from missel.arrays import Floats
from missel.likelihood.estep.exact import Chunk
from missel.likelihood.information.held import Held, is_worth_holding
from missel.likelihood.information.observed import observed_information, outcome_information
from missel.likelihood.model import JointModel
from missel.likelihood.objective import Bread
from missel.messages import Note
from missel.solvers.linear import make_definite

MAX_PARAMETERS = 5000
MAX_SCORES = 150_000_000
"""Rows times parameters, for a baseline hazard, whose correction holds every row's score."""


def likelihood_bread(chunks: Sequence[Chunk], model: JointModel, near: Held | None = None) -> Bread:
    held = 0 if model.outcome.baseline is None else len(model.outcome.baseline.offsets)
    whole = model.n_parameters <= min(MAX_PARAMETERS, MAX_SCORES / max(held, 1))
    if whole:
        within = near.within_block(model) if near else None
        information = observed_information(chunks, model, within)
    else:
        information = outcome_information(chunks, model)
    inverse, notes = inverse_columns(information, wanted_columns(model, len(information)))
    size = len(model.outcome.tabulated)
    plain = inverse[:size, :size]
    bread = bread_of(model, inverse, plain, plain, notes + on_too_many(model) * (not whole))
    if near or notes or not is_worth_holding(model, n := sum(len(own.rows) for own in chunks)):
        return bread
    alone = np.linalg.inv(information[: model.outcome.size, : model.outcome.size]).diagonal()
    share = float((1 - alone[:size] / plain.diagonal()).max())
    return replace(bread, held=Held(model, information, n, share))


def inverse_columns(information: Floats, units: Floats) -> tuple[Floats, tuple[Note, ...]]:
    """Some columns of the inverse, and what had to be done to get them."""
    if not np.isfinite(information).all():
        return units * np.nan, (Note("not converged", (), "The standard errors are not finite."),)
    information, added = make_definite(information)
    message = (
        "The data do not identify every parameter of the joint model: its information is "
        f"singular, and {added:g} was added to the diagonal. Take the standard errors as rough."
    )
    notes = (Note("regularised", (), message, grave=True),) * bool(added)
    return cho_solve(cho_factor(information, overwrite_a=True), units), notes


def wanted_columns(model: JointModel, count: int) -> Floats:
    """Unit vectors, among the first so many parameters, for those that a user sees: the outcome's
    tabulated ones, and then those of a missingness model and of competing events."""
    parts = model.split(np.arange(sum(e.size for e in model.regressions), dtype=float))
    pairs = zip(model.regressions, parts, strict=False)
    others = (own for equation, own in pairs if equation.indicator or equation.cause)
    wanted = np.concatenate([parts[0][: len(model.outcome.tabulated)], *others])
    return 1.0 * (np.arange(count)[:, None] == wanted[wanted < count])


def bread_of(
    model: JointModel, inverse: Floats, covariance: Floats, assumed: Floats, notes: tuple[Note, ...]
) -> Bread:
    """`inverse` has the `wanted_columns`."""
    size, errors, of_rivals = len(covariance), [], None
    if inverse.shape[1] > size:
        own = (inverse * wanted_columns(model, len(inverse))).sum(axis=0)[size:]
        ends = np.cumsum([equation.size for equation in model.indicator_equations], dtype=int)
        *errors, rest = np.split(np.sqrt(np.abs(own)), ends)
        of_rivals = inverse[:, -len(rest) :] if len(rest) else None
    return Bread(
        inverse[:, :size], covariance, assumed, notes, indicator_errors=tuple(errors),
        of_rivals=of_rivals,
    )  # fmt: skip


def on_too_many(model: JointModel) -> tuple[Note, ...]:
    message = (
        f"The covariate model has {model.n_parameters} parameters, too many to allow for. "
        "The standard errors treat it as known, and so are too small."
    )
    return (Note("approximated", (), message, grave=True),)
