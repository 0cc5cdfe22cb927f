"""What a regression's methods paragraph says of rows and missing values.

It answers items 12c, 13 and 14b of STROBE, and items 9 and 13 of TRIPOD (2015).
"""

from collections.abc import Iterable, Iterator

from missel.families import family_of
from missel.inference.groups import SHARED_HOLES
from missel.readers.frames import LOW_CELLS, count_of
from missel.report.prose.groups import Grouped
from missel.report.prose.methods import incomplete_rows
from missel.report.prose.naming import naming
from missel.report.prose.patients import Owners
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import percent, series
from missel.selection.result import Handling, Selection

MOST_NAMED = 10
_JOINT_METHODS = ("one-step", "penalized-em")


def listed(result: Selection, names: Iterable[str]) -> str:
    return naming(result).listed(names, MOST_NAMED)


def missing_values(result: Selection) -> Iterator[str]:
    method, handling = result.options["method"], result.handling or Handling()
    words = naming(result)
    yield from _losses(result)
    if method in ("complete-case", "pairwise") and _lost_to_holes(result):
        yield (
            f"The analysis used the {result.n_used:,} complete cases among "
            f"{words.counted(result.n_rows)}."
        )
        yield (
            "The probability of being complete was assumed to be a function of the outcome "
            "times a function of the predictors."
            if method == "pairwise"
            else "This is valid if being complete does not depend on the outcome, given the "
            "predictors."
        )
        return
    if result.n_complete >= result.n_used:
        yield f"The {words.counted(result.n_used)} had no missing values."
        return
    if handling.missing or handling.n_without_outcome or not handling.censored:
        yield from _amounts(result, handling)
    if handling.censored:
        counts = (f"{words.said(name)} ({count:,})" for name, count in handling.censored.items())
        yield (
            f"Values beyond a limit of measurement, in {series(counts, MOST_NAMED)}, entered the "
            "likelihood as censored."
        )
    if not (handling.missing or handling.censored or _outcome_is_informed(result, handling)):
        return
    if result.options.get("matched"):
        yield (
            "Missing values were imputed many times, from regressions on the outcome and the other "
            "variables with a random intercept for each matched set. The mean conditional "
            "likelihood of the completed data sets was maximised."
        )
        return
    if method in _JOINT_METHODS and handling.mixture:
        yield (
            "The outcome and the incomplete predictors were modelled jointly, and the regression's "
            "equations were averaged over the missing values."
        )
    elif method in _JOINT_METHODS:
        yield (
            "The outcome and the incomplete predictors were modelled jointly, and the likelihood "
            "of the observed data was maximised by the EM algorithm (full information maximum "
            "likelihood; Dempster et al., 1977), so the estimates rest on no imputation."
        )
    elif method in ("gems", "sias") and handling.missing:
        yield "During the selection, continuous predictors were taken as normal."
    if method != "impute":
        yield from _joint_model(result, handling)


def _outcome_is_informed(result: Selection, handling: Handling) -> bool:
    """Whether a row without an outcome says anything of the outcome's model."""
    return "missingness_model" in result.details or bool(handling.auxiliary)


def _lost_to_holes(result: Selection) -> bool:
    """The characteristics are of every row with a weight."""
    table = result.diagnostics.get("characteristics")
    return result.n_used < (result.n_rows if table is None else int(table["rows"].iloc[0]))


def _losses(result: Selection) -> Iterator[str]:
    steps = result.diagnostics.get("row_flow")
    if steps is not None and len(lost := steps[steps["kind"] == "loss"]):
        reasons = series(
            f"{count:,} {reason[0].lower()}{reason[1:]}"
            for reason, count in lost[["step", "rows"]].to_numpy()
        )
        yield (
            f"Of the {naming(result).counted(steps['rows'].iloc[0])} in the data set, {reasons}. "
            "These were left out."
        )


def _amounts(result: Selection, handling: Handling) -> Iterator[str]:
    """How much was missing, and what was assumed of it."""
    opening = incomplete_rows(result)
    some_low = any(note.kind == LOW_CELLS for note in result.notes)
    if handling.censored or some_low:
        opening = opening.replace("missing values", "missing or censored values")
    share = f" ({percent(1 - result.n_complete / result.n_used)})" * bool(result.n_complete)
    yield f"{opening}{share}."
    if handling.missing:
        most = list(handling.missing.items())[
            : MOST_NAMED + (handling.n_incomplete == MOST_NAMED + 1)
        ]
        counts = [
            f"{naming(result).said(name)} ({_lacking(result, name, count)})" for name, count in most
        ]
        more = handling.n_incomplete - len(counts)
        counts += [f"{count_of(more, 'other predictor')} with at most as many"] * (more > 0)
        screened = variables_of(result).were_screened
        where = "Among the variables that passed screening, values" if screened else "Values"
        yield f"{where} were missing in {series(counts)}."
    if count := handling.n_without_outcome:
        survival = family_of(result.family).has_baseline
        lacked = "a status or time at risk" if survival else "the outcome"
        subject = f"The {naming(result).counted(count)} without {lacked}"
        if _outcome_is_informed(result, handling):
            yield f"{subject} stayed in the likelihood."
        elif handling.missing or handling.censored:
            yield f"{subject} served only to model the predictors."
        else:
            yield f"{subject} added nothing to the estimates, as the predictors were complete."
    if "missingness_model" in result.details:
        yield (
            "Values were allowed to be missing not at random (MNAR), through logistic models of "
            "their being missing (Garcia et al., 2010)."
        )
    elif some_low:
        yield "Any other missing values were assumed to be missing at random (MAR)."
    else:
        yield "Values were assumed to be missing at random (MAR), given the observed data."


def _lacking(result: Selection, name: str, rows: int) -> str:
    """How many lack a column: patients if it has one value for each, and otherwise rows."""
    owners, table = Owners.of(result), result.diagnostics.get("characteristics")
    if owners is None:
        return f"{rows:,}"
    if table is not None:
        own = table.loc[(table["column"] == name) & (table["counted"] == "groups"), "missing"]
        if len(own):
            return owners.counted(own.iloc[0])
    return naming(result).counted(rows)


def _joint_model(result: Selection, handling: Handling) -> Iterator[str]:
    """The model of the holes. Under a method of its own, that of the final fit."""
    parts = {
        "a Gaussian copula (Hoff, 2007) with each variable's own distribution": handling.flexible,
        "a normal model": handling.normal,
        "a lognormal model": handling.lognormal,
        "logistic or multinomial regression": handling.discrete,
    }
    if models := [f"{model} ({listed(result, names)})" for model, names in parts.items() if names]:
        which = "The" if result.options["method"] in _JOINT_METHODS else "In the final fit, the"
        yield f"{which} model of the incomplete predictors, given the rest, was {series(models)}."
    if handling.computed:
        yield (
            f"Derived variables ({listed(result, handling.computed)}) were computed from each "
            "possible value of their sources."
        )
    if handling.curves:
        yield f"That model had restricted cubic splines of {listed(result, handling.curves)}."
    if handling.classes > 1:
        yield (
            f"It was a mixture of {handling.classes} latent classes, so that it could follow "
            "curves and clusters. Their number was chosen by an information criterion."
        )
    if models and (grouped := Grouped.of(result)) and grouped.is_mixed:
        yield (
            "A predictor that was constant within groups was modelled with one value a group, and "
            "any other given its values in the group's other observations."
        )
    if any(note.kind == SHARED_HOLES for note in result.notes):
        yield (
            "A missing value that several observations shared was modelled in each of them, with "
            "summaries of the others' outcomes and predictors as auxiliary variables."
        )
    if result.options["chain"]:
        yield f"Its regressions were in the order {listed(result, result.options['chain'])}."
    if handling.auxiliary:
        yield (
            f"Auxiliary variables ({listed(result, handling.auxiliary)}) informed the missing "
            "values, and were not adjusted for."
        )
    if handling.mixture and family_of(result.family).least_squares:
        yield (
            "A line with normal errors was not assumed: missing values were weighted by "
            f"{handling.weighing}, and the slopes estimated by least "
            "squares. Where missing values bore on an effect, its standard error is the larger of "
            "the model's and a sandwich's."
        )
    elif handling.mixture:
        yield (
            "Since the outcome does not vary as its family assumes, missing values were weighted "
            f"by {handling.weighing}. The slopes solve the regression's own equations."
        )
    if handling.sampled:
        yield "Integrals without a closed form were taken over a fixed sample of values."


def lacks_only_outcomes(result: Selection) -> bool:
    """Then the complete cases give the very same fit."""
    own = result.handling or Handling()
    informed = own.missing or own.censored or own.auxiliary or "missingness_model" in result.details
    return bool(own.n_without_outcome or result.options.get("visits")) and not informed
