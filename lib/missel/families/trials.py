"""Successes out of trials: logistic regression of counts. `binomial` becomes it under `trials`.

A family's functions see one number of each outcome. Here that is the share of successes, which is
what other code may take it for, and its digits beyond the eighth hold the trials exactly.
"""

import numpy as np
from scipy.special import expit, gammaln, xlogy

from missel.arrays import Floats
from missel.families import binomial
from missel.families.base import NO_PARAMETERS, Family, Words
from missel.families.response import Response, Source
from missel.messages import InputError, Note
from missel.readers.cells import number_label
from missel.readers.frames import count_of
from missel.tables.column import Column
from missel.tables.numbers import numbers_of

MOST_TRIALS = 2**26
"""Half of a number's 52 binary digits."""
ROUNDING = 0.0051
"""Of a share that was written with two decimals."""


def packed(successes: Floats, trials: Floats) -> Floats:
    return (successes * MOST_TRIALS // trials + trials / MOST_TRIALS) / MOST_TRIALS


def unpacked(y: Floats) -> tuple[Floats, Floats]:
    """The successes and the trials."""
    rest, whole = np.modf(y * MOST_TRIALS)
    return np.ceil(whole * rest), rest * MOST_TRIALS


class Trials(Family):
    name = "trials"
    words = Words("binomial logistic", "Odds ratio", True, "the odds of {outcome} in a trial")
    bounded = fixed_dispersion = random_intercept = True
    step = "per unit of the share of {outcome}"
    draws_outcome = False
    screening_ridge = 0.05

    @property
    def option(self) -> str:
        return binomial.FAMILY.name

    def read(self, source: Source) -> Response:
        name, options = source.name, source.options
        beside = str(options.trials or options.failures)
        if options.event is not None:
            raise InputError(f"With trials, {name!r} counts the events. Remove option 'event'.")
        successes, trials = (numbers_of(source.beside(n).to_frame(), n, 0) for n in (name, beside))
        for row in np.flatnonzero((trials < 0) | (trials % 1 > 0) | (trials >= MOST_TRIALS))[:1]:
            raise InputError(
                f"Column {beside!r}, {source.place(row)}, holds {number_label(trials[row])}, which "
                f"is not a count from 0 to {MOST_TRIALS - 1:,}. Correct it, or declare it under "
                "'missing_codes'."
            )
        notes = []
        if options.failures:
            trials = trials + successes
        elif _are_shares(successes, trials):
            successes = np.round(successes * trials)
            message = f"The outcome {name!r} was taken as each row's share of {beside!r}."
            notes.append(Note("recoded", (name,), message))
        for row in np.flatnonzero((successes < 0) | (successes % 1 > 0))[:1]:
            raise source.refusal(row, successes[row], "successes are counted in whole numbers")
        for row in np.flatnonzero((successes > trials) | (trials >= MOST_TRIALS))[:1]:
            reason = f"that is more successes than the {trials[row]:g} trials in {beside!r}"
            raise source.refusal(row, successes[row], reason)
        usable = (trials > 0) & ~np.isnan(successes)
        if not 0 < successes[usable].sum() < trials[usable].sum():
            raise InputError(
                f"The outcome {name!r} has no success, or no failure, among the trials of "
                f"{beside!r} in the rows used. So there is nothing to explain."
            )
        if lost := int(np.count_nonzero(~usable & ~np.isnan(successes))):
            message = (
                f"Column {beside!r} is missing or leaves no trial in {count_of(lost, 'row')}, so "
                "the outcome is taken as missing there."
            )
            unknown = bool((np.isnan(trials) & ~np.isnan(successes)).any())
            notes.append(Note("set aside", (beside,), message, grave=unknown))
        message = (
            f"The rows hold {trials[usable].sum():,.0f} trials, with "
            f"{successes[usable].sum():,.0f} successes. Effects are those on a trial, while counts "
            "and descriptions are of rows."
        )
        notes.append(Note("recoded", (name,), message))
        y = packed(successes, np.where(usable, trials, np.nan))
        return Response(Column(name, "continuous"), y, tuple(notes))

    def start(self, y: Floats, weights: Floats) -> tuple[float, Floats]:
        successes, trials = unpacked(y)
        return binomial.FAMILY.start(successes / trials, weights * trials)

    def derivatives(self, y: Floats, eta: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        from missel.solvers.integration.quadrature import logistic

        (k, n), (cumulant, chance, variance) = unpacked(y), logistic(eta)
        return k * eta - n * cumulant + _log_choose(n, k), k - n * chance, n * variance

    def mean(self, eta: Floats, own: Floats = NO_PARAMETERS) -> Floats:
        """The chance of success in one trial."""
        return expit(eta)

    def expected(self, mean: Floats, variance: Floats, own: Floats) -> Floats:
        return binomial.FAMILY.expected(mean, variance, own)

    def draw(self, rng: np.random.Generator, eta: Floats, own: Floats) -> Floats:
        """A missing count stays missing, since its trials are not kept."""
        return np.full(len(eta), np.nan)

    def draw_like(self, rng: np.random.Generator, y: Floats, eta: Floats, own: Floats) -> Floats:
        trials = unpacked(y)[1]
        return packed(rng.binomial(trials.astype(np.int64), expit(eta)).astype(float), trials)

    def counts(self, y: Floats) -> tuple[Floats, Floats]:
        return unpacked(y)

    def saturated(self, y: Floats, own: Floats) -> Floats:
        k, n = unpacked(y)
        return _log_choose(n, k) + xlogy(k, k / n) + xlogy(n - k, 1 - k / n)

    def sample_size(self, y: Floats) -> int:
        """The trials, so that a criterion does not depend on how they were put into rows."""
        return int(self.trials(y).sum())

    def supported_regressors(self, y: Floats) -> float:
        successes, trials = np.nansum(unpacked(y), axis=1)
        return float(min(successes, trials - successes, super().sample_size(y))) / 3


def _log_choose(n: Floats, k: Floats) -> Floats:
    return np.asarray(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))


def _are_shares(outcomes: Floats, trials: Floats) -> bool:
    """Whether they are fractions that the trials could give, as R's `glm` takes with weights."""
    seen = (trials > 0) & ~np.isnan(outcomes)
    shares, trials = outcomes[seen], trials[seen]
    gaps = np.abs(shares - np.round(shares * trials) / trials)
    return bool((shares % 1 > 0).any() and ((shares <= 1) & (gaps < ROUNDING)).all())


FAMILY = Trials()
