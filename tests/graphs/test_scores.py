from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import missel
from missel.design.prepare import build_design
from missel.graphs.scores import with_normal_scores
from missel.options.analysis import Options
from tests.graphs.test_task import actions, chain, every_method, links, pairs


def test_a_lognormal_chain_has_the_partial_correlations_of_its_logarithms():
    logs = chain(n=1000)
    graph, truth = missel.select_graph(np.exp(1.5 * logs)), missel.select_graph(logs)
    assert pairs(graph) == links(8)
    assert graph.scored == list(logs) == list(actions(graph)["recoded"])
    assert graph.warnings == []
    scales = np.outer(logs.std(), logs.std())
    assert graph.precision.toarray() == pytest.approx(truth.precision.toarray() * scales, abs=0.1)
    plain = missel.select_graph(np.exp(1.5 * logs), distributions="normal")
    assert plain.scored == []
    assert pairs(plain) != links(8)


def test_only_the_columns_that_are_not_normal_lose_their_units():
    table = (chain() + 50).assign(x3=lambda t: np.exp(t["x3"] - 50), arm=[0, 1] * 150)
    graph = missel.select_graph(table)
    assert graph.scored == ["x3"]
    assert graph.nodes["mean"].tolist() == pytest.approx([50] * 3 + [0] + [50] * 4 + [0.5], abs=0.2)
    assert missel.select_graph(table, distributions="flexible").scored == list(table)[:-1]


@every_method
def test_scores_make_the_graph_blind_to_increasing_functions(options):
    table = chain(n=120)
    one, other = (
        missel.select_graph(t, distributions="flexible", **options) for t in (table, table**3)
    )
    pd.testing.assert_frame_equal(one.edges, other.edges)


def test_ties_share_a_score_whatever_the_order_of_the_rows():
    table = chain().assign(x0=lambda t: t["x0"].clip(lower=0.4), x7=lambda t: t["x7"].round())
    one, other = missel.select_graph(table), missel.select_graph(table.sort_values("x4"))
    pd.testing.assert_frame_equal(one.edges, other.edges, atol=1e-8)
    assert pairs(one) == links(8)
    assert actions(one)["approximated"] == ("x0",)


def test_a_column_beside_its_own_logarithm_is_held_up_by_a_ridge():
    table = np.exp(chain(rate=0)).assign(cube=lambda t: t["x0"] ** 3)
    assert actions(missel.select_graph(table))["regularised"] == ("cube", "x0")


def test_cells_under_a_limit_rank_as_one_tie_below_the_rest():
    options = Options.parse({"task": "graph"})
    design = build_design(chain(p=3), options)
    low, floored, hidden = design.values[:, 0] < -0.5, design.values.copy(), design.values.copy()
    floored[low, 0], hidden[low, 0] = -9, np.nan
    limits = np.column_stack([np.full(300, -np.inf), np.where(low, -0.5, np.inf)])
    censored = replace(design, values=hidden, censored={0: limits})
    expected = with_normal_scores(replace(design, values=floored), options)[0].values
    np.testing.assert_allclose(with_normal_scores(censored, options)[0].values, expected)
    with pytest.raises(missel.InputError, match="beyond a limit"):
        with_normal_scores(censored, options.changed(distributions="normal"))
