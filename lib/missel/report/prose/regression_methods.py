"""The methods paragraph of a regression."""

from collections.abc import Iterator
from math import isnan

from missel.families import family_of
from missel.options.analysis import VALIDATION_FOLDS
from missel.readers.frames import count_of
from missel.report.prose.methods import BREAK, criterion, one_step, penalty
from missel.report.prose.missing_values import listed, missing_values
from missel.report.prose.patients import Owners
from missel.report.prose.wording import number, series
from missel.selection.result import Selection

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
    "conditional": "The 95% confidence intervals that allow for the selection are for the "
    "coefficients of the full model, each conditional on its column being selected (after Liu et "
    "al., 2018). Those of the selected model do not allow for the selection.",
    "simultaneous": "The 95% confidence intervals that allow for the selection are simultaneous "
    "(Bonferroni) intervals for the coefficients of the full model. Those of the selected model "
    "do not allow for the selection.",
    "double selection": "The treatment's 95% confidence interval is valid after the selection. "
    "The other columns' intervals do not allow for the selection.",
}


def sentences(result: Selection) -> Iterator[str]:
    yield from _model(result)
    yield from _survival(result)
    yield from _groups(result)
    yield BREAK
    yield from missing_values(result)
    yield BREAK
    yield from _selection(result)
    yield from _inference(result)


def was_screened(result: Selection) -> bool:
    return bool(result.screening["stage"].str.startswith("screening").any())


def was_selected(result: Selection) -> bool:
    """Whether the data had a say in which columns the model holds."""
    return result.options["strength"] != 0 or was_screened(result)


def _model(result: Selection) -> Iterator[str]:
    options, stages = result.options, result.screening["stage"]
    outcome = result.outcome + ("" if result.event is None else f" (event: {result.event})")
    kept = sum(name in (*options["keep"], options.get("treatment")) for name in result.selected)
    model = result.words.model
    article = "an" if model[0] in "aeiou" else "a"
    candidates, regression = (
        count_of(len(stages) - kept, "candidate"),
        f"{article} {model} regression",
    )
    if result.adjustment is not None:
        yield (
            f"The effect of {options['treatment']} on {outcome} was estimated in "
            f"{regression}, with confounders selected from {candidates}."
        )
    elif was_selected(result) and len(stages) > kept:
        yield f"Predictors of {outcome} were selected from {candidates} in {regression}."
    else:
        yield f"The outcome {outcome} was modelled by {regression} on {listed(result.selected)}."
    yield from _outcome(result)
    if options["person_time"]:
        yield f"The logarithm of {options['person_time']} was an offset, so the model is of rates."
    if options["offset"]:
        yield f"The linear predictor had {options['offset']} as an offset."
    if result.predictor is not None:
        equation = result.predictor.model.outcome
        yield from filter(None, [equation.distribution.describe(equation.own)])
    if result.adjustment is not None:
        rule = "the extended BIC, or by AIC where they needed no screening"
        yield (
            f"Every model included the treatment, {options['treatment']}, and the columns that "
            "predict it (double selection; Belloni et al., 2014). Those were selected in a "
            f"regression of the treatment by {rule}."
        )
    if options["keep"]:
        yield f"Every model included {series(options['keep'])}."
    if options["interactions"]:
        terms = (f"{a} squared" if a == b else f"{a} by {b}" for a, b in options["interactions"])
        yield f"The candidates included {series(terms)}, allowed only with the main effects."
    if splines := options.get("splines"):
        knots = {len(column.knots) for column in result.columns if column.knots}
        yield (
            f"A restricted cubic spline (Harrell, 2015) was allowed for {series(splines)}, with "
            f"{' or '.join(map(str, sorted(knots)))} knots at percentiles of the observed values. "
            "Its curved part was a candidate of its own, allowed only with the linear part."
        )
    if any(not c.discrete and not c.knots and c.name in result.selected for c in result.columns):
        other = "Other continuous" if splines else "Continuous"
        beside = " beside those terms" * bool(options["interactions"])
        yield f"{other} predictors entered linearly{beside}."
    for screener, description in _SCREENERS.items():
        if dropped := int((stages == f"screening ({screener})").sum()):
            passed = len(stages) - kept - dropped
            yield f"The candidates were first screened to {passed:,} by {description}."
            if (
                options["method"] not in ("complete-case", "pairwise")
                and result.n_complete < result.n_used
            ):
                yield "For that step alone, missing values were filled from the other predictors."


def _outcome(result: Selection) -> Iterator[str]:
    """The count of each level of the outcome. Those of a survival outcome are said elsewhere."""
    table = result.diagnostics.get("characteristics")
    if table is None or "follow_up" in result.details or table["rows"].iloc[0] != result.n_used:
        return
    own = table[(table["by"] == "") & (table["column"] == result.outcome) & (table["level"] != "")]
    if result.event is not None and len(own):
        yield f"The event occurred in {own['count'].iloc[-1]:,} of {own['count'].sum():,} rows."
    elif len(own):
        counts = series(f"{level} ({n:,} rows)" for level, n in own[["level", "count"]].to_numpy())
        ordered = family_of(result.family).tabulates_own
        yield f"Its levels, from {'the lowest' if ordered else 'the reference'} on, were {counts}."


def _survival(result: Selection) -> Iterator[str]:
    if "follow_up" not in result.details:
        return
    facts = result.details["follow_up"].iloc[0]
    entry, owners = (
        f", with delayed entry at {facts['entry']}" * bool(facts["entry"]),
        Owners.of(result),
    )
    if owners and owners.successive:
        entry = f", in intervals that began at {facts['entry']} (the counting-process form)"
    yield (
        f"Follow-up time was the column {facts['time']}{entry}. In all, "
        f"{count_of(facts['events'], 'event')} occurred, "
        "which is the sample size in a criterion. The baseline hazard was left unspecified "
        "(Cox, 1972), and tied times followed Efron's method (Efron, 1977)."
    )
    if owners and owners.successive and not isnan(median := facts["median_follow_up"]):
        yield f"The patients' median follow-up was {number(median)} (reverse Kaplan-Meier)."
    if owners and owners.joined_rows:
        yield "Consecutive intervals that differed in nothing were joined."
    if facts["baseline_strata"]:
        yield f"The baseline hazard was stratified by {facts['baseline_strata']}."
    if "proportional_hazards" in result.details:
        yield "Proportional hazards were checked by score tests (Grambsch and Therneau, 1994)."


def _groups(result: Selection) -> Iterator[str]:
    owners = Owners.of(result)
    if "groups" not in result.details:
        if owners:
            counted = owners.counted(owners.with_outcome)
            yield f"The rows with an outcome came from {counted} ({owners.column})."
        return
    facts = result.details["groups"].iloc[0]
    unit = owners.unit if owners else "group"
    sizes = " to ".join(dict.fromkeys(f"{facts[end]:,}" for end in ("smallest", "largest")))
    yield (
        f"The rows with an outcome came from {count_of(facts['groups'], unit)} ({facts['column']}) "
        f"{'of' if unit == 'group' else 'with'} {sizes} rows{' each' * (unit != 'group')}."
    )
    if "group_intercepts" not in result.details:
        return
    yield (
        "Each group had a normal random intercept, integrated by adaptive Gauss-Hermite "
        "quadrature, so effects are within a group. Its variance was "
        f"{number(facts['variance'])}, and the intraclass correlation "
        f"{facts['intraclass_correlation']:.2f}."
    )
    if facts["group_level_columns"] and result.options["criterion"] in ("bic", "ebic"):
        yield (
            "For a predictor that was constant within groups, the sample size in the criterion was "
            "the number of groups (Delattre et al., 2014)."
        )
    if result.options["criterion"] == "ebic":
        yield "The extended BIC counted the models among twice the number of candidates."


def _selection(result: Selection) -> Iterator[str]:
    options, method = result.options, result.options["method"]
    chosen = f"The model was chosen by {criterion(result)}."
    if options["criterion"] == "fdr":
        yield (
            f"Columns were selected at {criterion(result)} by their Wald tests in the full model, "
            "and then refitted."
        )
        if was_screened(result):
            yield (
                "For those tests, the screening was repeated on random halves of the rows and the "
                "model was fitted to the others (Meinshausen et al., 2009)."
            )
    elif method in ("one-step", "complete-case"):
        yield from one_step(result)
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
            "It estimates each coefficient divided by the dispersion, and no intercept."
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
            f"The table was imputed {count_of(options['imputations'], 'time')} by {imputer}, with "
            "the outcome and all remaining candidates included (Shi, 2012)."
        )
    subject = "In each completed table, variables" if several else "Variables"
    rule = "BIC" if validated else criterion(result)
    yield f"{subject} were selected with {penalty(result)} and {rule}."
    if validated:
        yield f"They were ranked by their votes, and their number chosen by {criterion(result)}."
    elif several:
        yield "The final model holds those selected in a majority of the tables."
    if several:
        yield "Its unpenalised estimates and variances were pooled by Rubin's rules (Rubin, 1987)."


def _inference(result: Selection) -> Iterator[str]:
    options, method = result.options, result.options["method"]
    if options["weights"]:
        yield f"The likelihood was weighted by {options['weights']} (Xu, 2012)."
    roles = [
        f"{role} ({options[role]})" for role in ("weights", "strata", "clusters") if options[role]
    ]
    robust = result.handling is not None and result.handling.robust and method != "impute"
    if roles:
        yield f"Standard errors are design-based, and allow for the {series(roles)}."
    elif "group_intercepts" in result.details:
        source = "the cluster-robust sandwich" if robust else "the observed information"
        yield (
            f"Standard errors come from {source}. Intervals and p-values allow for the number of "
            "groups by Satterthwaite's degrees of freedom."
        )
    elif "groups" in result.details:
        yield "Standard errors are cluster-robust, and the criterion allowed for design effects."
    elif method == "pairwise":
        yield (
            "Standard errors come from the sandwich variance of a U-statistic. Intervals and "
            "p-values use Student's t with Satterthwaite's degrees of freedom, and allow for the "
            "small-sample bias of unpenalised estimates."
        )
    elif method == "penalized-em" or not options["refit"]:
        kind = "robust variance (White, 1982)" if robust else "observed information"
        yield f"Standard errors of the non-zero estimates come from a sandwich of the {kind}."
    elif robust:
        why = ", as the data did not support the model's own" * (
            options["standard_errors"] == "auto"
        )
        yield f"Standard errors are robust (sandwich) ones (White, 1982){why}."
    elif result.handling is not None and result.handling.mixture:
        yield "Standard errors come from the equations of the slopes and of the errors' mixture."
    elif method in ("one-step", "complete-case", "gems", "sias"):
        source = " (Louis, 1982)" * (result.n_complete < result.n_used)
        yield f"Standard errors come from the observed information{source}."
    if was_selected(result):
        yield _INTERVALS.get(
            result.selective_basis, "The 95% confidence intervals do not allow for the selection."
        )
    if result.validation is not None and result.validation["validated"].notna().any():
        yield (
            f"Performance was estimated by {count_of(options['validate'], 'round')} of "
            f"{VALIDATION_FOLDS}-fold cross-validation of the whole procedure."
        )
    elif result.validation is not None and result.adjustment is None:
        yield "Performance was measured on the fitted rows, without validation."
    if (
        result.validation is not None
        and result.adjustment is None
        and result.handling
        and result.handling.missing
    ):
        yield (
            "A prediction for an incomplete row averages over its missing values, given its other "
            "predictors and not its outcome."
        )
    if result.tipping_points is not None:
        yield (
            "A tipping-point analysis shifted the missing values of each incomplete column in turn."
        )
    if result.sensitivity is not None and len(result.sensitivity.unavailable) < 2:
        described = {
            "complete cases": "on complete cases",
            "missing at random": "assuming values missing at random",
            "pairwise": "by the pairwise pseudo-likelihood (Zhao et al., 2018)",
        }
        ran = (
            text for name, text in described.items() if name not in result.sensitivity.unavailable
        )
        yield f"A sensitivity analysis compared the selections made {series(ran)}."
    if result.stability is not None:
        yield (
            "Stability was assessed by repeating the whole selection on "
            f"{count_of(result.stability.resamples, 'bootstrap resample')}."
        )
