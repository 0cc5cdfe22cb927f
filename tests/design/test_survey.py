import numpy as np
import pandas as pd
import pytest

import missel
from missel.inference.stability import draw_resample
from missel.tables import left_out
from tests.exports import design_of

DESIGN = {"weights": "w", "strata": "layer", "clusters": "area"}


def sample():
    """Its subpopulation misses a third of the clusters, and all but one in the second stratum."""
    i = np.arange(240)
    table = pd.DataFrame(
        {"layer": i // 40, "area": i // 10 % 4, "w": 1 + i * 7 % 5, "x": np.sin(i)}
    )
    table["y"] = 2 * table["x"] + np.cos(3 * i) + np.sin(i // 10 * 2)
    lost = (table["layer"] == 1) & (table["area"] != 0)
    return table, (i // 10 % 3 != 0) & ~lost & (i % 7 != 0)


# svyglm(y ~ x, subset(svydesign(ids, strata, weights = ~w, data = d, nest = TRUE), inside))
@pytest.mark.parametrize(
    ("roles", "errors"),
    [
        (["weights", "strata", "clusters"], [0.16937882319, 0.09597464134]),
        (["weights", "strata"], [0.09450906357, 0.13492196977]),
        (["weights"], [0.09434803196, 0.13397850559]),
    ],
)
def test_a_subpopulation_matches_svyglm_however_it_is_chosen(roles, errors, tmp_path):
    table, inside = sample()
    options = {role: DESIGN[role] for role in roles} | {"predictors": "x"}
    marked, rule = table.assign(inside=1 * inside), {"filter": {"inside": 1}}
    marked.to_csv(tmp_path / "t.csv", index=False)
    early = missel.read_table(tmp_path / "t.csv", filter={"area": {"none_of": 9}, "inside": 1})
    fits = [
        missel.fit_mle(marked, "y", **options, **rule),
        missel.fit_mle(early, "y", **options),
        missel.fit_mle(table.assign(w=table["w"] * inside), "y", **options),
        missel.fit_mle(
            table.assign(y=table["y"].where(inside)), "y", method="complete-case", **options
        ),
    ]
    for fit in fits:
        np.testing.assert_allclose(fit.coefficients["estimate"], [0.4248420841, 1.9653469628])
        np.testing.assert_allclose(fit.coefficients["std_error"], errors, rtol=1e-6)


def test_clusters_that_a_filter_could_not_keep_are_warned_of(monkeypatch):
    table, inside = sample()
    monkeypatch.setattr(left_out, "MOST_CELLS", 0)
    options = {"clusters": "area", "predictors": "x", "filter": {"inside": True}}
    assert (
        "weight of zero" in missel.fit_mle(table.assign(inside=inside), "y", **options).warnings[0]
    )


def test_the_bootstrap_of_a_subpopulation_draws_from_all_clusters():
    table, inside = sample()
    design = design_of(table.assign(w=table["w"] * inside), "y", **DESIGN)
    rng, lone = np.random.default_rng(0), design.survey.strata == 1
    draws = [(draw_resample(design, rng).survey.strata == 1).any() for _ in range(400)]
    assert len(set(design.survey.clusters[lone])) == 1
    assert np.mean(draws) == pytest.approx(1 - 0.75**3, abs=0.07)  # three draws from four
