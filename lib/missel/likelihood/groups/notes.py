"""What a fit with a random intercept refuses, and what it has to tell its user."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from missel.design.design import Design
from missel.design.grouping import FEWEST_GROUPS, too_few
from missel.likelihood.estep.completions import Completions
from missel.likelihood.groups.estep import GroupedPosterior
from missel.likelihood.groups.information import Information, group_sandwich
from missel.likelihood.groups.levels import Level, crossed_columns
from missel.likelihood.groups.rounds import Maximum, Separation, level_skeleton
from missel.likelihood.information.robust import LEVEL
from missel.likelihood.notes import (
    LARGE_MOVE,
    MOST_DISPERSION,
    on_block,
    on_margins,
    on_reduced_equations,
    on_sampling,
    on_separated_equations,
    on_skewness,
    owners,
)
from missel.messages import InputError, Note, quote_names

MOST_EXCESS = 2.0
"""Of the variance from the groups' own scores, over the model's."""


def check_groups(design: Design) -> None:
    """Refuse groups from which no intercept's variance can be told."""
    assert design.grouping is not None
    assert design.outcome is not None
    seen = ~np.isnan(design.y)
    grouping, name, outcome = design.grouping.take(seen), design.grouping.name, design.outcome.name
    if grouping.count < FEWEST_GROUPS:
        raise InputError(too_few(grouping))
    if grouping.count == seen.sum():
        raise InputError(
            f"No {name!r} has more than one row with an outcome, so the variance between groups "
            "cannot be told from that within them. Remove the option 'groups'."
        )
    if grouping.is_constant(design.y[seen, None])[0]:
        raise InputError(
            f"The outcome {outcome!r} never varies within {name!r}, so a random intercept would "
            "explain all of it. Keep one row for each group, or write `clusters` in place of "
            "`groups`."
        )
    between = np.flatnonzero(design.group_level)
    if (size := len(design.terms_of(between))) >= grouping.count:
        raise InputError(
            f"The columns that are constant within {name!r} have {size} coefficients with the "
            f"intercept, and there are only {grouping.count} groups. Exclude some of "
            f"{quote_names(design.names[g] for g in between)}."
        )


def on_covariates(
    design: Design, found: Maximum, separation: Separation, distributions: str
) -> list[Note]:
    nest, notes = found.nest, []
    models = found.model.by_level(nest.rows, nest.top)
    for level, model, separating in zip(
        (nest.rows, nest.top), models, separation.terms[1:], strict=True
    ):
        own = level.design
        if any(equation.width > 1 for equation in model.equations):
            notes += on_reduced_equations(own, level_skeleton(level, distributions), model)
        notes += [*on_separated_equations(own, model, separating), *on_block(own, model)]
        notes += [*on_skewness(own, model), *on_margins(own, model)]
    if crossed := tuple(design.columns[j].name for j in crossed_columns(design)):
        message = (
            f"Some groups lack {quote_names(crossed)}. In a product with a column that varies "
            "within groups, that hole is taken as each row's own. The main effect has one a group."
        )
        notes.append(Note("approximated", crossed, message))
    return notes


def on_nodes(found: Maximum) -> list[Note]:
    message = (
        f"The integral over the random intercept is not settled at {found.n_nodes} nodes: the "
        f"estimates may be off by {found.node_error:.1f} standard errors. The outcome barely "
        "varies within groups, or holes hide much. Compare a run with `clusters` for `groups`."
    )
    return [Note("caution", (), message)] if found.node_error > LARGE_MOVE else []


def on_samples(levels: Sequence[Level], move: float) -> Note:
    """A group with holes of its own counts as one more row."""
    counts = np.array([level.completions.approximate_rows for level in levels])
    mass = counts @ [level.completions.sampled_mass for level in levels] / counts.sum()
    degenerate = sum(level.completions.degenerate_rows for level in levels)
    return on_sampling(Completions((), int(counts.sum()), float(mass), degenerate), move)


def on_misfit(design: Design, post: GroupedPosterior, information: Information) -> list[Note]:
    """Counts that vary too much given the intercepts, or groups that differ in their slopes."""
    assert design.outcome is not None
    name, count = design.outcome.name, design.n_informative_groups
    if design.distribution.fixed_dispersion:
        slopes, curvatures = (np.concatenate([p.g[k] for p in post.rows]) for k in (1, 2))
        ratio = post.by_row(slopes**2).sum() / -post.by_row(curvatures).sum()
        if ratio > max(MOST_DISPERSION, 1 + 4 * np.sqrt(2 / (design.n_observed - count))):
            message = (
                f"Within groups, the counts vary {ratio:.1f} times as much as a Poisson outcome "
                "would, so intervals may be too narrow and too many columns selected. Write "
                "`family: negative-binomial`, or `standard_errors: robust`."
            )
            return [Note("caution", (name,), message)]
    terms = post.model.outcome.predictors
    sandwich = group_sandwich(post, information, whole=False)
    ratios = (sandwich.diagonal() / information.inverse.diagonal())[: len(terms)]
    bound = max(MOST_EXCESS, chdtri(count - 1, LEVEL / len(terms)) / (count - 1))
    if not (names := owners(design, terms[ratios > bound])):
        return []
    message = (
        f"For {quote_names(names)}, the groups' own scatter gives standard errors up to "
        f"{np.sqrt(ratios[1:].max()):.1f} times the model's. The groups may differ in their slopes "
        "or variances, which a random intercept does not allow. Write `standard_errors: robust`."
    )
    return [Note("caution", names, message)]
