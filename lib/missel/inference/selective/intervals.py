"""The table `.selective`, by the sharpest argument that the way of selecting allows.

Each interval is for a coefficient of the full model, which means the same whatever else was
selected. A treatment's is for its coefficient given the confounders.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.units import effect_contrasts
from missel.inference.effects import average_effects, contrast_reference
from missel.inference.false_discovery import discovery_region
from missel.inference.selective.replay import Replay
from missel.inference.selective.truncated import ALPHA, Truncated
from missel.inference.treatment import treatment_effect
from missel.likelihood.fit import JointFit
from missel.messages import Note
from missel.options.analysis import Options
from missel.selection.estimate import Estimate
from missel.selection.result import Basis
from missel.selection.search import DOUBT
from missel.selection.steps import Traced

COLUMNS = ["estimate", "ci_low", "ci_high", "p_value", "column"]
REASONS = {
    "screened": "Screening looked at the outcome, so no full model was fixed in advance. Use "
    "`criterion: fdr` for q-values that allow for it, `treatment` for the effect of one column, or "
    "`screen: none` if the rows can bear every column.",
    "no full model": "They need the model with every column, and its standard errors. The default "
    "method fits it.",
}

Region = Callable[[int, Floats], Floats]
"""For a group and a direction, the steps from the MLE at which the group would be selected."""


def selective_table(
    traced: Traced,
    scores: Floats,
    chosen: int,
    estimate: Estimate,
    options: Options,
) -> tuple[pd.DataFrame | None, Basis]:
    """`scores` are the criterion's for each candidate."""
    design, fit, support = (
        traced.screened.design,
        traced.fit,
        traced.path.candidates[chosen].support,
    )
    if options.treatment is not None:
        assert estimate.refit is not None
        return treatment_effect(estimate.refit, options)[COLUMNS], "double selection"
    if traced.screened.dropped:
        return None, "screened"
    if fit is None or not (fit.variance.reported.diagonal()[design.layout.starts[0] :] > 0).all():
        return None, "no full model"
    full, contrasts = average_effects(design, fit, np.arange(design.n_groups), support)
    if options.strength == 0 or design.n_groups == len(design.keep):
        return full[COLUMNS], "fixed"
    if options.criterion == "fdr":
        region = discovery_region(design, fit, options.fdr)
    elif _is_searched(options):
        region = Replay(design, fit, traced.path, options.criterion, scores, chosen).region
    else:
        return _simultaneous(
            design, full, contrast_reference(design, fit, contrasts)[0]
        ), "simultaneous"
    return _conditional(design, fit, full, support, region), "conditional"


def on_absence(basis: Basis, selected: list[str]) -> list[Note]:
    if basis not in REASONS or not selected:
        return []
    message = f"There are no intervals that allow for the selection. {REASONS[basis]}"
    return [Note("set aside", (), message)]


def _is_searched(options: Options) -> bool:
    """Whether the model is the best under a criterion that the quadratic can repeat."""
    one_step = options.method in ("one-step", "complete-case")
    return one_step and options.refit and options.strength is None and options.criterion in DOUBT


def _conditional(
    design: Design, fit: JointFit, full: pd.DataFrame, support: Ints, region: Region
) -> pd.DataFrame:
    """Condition each term's estimate on its column having been selected.

    Along the estimate's own column of the covariance, all that is independent of it stays fixed.
    """
    terms, groups = (
        design.layout.terms_of(support),
        {name: g for g, name in enumerate(design.names)},
    )
    covariance, errors = fit.variance.reported[:, terms], full["std_error"].to_numpy()
    values = np.column_stack([full[name] for name in COLUMNS[:-1]])
    contrasts = effect_contrasts(design, support)
    df, factor = contrast_reference(design, fit, contrasts @ np.eye(len(covariance))[terms])
    for row, (name, contrast) in enumerate(zip(full["column"], contrasts, strict=True)):
        if groups[name] not in design.keep:
            direction, z = factor[row] * covariance @ contrast, values[row, 0] / errors[row]
            steps = region(groups[name], direction / np.sqrt(contrast @ direction[terms]))
            truncated = Truncated(z, z + steps, None if df is None else float(df[row]))
            values[row] = *(errors[row] * truncated.reported()), truncated.p_value()
    table = dict(zip(COLUMNS, [*values.T, full["column"].array], strict=True))
    return pd.DataFrame(table, full.index)


def _simultaneous(design: Design, full: pd.DataFrame, df: Floats | None) -> pd.DataFrame:
    """Bonferroni's intervals over all terms that could be selected. They hold after any rule."""
    free = np.delete(np.diff(design.layout.starts), design.keep).sum()
    count = np.where(full["column"].isin([design.names[g] for g in design.keep]), 1, free)
    level = 1 - ALPHA / 2 / count
    reach = full["std_error"] * (ndtri(level) if df is None else stdtrit(df, level))
    return full[COLUMNS].assign(
        ci_low=full["estimate"] - reach,
        ci_high=full["estimate"] + reach,
        p_value=np.minimum(full["p_value"] * count, 1.0),
    )
