import numpy as np
import pandas as pd
import pytest

from missel.design.collinear import set_aside_collinear
from missel.design.encode import encode_rows
from missel.design.prepare import build_design
from missel.messages import InputError
from missel.options.analysis import Options
from missel.tables.describe import describe_columns

N = 120


def with_holes(values, share, seed):
    return pd.Series(values).mask(np.random.default_rng(seed).random(len(values)) < share)


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "y": rng.normal(size=N),
            "a": with_holes(rng.normal(5, 2, N), 0.1, 2),
            "b": with_holes(rng.integers(0, 10_000, N), 0.1, 3),
            "c": rng.normal(size=N),
            "sex": with_holes(rng.integers(1, 3, N), 0.1, 4),
            "stage": with_holes(rng.choice(["I", "II", "None"], N), 0.1, 5),
        }
    )


def build(frame, **options):
    return build_design(frame, Options.parse({"outcome": "y"} | options))


def said(design, name):
    return " ".join(note.message for note in design.notes if name in note.columns)


def test_columns_are_typed_and_standardised_without_touching_the_frame(table):
    before = table.copy()
    design = build(table, keep="sex", interactions=[("a", "stage"), ("c", "c")])
    kinds = ["continuous", "continuous", "continuous", "binary", "categorical"]
    assert [column.kind for column in design.columns] == kinds
    expected = (table["a"] - table["a"].mean()) / table["a"].std(ddof=0)
    np.testing.assert_allclose(design.values[:, 0], expected)
    assert design.columns[3].numbers == (1, 2)
    assert design.columns[4].levels == ("I", "II", "None")
    shares = table["stage"].value_counts(normalize=True).sort_index()
    assert design.columns[4].shares == pytest.approx(shares.tolist())
    assert (design.keep, [*design.parents.values()], design.n_choices) == (
        (3,),
        [(0, 4), (2, 2)],
        6,
    )
    assert design.notes == ()
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize(
    ("factor", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e9), (1e200, 0), (1e-200, 0)]
)
def test_units_do_not_change_the_inside_scale(table, factor, shift):
    moved = table.assign(**{name: table[name] * factor + shift for name in ["y", "a", "b", "sex"]})
    design, plain = build(moved), build(table)
    np.testing.assert_allclose(design.values, plain.values, atol=1e-6)
    np.testing.assert_allclose(design.y, plain.y, atol=1e-6)
    assert design.notes == ()


@pytest.mark.parametrize(
    "convert",
    [
        lambda f: f.astype(object),
        lambda f: f.convert_dtypes(),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.map(lambda cell: " NA" if pd.isna(cell) else f" {cell} "),
        lambda f: f.astype({"stage": "category", "a": pd.SparseDtype(float)}),
        lambda f: f.set_axis(["same"] * N),
    ],
)
def test_storage_does_not_change_the_design(table, convert):
    design, plain = build(convert(table)), build(table)
    np.testing.assert_allclose(design.values, plain.values)
    np.testing.assert_allclose(encode_rows(convert(table), plain.columns, set()), plain.values)


def test_labels_need_not_be_text(table):
    assert build(table.set_axis(range(6), axis=1), outcome=0, keep=2).keep == (1,)


def test_case_is_ignored_in_labels_but_not_in_genotypes(table):
    table["smoker"] = ["Yes", "Yes", "YES ", "y", "no"] * 24
    table["locus"] = ["AA", "Aa", "aa"] * 40
    design = build(table)
    assert [column.levels for column in design.columns[5:]] == [("no", "Yes"), ("AA", "Aa", "aa")]
    assert "'YES'" in said(design, "smoker")
    np.testing.assert_allclose(encode_rows(table, design.columns, set()), design.values)


@pytest.mark.parametrize(
    ("other", "event"),
    [(0, 1), (2, 10), (False, True), ("no", "Yes"), ("control", "case"), ("A", "b"), ("9", "10")],
)
def test_the_default_event_ignores_row_order(table, other, event):
    for pair in ([other, event], [event, other]):
        design = build(table.assign(y=pair * 60))
        assert design.family == "binomial"
        assert design.outcome.levels == (str(other), str(event))
        assert design.y[:2].tolist() == [cell == event for cell in pair]


def test_a_named_event_comes_second(table):
    design = build(table.assign(y=[1, 2, 2] * 40), event="1.0")
    assert (design.outcome.numbers, design.y[:3].tolist()) == ((2, 1), [1, 0, 0])
    assert design.outcome.shares == pytest.approx((2 / 3, 1 / 3))


@pytest.mark.parametrize(
    ("name", "cells", "reason"),
    [
        ("x", np.nan, "empty"),
        ("x", "N/A", "empty"),
        ("x", [0.3, 0.1 + 0.2] * 60, "constant"),
        ("x", "same", "constant"),
        ("x", np.arange(N) + 1001, "identifier"),
        ("patient_id", np.arange(N) // 2 * 7, "identifier"),
        ("x", [f"P{k}" for k in range(N)], "identifier"),
        ("x", [f"seen on ward {k // 2}" for k in range(N)], "free text"),
        ("x", pd.date_range("2020", periods=N), "date"),
        ("x", ["31/01/2024", "1 Feb 2024"] * 60, "date"),
        ("visit_date", np.arange(N) % 9 + 45_000, "date"),
        ("x", [[k] for k in range(N)], "identifier"),
        ("x", [1.5, 2.5, 4.0] + [np.nan] * (N - 3), "only 3 observed"),
    ],
)
def test_unusable_columns_are_set_aside_with_the_reason(table, name, cells, reason):
    table[name] = cells
    design = build(table)
    assert name not in design.names
    assert reason in said(design, name)
    if reason != "identifier":
        with pytest.raises(InputError, match=f"{name}.*{reason}.*keep"):
            build(table, keep=name)


def test_a_counter_is_used_on_request(table):
    table["id"] = table["rank"] = np.arange(N)
    assert "id" in build(table, types={"id": "continuous"}).names
    assert build(table, predictors=["id", "rank"]).names == ["rank"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"y": 1.0}, {}, "'y' is constant"),
        ({"y": ["a", "b", "c"] * 40}, {"family": "binomial"}, "3 different values"),
        ({"y": [0, 1, -9] * 40}, {"family": "binomial"}, r"missing_codes: \{\"y\": \[-9\]"),
        ({"y": [0, 1, -2] * 40}, {"family": "poisson"}, "row 3, holds -2.*negative"),
        ({"y": [0, 1.5] * 60}, {"family": "poisson"}, "row 2.*fraction"),
        ({"y": ["a", "b"] * 60}, {"event": "c"}, "'a' and 'b'"),
        ({}, {"event": "1"}, "needs a binary outcome"),
        ({"c": [1, np.inf, 2] * 40}, {}, "'c', row 2, holds an infinite"),
        ({"c": [*range(N - 1), "5 ish?"]}, {}, r"'c', row 120, holds '5 ish\?'"),
        ({"c": [*range(20, 59), "refused"] * 3}, {}, "'c', row 40, holds 'refused'"),
        ({"c": ["<LOD"] * 110 + [k + 0.5 for k in range(10)]}, {}, "'<LOD'"),
        ({"c": [f"{k} {'kg' if k % 9 else 'lb'}" for k in range(1, N + 1)]}, {}, "units are mixed"),
        ({"Ab": 1, "aB": 2}, {"outcome": "AB"}, "could be any of 'Ab' and 'aB'"),
        ({}, {"keep": "stag"}, "Did you mean 'stage'"),
        ({}, {"keep": "a", "exclude": "a"}, "both name column 'a'"),
        ({}, {"types": {"a": "binary"}}, "'a' cannot be binary"),
        ({}, {"interactions": [("sex", "sex")]}, "squares 'sex'"),
        ({}, {"interactions": [("a", "b")], "predictors": "a"}, "'b', which is not among"),
        ({"w": [1, -1] * 60}, {"weights": "w"}, "row 2, is negative"),
        ({"w": [1, None] * 60}, {"weights": "w"}, "row 2, is missing"),
        ({"s": [1, None] * 60}, {"strata": "s"}, "stratum in column 's', row 2"),
        (
            {"s": [1, 2, 2] * 40, "k": [1, 1, 2] * 40},
            {"strata": "s", "clusters": "k"},
            "'1' has one",
        ),
        ({"c": [*range(11)] + [None] * 109}, {"method": "pairwise"}, "complete rows.*'c'"),
        ({"d": lambda f: f["a"] * 2}, {"keep": ["a", "d"]}, "exactly collinear"),
        ({"c": 1}, {"predictors": "c"}, "at least 1 usable column.*constant"),
    ],
)
def test_mistakes_are_refused_with_their_cause(table, change, options, message):
    with pytest.raises(InputError, match=message):
        build(table.assign(**change), **options)


def test_a_table_needs_rows_and_distinct_names(table):
    with pytest.raises(InputError, match="no rows"):
        build(table.iloc[:0])
    with pytest.raises(InputError, match="more than one column is named 'a'"):
        build(table.rename(columns={"b": "a"}))


def test_a_stray_word_matters_only_where_it_is_used(table):
    table["c"] = [*range(N - 1), "high"]
    assert "c" not in build(table, exclude="c").names
    described = describe_columns(table, {}).set_index("name")
    assert described["kind"].tolist()[2:] == ["continuous", "unreadable", "binary", "categorical"]
    assert described.loc["stage", "values"] == "I, II, None"
    assert described["missing"].tolist() == table.isna().sum().tolist()


@pytest.mark.parametrize(
    ("cells", "code"),
    [
        ([0, 1, -9], "-9"),
        ([20.5, 31, 45, 999], "999"),
        ([1, 2, 3, 9], "9"),
        ([1, 2, 88, 99], "88, 99"),
        (range(40, 100), None),
        (range(10), None),
        ([-1, 0, 1], None),
        (range(-9, 11), None),
    ],
)
def test_likely_codes_are_pointed_out_and_never_guessed(table, cells, code):
    design = build(table.assign(c=np.resize(list(cells), N)))
    assert not np.isnan(design.values[:, 2]).any()
    assert f'missing_codes: {{"c": [{code}]}}' in said(design, "c") if code else not design.notes


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("share", [0, 0.05, 0.3])
def test_collinear_columns_go_whatever_the_order_and_the_holes(seed, share):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(300, 20)), columns=list("abcdefghijklmnopqrsy"))
    frame["site"] = rng.choice(list("uvwx"), 300)
    frame["region"] = frame["site"].map({"u": "N", "v": "N", "w": "S", "x": "S"})
    frame = frame.assign(total=frame["a"] + frame["b"] - frame["c"], twin=1e9 - 3 * frame["d"])
    frame = frame.mask(rng.random(frame.shape) < share).assign(y=frame["y"])
    design = build(frame)
    lost = set(frame) - {"y", *design.names}
    assert len(lost) == 3
    assert all(lost & group for group in [{"a", "b", "c", "total"}, {"d", "twin"}, {"region"}])
    assert all(("go unused" in said(design, name)) == (share > 0) for name in lost)
    assert set(build(frame.iloc[::-1, ::-1]).names) == set(design.names)
    assert {"twin", "total"} <= set(build(frame, keep=["twin", "total"]).names)
    assert set_aside_collinear(design) is design


def test_a_wide_table_loses_duplicates_at_once_and_sums_after_screening():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 600))).add_prefix("g")
    frame = frame.assign(mirror=-2 * frame["g7"], both=frame["g1"] + frame["g2"])
    design = build(frame, outcome="g0")
    assert "duplicate of 'g7'" in said(design, "mirror")
    screened = set_aside_collinear(design.take_columns(np.array([0, 1, 2, 599])))
    assert (screened.names, screened.n_choices) == (["g1", "g2", "g3"], 599)


def test_a_rounded_sum_stays_with_a_caution(table):
    design = build(table.assign(total=(table["a"] + table["c"]).round(2)))
    assert "total" in design.names
    assert [set(note.columns) for note in design.notes] == [{"a", "c", "total"}]


def test_predictors_keep_the_order_given(table):
    assert build(table, predictors=["sex", "a"], keep="b").names == ["sex", "a", "b"]


def test_thin_evidence_is_named(table):
    table.loc[:59, "a"] = table.loc[60:, "b"] = table.loc[1, "y"] = np.nan
    table.loc[[0, 1], "stage"] = ["once", "late"]
    design = build(table)
    assert "never observed together" in said(design, "a")
    assert "seen only once ('once'" in said(design, "stage")
    assert "'late' is seen only where the outcome is missing" in said(design, "stage")
    assert design.columns[4].levels == ("I", "II", "None", "once")
    np.testing.assert_allclose(encode_rows(table, design.columns, set()), design.values)


def test_complete_case_methods_scale_on_their_own_rows(table):
    design, complete = build(table, method="complete-case"), table.dropna()
    assert design.rows.tolist() == complete.index.tolist()
    assert design.columns == build(complete).columns
    assert f"{N - len(complete)} of {N} rows" in design.notes[0].message


def test_a_survey_numbers_clusters_across_strata(table):
    table = table.assign(w=[0, 1, 3] * 40, s=["n"] * 60 + ["s"] * 60, k=[7, 8] * 60)
    design = build(table, weights="w", strata="s", clusters="k", fold_column="k")
    assert design.names == ["a", "b", "c", "sex", "stage"]
    assert design.weights[:2].tolist() == pytest.approx([0.5, 1.5])
    assert design.survey.clusters[[0, 1, -2, -1]].tolist() == [1, 0, 2, 3]
    assert design.folds[:2].tolist() == [1, 0]
    assert "40 rows with a weight of zero" in said(design, "w")
    assert len(set(build(table, weights="w").survey.clusters)) == 80


def test_graphs_and_mixtures_take_numbers_only(table):
    graph = build(table, task="graph", outcome=None)
    assert graph.names == ["y", "a", "b", "c", "sex"]
    assert not any(column.discrete for column in graph.columns)
    assert np.isnan(graph.y).all()
    mixture = build(table, task="mixture", outcome="sex")
    assert (mixture.family, mixture.columns) == ("gaussian", ())
    assert len(mixture.y) == table["sex"].count()


def test_new_rows_may_lack_unused_columns_but_not_bring_new_levels(table):
    columns = build(table).columns
    values = encode_rows(pd.DataFrame({"stage": [" ii", "NA"], "sex": [2, 1]}), columns, {"sex"})
    np.testing.assert_array_equal(values, [[np.nan] * 3 + [1, 1], [np.nan] * 3 + [0, np.nan]])
    for cells, message in [
        ({"sex": [1], "stage": ["IV"]}, "'stage', row 1, holds 'IV'.*'I', 'II' and 'None'"),
        ({"sex": [1, 3]}, "'sex', row 2, holds '3'"),
        ({"sex": [1], "a": ["high"]}, "'a', row 1, holds 'high'"),
        ({"sex": [1], "a": [np.inf]}, "infinite"),
        ({"sexe": [1]}, "lack the column 'sex'.*Did you mean 'sexe'"),
    ]:
        with pytest.raises(InputError, match=message):
            encode_rows(pd.DataFrame(cells), columns, {"sex"})


def test_a_relation_names_no_bystander_and_a_coarser_factor_is_no_duplicate(table):
    rng = np.random.default_rng(0)
    table["close"] = table["a"] + table["c"] + rng.normal(0, 2e-4, N)
    table["u"], table["v"] = rng.poisson(2, (2, N))
    table["grade"] = rng.choice(["A1", "A2", "B1", "B2", "C1"], N)
    design = build(table.assign(total=table["u"] + table["v"], letter=table["grade"].str[0]))
    assert "'total' is exactly collinear with 'u' and 'v'" in said(design, "total")
    assert "'letter' follows from the finer levels of 'grade'" in said(design, "letter")
