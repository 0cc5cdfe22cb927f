"""What describes survival data and a risk score: survival, incidence and concordance."""

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.families.cox.follow_up import FollowUp
from missel.families.cox.risk_sets import RiskSets
from missel.solvers.compiled import kernel


def kaplan_meier(sets: RiskSets, weights: Floats) -> Floats:
    """The chance of surviving beyond each tie, within its stratum."""
    firsts = sets.fractions == 0
    hazards = np.bincount(sets.ties, sets.events(weights)) / sets.at_risk(weights)[firsts]
    strata = np.split((1 - hazards).clip(0, 1), np.flatnonzero(np.diff(sets.strata)) + 1)
    return np.concatenate([factors.cumprod() for factors in strata])


def aalen_johansen(sets: RiskSets, status: Floats, weights: Floats) -> Floats:
    """The chance of one cause's event by each tie, within its stratum (Aalen and Johansen, 1978).
    `sets` are those of an event of any cause, and `status` marks this one's."""
    free, firsts = kaplan_meier(sets, weights), np.flatnonzero(np.diff(sets.strata)) + 1
    falls = np.concatenate([-np.diff(own, prepend=1.0) for own in np.split(free, firsts)])
    own, every = (
        np.bincount(sets.ties, sets.events(w)) for w in (weights * (status == 1), weights)
    )
    return np.concatenate([part.cumsum() for part in np.split(falls * own / every, firsts)])


def observed_risk(
    y: Floats, follow_up: FollowUp, weights: Floats, until: float
) -> tuple[float, float]:
    """The cumulative incidence at a time, which without competing events is one less Kaplan-Meier's
    estimate. Its standard error is Greenwood's, as extended to them, from the unweighted counts."""
    sets = RiskSets.of(follow_up.any_event(y), follow_up.within())
    if not (count := int(sets.times.searchsorted(until, "right"))):
        return 0.0, 0.0
    risks = aalen_johansen(sets, y, weights)[:count]
    free = np.append(1.0, kaplan_meier(sets, weights))[:count]
    at_risk = sets.at_risk(np.ones(len(y)))[sets.fractions == 0][:count]
    own, every = (
        np.bincount(sets.ties, sets.events(w))[:count] for w in (1.0 * (y == 1), np.ones(len(y)))
    )
    later = risks[-1] - risks
    variance = later**2 * every / (at_risk * np.maximum(at_risk - every, 1))
    variance += free**2 * own * (at_risk - own) / at_risk**3 - 2 * later * free * own / at_risk**2
    return float(risks[-1]), float(np.sqrt(max(variance.sum(), 0.0)))


def concordance(sets: RiskSets, risk: Floats, weights: Floats) -> float:
    """Harrell's C: how often the row that fails has a higher risk than one that outlasts it.

    Rows are compared within their stratum, and equal risks count half. NaN if no pair compares.
    """
    rows, failed = np.flatnonzero(sets.start < sets.stop), np.flatnonzero(sets.failed_in >= 0)
    # Going back in time, rows leave and join the risk set. Those that fail join after their turn.
    slots = np.concatenate([sets.start[rows], sets.stop[rows], sets.stop[failed]])
    turns = np.concatenate([0 * rows, 2 * (sets.failed_in[rows] >= 0), 0 * failed + 1])
    order = np.lexsort((turns, -slots))
    ranks = np.unique(risk.round(10), return_inverse=True)[1][np.concatenate([rows, rows, failed])]
    signed = np.concatenate([-weights[rows], weights[rows], weights[failed]])
    tree, at_rank = np.zeros((2, len(risk) + 1))
    agreeing, pairs = _count_pairs(ranks[order], signed[order], turns[order] == 1, tree, at_rank)
    return agreeing / pairs if pairs > 1e-9 else np.nan


@kernel
def _count_pairs(
    ranks: Ints, weights: Floats, fails: Bools, tree: Floats, at_rank: Floats
) -> tuple[float, float]:
    """A Fenwick tree holds the risk set's weight by rank."""
    agreeing = pairs = total = 0.0
    for k in range(len(ranks)):
        node = ranks[k]
        if fails[k]:
            below = at_rank[node] / 2
            while node > 0:
                below += tree[node]
                node -= node & -node
            agreeing += weights[k] * below
            pairs += weights[k] * total
        else:
            at_rank[node] += weights[k]
            total += weights[k]
            node += 1
            while node < len(tree):
                tree[node] += weights[k]
                node += node & -node
    return agreeing, pairs
