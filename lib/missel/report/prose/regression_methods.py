"""The methods paragraph of a regression."""

from collections.abc import Iterator
from math import isnan

from missel.families import family_of
from missel.likelihood.notes import SEPARATION
from missel.likelihood.separation import PRIOR_SD
from missel.options.analysis import VALIDATION_FOLDS
from missel.readers.frames import count_of
from missel.report.prose import comparisons, ranking
from missel.report.prose.groups import Grouped
from missel.report.prose.methods import BREAK, criterion, one_step, penalty
from missel.report.prose.missing_values import lacks_only_outcomes, missing_values
from missel.report.prose.naming import naming
from missel.report.prose.outcome import outcome_name, regression_name
from missel.report.prose.pairs import PairSearch
from missel.report.prose.patients import Owners
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import number, series
from missel.selection.evidence import RATE
from missel.selection.result import Selection
from missel.selection.search import MOST_EXACT

_SCREENERS = {
    "search": "a search for the best small models under the extended BIC, started from "
    "sparsity-restricted maximum likelihood estimates (Xu, 2012)",
    "smle": "sparsity-restricted maximum likelihood (Xu, 2012)",
    "sis": "sure independence screening (Fan and Lv, 2008)",
    "isis": "iterated sure independence screening (Fan et al., 2009)",
    "forward": "forward regression (Wang, 2009)",
    "lasso": "the lasso path (Tibshirani, 1996)",
}

_INTERVALS = {
    "conditional": "Further intervals for the selected variables' effects were each conditional on "
    "that variable being selected (after Liu et al., 2018).",
    "simultaneous": "Further intervals for the selected variables' effects were simultaneous "
    "(Bonferroni) ones.",
    "double selection": "The treatment's 95% confidence interval is valid after the selection.",
}
_PAIRWISE = "It estimates each coefficient divided by the dispersion, and no intercept."
FEWEST_EVENTS = 8
"""A criterion takes no smaller number for the sample size."""


def sentences(result: Selection) -> Iterator[str]:
    yield from _model(result)
    yield from _terms(result)
    yield from _survival(result)
    yield from _groups(result)
    yield BREAK
    yield from missing_values(result)
    yield BREAK
    yield from _screening(result)
    yield from _evidence(result)
    yield from _selection(result) if variables_of(result).were_selected else _estimation(result)
    yield from _errors(result)
    yield from comparisons.methods(result)
    yield from _checks(result)
    yield from ranking.methods(result)


def _model(result: Selection) -> Iterator[str]:
    options, words, variables = result.options, naming(result), variables_of(result)
    outcome, regression = outcome_name(result), regression_name(result)
    outcome = f"the time to {outcome}" if "follow_up" in result.details else outcome
    offered, treatment = count_of(variables.n_offered, "variable"), options.get("treatment")
    if not variables.were_selected:
        named = words.listed(variables.in_model, 40) or "no variable"
        yield f"The outcome, {outcome}, was modelled by {regression} on {named}."
    elif treatment:
        yield (
            f"The effect of {words.said(treatment)} on {outcome} was estimated in {regression}, "
            f"with confounders selected from the rest of the {offered}."
        )
    else:
        yield f"Predictors of {outcome} were sought among {offered} in {regression}."
    yield from _outcome(result)
    if (sets := result.details.get("matched_sets")) is not None:
        count = count_of(sets["informative"].iloc[0], "set")
        yield (
            f"Cases were compared with controls within {count} ({words.said(options['matched'])}), "
            "by the exact conditional likelihood (Breslow and Day, 1980)."
        )
    for role in filter(options.get, ("trials", "failures")):
        yield f"The outcome counted successes, and {words.said(options[role])} the {role}."
    if options["person_time"]:
        name = words.said(options["person_time"])
        yield f"The logarithm of {name} was an offset, so the model is of rates."
    if options["offset"]:
        yield f"The linear predictor had {words.said(options['offset'])} as an offset."
    if result.predictor is not None:
        equation = result.predictor.model.outcome
        yield from filter(None, [equation.distribution.describe(equation.own)])
    if "proportional_odds" in result.details:
        yield f"Proportional odds were checked in the {variables.model} by score tests."
    if treatment and variables.were_selected:
        yield (
            "Every model included the treatment and the variables that predict it (double "
            "selection; Belloni et al., 2014). Those were selected in a regression of the "
            "treatment by the extended BIC, or by AIC where they needed no screening."
        )
    if variables.were_selected and (kept := [n for n in variables.kept if n != treatment]):
        yield f"Every model included {words.listed(kept)}."


def _terms(result: Selection) -> Iterator[str]:
    """Curves and interactions: those that every model held, and those that were candidates."""
    words, variables, tests = naming(result), variables_of(result), result.findings.tests
    derived = {name: words.parents[name] for name in tests.index if name in words.parents}
    held = [n for n in derived if not variables.were_selected or tests.at[n, "role"] == "kept"]
    products = [name for name, parents in derived.items() if len(parents) > 1]
    if own := [name for name in products if name in held]:
        which = (
            "Every model also included" if variables.were_selected else "The model also included"
        )
        yield f"{which} {words.listed(own)}."
    if search := PairSearch.of(result):
        yield search.methods()
    if own := [name for name in products if name not in (*held, *(search.found if search else ()))]:
        yield f"The candidates included {words.listed(own)}, allowed only with the main effects."
    splines = {parents[0]: name for name, parents in derived.items() if len(parents) == 1}
    if splines:
        knots = sorted({len(column.knots) for column in result.columns if column.knots})
        yield (
            f"A restricted cubic spline (Harrell, 2015) was used for {words.listed(splines)}, with "
            f"{' or '.join(map(str, knots))} knots at percentiles of the observed values."
        )
    if own := [name for name, term in splines.items() if term not in held]:
        yield (
            f"For {words.listed(own)}, the curved part was a candidate of its own, allowed only "
            "with the linear part."
        )
    if any(not column.discrete and not column.knots for column in result.columns):
        other = "Other continuous" if splines else "Continuous"
        yield f"{other} predictors entered linearly{' beside those terms' * bool(products)}."


def _screening(result: Selection) -> Iterator[str]:
    variables, handling = variables_of(result), result.handling
    stages = set(result.screening["stage"])
    for screener, description in _SCREENERS.items():
        if f"screening ({screener})" in stages:
            yield (
                f"The variables were first screened to {len(variables.passed):,} by {description}."
            )
            if handling and result.n_complete < result.n_used - handling.n_without_outcome:
                yield "For that step alone, missing values were filled from the other predictors."


def _evidence(result: Selection) -> Iterator[str]:
    """Where the table to quote comes from."""
    basis, variables = result.findings.basis, variables_of(result)
    if basis == "full model" and variables.were_selected:
        own = result.options["method"] in ("one-step", "complete-case")
        how = "" if own else ", fitted by maximum likelihood"
        other = " other than the treatment's" * bool(result.options.get("treatment"))
        yield (
            f"The reported effects{other}, with their 95% confidence intervals, are those of the "
            f"model with every variable{how}, which "
            + (
                "also held each pair that was found, with a Bonferroni interval and p-value."
                if (search := PairSearch.of(result)) and search.found
                else "does not depend on any selection."
            )
        )
    if basis == "split":
        yield (
            "For tests that allow for the screening, it was repeated on random halves of the "
            f"{naming(result).rows} and the model was fitted to the others (Meinshausen et al., "
            "2009)."
        )
    if basis in ("full model", "split"):
        roles, tested = result.findings.tests["role"], result.findings.tests["q_value"].notna()
        named = "those named in advance" if variables.were_selected else "the treatment"
        apart = f", separately for {named}" * (roles[tested].nunique() > 1)
        but = ", unless it was kept by request," * bool((roles[~tested] == "kept").any())
        yield (
            f"Each variable{but} had a Wald test, adjusted for the false discovery rate (Benjamini "
            f"and Hochberg, 1995){apart}, and the evidence was called clear at a q-value of at "
            f"most {RATE:g}."
        )
    elif variables.were_selected:
        other = " other than the treatment" * bool(result.options.get("treatment"))
        yield f"No variable{other} had a test that allows for the selection."


def _outcome(result: Selection) -> Iterator[str]:
    """The count of each level of the outcome. Those of a survival outcome are said elsewhere."""
    table, words = result.diagnostics.get("characteristics"), naming(result)
    if table is None or "follow_up" in result.details:
        return
    own = table[(table["by"] == "") & (table["column"] == result.outcome) & (table["level"] != "")]
    if own.empty or own["total"].iloc[0] != result.n_used:
        return
    if result.event is not None:
        among = words.counted(own["count"].sum())
        yield f"The event occurred in {own['count'].iloc[-1]:,} of {among}."
    else:
        pairs = own[["level", "count"]].to_numpy()
        counts = series(f"{words.level(result.outcome, level)} (n = {n:,})" for level, n in pairs)
        ordered = family_of(result.family).tabulates_own
        yield f"Its levels, from {'the lowest' if ordered else 'the reference'} on, were {counts}."


def _counts_units(result: Selection) -> bool:
    """Whether a criterion that needs a sample size chose the model."""
    chooses = variables_of(result).were_selected and result.options["strength"] is None
    return chooses and result.options["criterion"] in ("bic", "ebic")


def _survival(result: Selection) -> Iterator[str]:
    if "follow_up" not in result.details:
        return
    facts, words, owners = result.details["follow_up"].iloc[0], naming(result), Owners.of(result)
    successive, unit = owners is not None and owners.successive, words.unit(facts["time"])
    entry = facts["entry"] and f", with delayed entry at {words.said(facts['entry'])}"
    if successive:
        began = words.said(facts["entry"])
        entry = f", in intervals that began at {began} (the counting-process form)"
    measure = f"measured in {unit}" if unit else f"the variable {words.said(facts['time'])}"
    yield f"Follow-up time was {measure}{entry}."
    size = ", which is the sample size in the criterion"
    size *= bool(_counts_units(result) and facts["events"] >= FEWEST_EVENTS)
    yield f"In all, {count_of(facts['events'], 'event')} occurred{size}."
    yield (
        "The baseline hazard was left unspecified (Cox, 1972), and tied times followed Efron's "
        "method (Efron, 1977)."
    )
    if (curves := result.details.get("incidence_by_cause")) is not None:
        rivals = curves.drop_duplicates("cause")[["cause", "events"]].to_numpy()[1:]
        named = series(f"{words.stated(result.outcome, own)} (n = {n:,})" for own, n in rivals)
        yield (
            f"The competing events were {named}. Each had a Cox model of its own on every "
            "variable, in the same likelihood, so hazard ratios are cause-specific and risks are "
            "cumulative incidences (Aalen and Johansen, 1978)."
        )
    if successive and not isnan(median := facts["median_follow_up"]):
        time = f"{number(median)} {unit}".strip()
        yield f"The patients' median follow-up was {time} (reverse Kaplan-Meier)."
    if owners and owners.joined_rows:
        yield "Consecutive intervals that differed in nothing were joined."
    if facts["baseline_strata"]:
        yield f"The baseline hazard was stratified by {words.said(facts['baseline_strata'])}."
    if "proportional_hazards" in result.details:
        yield (
            f"Proportional hazards were checked in the {variables_of(result).model} by score tests "
            "(Grambsch and Therneau, 1994)."
        )


def _groups(result: Selection) -> Iterator[str]:
    owners, words = Owners.of(result), naming(result)
    opening = f"The {words.rows} with an outcome came from"
    if (grouped := Grouped.of(result)) is None:
        if owners:
            yield f"{opening} {owners.counted(owners.with_outcome)} ({words.said(owners.column)})."
        return
    yield from grouped.methods()
    if not grouped.is_mixed:
        return
    if grouped.facts["group_level_columns"] and _counts_units(result):
        yield (
            "For a predictor that was constant within groups, the sample size in the criterion was "
            "the number of groups (Delattre et al., 2014)."
        )
    if result.options["criterion"] == "ebic" and _counts_units(result):
        yield "The extended BIC counted the models among twice the number of candidates."


def _estimation(result: Selection) -> Iterator[str]:
    """Of a model that was fixed in advance, where that is not plain maximum likelihood."""
    if result.options["method"] == "pairwise":
        yield f"The pairwise pseudo-likelihood (Zhao et al., 2018) was maximised. {_PAIRWISE}"
    elif result.options["method"] == "impute":
        yield from _imputation(result)


def _count_free(result: Selection) -> int:
    """The terms that the search could add or drop."""
    stages, held = result.screening, {*result.options["keep"], result.options["treatment"]}
    if result.adjustment is not None:
        held |= set(result.adjustment.index[result.adjustment["treatment"]])
    return len(set(stages["column"][stages["stage"].isin(["", "selection"])]) - held)


def _selection(result: Selection) -> Iterator[str]:
    options, method = result.options, result.options["method"]
    chosen = f"The model was chosen by {criterion(result)}."
    if options["criterion"] == "fdr":
        yield (f"Variables were selected at {criterion(result)} by those tests, and then refitted.")
    elif method in ("one-step", "complete-case"):
        yield from one_step(result, exact=0 < _count_free(result) <= MOST_EXACT)
    elif method == "penalized-em":
        yield f"Selection was by EM with {penalty(result)} in its M-step (Garcia et al., 2010)."
        yield from [chosen] * (options["strength"] is None)
    elif method == "gems":
        yield (
            "Variables were selected within the EM iterations by the generalised EMS algorithm, "
            f"with a forest as the model of the predictors (Xu et al., 2021). {chosen} It was "
            "refitted by maximum likelihood."
        )
    elif method == "pairwise":
        penalised = "no penalty" if options["strength"] == 0 else penalty(result)
        yield (
            f"The pairwise pseudo-likelihood (Zhao et al., 2018) was maximised with {penalised}. "
            + _PAIRWISE
        )
        if options["strength"] is None and options["criterion"] == "cv":
            yield f"{chosen} The reported estimates are the penalised ones."
        elif options["strength"] is None:
            yield (
                "The candidates were refitted without the penalty and compared by "
                f"{criterion(result)}, with the pseudo-likelihood scaled by its sandwich variance."
            )
    elif method == "sias":
        yield (
            "Models were sampled by a Bayesian stochastic search that imputes within the sampler "
            f"(Yang et al., 2005), keeping {options['draws']:,} draws. {chosen} It was refitted "
            "by maximum likelihood."
        )
    else:
        yield from _imputation(result)


def _imputation(result: Selection) -> Iterator[str]:
    options, holes = result.options, result.n_complete < result.n_used
    several, validated = holes and options["imputations"] > 1, options["criterion"] == "cv"
    if holes:
        imputer = "a joint normal model"
        if options["imputer"] == "chained":
            imputer = "chained equations (normal linear, logistic and multinomial regressions)"
        yield (
            f"The data were imputed {count_of(options['imputations'], 'time')} by {imputer}, with "
            "the outcome and all remaining variables included (Shi, 2012)."
        )
    if variables_of(result).were_selected:
        subject = "In each imputation, variables" if several else "Variables"
        rule = "BIC" if validated else criterion(result)
        yield f"{subject} were selected with {penalty(result)} and {rule}."
        if validated:
            yield (
                f"They were ranked by their votes, and their number chosen by {criterion(result)}."
            )
        elif several:
            yield "The final model holds those selected in a majority of the imputations."
    if several:
        yield "The model's estimates and variances were pooled by Rubin's rules (Rubin, 1987)."


def _errors(result: Selection) -> Iterator[str]:
    options, method, words = result.options, result.options["method"], naming(result)
    if loose := [n for own in result.notes if own.kind == SEPARATION for n in own.columns]:
        yield (
            f"The data did not bound the effect of {words.listed(dict.fromkeys(loose))}, so a weak "
            f"ridge penalty (a normal prior with standard deviation {PRIOR_SD}) was added."
        )
    if options["weights"]:
        yield f"The likelihood was weighted by {words.said(options['weights'])} (Xu, 2012)."
    roles = [
        f"{role} ({words.said(options[role])})"
        for role in ("weights", "strata", "clusters")
        if options[role]
    ]
    robust = result.handling is not None and result.handling.robust and method != "impute"
    if options.get("replicate_weights"):
        yield "Standard errors come from refits under the survey's replicate weights."
    elif roles:
        yield f"Standard errors are design-based, and allow for the {series(roles)}."
    elif (grouped := Grouped.of(result)) and grouped.is_mixed:
        yield grouped.errors(robust)
    elif "groups" in result.details:
        also = ", and the criterion allowed for design effects" * _counts_units(result)
        yield f"Standard errors are cluster-robust{also}."
    elif method == "pairwise":
        yield (
            "Standard errors come from the sandwich variance of a U-statistic. Intervals and "
            "p-values use Student's t with Satterthwaite's degrees of freedom, and allow for the "
            "small-sample bias of unpenalised estimates."
        )
    elif (method == "penalized-em" or not options["refit"]) and options["select"]:
        kind = "robust variance (White, 1982)" if robust else "observed information"
        yield f"Standard errors of the non-zero estimates come from a sandwich of the {kind}."
    elif robust:
        why = ", as the data did not support the model's own" * (
            options["standard_errors"] == "auto"
        )
        yield f"Standard errors are robust (sandwich) ones (White, 1982){why}."
    elif options.get("matched") and result.log_likelihood is None:
        yield "Standard errors allow for the imputations by Rubin's rules (Rubin, 1987)."
    elif result.handling is not None and result.handling.mixture:
        yield "Standard errors come from the equations of the slopes and of the errors' mixture."
    elif method in ("one-step", "complete-case", "gems", "sias"):
        source = " (Louis, 1982)" * bool(result.handling and result.handling.missing)
        yield f"Standard errors come from the observed information{source}."
    if variables_of(result).were_selected:
        yield from filter(None, [_INTERVALS.get(result.selective_basis)])
        other = "other " * bool(options.get("treatment"))
        yield f"The selected model's {other}intervals do not allow for the selection."


def _checks(result: Selection) -> Iterator[str]:
    options, words, variables = result.options, naming(result), variables_of(result)
    predicts = result.validation is not None and not options.get("treatment")
    if result.averaged is not None:
        yield (
            "Predictions used the coefficients' posterior mean over all models, under a "
            "spike-and-slab prior (George and McCulloch, 1997) and a quadratic approximation of "
            "the log-likelihood."
            if options["select"]
            else "Predictions used the coefficients' posterior mean under a normal prior."
        )
        yield "The prior's scale was estimated from the data, for standardised predictors."
    if result.external is not None:
        yield (
            f"The model was validated, unchanged, in {words.counted(result.external.n_used)} of "
            f"another data set ({options['external']}), with bootstrap confidence intervals."
        )
        if result.external.decision_curve is not None:
            yield "Its clinical use was assessed by net benefit (Vickers and Elkin, 2006)."
    if result.validation is not None and result.validation["validated"].notna().any():
        yield (
            f"Performance was estimated by {count_of(options['validate'], 'round')} of "
            f"{VALIDATION_FOLDS}-fold cross-validation of the whole procedure."
        )
    elif predicts and result.external is None:
        yield f"Performance was measured in the same {words.rows}, without validation."
    used = variables.offered if result.averaged else variables.in_model
    if predicts and result.handling and {*result.handling.missing} & {*used}:
        yield (
            "A prediction averages over any missing values, given the other predictors and not "
            "the outcome."
        )
    if result.tipping_points is not None:
        moved = words.listed(dict.fromkeys(result.tipping_points["column"]))
        arms = ", and the outcome's also in each arm alone" * any(result.tipping_points["among"])
        yield (
            "To allow for values missing not at random, a tipping-point analysis of the "
            f"{variables.model} shifted the missing values of {moved}, one variable at a "
            f"time{arms}."
        )
    found = result.sensitivity
    if found is not None and found.comparison is not None and not lacks_only_outcomes(result):
        yield (
            f"The {variables.model}'s estimates on the complete cases were compared with those "
            "that assume MAR by Hausman's test."
        )
    if found is not None and len(found.unavailable) < 2 and variables.were_selected:
        described = {
            "complete cases": "on complete cases",
            "missing at random": "assuming values missing at random",
            "pairwise": "by the pairwise pseudo-likelihood (Zhao et al., 2018)",
        }
        ran = (text for name, text in described.items() if name not in found.unavailable)
        yield f"A sensitivity analysis compared the selections made {series(ran)}."
    if result.stability is not None:
        yield (
            "Stability was assessed by repeating the "
            f"{'whole selection' if variables.were_selected else 'fit'} on "
            f"{count_of(result.stability.resamples, 'bootstrap resample')}."
        )
