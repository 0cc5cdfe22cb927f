"""A paragraph for a paper's methods section, from the options that ran."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from missel.report.html.blocks import Block, Items, Section, Text
from missel.report.prose.naming import naming
from missel.report.prose.preparation import preparation
from missel.report.prose.references import cited_in
from missel.report.prose.variables import columns_used
from missel.results import Choice
from missel.selection.result import Selection

BREAK = "\n\n"
"""Among a task's sentences, it starts a new topic."""
_PENALTIES = {
    "scad": "the SCAD penalty (Fan and Li, 2001)",
    "mcp": "the minimax concave penalty (Zhang, 2010)",
    "lasso": "the lasso penalty (Tibshirani, 1996)",
    "adaptive-lasso": "the adaptive lasso penalty (Zou, 2006)",
}
_CRITERIA = {
    "bic": "the Bayesian information criterion (Schwarz, 1978)",
    "aic": "Akaike's information criterion (Akaike, 1973)",
    "gcv": "generalised cross-validation (Craven and Wahba, 1979)",
    "icq": "the IC-Q criterion (Ibrahim et al., 2008; Garcia et al., 2010)",
    "random-effects": "the random-effects estimate of the penalty level (Garcia et al., 2010)",
    "posterior": "the median probability rule, which keeps the variables whose posterior "
    "probability of inclusion exceeds one half",
    "double-bic": "BIC with twice its price for each coefficient (Shi, 2012)",
    "rbic": "the revised BIC (Xu, 2012)",
    "balanced": "missel's balanced criterion, a lighter form of BIC (Schwarz, 1978) on a "
    "likelihood that penalises small mixing weights",
}


def methods(result: Choice, sentences: Iterable[str], origin: Mapping[str, Any]) -> Section:
    """The task's own sentences, closed by the software, and the works that they cite."""
    version = origin.get("versions", {}).get("missel", "")
    closing = (
        f"The analysis used missel {version}".strip() + f", with seed {result.options['seed']}."
    )
    used = columns_used(result) if isinstance(result, Selection) else None
    opening = preparation(origin.get("reading", {}), used)
    text = " ".join([*opening, *sentences, closing]).replace(f" {BREAK} ", BREAK)
    blocks: list[Block] = [
        Text("For a paper's methods section, written from the options that ran.", "aside"),
        Text(text, "quote"),
        Items(cited_in(text), style="references"),
    ]
    return Section("Methods", blocks)


def penalty(result: Choice) -> str:
    """The penalty with its source, and its level if that was fixed."""
    options = result.options
    level = "" if options["strength"] is None else f" at a fixed level of {options['strength']:g}"
    level += " on unstandardised coefficients" * (options.get("penalty_scale") == "raw")
    return _PENALTIES.get(options["penalty"], f"the {options['penalty']} penalty") + level


def criterion(result: Choice) -> str:
    """The criterion with its source and its settings."""
    options = result.options
    if options["criterion"] == "ebic":
        return f"the extended BIC with gamma = {result.gamma:.2g} (Chen and Chen, 2008)"
    if options["criterion"] == "fdr":
        return f"a false discovery rate of {options['fdr']:g} (Benjamini and Hochberg, 1995)"
    if options["criterion"] != "cv":
        return _CRITERIA[options["criterion"]]
    if options["fold_column"]:
        return (
            f"cross-validation over the folds that {naming(result).said(options['fold_column'])} "
            "defines"
        )
    return f"{options['folds']}-fold cross-validation"


def one_step(result: Choice, exact: bool = False) -> Iterator[str]:
    """Shi's method, for one regression or a chain of them. `exact` adds all subsets."""
    options = result.options
    curvature = {
        "louis": "the observed information",
        "scores": "the outer product of the scores",
    }[options["information"]]
    yield (
        f"Candidate models were found by applying {penalty(result)} to a quadratic approximation "
        f"of the log-likelihood at its maximum, with {curvature} as curvature (Shi, 2012)."
    )
    if options["refit"] and options["strength"] is None:
        if exact:
            yield (
                "All subsets were also searched on such an approximation, by branch and bound "
                "(Furnival and Wilson, 1974)."
            )
        yield (
            "The competitive candidates and their neighbours were refitted without the penalty, "
            f"and the final model was chosen by {criterion(result)}."
        )
    elif options["refit"]:
        yield "The selected model was refitted without the penalty."
    else:
        chosen = f"The model was chosen by {criterion(result)}. " * (options["strength"] is None)
        yield f"{chosen}The reported estimates are the penalised ones."


def incomplete_rows(result: Choice) -> str:
    """How many of the rows used had holes, as the start of a sentence."""
    counted = naming(result).counted(result.n_used)
    if not result.n_complete:
        return f"All {counted} had missing values"
    return f"Of the {counted}, {result.n_used - result.n_complete:,} had missing values"
