import dataclasses
import json
import re
import sys
import types

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from missel.messages import InputError, Note
from missel.path import Candidate, ModelPath
from missel.pipeline.store import codec
from missel.pipeline.store.formats import stamp
from missel.tables.column import Column


@pytest.fixture(scope="module")
def round_trip(tmp_path_factory):
    path = tmp_path_factory.mktemp("codec") / "value.parquet"

    def store_and_load(value):
        codec.save(path, value)
        return codec.load(path)

    return store_and_load


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text()
trees = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.lists(inner, max_size=4).map(tuple)
        | st.dictionaries(st.sampled_from(["list", "array", "records", ""]), inner)
    ),
    max_leaves=12,
)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(trees)
def test_plain_values_keep_their_types(round_trip, value):
    assert repr(round_trip(value)) == repr(value)


@pytest.mark.parametrize(
    "array",
    [
        np.array([[1.5, np.nan], [-np.inf, 1e-300]]),
        np.asfortranarray(np.arange(6.0).reshape(2, 3)),
        np.arange(10)[::3],
        np.array([True, False, True]),
        np.empty((0, 3)),
        np.array(2.0),
        np.array(["a", "ü"]),
        np.array(["a", None], dtype=object),
    ],
)
def test_arrays_keep_their_cells_type_and_order(round_trip, array):
    _, loaded = round_trip((np.ones(3, bool), array))
    np.testing.assert_array_equal(loaded, array, strict=True)
    assert np.isfortran(loaded) == np.isfortran(array)
    assert loaded.flags.writeable
    assert loaded.flags.aligned


def test_an_array_larger_than_a_row_of_the_file_comes_back_whole(round_trip, monkeypatch):
    monkeypatch.setattr(codec, "_ROW_BYTES", 100)
    array = np.random.default_rng(1).normal(size=(40, 7))
    np.testing.assert_array_equal(round_trip([array, array.T])[1], array.T)


def test_tables_keep_their_index_and_column_types(round_trip):
    frame = pd.DataFrame(
        {
            "number": [0.1, np.nan],
            "text": ["a", None],
            "count": pd.array([1, None], "Int64"),
            "level": pd.Categorical(["z", "a"], ["z", "a"], ordered=True),
            "models": [("a", "b"), ()],
            "day": pd.to_datetime(["2020-01-01", None]),
            "moment": pd.to_datetime(["2020-01-01", None]).tz_localize("Europe/Rome"),
            "other number": [1.0, 2.0],
            7: [True, False],
        },
        index=pd.Index(["intercept", "x"], name="term"),
    )
    frame["loose"] = pd.Series(["a", "b"], frame.index, object)
    for table in (frame, frame.iloc[:0], frame[[]], frame.set_index(["text", 7]), pd.DataFrame()):
        pd.testing.assert_frame_equal(round_trip(table), table, check_exact=True)
    frame.attrs["missel"] = {"notes": [["recoded", ["x"], "Read -9 as missing."]]}
    assert round_trip(frame).attrs == frame.attrs
    pd.testing.assert_series_equal(round_trip(frame["level"]), frame["level"])


def test_nested_dataclasses_come_back_without_their_cached_values(round_trip):
    column = Column("stage", "categorical", levels=("I", "II"), shares=(0.25, 0.75))
    assert column.coding.shape == (2, 1)
    candidates = tuple(
        Candidate(np.arange(size), np.ones(3), size, -1.5, scores={"cv": 0.5}) for size in (0, 2)
    )
    path = ModelPath(candidates, 10.0, 3, 0.5, notes=(Note("caution", ("a",), "Mind a."),))
    columns, loaded = round_trip(((column, Column("age", "continuous", 60.0, 9.0)), path))
    assert columns == (column, Column("age", "continuous", 60.0, 9.0))
    assert "coding" not in vars(columns[0])
    assert repr(loaded) == repr(path)


def test_a_class_from_outside_the_package_is_not_stored(round_trip):
    with pytest.raises(TypeError, match="Stranger cannot be stored"):
        round_trip(dataclasses.make_dataclass("Stranger", ["strange"])(1))
    with pytest.raises(TypeError, match="set"):
        round_trip({1})


RESULTS = """
from __future__ import annotations
from dataclasses import dataclass
from typing import ClassVar

@dataclass(frozen=True)
class {Holder}:
    parts: dict[str, tuple[{Part} | None, ...]]
    twin: {Twin} | None = None

@dataclass(frozen=True)
class {Part}:
    width: int

@dataclass(frozen=True)
class {Twin}:
    width: int

@dataclass(frozen=True)
class {Named}({Part}):
    name: ClassVar[str] = "named"

@dataclass(frozen=True)
class {Wider}({Part}):
    inner: {Holder}
"""


def declare(monkeypatch, module_name, prefix):
    """A module of missel with result classes of which the codec has never heard."""
    module = types.ModuleType(module_name)
    monkeypatch.setitem(sys.modules, module_name, module)
    names = {name: prefix + name for name in ("Holder", "Part", "Twin", "Named", "Wider")}
    exec(RESULTS.format(**names), vars(module))
    holder, part, twin, named, wider = (getattr(module, name) for name in names.values())
    return holder({"a": (part(1), None, named(2), wider(3, holder({})))}, twin(4))


def test_a_file_opens_after_its_classes_have_moved_and_been_renamed(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        codec.save(tmp_path / "value.parquet", declare(patch, "missel.before", "Old"))
    expected = declare(monkeypatch, "missel.after", "New")
    assert codec.load(tmp_path / "value.parquet") == expected
    assert not re.search(b"before|Old", (tmp_path / "value.parquet").read_bytes())


def test_a_file_whose_classes_are_gone_asks_for_a_rerun(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        codec.save(tmp_path / "value.parquet", declare(patch, "missel.before", "Old"))
    with pytest.raises(InputError, match=r"value.parquet is a cache.*Run the analysis again"):
        codec.load(tmp_path / "value.parquet")


def test_a_value_that_would_come_back_as_another_class_is_not_stored(round_trip, monkeypatch):
    holder = declare(monkeypatch, "missel.before", "Old")
    with pytest.raises(TypeError, match=r"OldPart cannot be stored.*read as \['OldTwin'\]"):
        round_trip(dataclasses.replace(holder, twin=holder.parts["a"][0]))


@pytest.mark.parametrize(
    "node",
    [
        {"records": [None, 1, {"args": ["ls"]}]},
        {"records": ["pathlib.Path", 1, {"no such field": [1]}]},
        {"array": [[1], "O", 0, "C"]},
    ],
)
def test_a_file_cannot_have_anything_else_built(tmp_path, node):
    tree = json.dumps(node).encode()
    schema = stamp(pa.schema([("bytes", pa.binary())]), {"tree": 0, "size": len(tree)})
    pq.write_table(pa.table([[tree]], schema=schema), tmp_path / "value.parquet")
    with pytest.raises(InputError):
        codec.load(tmp_path / "value.parquet")
