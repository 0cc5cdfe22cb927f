"""The stages of an analysis. The API and the pipeline both call these, so their numbers agree.

Each imports what it runs when it runs, because every pipeline job pays for its imports.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Literal

from missel.runtime import announce
from missel.tables.names import match_names, with_names

if TYPE_CHECKING:
    import pandas as pd

    from missel.design.design import Design
    from missel.likelihood.fit import JointFit
    from missel.options.analysis import Options
    from missel.path import ModelPath
    from missel.prediction.evaluation import Performance
    from missel.ranking.result import Ranking
    from missel.results import Choice
    from missel.selection.blocks import Shortlist
    from missel.selection.narrowing import Screened
    from missel.selection.result import Selection
    from missel.tables.members import Member

Rank = bool | Literal["later"]
TASK_PACKAGES = {"graph": "graphs", "mixture": "mixtures", "chain": "chains"}


def _task(options: Options) -> ModuleType:
    return import_module(f"missel.{TASK_PACKAGES[options.task]}.task")


def members(frame: pd.DataFrame, options: Options) -> list[Member]:
    """The analyses that one with `for_each` stands for."""
    from missel.tables.members import members_of
    from missel.tables.subgroups import sources_in, subgroups_of

    assert options.for_each is not None
    values = subgroups_of(frame, options.for_each.subgroup) if options.for_each.subgroup else []
    return members_of(options, list(map(str, frame.columns.tolist())), sources_in(frame), values)


def screen(frame: pd.DataFrame, options: Options, rank: Rank = True) -> Screened:
    """Turn the table into numbers, `rank` a regression's columns, and narrow a wide table. A result
    that is not to be stored can leave the ranking for `later`."""
    return _screen(frame, options, rank)[1]


def screen_block(
    frame: pd.DataFrame, options: Options, own: Collection[str], sample: Collection[str]
) -> Shortlist:
    """Of a large matrix: the frame has the block's `own` features, and a `sample` of all."""
    from missel.selection.blocks import shortlist

    options = options.model_copy(update={"interactions": options.products})  # No search yet.
    return shortlist(*_screen(frame, options, True, sample), own, options)


def _screen(
    frame: pd.DataFrame, options: Options, rank: Rank, sample: Collection[str] | None = None
) -> tuple[Design, Screened]:
    from missel.design.prepare import build_design
    from missel.ranking.pending import Pending
    from missel.selection.narrowing import narrow

    announce("Checking and screening the columns")
    matches = match_names(options, set(map(str, frame.columns.tolist())))
    design, options = build_design(frame, options), with_names(options, matches)

    def ranked() -> Ranking | None:
        from missel.ranking.columns import rank_columns

        return rank_columns(design, options.standard_errors == "robust", sample)

    ranking = None
    if rank and options.task == "regression":
        ranking = Pending(ranked, len(design.columns)) if rank == "later" else ranked()
    if options.treatment is None and not options.searches_pairs:
        return design, replace(narrow(design, options), matches=matches, ranking=ranking)
    screened: Screened = import_module("missel.inference.pairs").prepare_candidates(design, options)
    return design, replace(screened, matches=matches, ranking=ranking)


def fit(screened: Screened, options: Options) -> JointFit | None:
    """The MLE with every screened column, for the methods that start from it."""
    if options.task != "regression":
        return None
    from missel.selection.steps import fit_full

    announce("Fitting the model with every column")
    return fit_full(screened.design, with_names(options, screened.matches))


def select(screened: Screened, full: JointFit | None, options: Options) -> ModelPath:
    """The candidate models."""
    announce("Finding candidate models")
    options = with_names(options, screened.matches)
    if options.task != "regression":
        return _task(options).find_path(screened.design, options)
    from missel.selection.methods import method_of

    return method_of(options).find_path(screened.design, full, options)


def tune(
    load_frame: Callable[[], pd.DataFrame],
    screened: Screened,
    full: JointFit | None,
    path: ModelPath,
    options: Options,
) -> Choice:
    """Score the candidates, pick one, and estimate it."""
    announce("Estimating the chosen model")
    options = with_names(options, screened.matches)
    if options.task == "regression":
        from missel.design.prepare import build_design
        from missel.inference.regression import describe_selection
        from missel.selection.steps import Traced
        from missel.tables.steps import steps_of

        traced = Traced(screened, full, path)
        result = describe_selection(lambda: build_design(load_frame(), options), traced, options)
        return result._with_comparisons(options, steps_of(load_frame()))
    from missel.tuning.criteria import choice_fields, with_scores

    task, design = _task(options), screened.design
    if options.criterion == "cv":
        path = with_scores(path, "cv", task.cross_validate(design, path, options))
    return task.describe(design, path, options, choice_fields(design, path, options))


def add_sensitivity(
    load_frame: Callable[[], pd.DataFrame], screened: Screened, result: Choice, options: Options
) -> Choice:
    """Compare the assumptions on missingness, for a regression on a table with holes."""
    if (
        options.task != "regression"
        or not options.sensitivity
        or result.n_complete == result.n_rows
    ):
        return result
    from missel.inference.sensitivity import compare_assumptions
    from missel.selection.result import Selection

    assert isinstance(result, Selection)
    options = with_names(options, screened.matches)
    announce("Comparing assumptions")
    design = _design_of(result, screened, load_frame, options)
    if options.searches_pairs:  # Every assumption gets the same candidates.
        pairs = [[own.name for own in term.columns] for term in design.derived if term.searched]
        options = options.changed(interactions=[*options.products, *pairs])
    found = compare_assumptions(load_frame(), design, result, options)
    return replace(result, sensitivity=found)


def add_diagnostics(
    load_frame: Callable[[], pd.DataFrame],
    screened: Screened,
    full: JointFit | None,
    result: Choice,
    options: Options,
) -> Choice:
    """Describe a regression's rows and check its fit, for the report."""
    if options.task != "regression":
        return result
    from missel.inference.diagnostics.tables import diagnostic_tables
    from missel.selection.result import Selection

    assert isinstance(result, Selection)
    options = with_names(options, screened.matches)
    design = _design_of(result, screened, load_frame, options)
    fit = full if design is screened.design else None
    tables = diagnostic_tables(load_frame, design, fit, result, options)
    return replace(result, diagnostics=tables)._without_rows()


def _design_of(
    result: Selection, screened: Screened, load_frame: Callable[[], pd.DataFrame], options: Options
) -> Design:
    """The screened design, with any column that `criterion: fdr` has brought back."""
    names = {column.name for column in result.columns}
    if names <= set(screened.design.names):
        return screened.design
    import numpy as np

    from missel.design.prepare import build_design

    whole = build_design(load_frame(), options)
    return whole.take_columns(np.flatnonzero([column.name in names for column in whole.columns]))


def resample(frame: pd.DataFrame, options: Options, replicates: range) -> pd.DataFrame:
    """Repeat the selection on these bootstrap resamples."""
    from missel.design.prepare import build_design
    from missel.inference.stability import resample_selection

    options = with_names(options, match_names(options, set(map(str, frame.columns))))
    announce("Repeating the selection")
    if options.task == "graph":
        graphs = import_module("missel.graphs.resampling")
        return graphs.resample_edges(build_design(frame, options), options, replicates)
    return resample_selection(build_design(frame, options), options, replicates)


def add_stability(result: Choice, draws: pd.DataFrame) -> Choice:
    """Summarise the rows that `resample` gave."""
    from missel.graphs.result import Graph
    from missel.graphs.stability import with_edge_frequencies
    from missel.inference.stability import with_stability
    from missel.selection.result import Selection

    if isinstance(result, Graph):
        return with_edge_frequencies(result, draws)
    assert isinstance(result, Selection)
    return with_stability(result, draws)


def hold_out(frame: pd.DataFrame, options: Options, folds: range) -> pd.DataFrame:
    """Repeat the selection without each of these folds of `validate`, and predict its rows."""
    from missel.design.prepare import build_design
    from missel.inference.validation import predict_held_out

    options = with_names(options, match_names(options, set(map(str, frame.columns))))
    announce("Repeating the selection")
    return predict_held_out(build_design(frame, options), options, folds)


def add_validation(
    frame: pd.DataFrame, result: Choice, held_out: pd.DataFrame, options: Options
) -> Choice:
    """Measure the predictions that `hold_out` gave."""
    from missel.design.prepare import build_design
    from missel.inference.validation import with_validation
    from missel.selection.result import Selection

    assert isinstance(result, Selection)
    return with_validation(build_design(frame, options), result, held_out, options.horizon)


def evaluate(result: Choice, external: pd.DataFrame, options: Options) -> Performance:
    """How the model predicts the `external` data set, as that one's own options have read it."""
    from missel.prediction.cohort import on_other_scales
    from missel.selection.result import Selection

    assert isinstance(result, Selection)
    announce("Validating on the other data set")
    found = replace(result, table_steps=())._performance(external, options.horizon)
    assert result.predicting is not None
    return replace(found, notes=(*on_other_scales(result.predicting, external), *found.notes))


def add_external(result: Choice, performance: Performance) -> Choice:
    """With what `evaluate` gave. Its warnings join the result's."""
    from missel.selection.result import Selection

    assert isinstance(result, Selection)
    notes = tuple(
        replace(note, columns=(), message=f"In the external data set: {note.message}")
        for note in performance.notes
    )
    return replace(result, external=performance, notes=result.notes + notes)


def impute(
    frame: pd.DataFrame, screened: Screened, full: JointFit | None, options: Options
) -> pd.DataFrame:
    """The table and `export_imputations` completed copies, in the long form of R's mice."""
    from missel.inference.imputations import export_imputations

    assert full is not None
    options = with_names(options, screened.matches)
    return export_imputations(frame, screened.design, full, options)
