"""Repeat the whole selection on bootstrap resamples, and see how it varies."""

from dataclasses import replace

import numpy as np
import pandas as pd

from missel.design.design import Design
from missel.design.folds import canonical_groups, canonical_rows, make_folds
from missel.design.resamples import on_failed_resamples
from missel.inference.curves import with_average_slopes
from missel.inference.regression import selected_coefficients
from missel.messages import InputError
from missel.options.analysis import Options
from missel.runtime import track
from missel.selection.result import Selection, Stability

COLUMNS = ["replicate", "column", "term", "estimate", "problem"]


def draw_resample(design: Design, rng: np.random.Generator) -> Design:
    """Rows with replacement, or whole groups or sets. A survey draws all but one of each stratum's
    clusters and scales their weights up (Rao and Wu, 1988)."""
    if design.grouping is not None and design.has_random_intercept:
        order = np.argsort(canonical_groups(design, design.grouping.units))
        rows, grouping = design.grouping.resample(order, rng)
        return replace(design.take_rows(rows), grouping=grouping)
    order = canonical_rows(design)
    if (sets := design.exposure.sets) is not None:
        labels, own = pd.factorize(sets[order])
        times = np.bincount(rng.integers(len(own), size=len(own)), minlength=len(own))
        return design.take_rows(order.repeat(times[labels]))
    if design.survey is None:
        return design.take_rows(order[rng.integers(len(order), size=len(order))])
    strata, clusters = design.survey.strata[order], design.survey.clusters[order]
    sampled = design.survey.sampled
    absent = clusters.max() + 1  # stands for the clusters that have no row of a subpopulation
    counts, factors = np.zeros(absent + 1, dtype=np.int64), np.ones(absent + 1)
    for stratum in pd.unique(strata):
        own = pd.unique(clusters[strata == stratum])
        if sampled is not None:
            n_absent = sampled[order[np.argmax(strata == stratum)]] - len(own)
            own = np.append(own, np.full(n_absent, absent))
        size = max(len(own) - 1, 1)
        np.add.at(counts, rng.choice(own, size), 1)
        factors[own] = len(own) / size
    # The drawn clusters stand in for all rows, so the criteria keep the sample size they had.
    times = np.rint(counts * factors).astype(np.int64)
    shares = (counts * factors / np.maximum(times, 1))[design.survey.clusters]
    return replace(design, weights=design.weights * shares).take_rows(order.repeat(times[clusters]))


def resample_selection(design: Design, options: Options, replicates: range) -> pd.DataFrame:
    """One row a replicate and selected term, and for each replicate one row without a term, which
    says what went wrong if anything did. A replicate depends on the seed and its number alone."""
    if options.criterion == "cv":  # Copies of a row must share a fold.
        design = replace(design, folds=make_folds(design, options))
    rows: list[tuple[int, str, str, float, str]] = []
    for number in track(replicates, "Bootstrap", len(replicates)):
        try:
            table = _select(
                draw_resample(design, np.random.default_rng([options.seed, number])), options
            )
        except (InputError, np.linalg.LinAlgError) as error:
            rows.append((number, "", "", np.nan, str(error)))
            continue
        rows.append((number, "", "", np.nan, ""))
        terms = zip(table["column"], table.index, table["estimate"], strict=True)
        rows += [(number, *term, "") for term in terms]
    return pd.DataFrame(rows, columns=COLUMNS)


def _select(design: Design, options: Options) -> pd.DataFrame:
    values = np.unique(design.y[~np.isnan(design.y)])
    if len(values) < 2 and not (design.distribution.has_baseline and values.any()):
        raise InputError("The outcome is constant in the resample.")
    return selected_coefficients(design, options)


def with_stability(result: Selection, draws: pd.DataFrame) -> Selection:
    """Summarise the resamples, and say how many failed."""
    marks = draws[draws["term"] == ""]
    good = marks["replicate"][marks["problem"] == ""]
    notes = result.notes + on_failed_resamples(marks["problem"])
    if good.empty:
        return replace(result, notes=notes)
    chosen = draws[draws["column"] != ""].drop_duplicates(["replicate", "column"])
    # A search for pairs may find others in a resample.
    candidates = pd.concat([result.screening["column"], chosen["column"].sort_values()]).unique()
    counts = chosen["column"].value_counts().reindex(candidates, fill_value=0)
    frequencies = (counts / len(good)).sort_values(ascending=False, kind="stable")
    sets = chosen.groupby("replicate")["column"].agg(model=" + ".join, size="size").reindex(good)
    sets = sets.fillna({"model": "", "size": 0}).astype({"size": int})
    models = (sets.value_counts().sort_index() / len(good)).sort_values(
        ascending=False, kind="stable"
    )
    terms = draws[draws["term"] != ""]
    names = list(dict.fromkeys([*result.coefficients.index, *terms["term"]]))
    estimates = terms.pivot_table(index="replicate", columns="term", values="estimate")
    estimates = estimates.reindex(index=good, columns=names).fillna(0.0)
    owners = pd.concat([result.terms["column"], terms.set_index("term")["column"]])
    estimates = with_average_slopes(estimates, owners[~owners.index.duplicated()], result.columns)
    intervals = estimates.quantile([0.5, 0.025, 0.975]).T.rename_axis("term")
    stability = Stability(
        resamples=len(good),
        frequencies=frequencies.rename("frequency").rename_axis("column").to_frame(),
        models=models.head(10).rename("frequency").reset_index(),
        intervals=intervals.set_axis(["median", "ci_low", "ci_high"], axis=1),
    )
    return replace(result, stability=stability, notes=notes)
