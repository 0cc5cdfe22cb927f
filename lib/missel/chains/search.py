"""The search among chains: refit by EM those that could win a criterion."""

import numpy as np

from missel.arrays import Floats
from missel.chains.fit import ChainFit, among_coefficients
from missel.chains.likelihood import chain_information, climb, expected_information
from missel.likelihood.em import Ascent
from missel.likelihood.model import JointModel
from missel.likelihood.score import Evaluation
from missel.path import ModelPath
from missel.selection.neighbours import Moves, Quadratic, Support
from missel.selection.search import TOLERANCE, GroupSearch
from missel.solvers.linear import make_definite


class ChainSearch(GroupSearch):
    """A move adds an edge, drops one, or swaps two predictors of one regression."""

    def __init__(self, fit: ChainFit, counts: ModelPath) -> None:
        super().__init__(fit.edges, fit.model, counts)
        self.fit = fit

    def _climb(self, support: Support, near: JointModel, slopes: Floats) -> Ascent:
        fit = self.fit
        if near is fit.model:
            start = fit.at(support, slopes)
        else:
            start = fit.edges.restricted(near, support, slopes)
        return climb(fit.chunks, fit.eased(start), TOLERANCE)

    def _expand(self, reached: Evaluation) -> Quadratic:
        """The variances are held."""
        edges = self.fit.edges
        slopes = edges.slopes(reached.model)
        model = edges.restricted(reached.model, range(edges.n_groups), slopes)
        evaluation, information = chain_information(self.fit.chunks, model)
        hessian, added = make_definite(among_coefficients(edges, model, information))
        if added:  # Far from the MLE it need not be concave.
            hessian = among_coefficients(edges, model, expected_information(evaluation))
        score = np.zeros(edges.size + 1)
        score[edges.positions(model)] = evaluation.score
        return Quadratic.around(edges, slopes, reached.log_likelihood, score[:-1], hessian)

    def _moves(self, quadratic: Quadratic, support: Support) -> Moves:
        return quadratic.moves(support, self.fit.edges.targets)
