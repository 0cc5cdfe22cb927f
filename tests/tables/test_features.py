"""Matrices with features in rows, and second tables."""

import numpy as np
import pandas as pd
import pytest

import missel
from missel.messages import InputError, plain_notes_of, warnings_of
from missel.options.data import TableOptions
from missel.readers.frames import carried_notes
from missel.tables.exports import group_pattern, matrix_options
from missel.tables.steps import replay_table_options

SAMPLES = ["a_1", "a_2", "b_1", "b_2"]
LAYOUT = {"name": "Gene", "samples": "LFQ *"}


@pytest.fixture
def read(tmp_path):
    matrix = pd.DataFrame(np.arange(1.0, 25).reshape(6, 4), columns=[f"LFQ {s}" for s in SAMPLES])
    matrix.insert(0, "Gene", ["ID", "ALB", "ALB", None, "KRT1", "date"])
    matrix.insert(0, "Accession", ["P1;P7", "P2", "P3", "P4", "P5", "P6"])
    matrix = matrix.assign(Reverse=[None] * 4 + ["+", None], Peptides=[5, 4, 3, 2, 9, 1])

    def read(sheet=None, change=lambda own: own, join=None, **options):
        change(matrix).to_csv(tmp_path / "m.tsv", sep="\t", index=False)
        if sheet is not None:
            pd.DataFrame(sheet).to_csv(tmp_path / "s.csv", index=False)
            options["join"] = {"path": tmp_path / "s.csv", "by": "label", **(join or {})}
        return missel.read_table(tmp_path / "m.tsv", **{"features": LAYOUT, **options})

    return read


def test_a_matrix_is_turned_filtered_and_every_feature_keeps_a_name_of_its_own(read):
    table = read(filter={"Reverse": {"none_of": ["+"]}, "peptides": {"at_least": 2}})
    assert list(table.columns) == ["ID", "ALB (P2)", "ALB (P3)", "P4"]
    assert list(table.index) == SAMPLES
    assert (table.to_numpy() == np.arange(1, 17).reshape(4, 4).T).all()
    (renamed,) = (note for note in carried_notes(table) if note.by_column)
    assert "names that repeat ('ALB')" in renamed.message
    assert renamed.by_column[2].endswith("since it has no name.")


@pytest.mark.parametrize(
    "labels",
    [
        SAMPLES[::-1],
        ["B_2", "b_1 ", "A_2", "a_1"],
        ["b-2", "b-1", "a-2", "a-1"],
        [f"LFQ {name}" for name in SAMPLES[::-1]],
    ],
)
def test_a_sheet_is_matched_by_name_and_not_by_order(read, labels):
    table = read({"label": labels, "age": [4, 3, 2, 1]})
    assert table["age"].tolist() == table["ID"].tolist() == [1, 2, 3, 4]
    assert not warnings_of(carried_notes(table))


def test_samples_that_do_not_match_are_named_even_if_a_filter_would_hide_them(read):
    sheet = {"label": ["a_1", "a_2", "b_1", "b_22"], "arm": list("xxyy")}
    table = read(sheet, filter={"arm": ["x", "y"]})
    (warning,) = warnings_of(carried_notes(table))
    assert ("('b_2')" in warning, "('b_22')" in warning, len(table)) == (True, True, 3)
    assert '`filter: {"sample": {"none_of": ["b_2"]}}`' in warning
    settled = read(sheet, filter={"sample": {"none_of": ["b_2"]}})
    assert not warnings_of(carried_notes(settled))
    pd.testing.assert_frame_equal(settled, table)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sheet": {"label": ["p", "q"], "x": [1, 2]}}, "matches no row.*'a_1'.*'p'"),
        ({"sheet": {"label": ["a_1", "a_1"], "x": [1, 2]}}, "several rows for 'a_1'"),
        ({"sheet": {"label": SAMPLES, "Peptides": 1}, "filter": {"Peptides": 1}}, "both"),
        ({"features": {"samples": "LFQ.*"}}, "matches no column. There are 'LFQ a_1'"),
        ({"filter": {"Peptides": {"above": 9}}}, "leaves no features"),
        ({"transpose": True}, "Remove 'transpose'"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(read, options, cause):
    with pytest.raises(InputError, match=cause):
        read(**options)


def test_a_group_is_taken_from_the_samples_names_and_words_stay_for_missing_codes(read):
    def worded(matrix):
        return matrix.assign(**{"LFQ a_2": ["Filtered", 6, 10, 14, 18, 22]})

    derive = {"arm": {"extract": "sample", "pattern": "*_*"}}
    table = read(change=worded, derive=derive, missing_codes=["Filtered"], filter={"arm": "a"})
    assert table["arm"].tolist() == ["a", "a"]
    np.testing.assert_array_equal(table[["ID", "P4"]], [[1, 13], [np.nan, 14]])


def test_any_second_table_joins_as_pandas_merges_it(tmp_path):
    rng = np.random.default_rng(1)
    visits = pd.DataFrame({"site": rng.integers(1, 3, 30), "no": rng.integers(1, 6, 30)})
    visits["y"] = rng.normal(size=30)
    people = visits[["site", "no"]].drop_duplicates().iloc[1:].set_axis(["centre", "id"], axis=1)
    people = people.assign(crp=np.arange(len(people)) * 1.5, y=9.0)
    visits.to_csv(tmp_path / "v.csv", index=False)
    people.to_csv(tmp_path / "p.csv", index=False, sep=";")
    join = {"path": tmp_path / "p.csv", "by": ["centre", "id"], "to": ["site", "no"]}
    table = missel.read_table(tmp_path / "v.csv", join=join, below_limit="crp")
    merged = visits.merge(people, "left", left_on=["site", "no"], right_on=["centre", "id"])
    # A row without a match is missing, and not too low.
    np.testing.assert_array_equal(table["crp"], merged["crp"].replace(0, -np.inf))
    np.testing.assert_allclose(table[["y", "y (joined)"]], merged[["y_x", "y_y"]])
    (clash,) = warnings_of(carried_notes(table))
    assert "Both tables" in clash
    assert "no row for" in plain_notes_of(carried_notes(table))[0]
    pd.concat([people, people[:1].assign(id=99)]).to_csv(tmp_path / "p.csv", index=False)
    table = missel.read_table(tmp_path / "v.csv", join=join)
    assert "misspelt" in warnings_of(carried_notes(table))[1]


@pytest.mark.parametrize("names", [["s1", "s2", "s3"], ["01005", "01010", "28003"]])
def test_a_sheet_is_matched_by_its_row_names(tmp_path, names):
    pd.DataFrame([[1, 2, 3], [6, 5, 4]], ["a", "b"], names).to_csv(tmp_path / "m.csv")
    sheet = pd.DataFrame({"arm": list("yxx"), "sample": [7, 8, 8]}, names[::-1])
    sheet.to_csv(tmp_path / "s.csv")

    def read(**join):
        join["path"] = tmp_path / "s.csv"
        return missel.read_table(
            tmp_path / "m.csv", header=True, features={"samples": "*"}, join=join
        )

    assert read().to_numpy().tolist() == [["x", 8, 1, 6], ["x", 8, 2, 5], ["y", 7, 3, 4]]
    with pytest.raises(InputError, match="leave out 'by'"):
        read(by="rownames")
    sheet.to_csv(tmp_path / "s.csv", index=False)
    with pytest.raises(InputError, match="has no row names"):
        read()


@pytest.mark.parametrize(
    ("heading", "name", "samples"),
    [
        ("LFQ intensity {}", "Gene names", "LFQ intensity *"),
        ("{} MaxLFQ Intensity", "Protein", "* MaxLFQ Intensity"),
        ("{}", "x", "*"),
        ("week {}", "patient", None),
    ],
)
def test_an_export_is_recognised_and_repeated_visits_are_not(heading, name, samples):
    rng = np.random.default_rng(2)
    cells = np.exp(rng.normal(15, 2, (300, 1)) + rng.normal(0, 0.3, (300, 6)))
    table = pd.DataFrame(cells, columns=[heading.format(f"{g}_{k}") for g in "ab" for k in "123"])
    table.insert(0, name, [f"G{k}" for k in range(300)])
    found = matrix_options(table).get("features")
    assert found == (samples and {"name": name, "samples": samples})
    assert (group_pattern(SAMPLES), group_pattern(["a_1", "b_1"])) == ("*_*", None)


def test_names_that_are_one_number_stay_apart(tmp_path):
    names = ["1.1", "1.2", "1.10"]
    matrix = pd.DataFrame([["a", 1, 2, 3], ["b", 4, 6, 5]], columns=["id", *names])
    matrix.rename(columns=lambda name: f"LFQ {name}").to_csv(tmp_path / "m.csv", index=False)
    sheet = pd.DataFrame({"label": names[1:], "arm": ["control", "case"]})
    sheet.to_csv(tmp_path / "s.csv", index=False)
    sheet.astype({"label": float}).to_parquet(tmp_path / "s.parquet")

    def read(name):
        join = {"path": tmp_path / name, "by": "label"}
        return missel.read_table(tmp_path / "m.csv", features={"samples": "LFQ *"}, join=join)

    assert read("s.csv")["arm"].to_dict() == {"1.2": "control", "1.10": "case"}
    with pytest.raises(missel.InputError, match=r"cannot tell '1\.1' and '1\.10' apart"):
        read("s.parquet")


@pytest.mark.parametrize(("unmatched", "last"), [("missing", "-"), ("blank", "no")])
def test_fill_reaches_a_row_that_the_second_table_lacks_only_if_asked(tmp_path, unmatched, last):
    (tmp_path / "v.csv").write_text("id,y\n1,5\n2,6\n3,7\n")
    (tmp_path / "h.csv").write_text("id,diabetes\n1,yes\n2,\n")
    join = {"path": tmp_path / "h.csv", "by": "id", "unmatched": unmatched}
    table = missel.read_table(tmp_path / "v.csv", join=join, fill={"diabetes": "no"})
    assert table["diabetes"].astype(object).fillna("-").tolist() == ["yes", "no", last]


def test_new_rows_may_be_a_matrix_of_one_sample():
    matrix = pd.DataFrame({"Gene": ["ALB", "CRP"], "LFQ a": [8.0, 2.0]})
    options = {"features": {"name": "Gene", "samples": "LFQ *"}, "transform": {"ALB": "log2"}}
    rows = replay_table_options(matrix, TableOptions.parse(options))
    assert rows.loc["a"].to_dict() == {"ALB": 3.0, "CRP": 2.0}
