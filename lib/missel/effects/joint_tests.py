"""One Wald test for each column, interaction and curve, however many coefficients it has."""

import numpy as np
import pandas as pd

from missel.effects.model import FittedModel

WITH_INTERACTIONS = " (with its interactions)"


def joint_tests(model: FittedModel) -> pd.DataFrame:
    """A column's row tests its whole curve, with any column that it interacts with at its mean. The
    curve's own row tests the departure from a line. A column that interacts has a further row, for
    its having any effect at all (Harrell, 2015, section 2.7.2). A p-value that rests on a pair
    which a search found is multiplied by the number that it tried."""
    design, estimates = model.design, model.estimates
    parents = {g: set(term.parents) for g, term in design.derived_in(estimates.support).items()}
    names, hypotheses = design.names, {}
    for j in model.held:
        curves = [g for g, own in parents.items() if own == {j}]
        hypotheses[names[j]] = [j, *curves]
        hypotheses |= {names[g]: [g] for g in curves}
        if crossed := [g for g, own in parents.items() if own > {j}]:
            hypotheses[names[j] + WITH_INTERACTIONS] = [j, *curves, *crossed]
    hypotheses |= {names[g]: [g] for g, own in parents.items() if len(own) > 1}
    axes, rows = estimates.axes, []
    if not model.has_intercept:
        axes = np.vstack([np.zeros((design.width, len(axes))), axes])
    for terms in hypotheses.values():
        contrasts = np.vstack([axes[estimates.span(design, g)] for g in terms])
        statistic, df, p = estimates.joint_test(contrasts)
        tried = max(design.searched.get(names[g], 1) for g in terms)
        rows.append((statistic, df, np.minimum(p * tried, 1.0)))
    index = pd.Index(list(hypotheses), dtype="str", name="column")
    return pd.DataFrame(rows, index, ["statistic", "df", "p_value"])
