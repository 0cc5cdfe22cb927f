"""The same question under three assumptions on why cells are missing.

Selections differ with a method's tuning and its number of rows, even if the holes are harmless. So
the verdict rests on Hausman's contrast between two estimates of the selected model.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from missel.design.design import Design
from missel.design.prepare import build_design
from missel.inference.regression import bounded_table, selected_coefficients
from missel.likelihood.fit import fit_joint, refit_joint
from missel.messages import InputError, quote_names
from missel.options.analysis import Options
from missel.options.support import METHODS
from missel.selection.result import Selection, Sensitivity
from missel.tables.names import spline_name

ASSUMPTIONS = {
    "complete cases": "complete-case",
    "missing at random": "one-step",
    "pairwise": "pairwise",
}
NOT_PASSED_ON = frozenset(
    {"method", "predictors", "exclude", "screen", "screen_size", "fold_column"}
    | {"mechanism", "missingness", "chain"}
)
"""Of the options that describe the model, those that each comparison settles for itself."""
DISPENSABLE = frozenset({"auxiliary", "distributions", "standard_errors", "ebic_gamma"})
"""A method that lacks one of these still answers the same question."""
MOST_PAIRWISE_ROWS = 5000
"""Beyond this it takes much longer than the main analysis."""
LEVEL = 0.05
LEAST_CONTRAST = 0.25
"""The least variance of a difference, as a share of the larger of the two estimates' variances.

With few holes, Hausman's difference of variances is mostly noise, and may be negative.
"""
MOST_QUOTED = 5
NUMBERS = ["estimate", "std_error", "ci_low", "ci_high"]


def compare_assumptions(
    frame: pd.DataFrame, design: Design, result: Selection, options: Options
) -> Sensitivity | None:
    """Select among the screened columns under each assumption, the result standing for its own.

    None if those columns have no holes in the rows that count.
    """
    own = {"complete-case": "complete cases", "pairwise": "pairwise"}.get(
        options.method, "missing at random" if options.mechanism == "ignorable" else None
    )
    at_random, every_row = _settings(design, options, "one-step"), design
    if own in ("complete cases", "pairwise"):
        every_row = build_design(frame, at_random)
    if every_row.complete.all():
        return None
    tables, unavailable = {}, {}
    for assumption, method in ASSUMPTIONS.items():
        try:
            if method == "pairwise" and assumption != own:
                _check_scale(design, result)
            same = assumption == own
            tables[assumption] = result.terms if same else _select(frame, design, options, method)
        except InputError as error:
            unavailable[assumption] = str(error)
    joined = _join({name: _without_knots(table, options) for name, table in tables.items()})
    if len(tables) < 2:
        conclusion = "Only one assumption could be used, so nothing is known of the others."
        return Sensitivity(table=joined, unavailable=unavailable, conclusion=conclusion)
    known = options.method == "one-step" and options.refit and own
    contrast = _contrast(every_row, result, at_random, result.terms if known else None)
    conclusion = (
        _conclude(joined, len(tables), contrast, options.keep)
        if options.select
        else _verdict(contrast)
    )
    return Sensitivity(
        table=joined, unavailable=unavailable, conclusion=conclusion, comparison=contrast
    )


def _check_scale(design: Design, result: Selection) -> None:
    """The pairwise method estimates slopes over a dispersion, which a Poisson fit takes as 1."""
    family, robust = design.distribution, result.handling and result.handling.robust
    if family.canonical and family.fixed_dispersion and robust and not family.needs_sandwich:
        raise InputError("It estimates rate ratios only if the counts vary as Poisson counts do.")


def _settings(design: Design, options: Options, method: str) -> Options:
    """The analysis's model on the screened columns, for another method."""
    support = METHODS["regression", method]
    shared = {*options.for_stage("mle"), "ebic_gamma"} - NOT_PASSED_ON
    given = shared.intersection(options.model_dump(exclude_defaults=True))
    if lacking := sorted(given - support.options - DISPENSABLE):
        raise InputError(f"Method {method!r} does not take {quote_names(lacking)}.")
    values = {name: getattr(options, name) for name in given & support.options}
    values |= {"method": method, "family": design.distribution.option}
    if options.criterion in ("bic", "aic"):
        values["criterion"] = options.criterion
    return Options.parse(values | {"predictors": [column.name for column in design.columns]})


def _select(frame: pd.DataFrame, design: Design, options: Options, method: str) -> pd.DataFrame:
    settings = _settings(design, options, method)
    other = replace(build_design(frame, settings), n_choices=design.n_choices)
    if method == "pairwise" and len(other.y) > MOST_PAIRWISE_ROWS:
        raise InputError(
            f"With {len(other.y)} complete rows it would take far longer than the main analysis. "
            "Add an analysis with method 'pairwise' to get it."
        )
    return selected_coefficients(other, settings)


def _without_knots(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """A curve as one row without numbers, since other rows give it other knots."""
    for name in options.splines:
        if (curved := table["column"] == spline_name(name)).any():
            table = table.rename(index=dict.fromkeys(table.index[curved], spline_name(name)))
            own = table["column"].isin([name, spline_name(name)])
            table.loc[own, ["estimate", "ci_low", "ci_high"]] = np.nan
            table = table[~(curved.to_numpy() & table.index.duplicated())]
    return table


def _join(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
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
    return pd.DataFrame(rows, columns=names)


def _contrast(
    design: Design, result: Selection, options: Options, at_random: pd.DataFrame | None
) -> pd.DataFrame | None:
    """By term of the selected model: its two estimates, and whether they `differ`.

    The pairwise estimates take no part. They come from the complete rows too, and have another
    target as soon as the outcome's model is not exact, with or without holes.
    """
    support = np.flatnonzero([name in result.selected for name in design.names])
    complete, on_complete = (
        design.take_terms(support).take_rows(design.complete),
        result.complete_case,
    )
    try:
        if on_complete is None:
            on_complete = bounded_table(fit_joint(complete, options))
        if on_complete is None:
            return None
        if at_random is None:
            full = fit_joint(design, options)
            at_random = refit_joint(full, support, full.model.slopes).estimates.table()
    except InputError:
        return None
    own = at_random.loc[at_random["column"] != "", ["column", *NUMBERS]]
    both = own.join(on_complete[NUMBERS].add_suffix("_complete"), how="inner")
    variances = both[["std_error", "std_error_complete"]].to_numpy() ** 2
    variance = np.maximum(variances[:, 1] - variances[:, 0], LEAST_CONTRAST * variances.max(axis=1))
    df = max(len(complete.y) - len(both) - 1, 1)
    limit = stdtrit(df, 1 - LEVEL / (2 * max(len(both), 1)))
    gap = (both["estimate"] - both["estimate_complete"]).abs() / np.sqrt(variance)
    return both.assign(gap=gap, differ=gap > limit)


def _conclude(
    table: pd.DataFrame, count: int, contrast: pd.DataFrame | None, keep: tuple[str, ...]
) -> str:
    scope = "all three assumptions" if count == 3 else "both assumptions that could be used"
    if table.empty:
        return f"No column is selected under {scope}: they agree."
    moved = set() if contrast is None else set(contrast["column"][contrast["differ"]])
    free = table[~table["column"].isin(keep)]
    always = free.groupby("column", sort=False)["selected"].all()
    sentences = [_verdict(contrast)]
    if always.any():
        sentences.append(f"Selected under {scope}: {quote_names(always.index[always], 20)}.")
    if borderline := [name for name in always.index[~always] if name not in moved]:
        sentences.append(
            f"Selected under some only: {quote_names(borderline, 20)}. The methods differ in their "
            "tuning and in the rows that they use, so that alone says nothing about the missing "
            "values."
        )
    return " ".join(sentences)


def _verdict(contrast: pd.DataFrame | None) -> str:
    if contrast is None:
        return (
            "The complete rows cannot support the model, so it is not known whether its estimates "
            "depend on the assumption."
        )
    differing = contrast[contrast["differ"]].sort_values("gap", ascending=False)
    if differing.empty:
        return (
            "The model has the same effects, within sampling error, on the complete cases "
            "and assuming values missing at random."
        )
    sizes = "; ".join(
        f"{term!r}, {row['estimate_complete']:.3g} and {row['estimate']:.3g}"
        for term, row in differing.head(MOST_QUOTED).iterrows()
    )
    return (
        f"The effect of {quote_names(differing['column'].unique(), 20)} depends on the assumption. "
        "The model's coefficients on the complete cases and assuming values missing "
        f"at random differ beyond sampling error: {sizes}."
    )
