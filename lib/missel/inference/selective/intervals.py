"""The table `.selective`, by the sharpest argument that the way of selecting allows.

Each interval is for a coefficient of the full model, which means the same whatever else was
selected. A treatment's is for its coefficient given the confounders.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.design.design import Design
from missel.design.units import Units
from missel.estimates import Estimates
from missel.inference.false_discovery import discovery_region
from missel.inference.selective.replay import Replay
from missel.inference.selective.truncated import Truncated
from missel.inference.treatment import treatment_effect
from missel.likelihood.fit import JointFit
from missel.messages import Note
from missel.options.analysis import Options
from missel.selection.final import FinalFit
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
"""For a term and a direction, the steps from the MLE at which the term would be selected."""


def selective_table(
    traced: Traced,
    scores: Floats,
    chosen: int,
    estimate: FinalFit,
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
        effect = treatment_effect(estimate.refit, options)[COLUMNS]
        return effect, "double selection" if options.select else "fixed"
    if traced.screened.dropped:
        return None, "screened"
    if (
        fit is None
        or not (fit.estimates.covariance.diagonal()[design.layout.starts[0] :] > 0).all()
    ):
        return None, "no full model"
    effects = fit.estimates.effects(design, support)
    full = fit.estimates.table_after_search(design, effects)
    if options.strength == 0 or design.n_terms == len(design.keep):
        return full[COLUMNS], "fixed"
    if options.criterion == "fdr":
        region = discovery_region(design, fit, options.fdr)
    elif _is_searched(options) and not design.searched:
        region = Replay(design, fit, traced.path, options.criterion, scores, chosen).region
    else:
        return _simultaneous(design, fit.estimates, effects), "simultaneous"
    return _conditional(design, fit, full, effects, region), "conditional"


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
    design: Design, fit: JointFit, full: pd.DataFrame, effects: Units, region: Region
) -> pd.DataFrame:
    """Condition each regressor's estimate on its column having been selected.

    Along the estimate's own column of the covariance, all that is independent of it stays fixed.
    """
    terms, size = {name: g for g, name in enumerate(design.names)}, len(fit.model.outcome.flat)
    values = np.column_stack([full[name] for name in COLUMNS[:-1]])
    df, factor = fit.estimates.freedom.of(effects.matrix)
    errors = full["std_error"].to_numpy() * np.sqrt(factor)
    for row, (name, contrast) in enumerate(zip(full["column"], effects.matrix, strict=True)):
        if terms[name] not in design.keep:
            direction = factor[row] * fit.estimates.covariance[:size] @ contrast / errors[row]
            z, steps = values[row, 0] / errors[row], region(terms[name], direction)
            truncated = Truncated(z, z + steps, float(df[row]) if df[row] < np.inf else None)
            values[row] = *(errors[row] * truncated.reported()), truncated.p_value()
    table = dict(zip(COLUMNS, [*values.T, full["column"].array], strict=True))
    return pd.DataFrame(table, full.index)


def _simultaneous(design: Design, estimates: Estimates, effects: Units) -> pd.DataFrame:
    """Bonferroni's intervals over all effects that could be selected. They hold after any rule."""
    free = np.delete(np.diff(design.layout.starts), design.keep).sum()
    free += design.width * (max(design.searched.values(), default=0) - len(design.searched))
    kept = effects.rows["column"].isin([design.names[g] for g in design.keep])
    return estimates.simultaneous_table(effects, np.where(kept, 1.0, free))[COLUMNS]
