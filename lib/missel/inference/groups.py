"""What a result says of its groups: their sizes, the intercept's variance and each intercept."""

import numpy as np
import pandas as pd

from missel.design.design import Design
from missel.likelihood.fit import JointFit
from missel.messages import Note, quote_names
from missel.readers.frames import count_of, name_columns

NO_CORRELATION = 1e-4
"""An intraclass correlation below this is at its boundary."""
FEW_GROUPS = 20
LARGE_SHARE = 0.5
SHARED_HOLES = "shared holes"


def describe_groups(
    design: Design, fit: JointFit | None
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """The tables `groups` and `group_intercepts` of the final model's fit, and what to say.
    The table `clusters` counts the labels of either option, if one has several rows."""
    tables, notes = _describe_grouping(design, fit)
    if (clustering := design.clustering) is None:
        return tables, notes
    grouping, name = clustering.grouping, clustering.grouping.name
    summary = {
        "option": clustering.option,
        "column": name,
        "unit": clustering.noun,
        "count": grouping.count,
        "with_outcome": int(np.count_nonzero(grouping.total(design.has_outcome))),
        "successive": clustering.successive,
        "joined_rows": design.count_rows() - len(design.rows),
    }
    if clustering.of_patients and design.grouping is None:
        counted = count_of(grouping.count, clustering.noun)
        message = f"The {design.count_rows():,} rows are of {counted} ({name!r})."
        notes.append(Note("recoded", (name,), message))
    return tables | {"clusters": pd.DataFrame([summary])}, notes + _on_shared_holes(design)


def _on_shared_holes(design: Design) -> list[Note]:
    if design.clustering is None or design.has_random_intercept or not len(design.shared_holes):
        return []
    names = tuple(design.columns[j].name for j in design.shared_holes)
    message = (
        f"{name_columns(names)}: each {design.clustering.grouping.name!r} has one value. Where it "
        "is missing, the likelihood still takes each row alone, and the other rows inform it "
        "through a linear regression of their outcomes and predictors. That is an approximation."
    )
    return [Note("approximated", names, message, kind=SHARED_HOLES)]


def _describe_grouping(
    design: Design, fit: JointFit | None
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    if design.grouping is None:
        return {}, []
    assert design.outcome is not None
    name = design.grouping.name
    sizes = design.grouping.total(1.0 * design.pieces * design.has_outcome).astype(np.int64)
    used, between = sizes[sizes > 0], [design.names[g] for g in np.flatnonzero(design.group_level)]
    summary = {
        "column": name,
        "groups": len(used),
        "smallest": used.min(),
        "median": np.median(used),
        "largest": used.max(),
        "variance": np.nan,
        "intraclass_correlation": np.nan,
        "group_level_columns": " + ".join(between),
    }
    counted = f"{len(used):,} groups of {name!r}"
    if design.clustering is not None and design.clustering.successive:
        counted = f"{len(used):,} patients ({name!r})"
    if fit is None or (fitted := fit.objective.intercepts(fit.model)) is None:
        message = (
            f"Family {design.family!r} has no random intercept. The {counted} get cluster-robust "
            "intervals and a criterion adjusted to match, and the effects are averages over the "
            "groups, not effects within one."
        )
        notes = [Note("approximated", (name,), message), *_on_doubtful_sandwich(name, used)]
        return {"groups": pd.DataFrame([summary])}, notes
    scale = design.outcome.scale if design.distribution.least_squares else 1.0
    variance, (means, variances) = fitted.variance, fitted.own
    residual = design.distribution.latent_variance(design.y, fit.model.outcome.own)
    correlation = variance / (variance + residual)
    if correlation < NO_CORRELATION:
        variance = correlation = 0.0
    summary |= {"variance": variance * scale**2, "intraclass_correlation": correlation}
    intercepts = {
        "group": pd.array(design.grouping.labels, dtype="str"),
        "rows": sizes,
        "intercept": means * scale,
        "std_error": np.sqrt(variances) * scale,
    }
    message = (
        f"The {counted} have a random intercept, with a variance of {variance * scale**2:.3g} and "
        f"an intraclass correlation of {correlation:.2f}. Effects are those within a group."
        if variance
        else f"The variance between the {counted} is estimated as zero, so the estimates are "
        "those of independent rows."
    )
    message += f" Constant within groups: {quote_names(between)}." * bool(between)
    notes = [Note("approximated", (name,), message)]
    if fit.robust:
        notes += _on_doubtful_sandwich(name, used)
    elif between and fit.estimates.freedom.df < FEW_GROUPS / 2:
        message = (
            f"With only {counted}, the variance between them is uncertain, and a column that is "
            f"constant within them ({quote_names(between)}) is selected too readily. Name those "
            "that you know to matter under 'keep', and exclude the others."
        )
        free = set(np.flatnonzero(design.group_level).tolist()) - set(design.keep)
        notes += [Note("caution", tuple(between), message)] * bool(free)
    tables = {"groups": pd.DataFrame([summary]), "group_intercepts": pd.DataFrame(intercepts)}
    return tables, notes


def _on_doubtful_sandwich(name: str, sizes: np.ndarray) -> list[Note]:
    if len(sizes) >= FEW_GROUPS and sizes.max() < LARGE_SHARE * sizes.sum():
        return []
    message = (
        f"Cluster-robust intervals need {FEW_GROUPS} groups or more, with none that dominates. "
        f"{name!r} has {len(sizes):,}, and its largest holds {sizes.max() / sizes.sum():.0%} of "
        "the rows, so they may be too narrow. Compare a run that has the column under 'keep', as a "
        "categorical predictor."
    )
    return [Note("caution", (name,), message)]
