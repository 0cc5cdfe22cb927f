import numpy as np
import pandas as pd
import pytest
import yaml

import missel
from missel.design.folds import canonical_rows
from missel.design.prepare import build_design
from missel.options.analysis import Options
from tests.graphs.test_task import chain, links, pairs
from tests.jobs import run_jobs


def by_pair(table):
    return {frozenset((row.source, row.target)): row.frequency for row in table.itertuples()}


@pytest.mark.parametrize("options", [{}, {"method": "mglasso", "criterion": "bic"}], ids=str)
def test_a_frequency_is_the_share_of_separate_analyses_that_select_the_edge(options):
    table = chain(n=40, p=6).iloc[:, ::-1].assign(x2=lambda t: np.exp(2 * t["x2"]))
    graph = missel.select_graph(table, bootstrap=5, seed=3, **options)
    order = canonical_rows(build_design(table, Options.parse({"task": "graph"})))
    drawn = [np.random.default_rng([3, k]).integers(40, size=40) for k in range(5)]
    found = [pairs(missel.select_graph(table.iloc[order[np.unique(d)]], **options)) for d in drawn]
    expected = {pair: np.mean([pair in f for f in found]) for pair in pairs(graph).union(*found)}
    frequencies = graph.stability.frequencies
    assert min(expected.values()) < 0.5
    assert by_pair(frequencies) == pytest.approx(expected)
    assert by_pair(graph.edges) == by_pair(frequencies[frequencies["selected"]])
    assert graph.nodes["stable_degree"].tolist() == [
        sum(name in pair and expected[pair] >= 0.5 for pair in pairs(graph)) for name in table
    ]


def test_resamples_of_a_wide_table_hold_the_true_edges_and_few_others():
    graph = missel.select_graph(chain(n=90, p=100, rate=0), bootstrap=4)
    shares = by_pair(graph.stability.frequencies)
    assert np.mean([shares.pop(pair, 0) for pair in links(100)]) > 0.9
    assert sum(shares.values()) < 15


def test_the_order_of_rows_and_columns_changes_no_frequency():
    table = chain(n=40, p=5)
    one, other = (missel.select_graph(t, bootstrap=4) for t in (table, table.iloc[::-1, ::-1]))
    pd.testing.assert_frame_equal(one.stability.frequencies, other.stability.frequencies)


def test_a_column_that_is_constant_in_a_resample_has_no_edge_there():
    table = chain(n=60, p=2, rate=0).assign(rare=np.r_[1.0, 2.0, np.zeros(58)])
    graph = missel.select_graph(table, bootstrap=20)
    assert (len(graph.nodes), graph.stability.resamples) == (3, 20)
    assert by_pair(graph.edges)[frozenset({"x0", "x1"})] == 1
    alone = missel.select_graph(table.drop(columns="x0"), bootstrap=20)
    assert any("resamples gave no answer" in text for text in alone.warnings)
    assert 10 < alone.stability.resamples < 20


@pytest.mark.parametrize("candidates", ["search", "published"])
def test_columns_that_are_equal_in_a_resample_keep_their_edge(candidates):
    table = chain(n=60, p=3, rate=0).assign(copy=lambda t: t["x0"] + (t.index == 0))
    graph = missel.select_graph(table, bootstrap=6, candidates=candidates)
    shares = by_pair(graph.edges)
    assert shares[frozenset({"x0", "copy"})] == shares[frozenset({"x1", "x2"})] == 1


def test_the_pipelines_jobs_give_the_frequencies_of_the_api(tmp_path, monkeypatch):
    monkeypatch.setattr("missel.pipeline.plan.analyses._RESAMPLED_PAIRS", 50)
    table = chain(n=40, p=5).round(4)
    table.to_csv(tmp_path / "t.csv", index=False)
    analyses = {"main": {"task": "graph", "bootstrap": 5}}
    config = tmp_path / "config.yaml"
    config.write_text(yaml.safe_dump({"datasets": {"t": {"path": "t.csv", "analyses": analyses}}}))
    _, ran = run_jobs(config, tmp_path / "out")
    graph, folder = missel.select_graph(table, bootstrap=5), tmp_path / "out" / "t" / "main"
    assert ran.count("bootstrap") == 3
    for name in ("edges", "bootstrap_frequencies"):
        pd.testing.assert_frame_equal(pd.read_csv(folder / f"{name}.csv"), graph.tables()[name])
    page, stable = (folder / "report.html").read_text(), (graph.edges["frequency"] >= 0.5).sum()
    assert f"half of 5 resamples: {stable} of {len(graph.edges)}." in page
    assert "Weak edges are unsettled" not in page
