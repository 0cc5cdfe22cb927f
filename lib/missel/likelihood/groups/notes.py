"""What a fit with random effects refuses, and what it has to tell its user."""

import numpy as np
from scipy.special import chdtri

from missel.design.checks.restarts import RESTARTS
from missel.design.design import Design
from missel.design.grouping import FEWEST_GROUPS, Grouping, too_few
from missel.design.nesting import MOST_SLOPES
from missel.likelihood.groups.covariance import Covariance
from missel.likelihood.groups.estep import GroupedPosterior
from missel.likelihood.groups.information import group_scores
from missel.likelihood.groups.levels import crossed_columns
from missel.likelihood.groups.nest import Nest
from missel.likelihood.information.dispersion import LEVEL
from missel.likelihood.information.sandwich import sandwich
from missel.likelihood.notes import LARGE_MOVE, MOST_DISPERSION, on_misweighted
from missel.likelihood.objective import Bread
from missel.messages import InputError, Note, quote_names
from missel.readers.frames import count_of
from missel.tables.checks.suspicion import config_line

MOST_EXCESS = 2.0
"""Of the variance from the groups' own scores, over the model's."""
GROUPS_AN_EFFECT = 3
SINGULAR = 1e-7
"""Of the smallest eigenvalue of the visits' covariance, over the largest."""


def check_groups(design: Design) -> None:
    """Refuse groups from which no variances can be told."""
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
    for own in dict.fromkeys((grouping.name, grouping.units.name)):
        level = design.grouping if own == name else design.grouping.units
        between = np.flatnonzero(design.constant_within(level))
        count = (grouping if own == name else grouping.units).count
        if (size := len(design.regressors_of(between))) >= count:
            raise InputError(
                f"The columns that are constant within {own!r} have {size} coefficients with the "
                f"intercept, and there are only {count} groups. Exclude some of "
                f"{quote_names(design.names[g] for g in between)}."
            )
    if grouping.structure.visits is not None:
        _check_visits(grouping)
    elif grouping.structure.slopes:
        _check_slopes(grouping)


def _check_slopes(grouping: Grouping) -> None:
    assert grouping.cells is not None
    name, size = grouping.name, len(grouping.structure.names)
    constant = grouping.is_constant(grouping.cells)
    for column in (c for c, same in zip(grouping.structure.slopes, constant, strict=True) if same):
        raise InputError(
            f"Column {column.name!r} never varies within {name!r}, so a group has no slope in it. "
            "Remove it from 'random_slopes'."
        )
    if grouping.count < GROUPS_AN_EFFECT * size:
        raise InputError(
            f"Column {name!r} has {grouping.count} groups, and the covariance of an intercept and "
            f"{count_of(size - 1, 'slope')} needs at least {GROUPS_AN_EFFECT * size}. Name fewer "
            "columns under 'random_slopes', or remove the option."
        )
    if np.bincount(grouping.codes).max() <= size:
        raise InputError(
            f"No {name!r} has more than {size} rows with an outcome, which an intercept and "
            f"{count_of(size - 1, 'slope')} of its own fit exactly. Remove 'random_slopes'. For "
            "scheduled visits, name their column under 'visits'."
        )


def _check_visits(grouping: Grouping) -> None:
    assert grouping.structure.visits is not None
    name, visits = grouping.structure.visits.name, grouping.structure.names
    attended = grouping.total(grouping.regressors)
    together, least = attended.T @ attended, int(attended.sum(axis=0).argmin())
    if not together[least, least]:
        raise InputError(
            f"Nobody has an outcome at {name!r} {visits[least]}, so nothing can be estimated of "
            "that visit. Leave its rows out with 'filter'."
        )
    if together[least, least] <= len(visits) + 1:
        raise InputError(
            f"At {name!r} {visits[least]}, the outcome is known for "
            f"{count_of(int(together[least, least]), 'group')}, and an unstructured covariance of "
            f"{len(visits)} visits needs at least {len(visits) + 2}. Leave that visit out with "
            f"'filter', or write `random_slopes: {name}` in place of 'visits'."
        )
    for first, second in np.argwhere(together == 0):
        raise InputError(
            f"No {grouping.name!r} has an outcome both at {name!r} {visits[first]} and at "
            f"{visits[second]}, so their correlation is unknown. Merge the two with 'derive', or "
            f"write `random_slopes: {name}` in place of 'visits'."
        )


def is_singular(covariance: Covariance) -> bool:
    """Whether a covariance of visits has collapsed, which leaves the likelihood without a bound."""
    return (
        covariance.with_errors and covariance.error_variance < SINGULAR * covariance.whole.trace()
    )


def check_covariance(design: Design, covariance: Covariance) -> None:
    if not is_singular(covariance):
        return
    assert design.grouping is not None
    column = design.grouping.structure.visits
    assert column is not None
    visit = column.levels[int(np.abs(np.linalg.eigh(covariance.whole)[1][:, 0]).argmax())]
    raise InputError(
        f"The covariance of the visits is singular: the predictors and the other visits fit the "
        f"outcome at {column.name!r} {visit} exactly. That is so for a baseline visit whose value "
        "is also a predictor, for a value that was carried forward, and for a visit that too few "
        f"attended. Leave it out with 'filter', or write `random_slopes: {column.name}` in place "
        "of 'visits'."
    )


def on_crossed(design: Design) -> list[Note]:
    crossed = tuple(design.columns[j].name for j in crossed_columns(design))
    message = (
        f"Some groups lack {quote_names(crossed)}. In a product with an incomplete column that "
        "varies within groups, that missing value is taken as each row's own. The main effect has "
        "one a group."
    )
    return [Note("approximated", crossed, message)] if crossed else []


def on_dependent(names: tuple[str, ...]) -> list[Note]:
    message = (
        f"For {quote_names(names)}, a group's missing values are taken as independent given its "
        "observed ones. Many are missing and the groups differ much, so a strong effect can come "
        "out too small, by a tenth or more."
    )
    return [Note("approximated", names, message)] if names else []


def on_rule(nest: Nest, count: int, error: float) -> list[Note]:
    """What is inexact in the integral over the random effects."""
    message = (
        f"The integral over the random effects is not settled at {count} "
        f"{'sweeps' if nest.propagates else 'nodes'}: the estimates may be off by {error:.1f} "
        "standard errors. The outcome barely varies within groups, or gaps hide much. Compare a "
        "run with `clusters` for `groups`."
    )
    notes = [Note("caution", (), message)] * (error > LARGE_MOVE)
    message = (
        "Where a missing value of a row is categorical or not normal, the random effects are "
        "integrated by expectation propagation, which takes their posterior as normal."
    )
    return notes + [Note("approximated", (), message)] * (nest.propagates and nest.has_mixtures)


def on_overdispersion(design: Design, post: GroupedPosterior, auto: bool) -> list[Note]:
    """Counts that vary too much given the intercepts. Standard errors that the user chose need no
    word, but the holes do."""
    assert design.outcome is not None
    if not design.distribution.fixed_dispersion:
        return []
    slopes, curvatures = (np.concatenate([p.g[k] for p in post.rows]) for k in (1, 2))
    ratio = post.by_row(slopes**2).sum() / -post.by_row(curvatures).sum()
    spare = design.n_observed - design.n_informative_groups
    if not ratio > max(MOST_DISPERSION, 1 + 4 * np.sqrt(2 / spare)):
        return []
    law, remedy = "a Poisson outcome", "`family: negative-binomial`"
    holes = on_misweighted(design, f"Write {remedy}.")
    remedy += ", or `standard_errors: robust`" * (not holes)
    if design.distribution.counts(design.y) is not None:
        law, remedy = "independent trials", "`standard_errors: robust`"
        holes = on_misweighted(design, "Compare `method: complete-case`.")
    message = (
        f"Within groups, the counts vary {ratio:.1f} times as much as {law} would, so intervals "
        f"may be too narrow and too many columns selected. Write {remedy}."
    )
    return [Note("caution", (design.outcome.name,), message)] * auto + holes


def on_misfit(design: Design, post: GroupedPosterior, bread: Bread) -> list[Note]:
    """Groups that differ in more than the model lets them, as in their slopes."""
    grouping, regressors = post.nest.grouping, post.model.outcome.predictors
    count = np.count_nonzero(grouping.units.total(design.has_outcome))
    scatter = sandwich(group_scores(post, (None, None)) @ bread.sensitivity, None)
    ratios = (scatter.diagonal() / bread.covariance.diagonal())[: len(regressors)]
    bound = max(MOST_EXCESS, chdtri(count - 1, LEVEL / len(regressors)) / (count - 1))
    names = post.model.layout.owners(regressors[ratios > bound])
    if not names or any(note.kind == RESTARTS for note in design.notes):
        return []
    advice = "The groups may differ more than the model allows. Write `standard_errors: robust`."
    if slopes := _slopes_to_add(design, names):
        advice = (
            "The groups seem to differ in their slopes, which biases the estimates if they drop "
            f"out by their outcomes. Write `{config_line('random_slopes', slopes)}`."
        )
    message = (
        f"For {quote_names(names)}, the groups' own scatter gives standard errors up to "
        f"{np.sqrt(ratios[1:].max()):.1f} times the model's. {advice}"
    )
    return [Note("caution", names, message)]


def _slopes_to_add(design: Design, names: tuple[str, ...]) -> list[str]:
    """The option `random_slopes` with the columns of these terms, if it could be fitted."""
    grouping, seen = design.grouping, design.has_outcome
    assert grouping is not None
    present = [design.places[column.name] for column in grouping.structure.slopes]
    terms = (g for g, name in enumerate(design.names) if name in names)
    columns = dict.fromkeys(j for g in terms for j in design.parents.get(g, (g,)))
    added = [j for j in columns if not design.group_level[j] and j not in present]
    size = 1 + sum(design.columns[j].width for j in (*present, *added))
    able = (
        grouping.structure.visits is None
        and not np.isnan(design.values[seen][:, added]).any()
        and (design.distribution.least_squares or size <= 1 + MOST_SLOPES)
        and design.n_informative_groups >= GROUPS_AN_EFFECT * size
        and grouping.total(seen).max() > size
    )
    return [design.names[j] for j in (*present, *added)] if added and able else []
