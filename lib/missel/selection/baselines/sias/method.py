"""Simultaneously impute and select (Yang, Belin and Boscardin, 2005; Garcia et al., 2010, 4.1).

One sampler draws the missing cells and searches the models. The estimates are the chosen model's
MLE, as in Garcia et al.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats
from missel.design.design import Design
from missel.likelihood.fit import JointFit
from missel.messages import Note, quote_names
from missel.options.analysis import Options
from missel.path import Candidate, ModelPath
from missel.runtime import track
from missel.selection.baselines.gibbs import canonical
from missel.selection.baselines.sias.cells import Cells
from missel.selection.baselines.sias.mixing import mixing
from missel.selection.baselines.sias.outcome import Outcome
from missel.selection.candidates import Fitted, empty_path, joint_path
from missel.selection.final import FinalFit
from missel.selection.neighbours import Support
from missel.selection.one_step.method import refitted_estimate
from missel.selection.search import RegressionSearch

CHAINS = 4
MODEL_EVERY = 10
"""The covariate model costs most and matters least, so it is drawn only once in so many sweeps."""
FREQUENT = 5
MOST_R_HAT = 1.1
MOST_ERROR = 0.05
"""The Monte Carlo error that an inclusion probability may have."""


def find_path(design: Design, fit: JointFit, options: Options) -> ModelPath:
    """The most frequent models, and those that take the columns in order of their probability."""
    draws = sample_models(design, fit, options)
    inclusion = _inclusion(design, draws)
    chances = inclusion["probability"].to_numpy()
    visits = Counter(map(_support, draws.reshape(-1, design.n_terms)))
    frequent = visits.most_common(FREQUENT)
    sources = {_support(chances >= level): "by probability" for level in chances[chances > 0.1]}
    sources[tuple(sorted(design.keep))] = "by probability"
    sources |= {support: "frequent" for support, _ in frequent}
    sources[_support(chances > 0.5)] = "median probability"
    search, models = RegressionSearch(design, fit, empty_path(design, options)), []
    for support, source in track(sources.items(), "Refitting", len(sources)):
        search.refit(support, fit.model, fit.model.slopes)
        maximum, held = search.refits[support], np.isin(np.arange(design.n_terms), support)
        model, value = maximum.model, maximum.evaluation.log_likelihood
        scores = {"posterior": float(np.abs(held - chances).sum())}
        models.append(Fitted(support, model, value, np.nan, source, maximum.converged, scores))
    listed = [
        (" + ".join(design.names[g] for g in support), count / visits.total())
        for support, count in frequent
    ]
    details = {
        "inclusion": inclusion,
        "frequent_models": pd.DataFrame(listed, columns=["model", "probability"]),
    }
    return replace(
        joint_path(design, fit, options, models), notes=_notes(inclusion), details=details
    )


def estimate(design: Design, fit: JointFit, candidate: Candidate, options: Options) -> FinalFit:
    return refitted_estimate(design, fit, candidate)


def sample_models(design: Design, fit: JointFit, options: Options) -> Bools:
    """Whether each term is in the model, by chain and draw."""
    ordered, places, rotation = canonical(design)
    slopes, kept = rotation.T @ fit.model.slopes[: len(rotation)], -(-options.draws // CHAINS)
    chains = [
        _chain(ordered, fit, slopes, kept, number, np.random.default_rng([options.seed, number]))
        for number in range(CHAINS)
    ]
    return np.array(chains)[:, :, places]


def _chain(
    design: Design, fit: JointFit, slopes: Floats, kept: int, number: int, rng: np.random.Generator
) -> Bools:
    """The chains start apart, from the empty model to the full one."""
    included = rng.random(design.n_terms) < number / (CHAINS - 1)
    cells = Cells(design, rng)
    outcome = Outcome(design, slopes, fit.model.outcome.dispersion, included, rng)
    warm_up, draws = max(kept // 4, 100), np.zeros((kept, design.n_terms), dtype=bool)
    for sweep in track(range(-warm_up, kept), f"Sampling chain {number + 1}", warm_up + kept):
        # The first sweeps fit the random cells to the outcome before they can mislead the search.
        settling = sweep < 10 - warm_up
        if len(cells.holes):
            if settling or sweep % MODEL_EVERY == 0:
                cells.draw_model()
            cells.draw_cells(slopes if settling else outcome.slopes, outcome.dispersion)
        if settling:
            continue
        # Where proposals can be refused, it takes two to move as far.
        for _ in range(1 if design.distribution.least_squares else 2):
            outcome.draw(cells.x, adapting=sweep < -warm_up // 4)
        if sweep >= 0:
            draws[sweep] = outcome.included
    return draws


def _support(included: Bools) -> Support:
    return tuple(np.flatnonzero(included).tolist())


def _inclusion(design: Design, draws: Bools) -> pd.DataFrame:
    chances = draws.mean(axis=(0, 1))
    r_hat, effective = mixing(draws.astype(float))
    columns = {
        "column": design.names,
        "probability": chances,
        "monte_carlo_error": np.sqrt(chances * (1 - chances) / effective),
        "r_hat": r_hat,
        "effective_draws": effective,
    }
    return pd.DataFrame(columns)


def _notes(inclusion: pd.DataFrame) -> tuple[Note, ...]:
    chances, errors = inclusion["probability"], inclusion["monte_carlo_error"]
    # One brief visit of a column that is nearly always out, or in, says nothing about mixing.
    apart = (inclusion["r_hat"] > MOST_R_HAT) & (errors > MOST_ERROR / 5)
    unmixed = tuple(inclusion["column"][apart | (errors > MOST_ERROR)])
    close = tuple(inclusion["column"][(chances - 0.5).abs() < 2 * errors])
    notes = []
    if unmixed:
        message = (
            f"The sampler has not mixed: its chains disagree on {quote_names(unmixed)}, or hold "
            "too few independent draws. Raise 'draws'."
        )
        notes.append(Note("not converged", unmixed, message))
    if close:
        message = (
            f"The inclusion probability of {quote_names(close)} is within Monte Carlo error of "
            "one half, so another seed may select differently."
        )
        notes.append(Note("caution", close, message))
    return tuple(notes)
