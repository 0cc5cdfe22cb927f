import numpy as np
import pytest

from missel.families.cox.follow_up import FollowUp
from missel.families.cox.measures import concordance, kaplan_meier
from missel.families.cox.risk_sets import RiskSets


@pytest.fixture
def rows():
    """Ties, delayed entry, a stratum without events, and missing statuses."""
    rng = np.random.default_rng(1)
    time, stratum = rng.integers(1, 8, 60) * 1.0, rng.integers(0, 4, 60)
    status = np.where(rng.random(60) < 0.1, np.nan, (rng.random(60) < 0.6) & (stratum != 1))
    return status, time, time - rng.integers(1, 6, 60), stratum


def test_the_sums_are_those_of_efrons_matrix(rows):
    status, time, entry, stratum = rows
    columns = []
    for s, t in sorted({*zip(stratum[status == 1], time[status == 1], strict=True)}):
        present = ~np.isnan(status) & (stratum == s) & (entry < t) & (t <= time)
        failing = present & (time == t) & (status == 1)
        columns += [present - failing * a / failing.sum() for a in range(failing.sum())]
    matrix, sets = np.column_stack(columns), RiskSets.of(status, FollowUp(*rows[1:]))
    rng = np.random.default_rng(2)
    by_row, by_jump = rng.random(60), rng.random(len(columns))
    assert sets.expose(by_jump) == pytest.approx(matrix @ by_jump)
    assert sets.at_risk(by_row) == pytest.approx(by_row @ matrix)
    system = np.diag(100 + by_jump) - matrix.T @ (by_row[:, None] * matrix)
    solved = sets.solve(100 + by_jump, by_row, by_jump, 1e-10)
    assert solved == pytest.approx(np.linalg.solve(system, by_jump))


def test_concordance_counts_every_comparable_pair(rows):
    status, time, entry, stratum = rows
    rng = np.random.default_rng(3)
    risk, weights = rng.integers(0, 9, 60) * 1.0, rng.random(60)
    agreeing = pairs = 0.0
    for i in np.flatnonzero(status == 1):
        outlasts = (time > time[i]) | ((time == time[i]) & (status == 0))
        others = outlasts & ~np.isnan(status) & (stratum == stratum[i]) & (entry < time[i])
        agreeing += weights[i] * weights[others] @ (np.sign(risk[i] - risk[others]) + 1) / 2
        pairs += weights[i] * weights[others].sum()
    sets = RiskSets.of(status, FollowUp(*rows[1:]))
    assert concordance(sets, risk, weights) == pytest.approx(agreeing / pairs)


def test_kaplan_meier_by_hand():
    time, entry, status = [1, 2, 2, 2, 3, 4], [0, 0, 0, 0, 0, 2], np.array([1.0, 1, 1, 0, 1, 0])
    sets = RiskSets.of(status, FollowUp(time, entry, np.zeros(6)))
    assert kaplan_meier(sets, np.ones(6)) == pytest.approx([4 / 5, 4 / 5 * 2 / 4, 2 / 5 * 1 / 2])
