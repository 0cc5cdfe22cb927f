import pickle

import numpy as np
import pandas as pd
import pytest

import missel
from missel import stages
from missel.options.analysis import Options
from missel.ranking import columns
from missel.ranking.result import Ranking


@pytest.fixture
def table() -> pd.DataFrame:
    cells = np.random.default_rng(0).normal(size=(60, 4))
    return pd.DataFrame(cells, columns=[*"abc", "y"]).assign(y=cells[:, 0] + cells[:, 3])


def test_a_ranking_is_made_once_when_read_and_is_of_the_table_as_it_was(table, monkeypatch):
    expected = stages.screen(table, Options(outcome="y")).ranking.table
    calls, rank = [], columns.rank_columns
    monkeypatch.setattr(columns, "rank_columns", lambda *own: calls.append(1) or rank(*own))
    chosen = missel.select_variables(table, "y")
    table.iloc[:, :] = 0.0
    assert "a" in repr(chosen)
    assert not calls
    pd.testing.assert_frame_equal(chosen.ranking, expected)
    assert chosen.ranking is chosen.ranking
    assert calls == [1]


def test_a_pickle_holds_the_ranking_in_place_of_the_table(table):
    chosen = missel.select_variables(table, "y")
    copy = pickle.loads(pickle.dumps(chosen))
    assert isinstance(copy._ranking, Ranking)
    pd.testing.assert_frame_equal(copy.ranking, chosen.ranking)
