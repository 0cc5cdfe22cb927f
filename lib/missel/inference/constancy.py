"""A check that a family's own parameters are the same for all rows: proportional odds.

For each term of the model, a score test lets the own parameters vary with it. The holes and any
random intercepts are integrated out of the scores.
"""

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.inference.score_test import score_tests
from missel.likelihood.estep.exact import Posterior
from missel.likelihood.information.observed import row_scores
from missel.likelihood.model import JointModel
from missel.likelihood.objective import Objective
from missel.likelihood.profile import over_rows
from missel.likelihood.score import predictor_gradients
from missel.messages import Note, quote_names

LEVEL = 0.01
"""For all columns together, by Bonferroni's rule."""
SMALL_RANGE = 0.2
"""Log odds ratios per standard deviation that differ by less than this make no warning."""
MOST_CONTRASTS = 3


def check_constancy(
    objective: Objective, model: JointModel, terms: Ints
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """The table of tests by its file stem, and what to say of them."""
    outcome, assumption = model.outcome, model.outcome.distribution.words.assumption
    if not assumption or not len(outcome.own) or not len(terms):
        return {}, []
    basis, (design, posteriors) = _trends(len(outcome.own)), objective.by_rows(model)
    scores = over_rows(design, posteriors, lambda post: _scores(post, basis))
    widths, rows = np.diff(design.starts)[terms] * basis.shape[1], []
    for g, test in zip(terms, score_tests(design, scores, widths), strict=True):
        slopes = test.estimates.reshape(-1, basis.shape[1])
        moves = [design.distribution.own_by_column(outcome.own, basis @ one) for one in slopes]
        extent = np.linalg.norm(np.ptp(moves, axis=1))
        rows.append((design.names[g], test.robust, test.df, test.p_value(test.robust), extent))
    table = pd.DataFrame(rows, columns=["column", "chi_square", "df", "p_value", "range"])
    return {assumption.replace(" ", "_"): table}, _notes(table, assumption)


def _trends(size: int) -> Floats:
    """Polynomials of a low degree along the own parameters. Many levels would else dilute it."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, size), min(size, MOST_CONTRASTS)))[0]


def _scores(post: Posterior, basis: Floats) -> Floats:
    """Each row's scores in the outcome's parameters, and in each regressor's effect on a trend."""
    chunk, outcome = post.chunk, post.model.outcome
    regressors, in_variance = predictor_gradients(post, outcome.predictors[1:])
    slopes = basis.T @ post.g[5:]
    added = regressors[:, :, None] * slopes.T[:, None]
    if len(post.covariances):  # By Stein's identity, for the cells that are integrated exactly.
        y = chunk.responses[0]
        moved = outcome.distribution.own_derivatives(y, *post.predictor, outcome.own)[:, 1]
        added += in_variance[:, :, None] / 2 * (basis.T @ moved + slopes * post.g[1]).T[:, None]
    added = chunk.total(added.reshape(len(regressors), -1) * post.probabilities[:, None])
    return np.hstack([row_scores(post, whole=False), added])


def _notes(table: pd.DataFrame, assumption: str) -> list[Note]:
    failed = table[table["p_value"] < LEVEL / len(table)]
    large, notes = failed["range"] > SMALL_RANGE, []
    if names := tuple(failed["column"][large]):
        message = (
            f"The assumption of {assumption} fails for {quote_names(names)} (score test, p < "
            f"{LEVEL:g}): the odds ratio differs between cut points, and the one given is an "
            "average. Write `family: multinomial` for an effect on each level."
        )
        notes.append(Note("caution", names, message))
    if names := tuple(failed["column"][~large]):
        message = (
            f"A score test rejects {assumption} for {quote_names(names)}, but the log odds ratios "
            f"differ by under {SMALL_RANGE:g} per standard deviation, so the average stands."
        )
        notes.append(Note("approximated", names, message))
    return notes
