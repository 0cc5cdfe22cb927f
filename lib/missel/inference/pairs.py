"""The search of `interactions: all`, among the pairs of the columns that a first selection holds.

Without an interaction, a pair's test is asymptotically independent of the main effects' estimates,
and so of that selection (Dai et al., 2012). Bonferroni's rule over these pairs alone then bounds
the chance of a false one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from missel.arrays import Ints
from missel.design.design import Design
from missel.design.pairs import Pair, open_pairs, product_of, with_found_pairs, with_terms
from missel.design.splines import find_knots
from missel.design.terms import Term, term_of
from missel.inference.completed import Completed
from missel.inference.pair_scores import AddedScores, completed_for_scores
from missel.inference.scoring import scored
from missel.inference.treatment import narrow_with_confounders
from missel.likelihood.fit import JointFit, fit_joint, refit_joint
from missel.likelihood.information.sandwich import sandwich
from missel.likelihood.variance import estimates_of
from missel.messages import InputError, Note, quote_names
from missel.options.analysis import Options
from missel.readers.frames import count_of
from missel.runtime import track
from missel.selection.evidence import RATE
from missel.selection.narrowing import Screened
from missel.selection.steps import Traced, trace_from
from missel.tables.names import product_name
from missel.tuning.criteria import choose, score_path

FOUND, WEAK, CURVE = "found", "too weak", "explained by a curve"
UNKNOWN, FAILED = "cannot be estimated", "could not be fitted"
DOUBT = 10
"""A pair is fitted if its rough p-value is within this factor of passing."""
MOST_FAILURES = 4
"""The search ends when so many pairs in a row have been fitted in vain."""
SECOND_OPINION = 0.2
"""The adjusted p-value that it must reach. It is lenient, as it has less power than the first."""
BESIDE_CURVES = 0.1
"""The same beside curves. It bounds the chance of a false pair where the effects are curved."""
OVERWHELMING = 1e-8
"""The residuals of so strong a pair would swell their own sandwich, and hide it."""
BATCH = 100
"""About how many regressors are scored together."""


def prepare_candidates(design: Design, options: Options) -> Screened:
    """Screen, with a treatment's confounders kept, and add the pairs that a search finds."""
    screened = narrow_with_confounders(design, options)
    if not options.searches_pairs:
        return screened
    traced = scored(lambda: design, trace_from(screened, options), options)
    path, small = traced.path, screened.design
    support = path.candidates[choose(path, score_path(path, options)[options.criterion])].support
    columns = support[support < len(small.columns)].tolist()
    estimable = open_pairs(small.take_terms(support), range(len(columns)))
    results = {pair: WEAK if able else UNKNOWN for pair, able in estimable.items()}
    names = [small.names[j] for j in columns]
    if count := sum(estimable.values()):
        search = _Search(results, count, options)
        small = with_found_pairs(small, search.run(_fit_to_extend(traced, support, options)))
    rows = [(product_name(*pair), *pair, result) for pair, result in results.items()]
    table = pd.DataFrame(rows, columns=["pair", "first", "second", "result"], dtype="str")
    return replace(screened, design=small.noting(*_notes(table, names, count, design)), pairs=table)


def _fit_to_extend(traced: Traced, support: Ints, options: Options) -> JointFit:
    """The full model. After screening, its noise columns were picked to fit whatever a pair would
    explain, so they are left out."""
    assert traced.fit is not None
    if not traced.screened.dropped:
        return traced.fit
    design = traced.screened.design
    named = {*options.chain, *options.missingness, *chain(*options.missingness.values())}
    needed = np.flatnonzero([name in named for name in design.names])
    return fit_joint(design.take_terms(np.union1d(support, needed)), options)


@dataclass(frozen=True)
class _Search:
    """Forward selection. Rough scores rank the pairs, and the Wald test of a fit decides."""

    results: dict[Pair, str]
    """What has become of each pair so far."""
    count: int
    options: Options

    def run(self, fit: JointFit) -> Design:
        """The fit's design, with the pairs that were found."""
        for _ in track(range(self.count), "Searching pairs"):
            if (larger := self._step(fit)) is None:
                break
            fit = larger
        return fit.design

    def _step(self, fit: JointFit) -> JointFit | None:
        completed = completed_for_scores(fit, self.options.seed)
        rough = dict(self._rough_p_values(completed))
        hopeful = [pair for pair, p in rough.items() if p * self.count <= DOUBT * RATE]
        for pair in sorted(hopeful, key=rough.__getitem__)[:MOST_FAILURES]:
            if (larger := self._fitted(fit.design, pair)) is None:
                self.results[pair] = FAILED
                continue
            if not _passes(larger, self.count):
                self.results[pair] = WEAK
            elif self._is_curve(completed, pair):
                self.results[pair] = CURVE
            else:
                self.results[pair] = FOUND
                return larger
        return None

    def _rough_p_values(self, completed: Completed) -> Iterator[tuple[Pair, float]]:
        left = [pair for pair, result in self.results.items() if result in (WEAK, CURVE)]
        terms = [product_of(completed.design, pair) for pair in left]
        batches = np.cumsum([term.width for term in terms]) // BATCH
        for _, batch in groupby(range(len(left)), batches.__getitem__):
            places = list(batch)
            scores = AddedScores.of(completed, [terms[k] for k in places])
            yield from ((left[k], scores.p_value([own])) for own, k in enumerate(places))

    def _fitted(self, design: Design, pair: Pair) -> JointFit | None:
        try:
            fit = fit_joint(
                with_terms(design, [product_of(design, pair, self.count)]), self.options
            )
        except (InputError, np.linalg.LinAlgError):
            return None
        return fit if fit.converged and np.isfinite(fit.estimates.covariance).all() else None

    def _is_curve(self, completed: Completed, pair: Pair) -> bool:
        """The product of correlated columns resembles the square of either (Ganzach, 1997). So a
        pair needs a second opinion beside the curves of all columns, which may be too weak to show.
        It must pass in full beside any curve that fits better than it does, or adds to it."""
        curves = dict(_curves(completed.design))
        scores = AddedScores.of(completed, [product_of(completed.design, pair), *curves.values()])
        own = [k for k, name in enumerate(curves, 1) if name in pair]
        every = [*range(1, len(curves) + 1)]
        if every and scores.p_value([0], every) * self.count > BESIDE_CURVES:
            return True
        return any(
            (scores.p_value(rival) < scores.p_value([0]) or scores.p_value(rival, [0]) < RATE)
            and scores.p_value([0], rival) * self.count > RATE
            for rival in (own, every, *([k] for k in every))
        )


def _passes(fit: JointFit, count: int) -> bool:
    """Whether the fit's last term passes Bonferroni's rule.

    A product has longer tails than its columns, so a few rows or clusters can decide its test. They
    therefore give a second opinion: by the sandwich, or if that was the first, by the sandwich of
    the residuals that the model has without the term (Wooldridge, 1990).
    """
    design, objective, last = fit.design, fit.objective, fit.design.n_terms - 1
    own = fit.estimates.span(design, last)
    p = float(fit.estimates.wald_test(own)[1]) * count
    if p > RATE or objective.leverage(fit.model) is None:
        return p <= RATE
    if not fit.robust and design.survey is None:
        robust = estimates_of(objective, fit.model, fit.bread, fit.estimates.support, True)[0]
        return bool(robust.wald_test(own)[1] * count <= SECOND_OPINION)
    if p < OVERWHELMING:
        return True
    null = refit_joint(fit, np.arange(last), fit.model.slopes).model
    moves = objective.influences(null.restricted(np.arange(design.starts[-1])), fit.bread)[:, own]
    score = moves.sum(axis=0)
    statistic = score @ np.linalg.pinv(sandwich(moves, design.survey)) @ score
    return bool(chdtrc(moves.shape[1], statistic) * count <= SECOND_OPINION)


def _curves(design: Design) -> Iterator[tuple[str, Term]]:
    """A spline with one bend for each column that is continuous and straight. One without a slope
    can be U-shaped."""
    for j, name in enumerate(column.name for column in design.columns):
        columns = list(design.columns)
        straight = not columns[j].discrete and {j} not in map(set, design.parents.values())
        if straight and (knots := find_knots(design.values[:, j], 3)):
            columns[j] = replace(columns[j], knots=knots)
            yield name, term_of(columns, (j,))


def _notes(
    table: pd.DataFrame, columns: Sequence[str], count: int, design: Design
) -> Iterator[Note]:
    named = {result: quote_names(own) for result, own in table.groupby("result")["pair"]}
    message = "No pair of selected or kept columns was left to search for an interaction."
    if count:
        message = (
            f"The search for interactions tried {count_of(count, 'pair')} of "
            f"{quote_names(columns)}, and found {named.get(FOUND, 'none')}."
        )
    if len(columns) < len(design.columns):
        message += " To search another column's pairs, name it under 'keep'."
    yield Note("recoded", (), message)
    if CURVE in named:
        message = (
            f"The search passed over {named[CURVE]}, since curved effects of single columns could "
            "explain as much. To test such a pair, name it under 'interactions', and its "
            "continuous columns under 'splines'."
        )
        yield Note("set aside", (), message)
    if UNKNOWN in named:
        message = (
            f"The search left out {named[UNKNOWN]}: a combination of levels has no row, the rows "
            "are too few for so many coefficients, or a column has that name."
        )
        yield Note("set aside", (), message)
    if FAILED in named:
        message = (
            f"The model with {named[FAILED]} could not be fitted, so the search may have missed an "
            "interaction. Name the pair under 'interactions' to see why."
        )
        yield Note("not converged", (), message)
