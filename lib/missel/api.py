"""The public functions. Their keyword arguments are the options of a config.

A table is a pandas DataFrame, or a Polars or Arrow table.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast, overload

import pandas as pd

from missel import stages
from missel.design.prepare import build_design
from missel.messages import InputError
from missel.options.analysis import VALIDATION_FOLDS, Options
from missel.options.data import FileOptions, TableOptions
from missel.options.support import ignored_options
from missel.readers.frames import carried, carry, column_places
from missel.runtime import announce, computing, showing_progress, track
from missel.tables.checks.lines import GROWING, whole_lines, with_whole_lines
from missel.tables.foreign import as_frame
from missel.tables.names import match_names, note_matches, with_names
from missel.tables.steps import apply_table_options, steps_of
from missel.tables.subgroups import in_subgroup, on_unassigned

if TYPE_CHECKING:
    from missel.chains.result import Chain
    from missel.graphs.result import Graph
    from missel.inference.across import Analyses
    from missel.missingness.profile import Profile
    from missel.mixtures.result import Mixture
    from missel.results import Choice, Result
    from missel.screening import Screening
    from missel.selection.result import Fit, Selection
    from missel.tables.members import Member

Answer = TypeVar("Answer", bound="Result")


def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read a text, Excel, Parquet, SPSS, Stata, SAS or R file, with NaN in its missing cells."""
    from missel.tables import read

    return read.read_table(Path(path), FileOptions.parse(options))


def profile_missingness(table: pd.DataFrame, **options: Any) -> Profile:
    """Describe the holes: shares, patterns, flux, Little's test and what predicts them."""
    from missel.missingness import profile

    types = Options.parse({"task": "graph", "types": options.pop("types", None)}).types
    groups = options.pop("groups", None) or ()
    with computing():
        frame = _frame(table, TableOptions.parse(options))
        return profile.profile_missingness(frame, types, profile.group_codes(frame, groups))


def fit_mle(table: pd.DataFrame, outcome: str | None = None, **options: Any) -> Fit:
    """Fit the regression on every column by maximum likelihood, using every row."""
    from missel.inference.regression import describe_fit
    from missel.likelihood.fit import fit_joint

    with _analysis(table, {**options, "outcome": outcome}, "fit_mle", "mle") as (frame, settings):
        if settings.searches_pairs:
            raise InputError(
                "fit_mle makes no search, so it cannot take `interactions: all`. Name the pairs, "
                "or use select_variables."
            )
        if settings.method not in ("one-step", "complete-case"):
            raise InputError(f"fit_mle has no method {settings.method!r}. Use select_variables.")
        asked = settings.screen != "auto" or settings.screen_size is not None
        narrowing = settings if asked else settings.changed(screen="none")
        screened = stages.screen(frame, narrowing, rank=False)
        announce("Fitting the model")
        fit = describe_fit(screened.design, fit_joint(screened.design, settings), settings)
        return _finished(fit, frame, settings)


def screen_features(table: pd.DataFrame, outcome: str | None = None, **options: Any) -> Screening:
    """Narrow a wide table to the columns that could matter."""
    from missel.screening import screen_design

    values = {**options, "outcome": outcome}
    with _analysis(table, values, "screen_features", "screen") as (frame, settings):
        design = build_design(frame, settings)
        screening = screen_design(design, settings)
        return replace(
            screening, notes=(*ignored_options(settings), *design.notes, *screening.notes)
        )


@overload
def select_variables(
    table: pd.DataFrame, outcome: str | None = None, *, for_each: Mapping[str, Any], **options: Any
) -> Analyses: ...
@overload
def select_variables(
    table: pd.DataFrame, outcome: str | None = None, **options: Any
) -> Selection: ...
def select_variables(
    table: pd.DataFrame, outcome: str | None = None, **options: Any
) -> Selection | Analyses:
    """Find the columns that matter for an outcome, and estimate their effects.

    The comparison of assumptions that a report shows is made only with `sensitivity=True`.
    With `for_each`, the result holds one selection for each outcome or subgroup.
    """
    if options.get("export_imputations"):
        raise InputError(
            "Option 'export_imputations' writes a file. In Python, use draw_imputations."
        )
    if options.get("external") is not None:
        raise InputError(
            "Option 'external' names a data set of a config. In Python, use the result's evaluate."
        )
    values = {"sensitivity": False, **options, "outcome": outcome}
    if options.get("for_each") is not None:
        return _select_each(table, values)
    return cast("Selection", _choose(table, values, "select_variables", "regression"))


def select_graph(table: pd.DataFrame, **options: Any) -> Graph:
    """Find which columns depend on each other directly."""
    return cast("Graph", _choose(table, options, "select_graph", "graph"))


def select_chain(table: pd.DataFrame, outcome: str | None = None, **options: Any) -> Chain:
    """Select the predictors in every regression of a chain, with or without an outcome."""
    return cast("Chain", _choose(table, {**options, "outcome": outcome}, "select_chain", "chain"))


def select_order(values: Any, **options: Any) -> Mixture:
    """Find how many subpopulations a measurement comes from: a Series, array or list of numbers."""
    if hasattr(values, "schema") and not isinstance(values, pd.DataFrame | pd.Series):
        values = as_frame(values)
    if not isinstance(values, pd.DataFrame):
        name = getattr(values, "name", None)
        try:
            series = pd.Series(values)
        except (ValueError, TypeError) as error:
            raise InputError(f"select_order needs one column of numbers: {error}") from None
        values = series.to_frame("value" if name in (None, "") else str(name))
    if values.shape[1] == 1:
        options = {"outcome": str(values.columns[0]), **options}
    mixture = cast("Mixture", _choose(values, options, "select_order", "mixture"))
    if len(mixture.memberships) != len(values):  # A filter dropped rows.
        return mixture
    return replace(mixture, memberships=mixture.memberships.set_axis(values.index))


def draw_imputations(
    table: pd.DataFrame, outcome: str | None = None, count: int = 20, **options: Any
) -> pd.DataFrame:
    """Draw completed tables from the fitted joint model, in the long form of R's mice."""
    with _analysis(table, {**options, "outcome": outcome}, "draw_imputations", "mle") as found:
        frame, settings = found[0], found[1].changed(export_imputations=count)
        screened = stages.screen(frame, settings, rank=False)
        return stages.impute(frame, screened, stages.fit(screened, settings), settings)


def analyse_each(
    frame: pd.DataFrame, options: Options, members: Sequence[Member]
) -> list[Selection | str]:
    """Each member's result, or the message of the mistake that stopped it. It is not public."""
    found: list[Selection | str] = []
    for member in track(members, "analyses", len(members)):
        try:
            rows, own = in_subgroup(frame, member.subgroup), member.options(options)
            found.append(cast("Selection", _all_stages(rows, own)))
        except InputError as mistake:
            found.append(str(mistake))
    return found


def _select_each(table: pd.DataFrame, values: Mapping[str, Any]) -> Analyses:
    from missel.inference.across import Analyses

    with _analysis(table, values, "select_variables", "bootstrap") as (frame, options):
        if options.for_each and options.for_each.reports:
            raise InputError(
                "`reports` in 'for_each' writes files. Remove it, or use `missel run`."
            )
        members = stages.members(frame, options)
        found = [
            own if isinstance(own, str) else _finished(own, frame, options)
            for own in analyse_each(frame, options, members)
        ]
        notes = on_unassigned(frame, members)
        return Analyses.of(members, found, options.model_dump(mode="json"), notes)


def _choose(table: pd.DataFrame, values: Mapping[str, Any], caller: str, task: str) -> Choice:
    with _analysis(table, values, caller, "bootstrap", task) as (frame, options):
        return _finished(_all_stages(frame, options, "later"), frame, options)


def _all_stages(frame: pd.DataFrame, options: Options, rank: stages.Rank = True) -> Choice:
    screened = stages.screen(frame, options, rank)
    full = stages.fit(screened, options)
    path = stages.select(screened, full, options)
    result = stages.tune(lambda: frame, screened, full, path, options)
    result = stages.add_sensitivity(lambda: frame, screened, result, options)
    if options.bootstrap:
        draws = stages.resample(frame, options, range(options.bootstrap))
        result = stages.add_stability(result, draws)
    if options.validate:
        held_out = stages.hold_out(frame, options, range(options.validate * VALIDATION_FOLDS))
        result = stages.add_validation(frame, result, held_out, options)
    return result


@contextmanager
def _analysis(
    table: pd.DataFrame,
    values: Mapping[str, Any],
    caller: str,
    last_stage: str,
    task: str = "regression",
) -> Iterator[tuple[pd.DataFrame, Options]]:
    """The table and the options of a call, with the `threads` and `progress` that it asks for."""
    values = {"task": task, **values}
    threads = values.pop("threads", 1)
    if not isinstance(threads, int) or threads < 1:
        raise InputError(f"threads: should be a whole number of at least 1, not {threads!r}.")
    if not isinstance(progress := values.pop("progress", True), bool):
        raise InputError(f"progress: should be True or False, not {progress!r}.")
    if values["task"] != task:
        raise InputError(f"{caller} does task {task!r}, not {values['task']!r}.")
    for_table = {key: values.pop(key) for key in TableOptions.model_fields if key in values}
    options = Options.parse(values)
    if unread := sorted(values.keys() - options.for_stage(last_stage).keys()):
        raise InputError(f"{caller} does not use option {unread[0]!r}. Remove it.")
    steps, given = TableOptions.parse(for_table), dict[str, Any]()
    for own in (steps, options):
        given |= own.model_dump(mode="json", include=GROWING, exclude_defaults=True)
    with computing(threads), showing_progress(progress):
        try:
            frame = _frame(table, steps)
            matches = match_names(options, column_places(frame))
            carry(frame, note_matches(matches), given=json.dumps(given))
            yield frame, with_names(options, matches)
        except InputError as error:
            error.args = (whole_lines(str(error), given),)
            raise


def _frame(table: Any, options: TableOptions) -> pd.DataFrame:
    second = None
    if options.join is not None:
        from missel.tables.read import read_second

        second = read_second(options)
    return apply_table_options(as_frame(table), options, True, second)


def _finished(result: Answer, frame: pd.DataFrame, options: Options) -> Answer:
    given = json.loads(carried(frame).get("given", "{}"))
    notes = with_whole_lines((*ignored_options(options), *result.notes), given)
    return replace(result, notes=notes, table_steps=steps_of(frame))
