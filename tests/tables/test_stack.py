import numpy as np
import pandas as pd
import pytest

import missel
from missel.options.data import TableOptions
from missel.tables.steps import apply_table_options

WIDE = pd.DataFrame({"arm": ["a", "b"], "late": [3.0, np.nan], "early": [1, 2]})
STACK = {"columns": {"early": "week 2", "late": "week 10"}, "into": "score"}


def with_options(**options):
    return apply_table_options(WIDE, TableOptions.parse(options))


def test_each_row_becomes_one_for_each_visit_in_the_order_given():
    long = with_options(stack=STACK)
    assert long.columns.tolist() == ["patient", "arm", "visit", "score"]
    assert long["visit"].cat.categories.tolist() == ["week 2", "week 10"]
    assert long.fillna({"score": -1}).to_numpy().tolist() == [
        [1, "a", "week 2", 1],
        [1, "a", "week 10", 3],
        [2, "b", "week 2", 2],
        [2, "b", "week 10", -1],
    ]


def test_a_message_names_the_row_of_the_wide_table():
    with pytest.raises(missel.InputError, match="undefined in row 1, where 'score' is 1"):
        with_options(stack=STACK, derive={"less": {"log": "score", "shift": -1}})
    with pytest.raises(missel.InputError, match="makes a column 'arm', which the table has"):
        with_options(stack=STACK | {"by": "arm"})
