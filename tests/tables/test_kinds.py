import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import missel
from missel.design.encode import encode_with_limits
from missel.design.scarcity import set_aside_sparse
from missel.messages import InputError
from missel.options.analysis import Options
from missel.options.config import Dataset
from missel.tables.foreign import as_frame
from missel.tables.kinds import declared_order
from tests.exports import design_of, patients

AMOUNTS = np.random.default_rng(2).integers(-900, 90_000, 240).astype(float)


def in_user_units(design, j):
    return design.columns[j].centre + design.columns[j].scale * design.values[:, j]


@pytest.mark.parametrize(
    ("spell", "unit"),
    [
        (lambda x: f"{x:.0f}%", "%"),
        (lambda x: f"${x:,.0f}" if x >= 0 else f"(${-x:,.0f})", "$"),
        (lambda x: f"{x:,.0f} €".replace(",", "."), "€"),
        (lambda x: f"{x:,.2f} kr".replace(",", " ").replace(".", ","), "kr"),
        (lambda x: f"CHF {x:,.0f}".replace(",", "'"), "CHF"),
        (lambda x: f"{x:.1f}mg/dL", "mg/dL"),
        (lambda x: f"{x:.0f} steps", "steps"),
    ],
)
def test_formatted_numbers_are_read_and_keep_their_unit(spell, unit):
    design = design_of(patients().assign(x=[*map(spell, AMOUNTS)]))
    np.testing.assert_allclose(in_user_units(design, 2), AMOUNTS, atol=1e-6)
    assert (design.columns[2].unit, [note.is_warning for note in design.notes]) == (unit, [False])


def test_units_may_not_be_mixed_in_a_column_or_changed_in_new_rows():
    table = patients().assign(x=[f"${x:.0f}" for x in np.abs(AMOUNTS)])
    with pytest.raises(InputError, match=r"in '£' in the new rows"):
        missel.fit_mle(table, "sbp").predict(table[:1].assign(x="£5"))
    for odd in ("£40", "0.47"):
        table.loc[7, "x"] = odd
        with pytest.raises(InputError, match=f"row 8, holds '{odd}'.*units are mixed"):
            design_of(table)


@pytest.mark.parametrize(
    "levels",
    [
        ("9", "10", "11", "12", "other"),
        ("<1", "1", "2", "3", "4", ">4"),
        ("0", "1", "2", "3+"),
        (*map(str, range(1, 23)), "X", "Y"),
        tuple(f"{year} Q{k}" for year in (1999, 2000, 2001) for k in range(1, 5)),
        tuple(f"week {k}" for k in range(1, 13)),
    ],
)
def test_a_few_numbers_and_labels_are_a_category_in_natural_order(levels):
    cells = np.random.default_rng(0).choice(levels, 240)
    design = design_of(patients().assign(x=cells))
    assert design.columns[2].levels == levels
    assert np.array(levels)[design.values[:, 2].astype(int)].tolist() == cells.tolist()


def test_a_factor_of_many_numbers_is_numbers_and_one_of_numbered_sites_is_not():
    table = patients().assign(site=pd.Categorical(np.arange(240) % 25 + 1))
    design = design_of(table.astype({"age": "category"}))
    np.testing.assert_allclose(in_user_units(design, 0), table["age"])
    assert len(design.columns[2].levels) == 25


def with_limits(n=240):
    crp = np.random.default_rng(3).lognormal(0, 1, n).round(2)
    cells = pd.Series(crp, dtype=object).mask(crp < 0.5, "< 0.5").mask(crp < 0.3, "≤0.3")
    cells = cells.mask(crp > 5, ">5")
    cells[:5] = None
    return patients(n).assign(crp=cells), crp


def test_censored_cells_keep_their_own_limits_in_a_fit_and_in_new_rows():
    table, crp = with_limits()
    design = design_of(table)
    column, seen = design.columns[2], np.arange(240) >= 5
    lower, upper = (column.centre + column.scale * design.censored[2]).T
    np.testing.assert_allclose(lower, np.where(seen & (crp > 5), 5, -np.inf))
    np.testing.assert_allclose(
        upper, np.select([~seen, crp < 0.3, crp < 0.5], [np.inf, 0.3, 0.5], np.inf)
    )
    np.testing.assert_allclose(
        in_user_units(design, 2), np.where(seen & (crp >= 0.5) & (crp <= 5), crp, np.nan)
    )
    values, censored = encode_with_limits(table, design.columns, ())
    np.testing.assert_allclose(values, design.values, atol=1e-12)
    np.testing.assert_allclose(censored[2], design.censored[2])
    assert missel.profile_missingness(table).columns["missing"].tolist() == [0, 0, 0, 5]


def test_a_mostly_censored_column_is_not_sparse():
    table = patients().assign(x=["<1"] * 232 + [1.5 + k for k in range(8)])
    assert set_aside_sparse(design_of(table.sample(frac=1, random_state=0))).names[-1] == "x"


def test_what_cannot_use_a_censored_cell_says_so():
    table, _ = with_limits()
    with pytest.raises(InputError, match=r"outcome 'crp'.*censored"):
        design_of(table, "crp")
    with pytest.raises(InputError, match=r"'impute' cannot use them.*'one-step'"):
        design_of(table, method="impute")
    complete = design_of(table, method="complete-case")
    assert len(complete.rows) == pd.to_numeric(table["crp"], errors="coerce").count()
    assert any("censored value counts as incomplete" in note.message for note in complete.notes)


def test_levels_and_reference_order_a_category():
    table = patients().assign(pain=["mild", "none", "severe"] * 80, arm=[1, 2, 3, 3] * 60)
    levels = {"pain": ["none", "mild", "severe", "unseen"]}
    fit = missel.fit_mle(table, "sbp", levels=levels, reference={"arm": 3})
    dummies = table[["age", "bmi", "sbp"]].assign(
        mild=table["pain"] == "mild", severe=table["pain"] == "severe",
        one=table["arm"] == 1, two=table["arm"] == 2,
    )  # fmt: skip
    assert list(fit.coefficients.index[3:]) == ["pain[mild]", "pain[severe]", "arm[1]", "arm[2]"]
    np.testing.assert_allclose(fit.coefficients, missel.fit_mle(dummies, "sbp").coefficients)
    with pytest.raises(InputError, match="'severe', which its 'levels' do not list"):
        design_of(table, levels={"pain": ["none", "mild"]})
    with pytest.raises(InputError, match="Did you mean 'mild'"):
        design_of(table, reference={"pain": "mildd"})


def test_a_data_sets_levels_reach_the_analyses_that_have_categories():
    analyses = {"a": {"outcome": "y", "reference": {"g": "v"}}, "b": {"task": "graph"}}
    dataset = Dataset.parse({"path": "t", "reference": {"g": "u", "h": 1}, "analyses": analyses})
    assert dataset.options_of("a").reference == {"g": "v", "h": "1"}
    assert dataset.options_of("b").reference == {}


def test_an_order_is_declared_and_never_the_alphabets():
    order, options = ("low", "mid", "high"), Options.parse({"outcome": "a"})
    cells = ["high", "low", "mid"]
    table = pd.DataFrame(
        {"a": cells, "b": pd.Categorical(cells), "c": pd.Categorical(cells, order, True)}
    )
    assert [declared_order(table, name, options) for name in table] == [None, None, order]
    assert declared_order(table, "a", options.changed(levels={"a": order})) == order


def test_auxiliary_columns_stand_beside_the_design():
    table = patients().assign(w=[0, 1, 2] * 80)
    design = design_of(table, auxiliary="BMI", weights="w")
    assert (design.names, design.auxiliary.names, design.auxiliary.outcome) == (
        ["age"],
        ["bmi"],
        None,
    )
    np.testing.assert_allclose(in_user_units(design.auxiliary, 0), table["bmi"][table["w"] > 0])
    np.testing.assert_array_equal(design.auxiliary.weights, design.weights)
    with pytest.raises(InputError, match="'auxiliary' and 'keep' both name"):
        design_of(table, auxiliary="bmi", keep="bmi")


def test_names_match_up_to_case_in_every_option():
    table = patients().assign(g=[1, 2, 3] * 80)

    def options(case):
        age, bmi, g, log = map(case, ("age", "bmi", "g", "log_bmi"))
        return {
            "outcome": case("sbp"), "keep": [age], "types": {g: "categorical"}, "exclude": [bmi],
            "interactions": [(age, log)], "derive": {"log_bmi": {"log": bmi}},
            "filter": {age: {"above": 30}}, "missing_codes": {bmi: [27]},
        }  # fmt: skip

    exact, loose = (missel.fit_mle(table, **options(case)) for case in (str.lower, str.upper))
    pd.testing.assert_frame_equal(exact.terms, loose.terms)
    np.testing.assert_allclose(loose.predict(table.rename(columns=str.title)), exact.predict(table))


@pytest.mark.parametrize("library", ["arrow", "polars"])
def test_arrow_and_polars_tables_work_as_pandas_ones_do(library):
    table = patients().assign(
        pain=pd.Categorical(["mild", "none", None] * 80, ["none", "mild"], ordered=True),
        flag=[True, False, None, True] * 60,
        seen=pd.date_range("2020", periods=240),
    )
    other = pa.Table.from_pandas(table)
    if library == "polars":
        polars = pytest.importorskip("polars")
        other = polars.from_arrow(other).cast({"pain": polars.Enum(["none", "mild"])})
    ours, theirs = (missel.fit_mle(one, "sbp") for one in (table, other))
    pd.testing.assert_frame_equal(ours.terms, theirs.terms)
    np.testing.assert_allclose(ours.predict(other), ours.predict(table))
    assert missel.profile_missingness(other).n_complete == len(table.dropna())


def test_the_order_of_rows_gives_a_polars_categorical_no_reference(tmp_path):
    polars = pytest.importorskip("polars")
    table = polars.from_pandas(patients()).with_columns(
        arm=polars.Series(["b", "a"] * 120, dtype=polars.Categorical)
    )
    table.write_parquet(tmp_path / "t")
    for one in (table.lazy(), missel.read_table(tmp_path / "t")):
        assert missel.fit_mle(one, "sbp").coefficients.index[-1] == "arm[b]"


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["250.01", "401.9", "V58.6", "E11.9", "414.1", "428.2", "272.4"], "categorical"),
        (["<5", "5", "6", "8", "12", "15", "33"], "continuous"),
        ([f"${k}k" for k in range(20, 50)], "continuous"),
    ],
)
def test_codes_are_told_from_measurements(cells, kind):
    table = patients().assign(x=np.random.default_rng(0).choice(cells, 240))
    assert design_of(table).columns[2].kind == kind


def test_polars_longest_integers_are_numbers_or_codes():
    pl = pytest.importorskip("polars")

    columns = {"n": [1, None, 3], "code": [2**100, 2**100 + 1, None]}
    frame = as_frame(pl.DataFrame(columns, dict.fromkeys(columns, pl.Int128)))
    np.testing.assert_array_equal(frame["n"], [1, np.nan, 3])
    assert frame["code"][:2].tolist() == [str(2**100), str(2**100 + 1)]
