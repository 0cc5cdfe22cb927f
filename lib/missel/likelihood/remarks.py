"""What a joint fit has to tell its user, in words."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.likelihood.covariates.structure import ROUNDING_ROWS
from missel.likelihood.em import Ascent
from missel.likelihood.estep.completions import Completions
from missel.likelihood.model import SMALLEST_VARIANCE, JointModel, Link
from missel.likelihood.separation import PRIOR_SD
from missel.messages import Note, quote_names
from missel.options.analysis import Options

WEAK_ERROR = 0.5
"""A log odds ratio of being missing that is less certain than this settles little."""


def term_owners(design: Design, model: JointModel | None = None) -> list[str]:
    """The name behind each term. A missingness model's own terms are named if it is given."""
    names = ["intercept", *np.repeat(np.array(design.names, dtype=object), np.diff(design.starts))]
    if model is not None and model.n_terms > len(names):
        names.append(response_name(design, model.outcome))
        names += [f"missing({response_name(design, link)})" for link in model.indicator_links]
    return names


def owners(design: Design, terms: Ints, model: JointModel | None = None) -> tuple[str, ...]:
    """The columns behind some terms, each once and without the intercept."""
    names = term_owners(design, model)
    return tuple(dict.fromkeys(names[term] for term in terms if term > 0))


def response_name(design: Design, link: Link) -> str:
    column = (*design.columns, design.outcome)[link.column]
    return "" if column is None else column.name


def on_outcome(design: Design, flat: Ints | None, ascent: Ascent) -> list[Note]:
    notes = []
    if flat is not None:
        names = owners(design, flat)
        cause = (
            "The data do not bound"
            if design.family == "gaussian"
            else "Separation: the data do not bound"
        )
        message = (
            f"{cause} the effect of {quote_names(names) or 'the intercept'} on the outcome. A weak "
            f"ridge (prior standard deviation {PRIOR_SD}) keeps the estimates finite, so read the "
            "direction of that effect and not its size."
        )
        notes.append(Note("regularised", names, message, grave=True))
    model = ascent.evaluation.model
    if model.outcome.dispersion < 100 * SMALLEST_VARIANCE:
        names = owners(design, np.flatnonzero(np.abs(model.slopes) > 1e-4))
        message = (
            f"The outcome is an exact linear function of {quote_names(names)}, so the standard "
            "errors and criteria mean nothing. Exclude any column that was computed from it."
        )
        notes.append(Note("caution", names, message))
    if not ascent.converged:
        message = f"EM stopped after {ascent.iterations} iterations without converging."
        notes.append(Note("not converged", (), message))
    return notes


def on_separated_links(design: Design, model: JointModel, flats: Mapping[int, Ints]) -> list[Note]:
    notes = []
    for indicator, purpose in ((False, "the missing values of"), (True, "the chance of missing")):
        separated = {
            response_name(design, link): owners(design, flats[k], model)
            for k, link in enumerate(model.regressions)
            if k > 0 and k in flats and link.indicator == indicator
        }
        if separated:
            listed = "; ".join(
                f"{name!r} by {quote_names(causes, 3) or 'its intercept'}"
                for name, causes in separated.items()
            )
            message = (
                f"Separation in the models for {purpose} {listed}. A weak ridge keeps them finite."
            )
            notes.append(Note("regularised", tuple(separated), message))
    return notes


def on_trimmed_links(design: Design, whole: JointModel, model: JointModel) -> list[Note]:
    notes = []
    for before, link in zip(whole.links, model.links, strict=False):
        if left_out := owners(design, np.setdiff1d(before.predictors, link.predictors)):
            name = response_name(design, link)
            message = (
                f"The model for the missing values of {name!r} would have {before.size:,} "
                f"coefficients, so it leaves out {quote_names(left_out)}. If they are related to "
                "it, estimates may be biased. Merging levels with 'derive' avoids this."
            )
            notes.append(Note("approximated", (name,), message, grave=True))
    return notes


def on_block(design: Design, model: JointModel) -> list[Note]:
    names = tuple(design.columns[j].name for j in np.sort(model.block.columns))
    message = (
        f"The model that fills {quote_names(names, 4)} is large for the few rows that hold "
        f"them all, so it has a ridge worth {model.block.prior_rows:.2g} rows."
    )
    return [Note("regularised", names, message)] if model.block.prior_rows > ROUNDING_ROWS else []


def on_mechanism(model: JointModel, options: Options) -> list[Note]:
    if options.mechanism == "ignorable" or model.indicator_links:
        return []
    message = "No column in the fit has a missing cell, so the selection model is the ordinary one."
    return [Note("caution", (), message)]


def on_sampling(completions: Completions, error: float) -> Note:
    message = (
        f"The missing cells of {completions.approximate_rows} rows were integrated over a fixed "
        f"set of weighted values, in which a sample stands for {completions.sampled_mass:.1%} of "
        f"the probability. Another set moves the estimates by at most {error:.3f} standard errors."
    )
    return Note("approximated", (), message)


def missingness_table(design: Design, model: JointModel, errors: Sequence[Floats]) -> pd.DataFrame:
    """The log odds of being missing: per standard deviation, or per unit of another indicator."""
    names = term_owners(design, model)
    links = model.indicator_links
    errors = errors or [np.full(len(link.predictors), np.nan) for link in links]
    rows = [
        (response_name(design, link), names[term], estimate, error)
        for link, own in zip(links, errors, strict=True)
        for term, estimate, error in zip(link.predictors, link.coefficients[0], own, strict=True)
    ]
    return pd.DataFrame(
        rows, columns=["missing", "depends_on", "standardised_log_odds", "std_error"]
    )


def on_missingness(design: Design, model: JointModel, errors: Sequence[Floats]) -> list[Note]:
    """Name the columns whose own value has an uncertain effect on their being missing."""
    names, weak = term_owners(design, model), []
    links = model.indicator_links
    for link, error in zip(links, errors, strict=False):
        name = response_name(design, link)
        own = [names[term] == name for term in link.predictors]
        if any(own) and (link.ridged or not error[own].max() <= WEAK_ERROR):
            weak.append(name)
    notes = []
    if weak:
        message = (
            "The selection model is weakly identified: the data say little on whether the value "
            f"of {quote_names(weak)} affects its own chance of being missing."
        )
        notes.append(Note("caution", tuple(weak), message))
    if links:
        message = (
            "A selection model learns about the missing values from the assumed shape of each "
            "distribution, which the data cannot confirm. Treat it as a sensitivity analysis."
        )
        notes.append(Note("caution", (), message))
    return notes
