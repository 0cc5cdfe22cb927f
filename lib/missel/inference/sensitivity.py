"""The same question under three assumptions on why cells are missing."""

from dataclasses import replace

import numpy as np
import pandas as pd

from missel.design.design import Design
from missel.design.prepare import build_design
from missel.inference.regression import selected_coefficients
from missel.messages import InputError, quote_names
from missel.options.analysis import Options
from missel.selection.result import Selection, Sensitivity

ASSUMPTIONS = {
    "complete cases": "complete-case",
    "missing at random": "one-step",
    "pairwise": "pairwise",
}
SHARED = "outcome event family keep types interactions weights strata clusters seed ebic_gamma"
MOST_PAIRWISE_ROWS = 5000
"""Beyond this it takes much longer than the main analysis."""


def compare_assumptions(
    frame: pd.DataFrame, design: Design, result: Selection, options: Options
) -> Sensitivity:
    """Select among the screened columns under each assumption, the result standing for its own."""
    tables, unavailable = {}, {}
    own = {"complete-case": "complete cases", "pairwise": "pairwise"}.get(
        options.method, "missing at random" if options.mechanism == "ignorable" else None
    )
    for assumption, method in ASSUMPTIONS.items():
        try:
            same = assumption == own
            tables[assumption] = result.terms if same else _select(frame, design, options, method)
        except InputError as error:
            unavailable[assumption] = str(error)
    tables = {name: table[table["column"] != ""] for name, table in tables.items()}
    owners = {term: column for t in tables.values() for term, column in t["column"].items()}
    rows = []
    for assumption, table in tables.items():
        values = table[["estimate", "ci_low", "ci_high"]]
        found = dict(zip(table.index, values.to_numpy().tolist(), strict=True))
        for term, column in owners.items():
            numbers = found.get(term, [np.nan] * 3)
            rows.append((assumption, column, term, column in set(table["column"]), *numbers))
    names = ["assumption", "column", "term", "selected", "estimate", "ci_low", "ci_high"]
    joined = pd.DataFrame(rows, columns=names)
    return Sensitivity(
        table=joined, unavailable=unavailable, conclusion=_conclude(joined, list(tables))
    )


def _select(frame: pd.DataFrame, design: Design, options: Options, method: str) -> pd.DataFrame:
    if method == "pairwise" and (design.survey is not None or design.products):
        raise InputError("The pairwise method takes neither a survey design nor interactions.")
    values = {name: getattr(options, name) for name in SHARED.split()}
    values |= {"method": method, "predictors": [column.name for column in design.columns]}
    if options.criterion in ("bic", "aic"):
        values["criterion"] = options.criterion
    settings = Options.parse(values)
    other = replace(build_design(frame, settings), n_choices=design.n_choices)
    if method == "pairwise" and len(other.y) > MOST_PAIRWISE_ROWS:
        raise InputError(
            f"With {len(other.y)} complete rows it would take far longer than the main analysis. "
            "Add an analysis with method 'pairwise' to get it."
        )
    return selected_coefficients(other, settings)


def _conclude(table: pd.DataFrame, assumptions: list[str]) -> str:
    if len(assumptions) < 2:
        return "Only one assumption could be used, so nothing is known of the others."
    scope = (
        "all three assumptions" if len(assumptions) == 3 else "both assumptions that could be used"
    )
    if table.empty:
        return f"No column is selected under {scope}: they agree."
    signs = (
        table.assign(sign=np.sign(table["estimate"])).groupby(["column", "term"])["sign"].nunique()
    )
    always = table.groupby("column", sort=False)["selected"].all()
    robust = [name for name in always.index[always] if signs[name].max() <= 1]
    fragile = [name for name in always.index if name not in robust]
    sentences = [
        f"Selected, with effects in the same direction, under {scope}: {quote_names(robust, 20)}."
        if robust
        else f"No column is selected with the same direction under {scope}."
    ]
    if fragile:
        sentences.append(f"The conclusion on {quote_names(fragile, 20)} depends on the assumption.")
    return " ".join(sentences)
