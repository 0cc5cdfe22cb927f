import csv
import io
from xml.etree import ElementTree

import missel
from missel.report.manuscript import manuscript_files
from missel.report.pages import report_sections


def test_the_files_say_what_the_page_says(page, selection, trial):
    files = manuscript_files(report_sections(selection, missel.profile_missingness(trial), {}))
    for name in ("characteristics", "effects", "selective", "validation"):
        text = files[f"tables/{name}.csv"].decode("utf-8-sig")
        assert (
            list(csv.reader(io.StringIO(text, newline=""), skipinitialspace=True))
            == page.tables[name]
        )
    for name, labels in page.labels.items():
        assert set(labels) <= set(ElementTree.fromstring(files[f"figures/{name}.svg"]).itertext())
    captions, methods = files.pop("captions.txt").decode(), files.pop("methods.txt").decode()
    assert all(f"{path}\n" in captions for path in files)
    assert " ".join(methods.split())[:500] in page.text
    assert "Shi F (2012)" in methods
