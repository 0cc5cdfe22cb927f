import numpy as np
import pandas as pd
import pytest

import missel
from missel.design.grouping import Grouping
from missel.likelihood.groups.trajectories import along_trajectories

PATIENTS, VISITS = 300, 5
PATIENT, MONTH = np.indices((PATIENTS, VISITS)).reshape(2, -1)


def trajectories(rng, slopes, noise):
    own = rng.normal(size=(2, PATIENTS))[:, PATIENT]
    return own[0] + slopes * own[1] * MONTH + noise * rng.normal(size=len(MONTH))


def predicted(cells, seen, level):
    grouping = Grouping("patient", tuple(map(str, range(PATIENTS))), PATIENT)
    times = np.column_stack([np.cos(np.arange(len(cells))), (MONTH - 2) / MONTH.std()])
    return along_trajectories(grouping, cells * seen, seen, times, level)


def test_a_cell_is_predicted_by_its_conditional_mean_given_the_patients_other_cells():
    rng, months = np.random.default_rng(0), np.arange(VISITS)
    cells, seen = trajectories(rng, 0.6, 0.3), rng.random(len(MONTH)) > 0.3
    covariance = 1 + 0.36 * np.outer(months, months) + 0.09 * np.eye(VISITS)
    exact = np.zeros(len(cells))
    for row, (patient, month) in enumerate(zip(PATIENT, MONTH, strict=True)):
        rest = np.flatnonzero(seen[patient == PATIENT] & (months != month))
        weights = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[rest, month])
        exact[row] = weights @ cells[patient * VISITS + rest]
    assert np.std(predicted(cells, seen, np.zeros(len(cells))) - exact) < 0.03 * exact.std()


def test_patients_who_differ_in_their_level_alone_get_no_slopes():
    rng, level = np.random.default_rng(1), np.zeros(len(MONTH))
    assert predicted(trajectories(rng, 0.0, 0.3), rng.random(len(MONTH)) > 0.3, level) is level


def slope_before_and_after(table, holes, formula):
    fits = [
        missel.fit_mle(own, formula=formula)
        for own in (table, table.assign(marker=table["marker"].mask(holes)))
    ]
    return *(fit.coefficients.loc["marker", "estimate"] for fit in fits), fits[1]


def test_a_marker_with_a_slope_for_each_patient_keeps_its_effect():
    """Filled from the patient's mean, it lost a fifth."""
    rng = np.random.default_rng(2)
    marker = trajectories(rng, 0.6, 0.3)
    y = 1.5 * marker + trajectories(rng, 0.5, 0.5)
    table = pd.DataFrame({"patient": PATIENT, "month": MONTH, "marker": marker, "y": y})
    holes, formula = rng.random(len(y)) < 0.3, "y ~ marker + month + (1 + month | patient)"
    before, after, fit = slope_before_and_after(table, holes, formula)
    assert after == pytest.approx(before, rel=0.06)
    assert [n.columns for n in fit.notes if "taken as independent" in n.message] == [("marker",)]


def test_a_patients_marker_that_differs_between_sites_keeps_its_effect():
    """Filled without the site's other patients, it lost a third."""
    rng, site = np.random.default_rng(3), PATIENT // 10
    marker = 1.5 * rng.normal(size=30)[site] + 0.5 * rng.normal(size=PATIENTS)[PATIENT]
    y = 1.5 * marker + 2 * rng.normal(size=30)[site] + trajectories(rng, 0.0, 1.0) / 2
    table = pd.DataFrame({"site": site, "patient": PATIENT, "marker": marker, "y": y})
    holes = rng.random(PATIENTS)[PATIENT] < 0.3
    before, after, fit = slope_before_and_after(table, holes, "y ~ marker + (1 | site/patient)")
    assert after == pytest.approx(before, abs=2 * fit.coefficients.loc["marker", "std_error"])


def test_a_marker_that_rises_in_one_arm_and_is_missing_late_invents_no_effect_of_the_arm():
    rng, arm = np.random.default_rng(4), PATIENT % 2
    marker = trajectories(rng, 0.0, 0.7) + 1.5 * arm * MONTH
    y = marker + trajectories(rng, 0.0, 2.0) / 2
    table = pd.DataFrame({"patient": PATIENT, "month": MONTH, "arm": arm, "marker": marker, "y": y})
    holed = table.assign(marker=table["marker"].mask(rng.random(len(y)) < MONTH / 5))
    before, after = (
        missel.fit_mle(own, "y", groups="patient").coefficients.loc["arm"] for own in (table, holed)
    )
    assert after["estimate"] == pytest.approx(before["estimate"], abs=after["std_error"])
