import numpy as np
import pandas as pd
import pytest

import missel
from missel.design.prepare import build_design
from missel.options.analysis import Options
from tests.samples import diagnosed, example

SURVIVAL = {"outcome": "died", "time": "stop", "entry": "start"}


@pytest.fixture(scope="module")
def whole():
    rng, n = np.random.default_rng(0), 80
    age, sex = rng.normal(size=n), rng.choice(["f", "m"], n)
    stop = np.ceil(rng.exponential(20 * np.exp(-age)))
    table = pd.DataFrame({"id": range(n), "age": age, "sex": sex, "start": 0.0, "stop": stop})
    table.loc[:14, "age"], table.loc[10:24, "sex"] = np.nan, None
    return table.assign(died=1.0 * (rng.random(n) < 0.7))


def cut(table, at=10):
    early = table.assign(
        stop=table["stop"].clip(upper=at), died=table["died"] * (table["stop"] <= at)
    )
    return pd.concat([table[table["stop"] > at].assign(start=float(at)), early], ignore_index=True)


def design_of(table, **options):
    return build_design(table, Options.parse(SURVIVAL | options))


def test_pieces_are_joined_although_a_row_number_tells_them_apart(whole):
    pieces = cut(whole).rename_axis("rownames").reset_index()
    design = design_of(pieces, groups="id")
    assert design.names == ["age", "sex"]
    assert sorted(design.follow_up.time) == sorted(whole["stop"])
    assert not design.follow_up.entry.any()
    assert sum("were joined" in note.message for note in design.notes) == 1
    assert sum("'rownames'" in note.message for note in design.notes) == 1


@pytest.mark.parametrize("change", [{"age": 9.0}, {"start": 10.5}, {"weight": 2.0}])
def test_intervals_that_differ_or_do_not_touch_stay_apart(whole, change):
    pieces = cut(whole.dropna()).assign(weight=1.0)
    pieces.loc[0, list(change)] = list(change.values())
    assert len(design_of(pieces, clusters="id", weights="weight").y) == len(whole.dropna()) + 1


def test_a_centres_patient_who_enters_as_another_leaves_is_not_joined_to_them(whole):
    table = whole.assign(centre=whole["id"] % 8).drop(columns="id")
    table.loc[[0, 8], ["start", "stop", "died", "sex"]] = [[0, 5, 0, "f"], [5, 9, 1, "f"]]
    design = design_of(table, clusters="centre")
    assert design.joined is None
    assert design.clustering.noun == "cluster"


@pytest.mark.parametrize("method", ["one-step", "complete-case"])
def test_every_row_of_a_joined_table_is_accounted_for(whole, method):
    pieces, options = cut(whole), {"time": "stop", "entry": "start", "groups": "id"}
    result, complete = diagnosed(pieces, "died", method=method, **options), len(pieces.dropna())
    used = complete if method == "complete-case" else len(pieces)
    assert (result.n_rows, result.n_used, result.n_complete) == (len(pieces), used, complete)
    flow = result.diagnostics["row_flow"].groupby("kind")
    assert flow["rows"].sum()["part"] == used == result.details["follow_up"]["rows"][0]
    patients = len(whole.dropna()) if method == "complete-case" else 80
    assert flow.get_group("total")["groups"].tolist() == [80, patients]


def test_imputations_keep_the_users_intervals_and_fill_all_pieces_alike(whole):
    pieces = cut(whole)
    long = missel.draw_imputations(pieces, count=2, groups="id", **SURVIVAL)
    for _, copy in long[long[".imp"] > 0].groupby(".imp"):
        kept = copy[pieces.columns].reset_index(drop=True).mask(pieces.isna())
        pd.testing.assert_frame_equal(kept, pieces, check_dtype=False)
        assert (copy.groupby("id")[["age", "sex"]].nunique(dropna=False) == 1).all(axis=None)
        assert copy.notna().all(axis=None)


def test_clusters_share_a_value_only_where_chance_cannot_explain_it():
    rng, ward = np.random.default_rng(1), np.arange(120) // 4
    table = pd.DataFrame({"ward": ward, "beds": ward % 7.0, "rare": 1.0 * (ward == 3)})
    table.loc[[0, 4], ["beds", "rare"]] = np.nan
    options = Options.parse({"outcome": "y", "clusters": "ward", "types": {"beds": "continuous"}})
    design = build_design(table.assign(y=rng.normal(size=120)), options)
    assert np.isnan(design.values).sum(axis=0).tolist() == [0, 2]
    assert design.clustering.constant == ("beds",)


@pytest.mark.parametrize(
    ("name", "status", "times", "said"),
    [
        ("heart", "event", ("start", "stop"), "need no correction"),
        ("cgd", "status", ("tstart", "tstop"), "17 of them with several events"),
    ],
)
def test_intervals_without_their_patient_get_a_warning_that_its_line_ends(
    name, status, times, said
):
    table = example("survival", name)[["id", "age", status, *times]]
    options = {"outcome": status, "entry": times[0], "time": times[1]}
    fit = missel.fit_mle(table, **options)
    (warning,) = fit.warnings
    assert said in warning
    assert '`groups: "id"`' in warning
    assert np.isnan(fit.details["follow_up"]["patients"][0])
    assert not missel.fit_mle(table, groups="id", **options).warnings


def test_two_holes_of_a_changing_column_are_one_only_where_follow_up_was_merely_cut():
    rng, (patient, year) = np.random.default_rng(0), np.indices((60, 4)).reshape(2, -1)
    marker = np.where(rng.random(240) < 0.5, np.nan, year + rng.normal(size=240))
    table = pd.DataFrame({"id": patient, "start": 4.0 * year, "stop": 4.0 * year + 4})
    table = table.assign(marker=marker, died=1.0 * (year == 3) * (patient % 2))
    halves = [
        table.assign(stop=table["stop"] - 2, died=0.0),
        table.assign(start=table["start"] + 2),
    ]
    for own in (table, pd.concat(halves, ignore_index=True)):
        assert len(design_of(own, groups="id").y) == 240
