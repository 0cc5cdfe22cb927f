"""The search among chains: refit by EM those that could win a criterion."""

import numpy as np

from missel.arrays import Floats
from missel.chains.fit import ChainFit, among_coefficients
from missel.chains.likelihood import chain_information, expected_information
from missel.likelihood.model import JointModel
from missel.likelihood.objective import Maximum
from missel.likelihood.score import Evaluation
from missel.path import ModelPath
from missel.selection.neighbours import Moves, Quadratic, Support
from missel.selection.prices import Prices
from missel.selection.search import TOLERANCE, TermSearch
from missel.solvers.linear import make_definite


class ChainSearch(TermSearch):
    """A move adds an edge, drops one, or swaps two predictors of one regression."""

    def __init__(self, fit: ChainFit, counts: ModelPath) -> None:
        super().__init__(fit.edges, fit.model, Prices(counts))
        self.fit = fit

    def _maximise(self, support: Support, near: JointModel, slopes: Floats) -> Maximum:
        fit = self.fit
        if near is fit.model:
            start = fit.at(support, slopes)
        else:
            start = fit.edges.restricted(near, support, slopes)
        return fit.objective.maximise(fit.eased(start), TOLERANCE)

    def _expand(self, reached: Evaluation) -> Quadratic:
        """The variances are held."""
        edges = self.fit.edges
        slopes = edges.slopes(reached.model)
        model = edges.restricted(reached.model, range(edges.n_terms), slopes)
        evaluation, information = chain_information(self.fit.chunks, model)
        hessian, added = make_definite(among_coefficients(edges, model, information))
        if added:  # Far from the MLE it need not be concave.
            hessian = among_coefficients(edges, model, expected_information(evaluation))
        score = np.zeros(edges.size + 1)
        score[edges.positions(model)] = evaluation.score
        return Quadratic.around(edges, slopes, reached.log_likelihood, score[:-1], hessian)

    def _moves(self, quadratic: Quadratic, support: Support) -> Moves:
        return quadratic.moves(support, self.fit.edges.targets)
