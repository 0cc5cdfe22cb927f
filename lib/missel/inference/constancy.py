"""A check that a family's own parameters are the same for all rows: proportional odds.

For each column of the model, a score test lets the own parameters vary with its terms. The holes
are integrated out of the scores, whose variance is empirical and allows for the outcome's estimated
parameters. It does not allow for those of the covariates, which makes the test a little cautious.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.survey import survey_covariance
from missel.likelihood.estep.exact import Chunk, posterior
from missel.likelihood.information.observed import row_scores
from missel.likelihood.model import JointModel
from missel.likelihood.profile import by_row
from missel.likelihood.score import predictor_gradients
from missel.messages import Note, quote_names
from missel.runtime import parallel_map
from missel.solvers.linear import gram

LEVEL = 0.01
"""For all columns together, by Bonferroni's rule."""
SMALL_RANGE = 0.2
"""Log odds ratios per standard deviation that differ by less than this make no warning."""
MOST_CONTRASTS = 3


def check_constancy(
    design: Design, chunks: Sequence[Chunk], model: JointModel, groups: Ints
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """The table of tests by its file stem, and what to say of them."""
    outcome, assumption = model.outcome, design.distribution.words.assumption
    if not assumption or not len(outcome.own) or not len(groups):
        return {}, []
    basis = _trends(len(outcome.own))
    scores = by_row(chunks, parallel_map(lambda chunk: _scores(chunk, model, basis), chunks))
    fitted, added = np.split(scores, [outcome.size], axis=1)
    roots = np.sqrt(design.weights)[:, None]
    added = added - fitted @ np.linalg.lstsq(roots * fitted, roots * added)[0]
    added = added.reshape(len(added), len(outcome.predictors), -1)
    rows = []
    for g in groups:
        places = np.searchsorted(outcome.predictors, np.arange(*design.starts[g : g + 2]))
        own = added[:, places].reshape(len(added), -1)
        information, score = gram(own, design.weights), design.weights @ own
        variance = information
        if design.survey is not None:
            variance = survey_covariance(own * design.weights[:, None], design.survey)
        solution, _, df, _ = np.linalg.lstsq(variance, score, rcond=1e-9)
        slopes = np.linalg.lstsq(information, score, rcond=1e-9)[0].reshape(len(places), -1)
        moves = [design.distribution.own_by_column(outcome.own, basis @ one) for one in slopes]
        statistic, extent = float(score @ solution), np.linalg.norm(np.ptp(moves, axis=1))
        rows.append((design.names[g], statistic, int(df), chdtrc(df, statistic), extent))
    table = pd.DataFrame(rows, columns=["column", "chi_square", "df", "p_value", "range"])
    return {assumption.replace(" ", "_"): table}, _notes(table, assumption)


def _trends(size: int) -> Floats:
    """Polynomials of a low degree along the own parameters. Many levels would else dilute it."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, size), min(size, MOST_CONTRASTS)))[0]


def _scores(chunk: Chunk, model: JointModel, basis: Floats) -> Floats:
    """Each row's scores in the outcome's parameters, and in each term's effect on each trend."""
    post, outcome = posterior(chunk, model), model.outcome
    terms, in_variance = predictor_gradients(post, outcome.predictors)
    slopes = basis.T @ post.g[5:]
    added = terms[:, :, None] * slopes.T[:, None]
    if len(post.covariances):  # By Stein's identity, for the cells that are integrated exactly.
        y = chunk.responses[0]
        moved = outcome.distribution.own_derivatives(y, *post.predictor, outcome.own)[:, 1]
        added += in_variance[:, :, None] / 2 * (basis.T @ moved + slopes * post.g[1]).T[:, None]
    added = chunk.total(added.reshape(len(terms), -1) * post.probabilities[:, None])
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
