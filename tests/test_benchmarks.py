"""A benchmark's long tables go to CSV files, and its summaries are computed from them."""

from argparse import Namespace

import pandas as pd

from benchmarks import harness
from benchmarks.harness import Sheet, condensed, mean, span, tables_of
from benchmarks.shortfalls import judged

FLAGS = Namespace(replicates=2, seed=1, write=True)


def test_a_sheet_is_linked_read_back_in_order_and_removed_when_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(harness, "PAGES", tmp_path)
    long = pd.DataFrame(
        {"design": ["a, b", "None"], "bias": ["0.10 (0.05)", ""], "x": [1 / 3, 2.0]}
    )
    harness.publish("page", FLAGS, "# Page", Sheet("long", "all", long), pd.DataFrame({"n": [3]}))
    sheet, table = (own.to_numpy().tolist() for own in tables_of("page"))
    assert sheet == [["a, b", "0.10 (0.05)", "0.333"], ["None", "", "2"]]
    assert table == [["3"]]
    assert "Round brackets" in (tmp_path / "page.md").read_text()
    harness.publish("page", FLAGS, "# Page")
    assert [file.name for file in tmp_path.iterdir()] == ["page.md"]


def test_a_summary_skips_blanks_and_has_the_papers_mean_only_over_the_same_rows():
    cells = ["9 (1) [2]", "10 (1) [-5]", "", "-1e-05 (1) [7]", "4 (1)", ""]
    table = pd.DataFrame({"method": list("aaabbc"), "error": cells})
    assert list(condensed(table, "method", mean, "error")["error"]) == ["9.5 [-1.5]", "2", ""]
    assert list(condensed(table, "method", span, "error")["error"]) == [
        "9 to 10",
        "-1e-05 to 4",
        "",
    ]


def test_the_count_of_short_figures_is_that_of_the_published_pages():
    _, listed, poisson, _, zhao, *_ = tables_of("shortfalls")
    found = judged(poisson, zhao.query("scale == 'raw' and design != 'zhao-s2'"))
    assert list(found.loc[found["short"], "figure"]) == list(listed["figure"])
    assert f"{len(listed)} of {len(found)} " in (harness.PAGES / "shortfalls.md").read_text()
