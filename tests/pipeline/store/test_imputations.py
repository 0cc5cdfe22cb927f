import numpy as np
import pandas as pd

import missel
from missel import stages
from missel.options.analysis import Options
from missel.pipeline.store.imputations import write_imputations


def test_the_levels_file_turns_coded_categories_back_into_factors(tmp_path):
    rng = np.random.default_rng(4)
    choices = {"stage": [10, 2, 1], "sex": [1, 2], "arm": ["b", "a"], "y": [1, 2]}
    table = pd.DataFrame({name: rng.choice(cells, 90) for name, cells in choices.items()})
    table.loc[:8, "stage"] = np.nan
    values = {"outcome": "y", "event": 1, "types": {"stage": "categorical"}}
    long = missel.draw_imputations(table, count=2, **values)
    design = stages.screen(table, Options.parse(values)).design
    write_imputations(tmp_path / "imputations.csv", long, design)

    levels = pd.read_csv(tmp_path / "imputation_levels.csv", dtype=str).groupby("column")
    assert levels["level"].agg(list).to_dict() == {
        "stage": ["1", "2", "10"],
        "arm": ["a", "b"],
        "y": ["2", "1"],
    }
    cells = pd.read_csv(tmp_path / "imputations.csv", dtype=str)
    for name, values in levels["value"]:
        assert set(cells[name].dropna()) == set(values)
