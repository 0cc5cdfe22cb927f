import base64
import csv
import io
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import missel
from missel.options.data import Labels
from missel.report.pages import render_report
from tests.samples import diagnosed, example

PROVENANCE = {"seed": 1, "input": "t.csv", "input_sha256": "ab" * 32, "versions": {"missel": "9.9"}}


class Page(HTMLParser):
    """What a reader sees: the text, each table's cells, each figure's labels, and the CSV files."""

    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.links = html, [], []
        self.tables, self.labels, self.files, self.ids = {}, {}, {}, []
        self._parts, self._open = [], None
        self.feed(html)
        self.text = " ".join(" ".join(self._parts).split())

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.append(tag)
        if attrs.get("class") == "see" and self._open == "td":
            self._rows[-1][-1] = self._rows[-1][-1].rstrip()
        self._open = tag if tag != "a" or attrs.get("class") == "see" else self._open
        self.ids += filter(None, [attrs.get("id")])
        kind, _, name = attrs.get("id", "").partition("-")
        if kind == "table":
            self._rows = self.tables[name] = []
        elif kind == "figure":
            self._labels = self.labels[name] = []
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._rows[-1].append("")
        elif "download" in attrs:
            text = base64.b64decode(attrs["href"].partition(",")[2]).decode("utf-8-sig")
            self.files[attrs["download"]] = list(csv.DictReader(io.StringIO(text, newline="")))
        elif tag == "a":
            self.links.append(attrs["href"])

    def handle_endtag(self, tag):
        self._open = None

    def handle_data(self, data):
        if self._open in ("td", "th"):
            self._rows[-1][-1] += data.replace("\xa0", " ")
        if self._open == "text":
            self._labels.append(data)
        elif self._open not in ("style", "script"):
            self._parts.append(data)

    def rows(self, table):
        """A table's rows by their first cell, each with its cells by heading. A row whose first
        cell is not its own goes by its second too, as in `stage, III vs I`."""
        header, *rows = self.tables[table]
        firsts = [row[0] for row in rows]
        keys = [row[0] if firsts.count(row[0]) == 1 else ", ".join(row[:2]) for row in rows]
        return {k: dict(zip(header, row, strict=True)) for k, row in zip(keys, rows, strict=True)}

    @staticmethod
    def numbers(cell):
        plain = cell.replace("\N{MINUS SIGN}", "-").replace(",", "")
        return [float(found) for found in re.findall(r"-?[\d.]+(?:e[-+]\d+)?", plain)]


@pytest.fixture(scope="session")
def read():
    return Page


@pytest.fixture(scope="session")
def page_of():
    def render(result, table, **labels):
        profile = missel.profile_missingness(table) if isinstance(table, pd.DataFrame) else table
        return Page(
            render_report(result, profile, "trial", "main", PROVENANCE, Labels.parse(labels))
        )

    return render


@pytest.fixture(scope="session")
def complete_trial():
    """A binary outcome, with effects whose units differ by four orders of magnitude."""
    rng, n = np.random.default_rng(3), 400
    table = pd.DataFrame(
        {
            "count": rng.normal(20_000, 5000, n),
            "dose": rng.normal(size=n),
            "noise": rng.normal(size=n),
            "stage": rng.choice(["I", "II", "III"], n),
        }
    )
    logit = 2e-4 * (table["count"] - 20_000) - table["dose"] + 2 * (table["stage"] == "III") - 0.6
    return table.assign(died=np.where(rng.logistic(size=n) < logit, "yes", "no"))


@pytest.fixture(scope="session")
def trial(complete_trial):
    """The same, with 100 incomplete rows."""
    table = complete_trial.copy()
    table.loc[:59, "dose"] = table.loc[40:99, "noise"] = np.nan
    return table


@pytest.fixture(scope="session")
def selection(trial):
    result = missel.select_variables(trial, "died", sensitivity=True, bootstrap=4)
    return replace(result, diagnostics=diagnosed(trial, "died").diagnostics)


@pytest.fixture(scope="session")
def page(page_of, selection, trial):
    return page_of(selection, trial)


@pytest.fixture(scope="session")
def pbc():
    """A trial with a kept treatment, a spline, a warning, and its config's words."""
    names = ["time", "status", "trt", "age", "edema", "bili", "protime", "copper", "sex"]
    table = example("survival", "pbc")[names]
    options = {"event": 2, "time": "time", "keep": ["trt"], "splines": ["bili"]}
    words = {
        "rows_are": "patients",
        "labels": {"trt": "treatment", "bili": "bilirubin", "protime": "prothrombin time"},
        "units": {"time": "days", "age": "years", "bili": "mg/dL"},
        "level_labels": {"status": {2: "death"}, "trt": {1: "penicillamine", 2: "placebo"}},
    }
    return diagnosed(table, "status", sensitivity=True, **options), table, words


@pytest.fixture(scope="session")
def pbc_page(page_of, pbc):
    return page_of(*pbc[:2], **pbc[2])
