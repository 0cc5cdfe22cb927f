"""What a fit with a random intercept refuses, and what it has to tell its user."""

import numpy as np
from scipy.special import chdtri

from missel.design.design import Design
from missel.design.grouping import FEWEST_GROUPS, too_few
from missel.likelihood.groups.estep import GroupedPosterior
from missel.likelihood.groups.information import group_scores
from missel.likelihood.groups.levels import crossed_columns
from missel.likelihood.information.dispersion import LEVEL
from missel.likelihood.information.sandwich import sandwich
from missel.likelihood.notes import LARGE_MOVE, MOST_DISPERSION, on_misweighted
from missel.likelihood.objective import Bread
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
    if (size := len(design.regressors_of(between))) >= grouping.count:
        raise InputError(
            f"The columns that are constant within {name!r} have {size} coefficients with the "
            f"intercept, and there are only {grouping.count} groups. Exclude some of "
            f"{quote_names(design.names[g] for g in between)}."
        )


def on_crossed(design: Design) -> list[Note]:
    crossed = tuple(design.columns[j].name for j in crossed_columns(design))
    message = (
        f"Some groups lack {quote_names(crossed)}. In a product with a column that varies "
        "within groups, that missing value is taken as each row's own. The main effect has one a "
        "group."
    )
    return [Note("approximated", crossed, message)] if crossed else []


def on_nodes(count: int, error: float) -> list[Note]:
    message = (
        f"The integral over the random intercept is not settled at {count} nodes: the "
        f"estimates may be off by {error:.1f} standard errors. The outcome barely "
        "varies within groups, or gaps hide much. Compare a run with `clusters` for `groups`."
    )
    return [Note("caution", (), message)] if error > LARGE_MOVE else []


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
    holes = on_misweighted(design, "Write `family: negative-binomial`.")
    message = (
        f"Within groups, the counts vary {ratio:.1f} times as much as a Poisson outcome would, so "
        "intervals may be too narrow and too many columns selected. Write "
        f"`family: negative-binomial`{', or `standard_errors: robust`' * (not holes)}."
    )
    return [Note("caution", (design.outcome.name,), message)] * auto + holes


def on_misfit(design: Design, post: GroupedPosterior, bread: Bread) -> list[Note]:
    """Groups that differ in their slopes."""
    count = design.n_informative_groups
    regressors = post.model.outcome.predictors
    scatter = sandwich(group_scores(post, (None, None)) @ bread.sensitivity, None)
    ratios = (scatter.diagonal() / bread.covariance.diagonal())[: len(regressors)]
    bound = max(MOST_EXCESS, chdtri(count - 1, LEVEL / len(regressors)) / (count - 1))
    if not (names := post.model.layout.owners(regressors[ratios > bound])):
        return []
    message = (
        f"For {quote_names(names)}, the groups' own scatter gives standard errors up to "
        f"{np.sqrt(ratios[1:].max()):.1f} times the model's. The groups may differ in their slopes "
        "or variances, which a random intercept does not allow. Write `standard_errors: robust`."
    )
    return [Note("caution", names, message)]
