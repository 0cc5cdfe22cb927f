import re
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

import missel
from missel.options.analysis import Options
from missel.options.support import METHODS
from missel.report.prose.references import cited_in
from missel.report.prose.regression_methods import sentences


def paragraph(selection, **options):
    settings = Options.parse({"outcome": "died", **options}).model_dump(mode="json")
    return " ".join(sentences(replace(selection, options=settings, sensitivity=None)))


def test_every_citation_of_every_method_has_its_reference(selection):
    for (task, method), support in METHODS.items():
        penalties = ("scad", "mcp", "lasso") if "penalty" in support.options else ("scad",)
        for criterion, penalty in product(support.criteria, penalties):
            if task == "regression" and (penalty == "scad" or criterion == "bic"):
                text = paragraph(selection, method=method, criterion=criterion, penalty=penalty)
                cited = set(re.findall(r"[(;] ?([^();]+, \d{4})", text))
                assert len(cited_in(text)) == len(cited) > 0, text


def test_the_paragraph_says_what_the_data_decided():
    rng = np.random.default_rng(0)
    z = rng.standard_normal((300, 4))
    cost, marker = np.exp(z[:, 0]), np.exp(z[:, 1] / 2)
    table = pd.DataFrame({"cost": cost, "age": z[:, 2], "proxy": z[:, 0] + z[:, 3]})
    table["marker"] = np.where(marker < 0.6, "<0.6", marker.astype(str))
    table["y"] = cost + z[:, 2] + rng.lognormal(size=300)
    table.loc[:39, "cost"] = table.loc[30:59, "age"] = table.loc[295:, "y"] = np.nan
    said = ["missing in cost (40) and age (30)", f"in marker ({(marker < 0.6).sum()}), entered"]
    decided = ["distribution (cost and marker) and a normal model (age)", "mixture", "are robust"]
    for distributions in ("auto", "normal"):
        settings = {"distributions": distributions, "auxiliary": ["proxy"]}
        settings["standard_errors"] = "robust" if distributions == "auto" else "model"
        text = " ".join(sentences(missel.select_variables(table, "y", **settings)))
        assert all(
            part in text for part in [*said, "The 5 participants without", "variables (proxy)"]
        )
        assert [part in text for part in decided] == [distributions == "auto"] * 3


def test_the_page_has_the_paragraph_with_its_references(page):
    assert "Of the 400 participants, 100 had missing values" in page.text
    assert "on 4 bootstrap resamples. The analysis used missel 9.9, with seed 1." in page.text
    assert "Shi F (2012). Model Selection in Multivariate Analysis with Missing Data." in page.text
