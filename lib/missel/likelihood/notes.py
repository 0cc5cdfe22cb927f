"""What a joint fit has to tell its user, in words."""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.design.design import Design
from missel.families.advice import was_advised
from missel.families.gaussian import SMALLEST_VARIANCE
from missel.likelihood.covariates.structure import CLASS_ROWS, incomplete_columns
from missel.likelihood.estep.completions import Completions, drawn_cells
from missel.likelihood.information.dispersion import VarianceCheck
from missel.likelihood.model import Equation, JointModel
from missel.likelihood.objective import Maximum
from missel.likelihood.separation import PRIOR_SD
from missel.messages import Note, quote_names
from missel.options.analysis import Options
from missel.readers.blocks import chunks
from missel.readers.frames import count_of

SEPARATION = "separation"
"""The kind of the note on an outcome's."""
LARGE_MOVE = 0.2
"""In standard errors, of an estimate under another sample of completions."""
TELLING = 3.3
"""A z-value."""
WEAK_ERROR = 0.5
"""A log odds ratio of being missing that is less certain than this settles little."""


def response_name(design: Design, equation: Equation) -> str:
    column = (*design.columns, design.outcome)[equation.column]
    return "" if column is None else column.name


def on_outcome(design: Design, maximum: Maximum) -> list[Note]:
    model, notes = maximum.model, []
    if model.outcome.separated_by:
        names = model.layout.owners(model.outcome.separated_by)
        cause = (
            "The data do not bound"
            if design.distribution.least_squares
            else f"{design.distribution.words.unbounded}: the data do not bound"
        )
        message = (
            f"{cause} the effect of {quote_names(names) or 'the intercept'} on the outcome. A weak "
            f"ridge (prior standard deviation {PRIOR_SD}) keeps the estimates finite, so read the "
            "direction of that effect and not its size."
        )
        notes.append(Note("regularised", names, message, True, SEPARATION))
    if model.outcome.dispersion < 100 * SMALLEST_VARIANCE:
        names = model.layout.owners(np.flatnonzero(np.abs(model.slopes) > 1e-4))
        message = (
            f"The outcome is an exact linear function of {quote_names(names)}, so the standard "
            "errors and criteria mean nothing. Exclude any column that was computed from it."
        )
        notes.append(Note("caution", names, message))
    if design.outcome is not None:
        notes += design.distribution.notes_on_own(design.y, design.outcome, model.outcome.own)
    if not maximum.converged:
        message = f"EM stopped after {maximum.iterations} iterations without converging."
        notes.append(Note("not converged", (), message))
    return notes


def on_covariates(design: Design, model: JointModel) -> list[Note]:
    said = on_reduced_equations, on_separated_equations, on_block, on_margins, on_dependence
    return [note for say in said for note in say(design, model)] + on_formulas(design)


def on_formulas(design: Design) -> list[Note]:
    names = tuple(design.columns[j].name for j in design.computed)
    sources = tuple(design.columns[j].name for j in design.sources if j not in design.computed)
    message = (
        f"The missing values of {quote_names(names, 20)} are computed from the values that "
        f"{quote_names(sources, 20)} may have, by the rules under 'derive'."
    )
    if logged := [design.columns[j].name for j in design.lognormal]:
        message += f" As close parts of a ratio, {quote_names(logged)} are modelled as lognormal."
    return [Note("approximated", names, message)] * bool(names)


def on_separated_equations(design: Design, model: JointModel) -> list[Note]:
    notes = []
    for indicator, purpose in ((False, "the missing values of"), (True, "the chance of missing")):
        separated = {
            response_name(design, equation): model.layout.owners(equation.separated_by)
            for equation in model.without_rivals().equations
            if equation.separated_by and equation.indicator == indicator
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


def on_reduced_equations(design: Design, model: JointModel) -> list[Note]:
    notes = []
    for equation in model.equations:
        if left_out := model.layout.owners(equation.left_out):
            name = response_name(design, equation)
            size = equation.size + equation.width * len(equation.left_out)
            message = (
                f"The model for the missing values of {name!r} would have {size:,} "
                f"coefficients, so it leaves out {quote_names(left_out)}. If they are related to "
                "it, estimates may be biased. Merging levels with 'derive' avoids this."
            )
            notes.append(Note("approximated", (name,), message, grave=True))
    return notes


def on_block(design: Design, model: JointModel) -> list[Note]:
    names = tuple(design.columns[j].name for j in np.sort(model.block.columns))
    names = names or ((design.outcome.name,) if design.outcome else ())
    message = (
        f"The model that fills {quote_names(names, 4)} is large for the few rows that hold them all"
        f"{', or has a variable that the others nearly fix' * (model.auxiliary is not None)}, so "
        f"it has a ridge worth {model.block.prior_rows:.2g} rows."
    )
    return [Note("regularised", names, message)] if model.block.prior_rows > CLASS_ROWS else []


def on_auxiliary(design: Design, model: JointModel) -> list[Note]:
    if design.auxiliary is None or not design.auxiliary.columns:
        return []
    names = tuple(design.auxiliary.names)
    message = (
        f"The missing values are informed by {quote_names(names, 20)} too. The outcome's model is "
        "not adjusted for any auxiliary variable, and predictions for new rows use none."
    )
    if design.complete.all():
        message = (
            f"No value of the model is missing, so {quote_names(names)} had nothing to inform."
        )
    elif design.n_observed < len(design.y) and not drawn_cells(design, model)[-1]:
        message += " With this family, they say nothing about rows that lack the outcome."
        if telling := _telling_of_outcome(design):
            message += (
                f" Yet whether it is missing goes with {quote_names(telling)}, which may bias the "
                "estimates. Compare a run with that among the predictors."
            )
            return [Note("caution", names, message)]
    elif design.distribution.needs_sandwich and (telling := _telling_of_outcome(design)):
        message += (
            f" Whether the outcome is missing goes with {quote_names(telling)}. A Poisson model "
            "fills it with counts, which biases the risks. Write `family: binomial`, and take a "
            "risk ratio from 'marginal_effects'."
        )
        return [Note("caution", names, message)]
    elif model.auxiliary and (beyond := int(model.auxiliary.beyond.sum())):
        message += (
            f" They are not used in {count_of(beyond, 'row')} whose predictors lie well outside "
            "the range in which the outcome was observed."
        )
    return [Note("approximated", names, message)]


def _telling_of_outcome(design: Design) -> list[str]:
    """The auxiliary columns that predict a missing outcome, beyond what the model's terms do."""
    assert design.auxiliary is not None
    x, own = design.matrix(), design.auxiliary
    both = np.column_stack([design.has_outcome, own.matrix()[:, 1:]])
    left = both - x @ np.linalg.lstsq(x, both)[0]
    products = left[:, :1] * left[:, 1:]
    z = np.abs(products.sum(axis=0)) / (np.linalg.norm(products, axis=0) + 1e-9)
    owners = np.repeat(own.names, np.diff(own.starts))
    return list(dict.fromkeys(owners[z > TELLING].tolist()))


def on_mechanism(model: JointModel, options: Options) -> list[Note]:
    if options.mechanism == "ignorable" or model.indicator_equations:
        return []
    message = (
        "No column in the fit has a missing value, so the selection model is the ordinary one."
    )
    return [Note("caution", (), message)]


def on_sampling(completions: Completions, error: float, of_limits: bool = False) -> Note:
    moved = "an estimate or a confidence limit" if of_limits else "an estimate"
    message = (
        "The integral over the missing values is taken on a fixed set of weighted points. Another "
        f"seed moves {moved} by up to about {max(error, 0.01):.2f} standard errors."
    )
    if completions.degenerate_rows:
        message += (
            f" In {count_of(completions.degenerate_rows, 'row')}, hardly any such values explain "
            "the outcome."
        )
    if grave := error > LARGE_MOVE:
        message += " Compare a run with 'seed: 2'."
    return Note("approximated", (), message, grave)


def missingness_table(design: Design, model: JointModel, errors: Sequence[Floats]) -> pd.DataFrame:
    """The log odds of being missing: per standard deviation, or per unit of another indicator."""
    names = model.layout.names
    equations = model.indicator_equations
    errors = errors or [np.full(len(equation.predictors), np.nan) for equation in equations]
    rows = [
        (response_name(design, equation), names[regressor], estimate, error)
        for equation, own in zip(equations, errors, strict=True)
        for regressor, estimate, error in zip(
            equation.predictors, equation.coefficients[0], own, strict=True
        )
    ]
    return pd.DataFrame(
        rows, columns=["missing", "depends_on", "standardised_log_odds", "std_error"]
    )


def on_missingness(design: Design, model: JointModel, errors: Sequence[Floats]) -> list[Note]:
    """Name the columns whose own value has an uncertain effect on their being missing."""
    names, weak = model.layout.names, []
    equations = model.indicator_equations
    for equation, error in zip(equations, errors, strict=False):
        name = response_name(design, equation)
        own = [names[regressor] == name for regressor in equation.predictors]
        if any(own) and (equation.ridged or not error[own].max() <= WEAK_ERROR):
            weak.append(name)
    notes = []
    if weak:
        message = (
            "The selection model is weakly identified: the data say little on whether the value "
            f"of {quote_names(weak)} affects its own chance of being missing."
        )
        notes.append(Note("caution", tuple(weak), message))
    if equations:
        message = (
            "A selection model learns about the missing values from the assumed shape of each "
            "distribution, which the data cannot confirm. Treat it as a sensitivity analysis."
        )
        notes.append(Note("caution", (), message))
    return notes


MOST_DISPERSION = 1.5
NOTABLE_HOLES = 0.01

MOST_GROWTH = 0.3
"""Of the log variance, per standard deviation of the mean."""
MOST_SKEWNESS = 2.0

FEW_HOLES, MANY_HOLES = 0.05, 0.15

ROWS_A_TERM = 5


def on_size(design: Design, model: JointModel) -> list[Note]:
    """Too many coefficients for large-sample standard errors. Least squares needs none, if few
    rows are incomplete."""
    size, n, unit = model.outcome.coefficients.size, design.n_observed, "rows"
    if design.distribution.has_baseline:
        size, n = size - 1, int(np.nansum(design.y))
        unit = "events" if design.distribution.timed else "cases"
    elif design.distribution.counts(design.y) is not None:
        n, unit = design.distribution.sample_size(design.y), "trials"
    exact = (
        design.distribution.least_squares and np.isnan(design.values).any(axis=1).mean() < FEW_HOLES
    )
    message = (
        f"The model has {size} coefficients for {n} {unit}{' with an outcome' * (unit == 'rows')}. "
        f"The standard errors assume many more {unit} than that, and may be much too small."
    )
    return [Note("caution", (), message)] if ROWS_A_TERM * size > n and not exact else []


def on_variance(design: Design, check: VarianceCheck, robust: bool) -> list[Note]:
    """What a failed check of the outcome's variance means, and what was done about it."""
    if not check.failed or design.outcome is None:
        return []
    name, allowed = design.outcome.name, robust or design.survey is not None
    done = (
        "The standard errors are robust (sandwich) ones, and the criteria allow for it."
        if robust
        else "The standard errors allow for it, but too many columns may be selected."
        if allowed
        else "Intervals may then be too narrow, and too many columns selected."
    )
    if design.distribution.needs_sandwich:
        return [on_risk_ratios(name, allowed)]
    if design.distribution.fixed_dispersion:
        law, remedy = "a Poisson outcome", "'family: negative-binomial'"
        if design.distribution.counts(design.y) is not None:
            law, remedy = "independent trials", "a random intercept: name their unit as `groups`"
        message = (
            f"The counts vary {check.dispersion:.1f} times as much as {law} would. "
            f"{done} A model of that variation is {remedy}."
        )
        serious = check.dispersion > MOST_DISPERSION
        return [Note("caution" if serious else "approximated", (name,), message)]
    if design.distribution.variance_follows_mean:
        message = (
            f"The outcome {name!r} has a longer tail than a {design.distribution.words.model} one: "
            f"it varies {check.dispersion:.1f} times as much as the model allows. {done}"
        )
        return [Note("approximated" if robust else "caution", (name,), message)]
    lowest = design.outcome.centre + design.outcome.scale * np.nanmin(design.y)
    if check.growth > MOST_GROWTH and lowest > -1e-9 * design.outcome.scale:
        positive = lowest > 1e-9 * design.outcome.scale
        own, new = (json.dumps(text, ensure_ascii=False) for text in (name, f"log_{name}"))
        line = f"derive: {{{new}: {{log: {own}{'' if positive else ', shift: 1'}}}}}"
        message = (
            f"The spread of {name!r} grows with its mean. {done} A model of ratios may fit better: "
            f"{'family: gamma, or ' * bool(positive)}its logarithm as the outcome, by {line}"
        )
        said = allowed and was_advised(design.notes)
        return [Note("approximated" if said else "caution", (name,), message)]
    message = f"The variance of {name!r} is not the same in all rows. {done}"
    return [Note("approximated" if allowed else "caution", (name,), message)]


def on_misweighted(design: Design, advice: str) -> list[Note]:
    """For a fit whose holes are weighted by a family that the outcome does not follow."""
    shares = np.isnan(design.values[design.has_outcome]).mean(axis=0)
    names = tuple(design.columns[j].name for j in np.flatnonzero(shares >= NOTABLE_HOLES))
    harm = (
        "Their risk ratios are therefore too near 1"
        if design.distribution.needs_sandwich
        else "Their effects can therefore be too large, or invented"
    )
    message = (
        f"The missing values of {quote_names(names)} are filled as if the outcome varied as its "
        f"family says, which it does not. {harm}, whatever the standard errors. {advice}"
    )
    return [Note("caution", names, message)] if names else []


def on_risk_ratios(name: str, allowed: bool) -> Note:
    message = f"The outcome {name!r} is 0 or 1, so a Poisson regression gives risk ratios. " + (
        "The standard errors are robust (sandwich) ones, as they must be."
        if allowed
        else "The model's standard errors are too large for them. Write `standard_errors: robust`."
    )
    return Note("approximated" if allowed else "caution", (name,), message)


def on_skewness(design: Design, model: JointModel | None, by: str = "") -> list[Note]:
    """Columns that are far from normal and yet have many cells filled from a normal model: that of
    `model`, or without one that of every continuous column. `by` says what fills them."""
    columns = np.flatnonzero(~design.discrete)
    if model is not None:
        columns = np.setdiff1d(model.block.columns, list(model.margins)).astype(np.int64)
    seen, cubes = np.ones((2, len(columns)))
    for part in chunks(len(columns), len(design.y)):
        cells = design.values[:, columns[part]]
        seen[part] = np.maximum(np.count_nonzero(~np.isnan(cells), axis=0), 1)
        cubes[part] = np.nansum(cells * cells * cells, axis=0)
    skewness, share = np.abs(cubes) / seen, 1 - seen / len(design.y)
    doubtful = (skewness > MOST_SKEWNESS) & (share > FEW_HOLES)
    beyond_chance = skewness > 5 * np.sqrt(6 / seen)
    doubtful |= (skewness > MOST_SKEWNESS / 2) & beyond_chance & (share > MANY_HOLES)
    names = tuple(design.columns[j].name for j in columns[doubtful])
    message = (
        f"The missing values of {quote_names(names)} are filled from a normal model{by}, but the "
        "observed ones are strongly skewed. A regression with `method: one-step` and "
        "`distributions: auto` needs no such assumption."
    )
    return [Note("caution", names, message)] if names else []


def on_dependence(design: Design, model: JointModel) -> list[Note]:
    names = tuple(design.columns[j].name for j in np.sort(model.block.columns))
    curved, parts = model.layout.owners(model.layout.find("curve")), []
    if curved:
        parts.append(f"curves in {quote_names(curved)}")
    if model.classes is not None:
        parts.append(f"a mixture of {model.classes.count} latent classes")
    message = (
        f"The missing values of {quote_names(names, 20)} are filled from {' and '.join(parts)}, "
        "since that fits the observed values better. It only serves to fill them, and is no "
        "finding."
    )
    if model.classes is not None and model.without_rivals().equations:
        message += " The regressions that have the classes as predictors have a weak ridge."
    return [Note("approximated", names, message)] * bool(parts)


def on_margins(design: Design, model: JointModel) -> list[Note]:
    """Which columns with holes were modelled in which way, if any was not taken as normal."""
    holed = [j for j in incomplete_columns(design) if j not in design.lognormal]
    continuous = {j: design.columns[j].name for j in holed if not design.columns[j].discrete}
    flexible = tuple(
        name for j, name in continuous.items() if j in model.margins and model.margins[j].estimated
    )
    normal = [name for name in continuous.values() if name not in flexible]
    message = (
        f"The missing values of {quote_names(flexible, 20)} follow each variable's own "
        "distribution, through normal scores. The coefficients are those of the variables as they "
        "are."
    )
    message += f" Those of {quote_names(normal, 20)} follow a normal model." * bool(normal)
    return [Note("approximated", flexible, message)] if flexible else []
