import numpy as np
import pandas as pd
import pytest

import missel
from tests.samples import example


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    a, b, c, error = rng.normal(size=(4, 200))
    return pd.DataFrame({"a": a, "helper": a + b / 2, "crp": np.exp(c), "y": a + c + error})


def test_an_absent_column_is_named_if_it_would_have_filled_a_hole(table, recwarn):
    chosen = missel.select_variables(table, "y")
    assert chosen.selected == ["a", "crp"]
    rows = table[["a", "crp"]].head(3)
    chosen.predict(rows)
    chosen.predict(rows.assign(a=np.nan, helper=np.nan))
    assert not recwarn.list
    with pytest.warns(UserWarning, match="lack the column 'helper'.* of 2 rows"):
        chosen.predict(rows.assign(a=[np.nan, np.nan, 1.0]))


def test_one_row_in_another_unit_is_noticed_under_a_logarithm(table, recwarn):
    fit = missel.fit_mle(table, formula="y ~ log(crp)")
    fit.predict(pd.DataFrame({"crp": [2 * table["crp"].max()]}))
    assert not recwarn.list
    with pytest.warns(UserWarning, match=r"'log\(crp\)' lies far outside"):
        fit.predict(pd.DataFrame({"crp": [12 * table["crp"].max()]}))


def test_a_cohort_may_lack_a_competing_event_but_not_rename_it():
    table = example("survival", "transplant")[["futime", "event", "year"]].astype({"event": str})
    options = {"time": "futime", "event": "ltx", "competing": ["death", "withdraw"]}
    fit = missel.fit_mle(table, "event", **options)
    rows = table.query("event != 'withdraw' and (event != 'censored' or futime > 90)")
    share = (rows["event"].eq("ltx") & rows["futime"].le(90)).mean()
    found = fit.evaluate(rows, times=90)["estimate"]["observed_expected"]
    assert found == pytest.approx(share / fit.risk(rows, 90).to_numpy().mean())
    with pytest.raises(missel.InputError, match=r"'died'.*Recode"):
        fit.evaluate(rows.replace({"death": "died"}), times=90)


@pytest.mark.parametrize(
    ("options", "other"),
    [
        ({"derive": {"ill": {"recode": "s", "values": {"poor": 1}, "otherwise": 0}}}, [1, 2]),
        ({"skipped": {"a": {"when": {"s": "poor"}, "value": 0}}}, [1, 2]),
        ({"choices": ["s"]}, ["Poor health", "good"]),
    ],
)
def test_new_rows_in_another_coding_are_warned_of(table, recwarn, options, other):
    fitted = table[["a", "y"]].assign(s=["poor", "good", "fair", "good"] * 50)
    fit = missel.fit_mle(fitted, "y", exclude=["s"] * ("choices" not in options), **options)
    fit.predict(fitted[1:3])
    assert not recwarn.list
    with pytest.warns(UserWarning, match="Code the column as in the fitted table"):
        fit.predict(fitted[:2].assign(s=other))
