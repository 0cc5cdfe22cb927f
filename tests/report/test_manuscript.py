import csv
import io
from xml.etree import ElementTree

import docx
import pytest

import missel
from missel.report.html.blocks import Section, Table, Text
from missel.report.manuscript import manuscript_files
from missel.report.pages import report_sections


@pytest.fixture(scope="module")
def files(selection, trial):
    return manuscript_files(report_sections(selection, missel.profile_missingness(trial), {}))


def cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def test_the_files_say_what_the_page_says(page, files):
    for name in ("characteristics", "effects", "selective", "validation"):
        text = files[f"tables/{name}.csv"].decode("utf-8-sig")
        assert list(csv.DictReader(io.StringIO(text, newline=""))) == page.files[f"{name}.csv"]
    for name, labels in page.labels.items():
        drawn = ElementTree.fromstring(files[f"figures/{name}.svg"]).itertext()
        assert set(labels) <= set(drawn)
    captions, methods = files["captions.txt"].decode(), files["methods.txt"].decode()
    assert all(f"{path}\n" in captions for path in files if "/" in path)
    assert " ".join(methods.split())[:500] in page.text
    assert "Benjamini Y, Hochberg Y (1995)" in methods


def test_the_page_links_every_file_and_the_index(page, files):
    others = {link for link in page.links if not link.startswith("#")}
    assert others == {"../../index.html", *(f"manuscript/{path}" for path in files)}


def test_the_word_file_has_the_tables_the_figures_and_the_methods(page, files):
    document = docx.Document(io.BytesIO(files["manuscript.docx"]))
    printed = [path[7:-4] for path in files if path.startswith("tables/")]
    assert list(map(cells, document.tables)) == [page.tables[name] for name in printed]
    paragraphs = [paragraph.text for paragraph in document.paragraphs]
    assert set(files["methods.txt"].decode().strip().split("\n\n")) < set(paragraphs)
    assert any(text.startswith("Table 1 (the one to quote). Odds ratios") for text in paragraphs)
    figures = [text for text in paragraphs if text.startswith("Figure ")]
    assert figures[0] == "Figure 1. Forest plot"
    assert len(document.inline_shapes) == len(figures) > 2


def test_users_text_stays_text_in_word_without_the_guard_of_a_spreadsheet():
    texts = ["=1+1", "+", "-ve", "@a", "</w:t>&amp;", "血圧"]
    table = Table("t", "<T>\x01", ["=name"], [[text] for text in [*texts, "a\x01b"]], "=note")
    sections = [Section("s", [table, Text("a\x00 & <b>", "quote")])]
    files = manuscript_files(sections, "\ud800" + "n" * 300)
    document = docx.Document(io.BytesIO(files["manuscript.docx"]))
    assert cells(document.tables[0]) == [[text] for text in ["=name", *texts, "a b"]]
    assert {"a  & <b>", "=note"} < {paragraph.text for paragraph in document.paragraphs}
    assert "'-ve" in files["tables/t.csv"].decode()
