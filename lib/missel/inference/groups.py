"""What a result says of its groups: their sizes, and their random effects."""

import numpy as np
import pandas as pd

from missel.design.design import Design
from missel.design.schedule import absent_visits
from missel.inference.random_effects import RandomEffects
from missel.likelihood.fit import JointFit
from missel.messages import Note, quote_names
from missel.readers.frames import count_of, name_columns

FEW_GROUPS = 20
LARGE_SHARE = 0.5
SHARED_HOLES = "shared holes"


def describe_groups(
    design: Design, fit: JointFit | None
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """The tables of the final model's groups and their random effects, and what to say.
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
    if (grouping := design.grouping) is None:
        return {}, []
    name, structure, units = grouping.name, grouping.structure, grouping.units
    counts = 1.0 * design.pieces * design.has_outcome
    sizes, of_units = (own.total(counts).astype(np.int64) for own in (grouping, units))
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
    if structure.visits is not None:
        summary["absent_visits"] = len(absent_visits(design)[0])
    if grouping.outer is not None:
        summary |= {
            "outer_column": grouping.outer.name,
            "outer_groups": np.count_nonzero(grouping.outer.total(counts)),
            "outer_role": structure.outer,
        }
    counted = f"{len(used):,} groups of {name!r}"
    if design.clustering is not None and design.clustering.successive:
        counted = f"{len(used):,} patients ({name!r})"
    of_outer = f"{np.count_nonzero(of_units):,} groups of {units.name!r}"
    doubts = _on_doubtful_sandwich(units.name, of_units[of_units > 0])
    if fit is None or (fitted := fit.objective.intercepts(fit.model)) is None:
        message = (
            f"Family {design.family!r} has no random intercept. The "
            f"{counted if units is grouping else of_outer} get cluster-robust intervals and a "
            "criterion adjusted to match, and the effects are averages over the groups, not "
            "effects within one."
        )
        return {"groups": pd.DataFrame([summary])}, [
            Note("approximated", (name,), message),
            *doubts,
        ]
    effects = RandomEffects.of(design, fit, fitted)
    summary |= {"variance": effects.variance, "intraclass_correlation": effects.correlation}
    message = effects.sentence(counted)
    if structure.outer == "random":
        message += f" The {of_outer} have an intercept too, with a variance of {effects.outer:.3g}."
    elif structure.outer == "clusters":
        message += (
            f" The {of_outer} have no random intercept under family {design.family!r}: standard "
            "errors are cluster-robust at that level, and the criterion is adjusted to match."
        )
    message += f" Constant within groups: {quote_names(between)}." * bool(between)
    notes = [Note("approximated", (name,), message), *effects.notes()]
    notes += doubts if fit.robust else _on_few_groups(design, fit)
    return {"groups": pd.DataFrame([summary])} | effects.tables(sizes), notes


def _on_few_groups(design: Design, fit: JointFit) -> list[Note]:
    assert design.grouping is not None
    units = design.grouping.units
    between = np.flatnonzero(design.constant_within(units))
    count, names = np.count_nonzero(units.total(design.has_outcome)), design.names
    spare = fit.estimates.freedom.df
    if not design.grouping.structure.is_intercept:
        spare = int(count) - len(
            design.regressors_of(np.intersect1d(between, fit.estimates.support))
        )
    if spare >= FEW_GROUPS / 2 or set(between.tolist()) <= set(design.keep):
        return []
    message = (
        f"With only {count:,} groups of {units.name!r}, the variance between them is uncertain, "
        f"and a column that is constant within them ({quote_names(names[g] for g in between)}) is "
        "selected too readily. Name those that you know to matter under 'keep', and exclude the "
        "others."
    )
    return [Note("caution", tuple(names[g] for g in between), message)]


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
