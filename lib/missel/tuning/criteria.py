"""Score a ModelPath under every criterion that applies, and pick a candidate."""

from dataclasses import replace
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.design.design import Design
from missel.messages import InputError
from missel.options.analysis import Options
from missel.options.support import METHODS
from missel.path import ModelPath


def with_scores(path: ModelPath, criterion: str, scores: Floats) -> ModelPath:
    """The path with one more criterion's score on each candidate."""
    candidates = tuple(
        replace(candidate, scores=candidate.scores | {criterion: float(score)})
        for candidate, score in zip(path.candidates, scores, strict=True)
    )
    return replace(path, candidates=candidates)


def score_path(path: ModelPath, options: Options) -> pd.DataFrame:
    """One row a candidate and one column a criterion of the method. Lower is better."""
    rows = []
    for candidate in path.candidates:
        complexity = path.complexity(candidate.degrees_of_freedom, len(candidate.support))
        scores = {name: cost - 2 * candidate.log_likelihood for name, cost in complexity.items()}
        rows.append(scores | candidate.scores)
    criteria = METHODS[options.task, options.method].criteria
    names = [name for name in criteria if any(name in row for row in rows)]
    return pd.DataFrame({name: [row.get(name, nan) for row in rows] for name in names})


def choose(path: ModelPath, scores: pd.Series) -> int:
    """The candidate with the lowest score. Of those within rounding of it, the smallest."""
    values = scores.to_numpy(dtype=float)
    if not np.isfinite(values).any():
        raise InputError(f"No model has a finite {scores.name}. Try another criterion.")
    best = np.flatnonzero(values <= np.nanmin(values) + 1e-9)
    return int(min(best, key=lambda i: path.candidates[i].degrees_of_freedom))


def choice_fields(design: Design, path: ModelPath, options: Options) -> dict[str, Any]:
    """The fields of a Choice that every task fills alike: all but `converged` and `notes`."""
    criteria = score_path(path, options)
    candidates = path.candidates
    described = {
        "source": [candidate.source for candidate in candidates],
        "strength": [candidate.strength for candidate in candidates],
        "size": [len(candidate.support) for candidate in candidates],
        "degrees_of_freedom": [candidate.degrees_of_freedom for candidate in candidates],
        "log_likelihood": path.log_likelihoods,
        "converged": [candidate.converged for candidate in candidates],
    }
    return {
        "n_rows": design.n_rows,
        "n_used": design.count_rows(),
        "n_complete": design.count_rows(design.complete),
        "options": options.model_dump(mode="json"),
        "path": pd.DataFrame(described),
        "criteria": criteria,
        "gamma": path.gamma,
        "chosen": choose(path, criteria[options.criterion]),
    }
