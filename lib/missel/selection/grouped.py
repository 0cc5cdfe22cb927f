"""The search among regressions that have a random intercept."""

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.likelihood.em import Ascent, Step
from missel.likelihood.fit import JointFit
from missel.likelihood.groups.estep import grouped_posterior
from missel.likelihood.groups.fit import GroupedFit, restart
from missel.likelihood.groups.model import GroupedModel
from missel.likelihood.groups.score import GroupedEvaluation, climb, evaluate_grouped
from missel.likelihood.model import JointModel
from missel.likelihood.score import Evaluation
from missel.path import ModelPath
from missel.selection.neighbours import Quadratic, Support
from missel.selection.search import RegressionSearch
from missel.solvers.linear import profiled

TOLERANCE = 0.01


class GroupedSearch(RegressionSearch):
    def __init__(self, design: Design, fit: GroupedFit, counts: ModelPath) -> None:
        super().__init__(design, fit, counts)
        self._nest, self._n_nodes = fit.nest(design), fit.n_nodes
        self._steps: tuple[Step, ...] = ()

    def _climb(self, support: Support, near: JointModel, slopes: Floats) -> Ascent:
        assert isinstance(near, GroupedModel)
        if not self._steps:
            post = grouped_posterior(self._nest, near, self._n_nodes)
            self._steps = evaluate_grouped(post, curved=True).steps
        model = restart(near, self.design.terms_of(np.array(support)), slopes)
        return climb(self._nest, model, self._n_nodes, TOLERANCE, self._steps)

    def _expand(self, reached: Evaluation) -> Quadratic:
        """The covariate models and the intercept's variance are held."""
        assert isinstance(reached, GroupedEvaluation)
        model, size = reached.model, reached.model.n_terms
        post = grouped_posterior(self._nest, model, self._n_nodes)
        whole = evaluate_grouped(post, curved=True, covariates=False).curvatures[0]
        hessian = profiled(whole[:-1, :-1], size) + model.ridge * model.outcome.ridged
        hessian += 1e-10 * hessian.max() * np.eye(size)
        value, score = reached.log_likelihood, reached.slope_score
        return Quadratic.around(self.design, model.slopes, value, score, hessian)


def regression_search(design: Design, fit: JointFit, counts: ModelPath) -> RegressionSearch:
    """The search that refits models like this one."""
    if isinstance(fit, GroupedFit):
        return GroupedSearch(design, fit, counts)
    return RegressionSearch(design, fit, counts)
