"""Which models answer for a selection's joint tests, contrasts and marginal effects."""

from missel.effects.model import FittedModel
from missel.options.analysis import Options
from missel.selection.evidence import Evidence
from missel.selection.final import FinalFit
from missel.selection.steps import Traced


def quoted_models(
    traced: Traced, estimate: FinalFit, findings: Evidence, options: Options
) -> tuple[FittedModel, ...]:
    """Those of the table to quote: the full model, which owes nothing to the selection, and then a
    treatment's own. Without the full model's tests there is only the selected one."""
    fit, refit = traced.fit, estimate.refit
    design, has_intercept = (refit or traced.screened).design, estimate.inside is not None
    own = FittedModel(design, estimate.estimates, refit, options.select, has_intercept)
    if not options.select or findings.basis != "full model":
        return (own,)
    assert fit is not None
    full = FittedModel(fit.design, fit.estimates, fit)
    return (full,) if options.treatment is None else (full, own)
