"""Double selection (Belloni, Chernozhukov and Hansen, 2014).

The columns that predict the treatment are kept in every model of the outcome. So a confounder is
left out only if it says little of both, and then it can cause little bias.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.grouping import Grouping
from missel.families import binomial, gaussian
from missel.families.exposure import NO_EXPOSURE
from missel.likelihood.fit import JointFit
from missel.messages import InputError, Note, quote_names
from missel.options.analysis import Options
from missel.selection.narrowing import Screened, narrow
from missel.selection.steps import Traced, trace
from missel.tables.column import Column
from missel.tuning.criteria import choose, score_path

EXTREME = 0.05
"""A chance of a treatment is extreme if it is under this and under a tenth of its share."""
MOST_EXTREME = 0.1
MOST_EXPLAINED = 0.9
PASSED_ON = {"screen", "seed", "distributions"}
"""The options that apply to the treatment's regression as to the outcome's."""


def narrow_with_confounders(design: Design, options: Options) -> Screened:
    """Screen, keeping the columns that predict the treatment, if there is one."""
    if options.treatment is None:
        return narrow(design, options)
    confounders, notes = _predictors_of_treatment(design, options)
    screened = narrow(design.noting(*notes).keeping(confounders), options)
    return replace(screened, confounders=confounders)


def _predictors_of_treatment(
    design: Design, options: Options
) -> tuple[tuple[str, ...], list[Note]]:
    names, own = design.names, design.names.index(str(options.treatment))
    settings = Options.parse({"outcome": names[own], **options.model_dump(include=PASSED_ON)})
    found, notes = set[str](), []
    # A column confounds an effect by its tie to the treatment in the rows that estimate the effect.
    for model in _treatment_models(design.take_rows(design.has_outcome), own):
        try:
            traced = trace(model, settings)
        except InputError as error:
            raise InputError(f"In the model of the treatment {names[own]!r}: {error}") from None
        # A false column here costs a little precision, and a missed one causes bias.
        criterion = "ebic" if traced.screened.dropped else "aic"
        path, small = traced.path, traced.screened.design
        candidate = path.candidates[choose(path, score_path(path, settings)[criterion])]
        found |= {small.names[g] for g in candidate.support if g not in small.keep}
        notes += _on_overlap(small, small.matrix() @ candidate.estimates, candidate.support)
        if not candidate.converged:
            message = f"The model of the treatment {names[own]!r} did not converge."
            notes.append(Note("not converged", (names[own],), message))
    return tuple(name for name in names if name in found), notes[:1]


def _treatment_models(design: Design, own: int) -> Iterator[Design]:
    """One regression of the treatment, or for a factor one of each level against the others."""
    column, cells = design.columns[own], design.values[:, own]
    others = design.take_columns(np.delete(np.arange(len(design.columns)), own))
    if others.n_terms == len(others.keep):
        return
    others = replace(others, exposure=NO_EXPOSURE, notes=(), grouping=None, clustering=None)
    if design.grouping is not None and design.group_level[own]:
        others, cells = _by_group(others, design.grouping), cells[design.grouping.leaders]
    if not column.discrete:
        yield replace(others, outcome=column, family=gaussian.FAMILY.name, y=cells)
        return
    for level in range(column.width == 1, column.width + 1):
        share, labels = column.shares[level], ("other", column.levels[level])
        outcome = replace(column, kind="binary", levels=labels, shares=(1 - share, share))
        y = np.where(np.isnan(cells), np.nan, cells == level)
        yield replace(others, outcome=outcome, family=binomial.FAMILY.name, y=y)


def _by_group(design: Design, grouping: Grouping) -> Design:
    """One case a group, which is treated as a whole. A measurement gives its mean. A factor that
    varies within groups gives the share of each level but the commonest, each under its name."""
    varying = design.discrete & ~grouping.is_constant(design.values)
    wide = {j for j in np.flatnonzero(varying).tolist() if design.columns[j].width > 1}
    columns, values, further = list(design.columns), design.values.copy(), []
    for j in np.flatnonzero(varying).tolist():
        column, cells = design.columns[j], design.values[:, j]
        levels = sorted(range(column.width + 1), key=lambda v: (column.shares[v], column.levels[v]))
        shares = np.array(column.shares)[levels[:-1]]
        hits = ((cells[:, None] == levels[:-1]) - shares) / np.sqrt(shares * (1 - shares))
        hits[np.isnan(cells)] = np.nan
        columns[j], values[:, j] = Column(column.name, "continuous"), hits[:, 0]
        further += [(j, own) for own in hits.T[1:]]
    values = np.column_stack([values, *(own for _, own in further)])
    counts = grouping.total(~np.isnan(values))
    means = grouping.total(np.nan_to_num(values)) / np.where(counts, counts, np.nan)
    means_of = replace(
        design.take_rows(grouping.leaders),
        columns=(*columns, *(columns[j] for j, _ in further)),
        values=means,
        keep=(),
        n_choices=design.n_choices + len(further) + len(design.keep),
        derived=tuple(term for term in design.derived if wide.isdisjoint(term.parents)),
        survey=None,
        censored={},
        formulas={},
    )
    return means_of.keeping(design.names[g] for g in design.keep)


def _on_overlap(design: Design, linear_predictor: Floats, support: Ints) -> list[Note]:
    assert design.outcome is not None
    name, seen, family = design.outcome.name, ~np.isnan(design.y), design.distribution
    y, mean, weights = design.y[seen], family.mean(linear_predictor[seen]), design.weights[seen]
    by = quote_names(dict.fromkeys(design.names[g] for g in support))
    if family.least_squares:
        explained = 1 - weights @ (y - mean) ** 2 / (weights @ (y - y.mean()) ** 2)
        poor, evidence = explained > MOST_EXPLAINED, f"{by} explain {explained:.0%} of its variance"
    else:
        low, high = np.minimum(EXTREME, np.array([y.mean(), 1 - y.mean()]) / 10)
        share = np.average((mean < low) | (mean > 1 - high), weights=weights)
        poor = share > MOST_EXTREME
        evidence = (
            f"given {by}, {share:.0%} of rows have a chance of {design.outcome.levels[1]!r} under "
            f"{low:.1%} or over {1 - high:.1%}"
        )
    message = (
        f"Poor overlap for the treatment {name!r}: {evidence}. Its effect then rests on the "
        "model's extrapolation. Use 'filter' to keep the rows that could have had another "
        "treatment, and 'exclude' for any column that was measured after it."
    )
    return [Note("caution", (name,), message)] if poor else []


def treatment_effect(refit: JointFit, options: Options) -> pd.DataFrame:
    """The treatment's terms, averaged over any interaction or curve that it has."""
    own = np.array([refit.design.names.index(str(options.treatment))])
    return refit.estimates.table(refit.estimates.effects(refit.design, own))


def on_varying_effect(design: Design, support: Ints, options: Options) -> list[Note]:
    names, parents = design.names, design.parents
    varying = [
        names[g] for g in support if options.treatment in [names[j] for j in parents.get(g, ())]
    ]
    message = (
        f"The effect of the treatment {options.treatment!r} varies: the model holds "
        f"{quote_names(varying)}. The one that is stated is an average: with the other column of "
        "an interaction at its mean, and for a curve the slope of a straight line through it. The "
        "coefficients show how it varies."
    )
    return [Note("recoded", (str(options.treatment),), message)] if varying else []


def adjustment_table(traced: Traced, refit: JointFit, options: Options) -> pd.DataFrame:
    """Why the model holds each column beside the treatment.

    A predictor of the treatment is one of the outcome too if BIC would keep it in the final model.
    """
    design, estimates, path, rows = refit.design, refit.estimates, traced.path, {}
    for g in estimates.support:
        name, own = design.names[g], estimates.span(design, g)
        wald, width = estimates.wald_test(own)[0], own.stop - own.start
        for_treatment, asked = name in traced.screened.confounders, name in options.keep
        for_outcome = g not in design.keep or (for_treatment and wald > width * np.log(path.n))
        rows[name] = bool(for_outcome), for_treatment, asked
    table = pd.DataFrame.from_dict(rows, "index", columns=["outcome", "treatment", "keep"])
    return table.drop(index=options.treatment).rename_axis("column")
