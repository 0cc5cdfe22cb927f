"""How a fit treated its holes and its errors, where the data and not the options decided."""

import numpy as np

from missel.design.design import Design
from missel.likelihood.covariates.structure import incomplete_columns
from missel.likelihood.fit import JointFit
from missel.selection.result import Handling

MOST_COLUMNS = 1000


def describe_handling(design: Design, fit: JointFit | None, refit: JointFit | None) -> Handling:
    """A method that has no model with every column is described by its final fit."""
    fitted = design
    if fit is None and refit is not None:
        fitted, fit = refit.design, refit
    names, pieces = [column.name for column in design.columns], design.pieces
    counts = np.einsum("i,ij->j", pieces, design.missing)
    order = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), MOST_COLUMNS)]
    holed = incomplete_columns(fitted) if fit else []
    continuous = {j: fitted.columns[j].name for j in holed if not fitted.columns[j].discrete}
    margins = fit.margins if fit else {}
    flexible = tuple(n for n in continuous.values() if n in margins and margins[n].estimated)
    lognormal = tuple(name for j, name in continuous.items() if j in fitted.lognormal)
    informed = fit is not None and fit.model.auxiliary is not None and fitted.auxiliary
    weighing = fit.objective.weighing if fit else ""
    return Handling(
        missing={names[j]: int(counts[j]) for j in order},
        n_incomplete=int(np.count_nonzero(counts)),
        n_without_outcome=design.count_rows(~design.has_outcome),
        censored={
            names[j]: int(pieces @ np.isfinite(limits).any(axis=1))
            for j, limits in design.censored.items()
        },
        flexible=flexible,
        lognormal=lognormal,
        normal=tuple(name for name in continuous.values() if name not in flexible + lognormal),
        discrete=tuple(fitted.columns[j].name for j in holed if j not in continuous),
        computed=tuple(fitted.columns[j].name for j in fitted.computed) if fit else (),
        auxiliary=tuple(informed.names) if informed else (),
        sampled=fit is not None and bool(fit.objective.sample.approximate_rows),
        mixture=bool(weighing),
        weighing=weighing,
        curves=fit.model.layout.owners(fit.model.layout.find("curve")) if fit else (),
        classes=fit.model.classes.count if fit and fit.model.classes else 1,
        robust=fit is not None and fit.robust,
    )
