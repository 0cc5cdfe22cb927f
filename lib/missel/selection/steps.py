"""The steps from a design to a regression's path, which a fold or a resample repeats."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from missel.arrays import Ints
from missel.design.design import Design
from missel.likelihood.fit import JointFit, fit_joint
from missel.options.analysis import Options
from missel.path import ModelPath
from missel.selection.methods import WITHOUT_MLE, method_of
from missel.selection.narrowing import Screened, narrow


@dataclass(frozen=True)
class Traced:
    """A regression up to its path."""

    screened: Screened
    fit: JointFit | None
    path: ModelPath
    q_values: pd.DataFrame | None = None
    """Under `criterion: fdr`, once the path has been scored."""


def fit_full(design: Design, options: Options) -> JointFit | None:
    return None if options.method in WITHOUT_MLE else fit_joint(design, options)


def trace(design: Design, options: Options) -> Traced:
    return trace_from(narrow(design, options), options)


def trace_from(screened: Screened, options: Options) -> Traced:
    fit = fit_full(screened.design, options)
    return Traced(screened, fit, method_of(options).find_path(screened.design, fit, options))


def joint_fit_for(traced: Traced, columns: Ints, options: Options) -> tuple[Design, JointFit, Ints]:
    """A design and joint fit that cover these columns, and the places of its slopes among all.

    A method that works without the MLE gets one on these columns alone.
    """
    design = traced.screened.design
    if traced.fit is not None:
        return design, traced.fit, np.arange(design.layout.starts[-1])
    small = design.take_columns(columns)
    return small, fit_joint(small, options), design.layout.regressors_of(columns)
