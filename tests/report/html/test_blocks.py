import numpy as np
import pandas as pd

from missel.report.figures.drawing import apart
from missel.report.html.blocks import MOST_SAVED, Fold, Section, tabulate
from missel.report.html.layout import render_page


def page_with(read, frame):
    return read(render_page("t", "", [Section("s", [tabulate("t", "T", frame, most=5)])]))


def test_a_saved_table_has_the_pages_words_with_plain_numbers_and_runs_no_formula(read):
    frame = pd.DataFrame({"=name": ["=1+1", " @x", "血,\n圧"], "value": [-1 / 3, np.nan, 12345.6]})
    assert page_with(read, frame).files["t.csv"] == [
        {"'=name": "'=1+1", "Value": "-0.3333"},
        {"'=name": "' @x", "Value": "\N{EN DASH}"},
        {"'=name": "血,\n圧", "Value": "12346"},
    ]


def test_a_long_table_says_what_the_page_and_its_file_leave_out(read):
    page = page_with(read, pd.DataFrame({"k": range(MOST_SAVED + 1)}))
    assert len(page.rows("t")) == 5
    assert len(page.files["t.csv"]) == MOST_SAVED
    assert "Shown: 5 of 2,001 rows. The CSV file has the first 2,000." in page.text


def test_a_section_or_fold_with_nothing_in_it_is_left_out(read):
    nothing = tabulate("t", "T", pd.DataFrame())
    sections = [Section("Bare", [nothing]), Section("Kept", [Fold("Hollow", [nothing])])]
    assert read(render_page("t", "", sections)).text.endswith("t Kept")


def test_labels_move_apart_in_order_and_within_limits():
    heights = np.array([0.99, 0.5, 1.0, 0.51, 0.0])
    placed = apart(heights, 0.1, 0, 1)
    assert np.allclose(placed, [0.9, 0.5, 1.0, 0.6, 0.0])
