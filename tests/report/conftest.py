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
from missel.report.pages import render_report
from tests.samples import diagnosed

PROVENANCE = {"seed": 1, "input": "t.csv", "input_sha256": "ab" * 32, "versions": {"missel": "9.9"}}


class Page(HTMLParser):
    """What a reader sees: the text, each table's cells, each figure's labels, and the CSV files."""

    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.links = html, [], []
        self.tables, self.labels, self.files = {}, {}, {}
        self._parts, self._open = [], None
        self.feed(html)
        self.text = " ".join(" ".join(self._parts).split())

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.append(tag)
        self._open = tag if tag != "a" else self._open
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
        """A table's rows by their first cell, each with its cells by heading."""
        header, *rows = self.tables[table]
        return {row[0]: dict(zip(header, row, strict=True)) for row in rows}

    @staticmethod
    def numbers(cell):
        plain = cell.replace("\N{MINUS SIGN}", "-").replace(",", "")
        return [float(found) for found in re.findall(r"-?[\d.]+(?:e[-+]\d+)?", plain)]


@pytest.fixture(scope="session")
def read():
    return Page


@pytest.fixture(scope="session")
def page_of():
    def render(result, table):
        profile = missel.profile_missingness(table) if isinstance(table, pd.DataFrame) else table
        return Page(render_report(result, profile, "trial", "main", PROVENANCE))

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
