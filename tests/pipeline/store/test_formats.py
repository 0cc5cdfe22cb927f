import csv
import errno
import json

import numpy as np
import pandas as pd
import pytest

from missel.messages import InputError
from missel.pipeline.store import files, formats
from missel.pipeline.store.csvtext import write_csv


def test_json_is_strict_and_versioned(tmp_path):
    record = {"a": [np.nan, np.float32(0.5), -np.inf], "b": np.arange(2), "c": np.bool_(True)}
    files.write_json(tmp_path / "x.json", record)
    assert json.loads((tmp_path / "x.json").read_text(), parse_constant=pytest.fail) == {
        "format_version": 3,
        "a": [None, 0.5, None],
        "b": [0, 1],
        "c": True,
    }


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    (tmp_path / "x.json").write_text('{"format_version": 4}')
    with pytest.raises(InputError, match=r"format version 4.*Upgrade"):
        files.read_json(tmp_path / "x.json")
    monkeypatch.setattr(formats, "FORMAT_VERSION", 4)
    formats.write_parquet(tmp_path / "x.parquet", pd.DataFrame({"a": [1]}))
    with pytest.raises(InputError, match=r"format version 4.*Upgrade"):
        formats.open_parquet(tmp_path / "x.parquet")


def test_a_write_that_fails_leaves_the_earlier_file_and_nothing_else(tmp_path):
    def fill_the_disk():
        with files.replacing(tmp_path / "x.txt") as partial:
            partial.write_text("half")
            raise OSError(errno.ENOSPC, "No space left on device")

    files.write_text(tmp_path / "x.txt", "earlier")
    with pytest.raises(OSError, match="No space"):
        fill_the_disk()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"x.txt": "earlier"}


@pytest.mark.parametrize("widest", [2, 2000])
def test_parquet_keeps_the_types_and_the_notes_on_reading(tmp_path, monkeypatch, widest):
    monkeypatch.setattr(formats, "_WIDE", widest)
    frame = pd.DataFrame(
        {"x": [1.5, None], "=a b": ["NA", None], "g": pd.Categorical(["z", "a"], ["z", "a"])}
    )
    frame.attrs["missel"] = {"notes": [["recoded", ["x"], "Read -9 as missing."]]}
    formats.write_parquet(tmp_path / "x.parquet", frame)
    assert formats.open_parquet(tmp_path / "x.parquet")[1]["attrs"] == frame.attrs
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "x.parquet"), frame)


def rows_of(path, encoding):
    with path.open(encoding=encoding, newline="") as file:
        return list(csv.reader(file))


def test_csv_cannot_run_as_a_formula_and_numbers_stay_numbers(tmp_path):
    frame = pd.DataFrame({"=term": ["=1+1", "@x", " -a", 'größe,"b"'], "x": [-1.5, 0.1, 2, None]})
    write_csv(tmp_path / "x.csv", frame)
    assert rows_of(tmp_path / "x.csv", "utf-8") == [
        ["\ufeff'=term", "x"],
        ["'=1+1", "-1.5"],
        ["'@x", "0.1"],
        ["' -a", "2.0"],
        ['größe,"b"', ""],
    ]


def test_csv_for_other_programs_changes_only_what_could_run(tmp_path):
    labels = pd.DataFrame({"source": ["-ü", "+", "=1+1", "-2+f(1)"]})
    write_csv(tmp_path / "x.csv", labels, for_programs=True)
    cells = [cell for (cell,) in rows_of(tmp_path / "x.csv", "utf-8")]
    assert cells == ["source", "-ü", "+", "'=1+1", "'-2+f(1)"]
