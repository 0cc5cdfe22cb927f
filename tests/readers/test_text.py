import bz2
import csv
import gzip
import io
import lzma

import numpy as np
import pandas as pd
import pytest

from missel.messages import InputError
from missel.options.data import FileOptions
from missel.readers import grid, limits
from missel.readers.frames import carried_notes
from missel.tables.read import read_table

NAN = np.nan
LABELS = ["None", "Zürich", "a, b", 'said "no"', "x;y", "São Paulo", "=1+1", "<b>", "Average"]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, FileOptions.parse(options))

    return read


def random_table(rng):
    n = rng.integers(12, 40)
    makers = [
        lambda: rng.normal(0, 10.0 ** rng.integers(0, 6), n).round(2),
        lambda: rng.integers(-5, 10 ** rng.integers(1, 7), n).astype(float),
        lambda: pd.array(rng.choice(LABELS, n), dtype="str"),
    ]
    names = rng.permutation(["age", "weight, kg", "größe", "$x {y}", "2nd dose", "a;b"])
    frame = pd.DataFrame({name: makers[rng.integers(3)]() for name in names[: rng.integers(2, 6)]})
    frame = frame.mask(rng.random(frame.shape) < 0.15)
    frame.insert(rng.integers(frame.shape[1]), "y", rng.integers(-999, 999, n) + 0.25)
    return frame


def in_random_dialect(frame, rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    separator, (decimal, other) = pick(",", ";", "\t", "|", " "), pick(".,", ",.")
    marks = {ord("."): decimal, ord(","): pick("", "", other, "'", "\xa0")}
    hole = pick("NA", "N/A", ".", "?", "NULL", "#N/A", "" if separator != " " else "NaN")
    pad, plain = pick("", "", " "), separator == " "

    def spell(cell):
        if isinstance(cell, str):
            return pad + cell + pad
        return hole if np.isnan(cell) else f"{cell:,.2f}".removesuffix(".00").translate(marks)

    rows = [list(frame), *([*map(spell, row)] for row in frame.to_numpy(object))]
    row_names = pick(None, None, "R", "pandas")
    if row_names:
        rows = [[f"r{k}" if k else "", *row] for k, row in enumerate(rows)]
        rows[0] = rows[0][row_names == "R" or plain :]
    elif not plain and pick(True, False):
        rows = [["", *row, ""] for row in rows]
    rows.insert(rng.integers(1, len(rows)), pick([], [] if plain else [""] * len(rows[1])))
    rows[:0] = pick([], [["Trial export"], []], [["# made today"]])
    text, ending = io.StringIO(), pick("\n", "\r\n", "\r")
    text.write(pick("", "", "" if plain else f"sep={separator}{ending}"))
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(rows)
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    return pick(bytes, bytes, gzip.compress, bz2.compress, lzma.compress)(
        text.getvalue().encode(encoding)
    )


@pytest.mark.parametrize("seed", range(100))
def test_random_tables_in_random_dialects_read_back(read, seed):
    rng = np.random.default_rng(seed)
    frame = random_table(rng)
    found = read(in_random_dialect(frame, rng))
    pd.testing.assert_frame_equal(found.reset_index(drop=True), frame, check_exact=True)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("x\n1,5\n2,25\n3\n", {}, {"x": [1.5, 2.25, 3]}),
        ("body weight\n1\n2\n", {}, {"body weight": [1, 2]}),
        ("a b\n\n  1   .\n  2\t3 \n", {}, {"a": [1, 2], "b": [NAN, 3]}),
        ("# a b\n1 2\n3 4\n", {}, {"a": [1, 3], "b": [2, 4]}),
        ("a, b\n1, 2\n3, 4\n", {}, {"a": [1, 3], "b": [2, 4]}),
        ("a,b\n1,2,\n3,4,\n", {}, {"a": [1, 3], "b": [2, 4]}),
        (",x\n0,5\n1,7\n", {}, {"x": [5, 7]}),
        ("0,1\n5,6\n7,8\n", {}, {"0": [5, 7], "1": [6, 8]}),
        ("a;b\n1.234;5\n850;6\n", {"decimal": ","}, {"a": [1234, 850], "b": [5, 6]}),
        ("a;b\n1,234;5\n850;6\n", {"decimal": ","}, {"a": [1.234, 850], "b": [5, 6]}),
        ('a,b\n"1,234",5\n850,6\n', {}, {"a": [1234, 850], "b": [5, 6]}),
        ("a\tb\n1.234\t5\n2.345\t6\n", {}, {"a": [1.234, 2.345], "b": [5, 6]}),
        ("a;b\n1,5;\u22122\nlost;3\n", {"missing_codes": "lost"}, {"a": [1.5, NAN], "b": [-2, 3]}),
        ("1.5,2\n3,4\n", {"header": False}, {"column_1": [1.5, 3], "column_2": [2, 4]}),
        ("1.5,2\n3,4\n", {"column_names": ["a", "b"]}, {"a": [1.5, 3], "b": [2, 4]}),
        ("p,q\na,b\n1,2\n", {"skip_rows": 1}, {"a": [1], "b": [2]}),
        ("a,b\n1,2\n3\n5,6\n", {"pad_rows": True}, {"a": [1, 3, 5], "b": [2, NAN, 6]}),
        ("a,b\n,\n\n1,2\n", {"empty_rows": "keep"}, {"a": [NAN, 1], "b": [NAN, 2]}),
        ("a,b\nkg,cm\n1,2\n3,4\n", {}, {"a": [1, 3], "b": [2, 4]}),
        ("a,b\n1,2\n3,4\nTotal,6\n\nSource: us\n", {}, {"a": [1, 3], "b": [2, 4]}),
        ("when,x\nWeek 1,5\nWeek 2,6\n", {}, {"when": ["Week 1", "Week 2"], "x": [5, 6]}),
        ("a,b\n1,2\na,b\n3,4\n", {}, {"a": [1, 3], "b": [2, 4]}),
        (
            "a,b\nGood,1\nAverage,2\nAverage,3\n",
            {},
            {"a": ["Good", "Average", "Average"], "b": [1, 2, 3]},
        ),
        (
            "k,b\n12345678901234567,1\n12345678901234568,2\n",
            {},
            {"k": ["12345678901234567", "12345678901234568"], "b": [1, 2]},
        ),
    ],
)
def test_particular_layouts_give_the_right_cells(read, content, options, expected):
    pd.testing.assert_frame_equal(
        read(content, **options), pd.DataFrame(expected), check_dtype=False
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("a,a\n1,2\n", "more than one column is named 'a'"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "Line 3 has 2 cells where the table has 3"),
        ("a,b,c\n1,2,3\n6,7,8\n4,5", "Line 4 has 2 cells"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 cells"),
        ('a,b\n1,"x\n2,y\n3,z\n', "Line 2 opens a quotation mark"),
        ("1.5,2\n3,4\n", "header: false"),
        ("a;b\n1,234;5\n850;6\n", "'a' holds '1,234'.*'decimal'"),
        ("a\tb\n1.234\t5\n850\t6\n", "'a' holds '1.234'.*'decimal'"),
        ("<html><table>", "HTML"),
        (bytes(range(256)), "not a table"),
        (gzip.compress(b"a,b\n1,2\n" * 99, mtime=0)[:-9], "damaged"),
    ],
)
def test_faulty_or_ambiguous_files_are_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(content)


def test_a_guessed_encoding_is_noted(read):
    text = "ort,n\nZürich,1\nZürich,2\nZürich,3\nZürich,4\nZürich,5\n"
    for content in [
        text.encode("cp1252"),
        text.encode() + "Zürich,6\n".encode("cp1252") + text.encode()[6:],
    ]:
        frame = read(content)
        assert set(frame["ort"]) == {"Zürich"}
        assert "cp1252" in carried_notes(frame)[0].message
    assert read("a,b\nŁódź,1\n".encode("cp1250"), encoding="cp1250")["a"][0] == "Łódź"


def test_commas_among_decimal_points_are_noted(read):
    (note,) = carried_notes(read('x,ticked\n0.5,"1,2"\n1.5,3\n'))
    assert note.columns == ("ticked",)
    assert "'1,2' were read as numbers with a decimal mark" in note.message


def test_a_word_far_down_a_long_file_keeps_its_column_whole(read, monkeypatch):
    monkeypatch.setattr(grid, "BATCH_CELLS", 20)
    frame = read("a;b\n" + "".join(f"{k},5;{k}\n" for k in range(99)) + "<5;99\n")
    assert frame["a"].tolist() == [*(f"{k}.5" for k in range(99)), "<5"]
    assert frame["b"].tolist() == list(range(100))


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_UNPACKED_BYTES", b"a,b\n" + b"0,1\n" * 1000),
        ("MAX_ROWS", b"a,b\n" + b"0,1\n" * 1000),
        ("MAX_COLUMNS", b"a," * 1000 + b"\n"),
        ("MAX_LINE_BYTES", b"a," * 1000),
    ],
    ids=lambda value: str(value)[:20],
)
def test_limits_are_met_before_the_rows_are_parsed(read, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 500)
    monkeypatch.delattr(grid, "parse_numbers")
    with pytest.raises(InputError, match=r"limit (is|of) 500"):
        read(gzip.compress(content))
