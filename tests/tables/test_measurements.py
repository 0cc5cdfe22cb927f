"""`below_limit`, `transform` and `min_observed`, and patterns in an analysis's options."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import missel
from missel.design.checks.restated import RESTATED
from missel.design.prepare import build_design
from missel.messages import InputError, warnings_of
from missel.options.analysis import Options
from missel.options.data import TableOptions
from missel.screening.censored import with_censored_means
from missel.tables.checks.suspicion import merged
from missel.tables.names import match_names, with_names
from missel.tables.steps import apply_table_options

LOW = -np.inf


def changed(table, **options):
    frame = table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)
    return apply_table_options(frame, TableOptions.parse(options))


def markers(seed, n=100, p=60, limit=-np.inf):
    """The first has 45% of its values too low to measure, and decides the outcome."""
    rng = np.random.default_rng(seed)
    cells = rng.normal(20, 1.5, p) + rng.normal(size=(n, p))
    y = 1 * (2 * (cells[:, 0] - cells[:, 0].mean()) + rng.logistic(size=n) > 0)
    limits = np.append(np.quantile(cells[:, 0], 0.45), np.full(p - 1, limit))
    table = pd.DataFrame(np.where(cells < limits, np.nan, cells)).add_prefix("M")
    return table.assign(y=y)


def test_blanks_zeros_and_words_are_too_low_but_a_declared_code_is_missing():
    table = {
        "m1": [0, 4, None, -99, 8],
        "m2": ["ND", "2", "<LOD", "0", "16"],
        "m3": ["<1", "2", None, "4", "8"],
        "male": [0, 1, 1, 0, 1],
        "ratio": [-1, 0, 1, None, 2],
    }
    options = {"below_limit": ["m*", "ratio"], "missing_codes": [-99]}
    found = changed(table, **options, transform={"m*": "log2", "m2": "sqrt"})
    np.testing.assert_array_equal(found["m1"], [LOW, 2, LOW, np.nan, 3])
    np.testing.assert_array_equal(found["m2"], [LOW, 2**0.5, LOW, LOW, 4])
    assert [float(found["m3"][k].lstrip("<")) for k in range(5)] == [0, 1, 0, 2, 3]
    assert [found["m3"][k][0] for k in (0, 2)] == ["<", "<"]
    assert (found["male"].tolist(), found["ratio"].tolist()) == (table["male"], [-1, 0, 1, LOW, 2])
    again = changed(found, **options, transform={"m1": "log2"})
    pd.testing.assert_frame_equal(again, found)


def test_a_zero_has_no_logarithm_and_a_lost_mark_is_no_number():
    with pytest.raises(InputError, match=r"log2 of 0, in column 'm', row 2.*'below_limit'"):
        changed({"m": [2.5, 0]}, transform="log2")
    table = changed(markers(0, p=2), below_limit="M0")
    table.attrs = {}
    with pytest.raises(InputError, match=r'infinite.*below_limit: \["M0"\]'):
        missel.fit_mle(table, "y")


def test_a_row_without_any_value_is_a_failed_run():
    table = markers(0, n=30, p=25)
    table.iloc[3, :25] = 0
    found = build_design(changed(table, below_limit="M*"), Options.parse({"outcome": "y"}))
    assert found.missing.sum(axis=1)[3:5].tolist() == [25, 0]
    assert any("In row 4, none of the 25" in note.message for note in found.notes)


def test_min_observed_counts_measured_values_in_the_rows_that_are_used():
    table = markers(1, n=40, p=3).assign(M1=[0.0] * 21 + [*np.linspace(1, 2, 19)], part=range(40))
    options = {"below_limit": "M*", "min_observed": 0.5, "predictors": "M*"}
    fit = missel.fit_mle(table, "y", **options)
    assert fit.changes.set_index("column").loc["M1", "message"].endswith("in 19 of 40 rows.")
    assert (
        "M1"
        in missel.fit_mle(table, "y", **options, filter={"part": {"above": 9}}).coefficients.index
    )
    with pytest.raises(InputError, match="'M1' was left out by 'min_observed'"):
        missel.fit_mle(table, "y", **options, keep=["M1"])
    assert missel.fit_mle(table, "y", **options, exclude=["M1"]).terms.equals(fit.terms)


def advice(table):
    notes = build_design(table, Options.parse({"outcome": "y"})).notes
    return [yaml.safe_load(text.split("`")[1]) for text in warnings_of(notes)]


def test_the_warnings_line_finds_the_marker_that_blanks_hide():
    (line,) = advice(table := markers(3))
    assert missel.select_variables(table, "y", **line).selected == ["M0"]
    assert not advice(changed(table, below_limit=[]))


@pytest.mark.parametrize("hole", [0, np.nan])
def test_one_limit_for_all_features_gets_one_warning(hole):
    table = markers(3, limit=18.5).fillna(hole)
    assert advice(table) == [{"below_limit": ["M*"]}]
    assert not advice(changed(table, below_limit="M*"))


@pytest.mark.parametrize(
    "shape", [stats.norm(20), stats.lognorm(1), stats.poisson(2), stats.expon()]
)
def test_blanks_at_random_and_zeros_of_counts_get_no_warning(shape):
    rng = np.random.default_rng(4)
    table = pd.DataFrame(shape.rvs((80, 100), rng) * 1.0).add_prefix("M")
    table = table.mask(rng.random(table.shape) < rng.uniform(0, 0.4, 100)).assign(y=[0, 1] * 40)
    notes = build_design(table, Options.parse({"outcome": "y"})).notes
    assert not [note for note in notes if "below_limit" in note.message]


def test_features_of_one_group_are_neither_duplicates_nor_set_aside():
    table = markers(5, n=12, p=450).assign(y=[0, 1] * 6)
    table.iloc[::2, :100] = 0
    table.iloc[2:, 50:100] = 0
    options = Options.parse({"outcome": "y"})
    assert len(build_design(changed(table, below_limit="M*"), options).columns) == 450
    chosen = missel.select_variables(table, "y", below_limit=[])
    (warning,) = (text for text in chosen.warnings if "duplicate" in text)
    rows = chosen.changes.query("message.str.contains('duplicate')")
    assert (len(warning) < 1000, len(rows) >= 48) == (True, True)
    assert all(f"olumn {name!r} is a duplicate" in text for name, _, text in rows.to_numpy())


@pytest.mark.parametrize("shape", [stats.norm(5, 2), stats.lognorm(0.8)])
def test_screening_puts_a_low_cell_at_its_mean_below_the_limit(shape):
    cells, limit = shape.ppf((np.arange(2000) + 0.5) / 2000), shape.ppf(0.4)
    table = changed({"m": np.where(cells < limit, 0, cells), "y": cells}, below_limit="m")
    ((_, (filled,)),) = with_censored_means(
        build_design(table, Options.parse({"outcome": "y"})), "auto"
    )
    wanted = np.where(cells < limit, shape.expect(ub=limit, conditional=True), cells)
    np.testing.assert_allclose(filled, stats.zscore(wanted), atol=0.003)


def test_new_rows_get_the_transformation_once_and_the_limit_of_the_fit():
    raw = 2 ** markers(6, p=3).drop(columns="y").fillna(-np.inf)
    raw["y"] = np.log2(raw["M1"]) + np.log2(raw["M0"].clip(2**19)) + np.sin(np.arange(100))
    options = {"below_limit": "M*", "transform": {"M*": "log2"}}
    read = changed(raw, **options)
    inside, outside = missel.fit_mle(raw, "y", **options), missel.fit_mle(read, "y")
    row = int(np.argmin(raw["M0"]))
    wanted = outside.predict(read).iloc[row]
    for fit, rows in ((inside, raw), (inside, read), (outside, read)):
        assert fit.predict(rows.iloc[[row]]).item() == pytest.approx(wanted)
    assert (
        wanted < outside.predict(read.iloc[[row]].assign(M0=read["M0"][raw["M0"] > 0].min())).item()
    )


NAMES = ["y", "M1", "M10", "M2", "m3", "My", "a*", "age"]


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ({"keep": "M*", "outcome": "My"}, {"keep": ("M1", "M10", "M2")}),
        ({"keep": "a*"}, {"keep": ("a*",)}),
        ({"splines": "AG*", "knots": {"A*e": 3}}, {"splines": ("age",), "knots": {"age": 3}}),
        ({"exclude": "M*", "keep": "M1*"}, {"exclude": ("M2", "My"), "keep": ("M1", "M10")}),
        ({"exclude": "M1*", "auxiliary": "M*"}, {"auxiliary": ("M2", "My")}),
        ({"exclude": "M*", "predictors": ["M2", "*"]}, {"exclude": ("M1", "M10", "My")}),
        ({"interactions": [["M1*", "M1*"]]}, {"interactions": (("M1", "M10"),)}),
        (
            {"types": {"M1*": "binary", "M1": "categorical"}},
            {"types": {"M1": "categorical", "M10": "binary"}},
        ),
    ],
)
def test_a_pattern_gives_way_to_roles_names_and_longer_patterns(given, wanted):
    options = Options.parse({"outcome": "y", **given})
    found = with_names(options, match_names(options, NAMES))
    assert {name: getattr(found, name) for name in wanted} == wanted


def test_a_pattern_of_predictors_asks_for_no_column_by_name():
    table = markers(7, n=40, p=3).drop(columns="y")
    derive = {"Mhigh": {"threshold": "M1", "above": float(table["M1"].median())}}
    fit = missel.fit_mle(table, "Mhigh", predictors="M*", derive=derive)
    assert list(fit.coefficients.index) == ["intercept", "M0", "M2"]
    each = missel.select_variables(table, for_each={"outcome": "M*"}, keep="M0")
    assert list(each.results) == ["M1", "M2"]
    with pytest.raises(InputError, match=r"'X\*', which matches no column"):
        missel.fit_mle(table, "M1", keep="X*")


def test_an_outcome_that_restates_a_censored_column_is_named_and_has_standard_errors(tmp_path):
    rng = np.random.default_rng(3)
    x, z = rng.lognormal(size=60), rng.normal(size=60)
    table = pd.DataFrame({"x": x * (x >= np.quantile(x, 0.3)), "z": z, "y": x})
    table.to_csv(tmp_path / "t.csv", index=False)
    read = missel.read_table(tmp_path / "t.csv", below_limit=["x"], transform={"x": "log2"})
    found = missel.select_variables(read, "y")
    assert "'x' is a function of the outcome" in " ".join(found.warnings)
    assert (found.coefficients["std_error"] > 0).all()


def test_a_marker_is_not_said_to_restate_the_outcome():
    rng, y = np.random.default_rng(0), np.arange(60) % 2
    table = pd.DataFrame(rng.normal(20, 1, (60, 100))).add_prefix("g").assign(y=y)
    table["g0"] += 20 * y
    table["g1"] = (table["g1"] + 20 * y).where(table.index >= 30)
    table["g2"] = 5.0 + y
    for columns in (slice(None), ["g1", "g2", "y"]):
        frame = apply_table_options(table.loc[:, columns], TableOptions(below_limit=["g1"]))
        notes = build_design(frame, Options.parse({"outcome": "y"})).notes
        assert [note.columns for note in notes if note.kind == RESTATED.name] == [("g2",)]


def test_a_column_s_own_reason_is_short_however_many_doubts_it_is_in():
    doubts = [RESTATED.about(["a", f"b{k}"], f"a is b{k}", [f"b{k}"]) for k in range(30)]
    (note,) = merged(doubts)
    own = dict(zip(note.columns, note.by_column, strict=True))
    assert own["a"] == f"{doubts[0].message} {doubts[1].message} It is in 28 more like these."
    assert own["b7"] == doubts[7].message
