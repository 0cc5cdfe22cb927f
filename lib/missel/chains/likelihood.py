"""The joint model's E-step and information, in the parameters of a chain's regressions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.chains.edges import block_of, regressions
from missel.likelihood.estep.exact import Chunk, posterior
from missel.likelihood.information.observed import observed_information, row_scores
from missel.likelihood.model import JointModel
from missel.likelihood.objective import Step
from missel.likelihood.rows import Rows
from missel.likelihood.score import Evaluation, evaluate, sum_over
from missel.solvers.linear import gram


def evaluate_chain(chunks: Sequence[Chunk], model: JointModel, curved: bool = False) -> Evaluation:
    """One E-step. If `curved`, the curvatures are one for each of the chain's regressions."""
    return _in_chain(evaluate(chunks, model, curved))


def _split(joint: Evaluation) -> tuple[Floats, Floats]:
    """The score outside the block, and in the block's coefficients and covariance."""
    start = sum(equation.size for equation in joint.model.regressions)
    return joint.score[:start], joint.score[start:]


def _in_chain(joint: Evaluation) -> Evaluation:
    block, (outside, inside) = block_of(joint.model), _split(joint)
    curvatures = joint.curvatures[:-1]
    if joint.curvatures:
        curvatures += block.curvatures(block.moments(joint.curvatures[-1], inside))
    return replace(joint, score=np.append(outside, block.own_score(inside)), curvatures=curvatures)


def _block_diagonal(parts: Sequence[Floats]) -> Floats:
    ends = np.cumsum([0, *map(len, parts)])
    matrix = np.zeros((ends[-1], ends[-1]))
    for part, start, end in zip(parts, ends, ends[1:], strict=False):
        matrix[start:end, start:end] = part
    return matrix


def _ridged_curvatures(evaluation: Evaluation) -> list[Floats]:
    model = evaluation.model
    pairs = zip(regressions(model), evaluation.curvatures, strict=True)
    ridged = [own + model.ridge_of(equation) for equation, own in pairs]
    return [own + np.diag(1e-12 * own.diagonal() + 1e-10) for own in ridged]


def expected_information(evaluation: Evaluation) -> Floats:
    """The M-step's curvature, which is positive definite even far from a maximum."""
    return _block_diagonal(_ridged_curvatures(evaluation))


class ChainRows(Rows):
    """The likelihood over the chains that have a model's edges."""

    name = (
        "chain"  # It has the fields of any Rows, so a stored record needs this to tell them apart.
    )

    def evaluate(self, model: JointModel, curved: bool = False) -> Evaluation:
        return evaluate_chain(self.chunks, model, curved)

    def step(self, evaluation: Evaluation, slow: bool = False) -> Step:
        """A Newton step in each regression: for one of the block, least squares on the moments."""
        parts = [np.asarray(np.linalg.inv(own)) for own in _ridged_curvatures(evaluation)]
        inverse = _block_diagonal(parts)
        return lambda _, score: inverse @ score


def chain_information(chunks: Sequence[Chunk], model: JointModel) -> tuple[Evaluation, Floats]:
    """The E-step, and minus the Hessian of the objective, exactly and at any point."""
    joint, block = evaluate(chunks, model, curved=True), block_of(model)
    evaluation, outside = _in_chain(joint), _split(joint)[0]
    information, mapping, start = (
        observed_information(chunks, model),
        block.score_map(),
        len(outside),
    )
    information[:, start : start + mapping.shape[1]] = information[:, start:] @ mapping
    size = start + mapping.shape[1]
    information[start:size, :size] = mapping.T @ information[start:, :size]
    information = information[:size, :size]
    # That takes the complete-data information at the model's own moments, which are the posterior
    # ones only at an unconstrained maximum.
    implied = block.curvatures(block.moments(joint.curvatures[-1]))
    for assumed, actual in zip(
        implied, evaluation.curvatures[len(model.regressions) :], strict=True
    ):
        span = slice(start, start + len(actual))
        excess = actual - assumed
        excess[-1] = excess[:, -1] = evaluation.score[span]
        information[span, span] += excess
        start = span.stop
    return evaluation, information


def score_products(chunks: Sequence[Chunk], model: JointModel) -> Floats:
    """The outer product of the rows' scores (Shi, 2012, eq. 5.53), with the regressions' ridges."""
    mapping = block_of(model).score_map()
    total = _block_diagonal([model.ridge_of(equation) for equation in regressions(model)])
    for chunk in chunks:
        scores, start = (
            row_scores(posterior(chunk, model), whole=True),
            len(total) - mapping.shape[1],
        )
        total += gram(np.hstack([scores[:, :start], scores[:, start:] @ mapping]), chunk.weights)
    return total


def log_likelihood(chunks: Sequence[Chunk], model: JointModel) -> float:
    """Of the observed data, on the inside scale."""
    return float(sum_over(chunks, model, lambda p: [p.log_likelihoods @ p.chunk.weights])[0])
