"""The model that predicts under `estimates: averaged`. Nothing that is quoted depends on it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from missel.design.design import Design
from missel.likelihood.fit import JointFit, fit_joint
from missel.messages import InputError, Note
from missel.options.analysis import Options
from missel.prediction.predictor import build_predictor
from missel.screening.limits import bears_shrinkage
from missel.selection.averaging import average_models
from missel.selection.narrowing import Screened, narrow
from missel.selection.result import Averaged


def fit_to_average(
    whole: Callable[[], Design], screened: Screened, full: JointFit | None, options: Options
) -> JointFit:
    """That of every column, if screening only made room for the MLE: shrinkage needs less, and
    the columns that screening leaves look stronger than they are."""
    if screened.dropped and options.screen == "auto" and options.screen_size is None:
        design = screened.restored(whole())
        if bears_shrinkage(design):
            with suppress(InputError, np.linalg.LinAlgError):
                unscreened = options.model_copy(update={"screen": "none"})
                fit = fit_joint(narrow(design, unscreened).design, options)
                if fit.converged and np.isfinite(fit.estimates.covariance).all():
                    return fit
    return full or fit_joint(screened.design, options)


def average(fit: JointFit, screened: Screened, options: Options) -> tuple[Averaged, list[Note]]:
    confounders = set(screened.confounders) - set(options.held)
    design, found = fit.design, average_models(fit, options.seed, confounders)
    model, terms = found.model, found.estimates.support
    if design.has_random_intercept:  # The intercepts are those that suit these slopes.
        fit = replace(fit, model=model)
    own = model.outcome.own
    predictor = build_predictor(fit, terms, model.slopes, options, own, found.estimates)
    names = pd.Index(design.names, name="column")
    inclusion = pd.Series(found.inclusion, names, name="inclusion")
    return Averaged(predictor, inclusion), _notes(design, screened, found.error)


def _notes(design: Design, screened: Screened, error: float) -> list[Note]:
    said = [
        "The average over models is simulated. With another seed, its coefficients differ by "
        f"about {max(np.sqrt(2) * error, 0.01):.2f} standard errors."
    ]
    if screened.dropped and design.names == screened.design.names:
        said.append(
            f"The averaged model holds only the {len(design.columns):,} columns that passed "
            "screening. They passed by their fit to these rows, so it shrinks them too little. "
            "`validate` shows by how much."
        )
    return [Note("approximated", (), message) for message in said]
