import re
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import missel
from missel.messages import Note
from tests.samples import diagnosed

HOSTILE = ["<script>alert(1)</script>", "$\\frac{a$ {{ x }}", "=1+1", "血圧\x01", "_" + "n" * 3000]


def test_odds_ratios_are_those_of_an_independent_fit(page_of, complete_trial):
    page = page_of(missel.select_variables(complete_trial, "died"), complete_trial)
    table = complete_trial.assign(y=(complete_trial["died"] == "yes") * 1)
    for name, extra in {"selected_model": "", "effects": " + noise"}.items():
        fit, rows = (
            smf.logit(f"y ~ count + dose + stage{extra}", table).fit(disp=False),
            page.rows(name),
        )
        for term, theirs in {
            "count": "count",
            "dose": "dose",
            "stage, III vs I": "stage[T.III]",
        }.items():
            step = 5000 if term == "count" else 1
            expected = step * np.array([fit.params[theirs], *fit.conf_int().loc[theirs]])
            shown = page.numbers(rows[term]["Odds ratio (95% CI)"])
            assert np.log(shown) == pytest.approx(expected, rel=0.04)
        assert rows["count"]["Comparison"] == "per 5,000"
    assert "No value in the data set is missing." in page.text


def test_a_ratio_per_interquartile_range_and_every_table_s_step(page, selection, trial):
    slope, (low, high) = selection.terms["estimate"]["count"], trial["count"].quantile([0.25, 0.75])
    shown = page.rows("effects_per_iqr")["count"]["Odds ratio (95% CI)"]
    assert page.numbers(shown)[0] == pytest.approx(np.exp(slope * (high - low)), abs=0.006)
    shown = page.rows("sensitivity")["count"]["All participants, assuming MAR: odds ratio (95% CI)"]
    assert page.numbers(shown)[0] == pytest.approx(np.exp(slope * 5000), abs=0.006)


def test_a_mistyped_value_does_not_set_the_step_of_its_column(page_of):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"ratio": rng.uniform(0, 2, 200)})
    table["ill"] = 1 * (table["ratio"] + rng.logistic(size=200) / 2 > 1)
    table.loc[0] = [792, 1]
    page = page_of(diagnosed(table, "ill"), table)
    assert page.rows("effects")["ratio"]["Comparison"] == "per 1"


def test_rate_ratios_of_a_two_valued_number_are_per_unit(page_of):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"mg": rng.choice([10, 15], 200), "arm": rng.choice([1, 2], 200)})
    table["fits"] = rng.poisson(np.exp(0.1 * table["mg"] - 0.5 * table["arm"]))
    page = page_of(missel.select_variables(table, "fits", family="poisson"), table)
    fit = smf.glm("fits ~ mg + arm", table, family=sm.families.Poisson()).fit()
    saved = page.files["effects.csv"]
    assert [row["Comparison"] for row in saved] == ["per 1", "2 vs 1"]
    ratios = [page.numbers(row["Rate ratio (95% CI)"])[0] for row in saved]
    assert ratios == pytest.approx(np.exp(fit.params[1:]).tolist(), abs=0.005)


def test_the_evidence_is_all_there(page, selection):
    assert {"missingness", "modelled_values", "forest", "binned_residuals"} < set(page.labels)
    assert {"criteria", "path", "stability"} < set(page.labels)
    assert page.rows("missing_by_column")["dose"]["Share"] == "15%"
    assert {"count, per 5,000", "Odds ratio (95% CI)"} < set(page.labels["forest"])
    assert list(page.rows("sensitivity_selection")["dose"].values())[1:] == ["yes"] * 3
    assert "dose" in page.rows("sensitivity_pairwise")
    assert page.rows("bootstrap_frequencies")["dose"]["Selected in"] == "100%"
    assert page.rows("screening")["noise"]["Fate"] == "Dropped at selection"
    assert page.rows("columns")["stage"]["Read as"] == "categorical"
    assert "ab" * 32 in page.text


def test_each_criterion_shows_its_own_minimum(page, selection):
    for row in page.files["choices.csv"]:
        least = selection.criteria[row["Criterion"].lower().replace("-", "")].min()
        assert float(row[row["Criterion"]]) == pytest.approx(least, rel=5e-4)
    assert len(page.files["choices.csv"]) == selection.criteria.shape[1]


def test_a_candidate_that_was_not_refitted_has_only_a_bound(page):
    rows = page.tables["candidates"][1:]
    bounded = [row[2].startswith("≥") for row in rows]
    assert bounded == [row[-1] == "path, not refitted" for row in rows]
    assert any(bounded)


def test_warnings_are_ranked_and_none_is_lost(page_of, selection, trial):
    actions = ("recoded", "set aside", "approximated", "regularised", "caution", "not converged")
    notes = tuple(Note(action, ("dose",), f"Note on {action}.") for action in actions)
    absent = replace(selection.sensitivity, unavailable={"pairwise": "Too many rows."})
    details = {"inclusion": pd.DataFrame({"share": [0.5]}, pd.Index(["dose"], name="column"))}
    page = page_of(replace(selection, notes=notes, sensitivity=absent, details=details), trial)
    marks = [
        "Note on not",
        "Clear evidence",
        "Note on caution",
        "Note on recoded",
        "Note on approx",
    ]
    assert sorted(marks, key=page.text.index) == marks
    assert all(page.text.count(note.message) == 2 for note in notes)
    assert re.search(r'<td>dose <a class="see" href="#warning-1">.*?"#warning-2"', page.html)
    assert re.search('id="warning-1">Note on not.*id="warning-2">Note on caution', page.html, re.S)
    assert "Pairwise: not available. Too many rows." in page.text
    assert page.rows("inclusion")["dose"]["Share"] == "0.5000"


def test_extreme_units_and_long_names_leave_room_for_the_forest(page_of, complete_trial):
    table = complete_trial.assign(
        dose=complete_trial["dose"] / 1e9, count=complete_trial["count"] * 1e12
    )
    table = table.rename(columns={"stage": "W" * 300})
    page = page_of(missel.select_variables(table, "died"), table)
    shown = page.rows("effects")["dose"]["Odds ratio (95% CI)"]
    assert page.rows("effects")["dose"]["Comparison"] == "per 1e-09"
    assert shown in page.labels["forest"]


def test_pure_noise_is_reported_as_such(page_of):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 4)), columns=list("abcy"))
    table.loc[:9, "y"] = np.nan
    page = page_of(missel.select_variables(table, "y", sensitivity=True, bootstrap=2), table)
    assert "No candidate has clear evidence." in page.text
    assert "holds none of the 3 variables" in page.text
    assert "The outcome is missing for 10 participants" in page.text
    assert [row[-1] for row in page.tables["effects"][1:]] == ["none"] * 3


@pytest.fixture(scope="module")
def linear():
    rng = np.random.default_rng(2)
    table = pd.DataFrame(rng.normal(size=(150, 3)), columns=list("abc"))
    table["y"] = table.eval("a + b + c + a * b") + rng.normal(size=150)
    return table


def test_main_effects_in_an_interaction_are_called_conditional(page_of, linear):
    result = missel.select_variables(linear, "y", interactions=[("a", "b"), ("c", "c")])
    page = page_of(result, linear)
    compared = {
        name: {term: row["Comparison"] for term, row in page.rows(name).items()}
        for name in ("selected_model", "effects")
    }
    product = {"a \N{MULTIPLICATION SIGN} b": "(per 1) \N{MULTIPLICATION SIGN} (per 1)"}
    own = {"a": "per 1, at b = 0", "b": "per 1, at a = 0", "c": "per 1"}
    assert compared["selected_model"] == own | product
    assert [compared["effects"][name] for name in "abc"] == ["per 1, on average"] * 3
    assert "c squared" in compared["effects"]


def test_pairwise_estimates_are_not_passed_off_as_slopes(page_of, linear):
    table = linear.assign(c=linear["c"].mask(linear.index < 30))
    page = page_of(missel.select_variables(table, "y", method="pairwise"), table)
    assert "Slope / dispersion (95% CI)" in page.tables["effects"][0]
    assert "uses 120 of the 150 participants" in page.text
    assert "there is no table to quote" in page.text
    assert "The table to quote" not in page.text


@pytest.mark.parametrize("task", ["regression", "graph", "chain", "mixture"])
def test_users_text_stays_text(page_of, task):
    rng = np.random.default_rng(4)
    table = pd.DataFrame(rng.normal(size=(150, 5)), columns=HOSTILE)
    table[HOSTILE[1]] += table.drop(columns=HOSTILE[1]).sum(axis=1)
    table = table.mask(rng.random(table.shape) < 0.04)
    result = {
        "regression": lambda: missel.select_variables(table, HOSTILE[1]),
        "graph": lambda: missel.select_graph(table),
        "chain": lambda: missel.select_chain(table),
        "mixture": lambda: missel.select_order(table[HOSTILE[1]], max_order=3),
    }[task]()
    page = page_of(result, table)
    assert page.tags.count("script") == 1
    assert set(HOSTILE[:3]) < set(page.rows("columns"))
    assert {HOSTILE[1], "=1+1", "血圧 "} < set(page.labels["missingness"])
    assert "'=1+1" in [row["Name"] for row in page.files["columns.csv"]]
    for svg in re.findall("<svg.*?</svg>", page.html):
        assert max(len(text) for text in ElementTree.fromstring(svg).itertext()) < 100


def test_a_page_is_the_same_whatever_matplotlibs_settings(page_of, page, selection, trial):
    with mpl.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        assert page_of(selection, trial).html == page.html


def test_a_very_wide_table_gives_a_small_page_that_says_what_is_cut(page_of, selection, trial):
    genes, profile = [f"gene{k}" for k in range(100_000)], missel.profile_missingness(trial)

    def widen(table):
        return pd.concat([table.iloc[[1] * len(genes)].assign(name=genes), table])

    profile = replace(
        profile, columns=widen(profile.columns), description=widen(profile.description)
    )
    dropped = pd.DataFrame({"column": genes, "stage": "screening (sis)"})
    page = page_of(replace(selection, screening=pd.concat([dropped, selection.screening])), profile)
    assert len(page.html) < 700_000
    assert "Dropped at screening (sis) (100,000)" in page.text
    assert "Shown: 60 of 100,005 rows." in page.text
    assert {"died", "count", "dose", "stage"} < set(page.rows("columns"))
    assert "screened to 4 by sure independence screening" in page.text


def test_a_graphs_page_lists_edges_hubs_and_components(page_of):
    values = np.random.default_rng(0).normal(size=(300, 4))
    values[:, 1:3] += values[:, [0]] * [1, -0.6]
    table = pd.DataFrame(values, columns=["hub", "a", "b", "alone"])
    page = page_of(missel.select_graph(table), table)
    assert "2 edges join 3 of 4 variables." in page.text
    assert [set(row[:2]) for row in page.tables["edges"][1:]] == [{"a", "hub"}, {"b", "hub"}]
    assert page.tables["hubs"][1][:2] == ["hub", "2"]
    assert page.tables["components"][1] == ["1", "3", "hub, a and b"]
    assert {"hub", "a", "b"} < set(page.labels["network"])


def test_a_graph_with_no_edge_has_no_network(page_of):
    table = pd.DataFrame(np.random.default_rng(5).normal(size=(200, 3)), columns=list("abc"))
    page = page_of(missel.select_graph(table), table)
    assert "No edge was selected" in page.text
    assert "network" not in page.labels


def test_a_mixtures_page_shows_its_components_and_their_fusion(page_of):
    values = np.random.default_rng(6).normal([0] * 150 + [10] * 50)
    table = pd.DataFrame({"x": values})
    page = page_of(missel.select_order(table, max_order=4), table)
    assert "best described by 2 normal components" in page.text
    second = page.rows("components")["2"]
    assert page.numbers(second["Weight (95% CI)"])[0] == 0.25
    assert page.numbers(second["Mean (95% CI)"])[0] == pytest.approx(values[150:].mean(), 0.01)
    assert list(page.labels) == ["density", "criteria", "fusion"]


def test_a_chains_page_gives_each_regression_on_its_own_scale(page_of, complete_trial):
    table = complete_trial[["dose", "died", "stage"]]
    page = page_of(missel.select_chain(table, chain=list(table)), table)
    assert page.labels["chain"] == ["dose", "died", "stage"]
    row = page.rows("effects")["died: yes vs no"]
    fit = smf.logit("y ~ dose", table.assign(y=(table["died"] == "yes") * 1)).fit(disp=False)
    assert row["Effect"] == "odds ratio"
    shown = page.numbers(row["Estimate (95% CI)"])[0]
    assert shown == pytest.approx(np.exp(fit.params["dose"]), abs=0.006)
    assert "stage: III vs I" in [row[0] for row in page.tables["effects"]]
