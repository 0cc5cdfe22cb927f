"""Each sentence of the methods, against runs in which it is true and runs in which it is false.

What is true of a run is worked out here from its table and its options, and not from its result.
"""

import ast
import re
import sys
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import missel
from missel import stages
from missel.readers.frames import describe
from missel.report import prose
from missel.report.prose.methods import BREAK
from tests.samples import diagnosed


def study():
    rng, n = np.random.default_rng(1), 120
    a, b, c, noise, other = rng.normal(size=(5, n))
    ward, arm, eta = np.arange(n) // 4, np.arange(n) % 2, a + b
    table = pd.DataFrame({"a": a, "b": b, "c": c, "arm": arm, "ward": ward, "y": eta + noise})
    return table.assign(
        size=rng.normal(size=30)[ward],
        nested=eta + noise + rng.normal(size=30)[ward],
        yes=1 * (eta + rng.logistic(size=n) > 0),
        grade=np.digitize(eta + rng.logistic(size=n), [-1, 1]),
        count=rng.negative_binomial(2, 2 / (2 + np.exp(1 + eta / 2))),
        cost=rng.gamma(3, np.exp(eta / 3)),
        time=rng.exponential(np.exp(-eta)) + 0.02,
        died=1 * (rng.random(n) < 0.6),
        start=0.01 * arm,
        w=rng.uniform(1, 2, n),
        proxy=a + other,
        visit=np.arange(n) % 4,
        region=ward // 5,
    )


STUDY = study()
NOISE = pd.DataFrame(np.random.default_rng(2).normal(size=(120, 26))).add_prefix("x")
HOLES = {"a": slice(0, 19)}
COX = {"outcome": "died", "time": "time"}


@dataclass
class Run:
    """`blanks` are the rows in which each column is missing. `decided` stands in for what a fit
    decides only on tables that are too slow for this test."""

    given: dict = field(default_factory=dict)
    blanks: dict = field(default_factory=dict)
    decided: dict = field(default_factory=dict)
    change: object = None

    def __getattr__(self, option):
        defaults = {"outcome": "y", "method": "one-step", "task": "regression", "select": True}
        return (defaults | {"refit": True, "predictors": ["a", "b", "c"]} | self.given).get(option)

    @cached_property
    def table(self):
        table = STUDY.astype(float)
        for name, rows in self.blanks.items():
            table.loc[rows, name] = np.nan
        return self.change(table) if self.change else table

    @cached_property
    def result(self):
        options = {"predictors": self.predictors, "distributions": "normal"} | self.given
        if self.method in ("pairwise", "complete-case") or self.task != "regression":
            del options["distributions"]
        if self.task == "mixture":
            return missel.select_order(self.table["y"], **self.given)
        if self.task != "regression":
            return getattr(missel, f"select_{self.task}")(self.table[["a", "b", "y"]], **self.given)
        outcome = options.pop("outcome", "y")
        make = missel.select_variables if self.bootstrap or self.validate else diagnosed
        result = make(self.table, outcome, **options)
        if self.external:
            with patch("missel.prediction.evaluation.RESAMPLES", 3):
                result = stages.add_external(result, result._performance(STUDY[:50], None))
        return replace(
            result, handling=replace(result.handling, **{"sampled": False} | self.decided)
        )

    @cached_property
    def sentences(self):
        module = import_module(f"missel.report.sections.{self.task}")
        return [text for text in module.sentences(self.result) if text != BREAK]

    def __hash__(self):
        return id(self)


def cut_follow_up(table):
    """Three intervals a patient, of which the first two differ in nothing."""
    parts = [
        table.assign(start=table["time"] * k / 3, time=table["time"] * (k + 1) / 3, id=table.index)
        for k in range(3)
    ]
    parts = [parts[0].assign(died=0), parts[1].assign(died=0), parts[2].assign(c=-table["c"])]
    return pd.concat(parts, ignore_index=True)


def with_rival(table):
    return table.assign(died=table["died"].mask((table["died"] == 0) & (table["arm"] == 1), 2))


def with_replicates(table):
    halves = {f"half{k}": 2 * table["w"] * (table.index // 2**k % 2) for k in range(4)}
    return table.assign(two=2, **halves)


def censor(table):
    return table.assign(b=np.where(table["b"] < -1, "<-1", table["b"].astype(str)))


def too_low(table):
    return describe(table.assign(b=table["b"].mask(table["b"] < -1, -np.inf)), below_limit={"b": 1})


REPLICATED = {"weights": "w", "replicate_weights": "half*", "replicate_scale": 0.25}
IMPUTE = {"method": "impute", "imputations": 2}
PREDICTING_ELSEWHERE = {"estimates": "averaged", "external": "other"}
RUNS = {
    "plain": Run(),
    "holes": Run({"sensitivity": True}, HOLES | {"c": slice(10, 39), "y": slice(115, 119)}),
    "outcomes": Run(
        {"outcome": "yes", "criterion": "bic"} | PREDICTING_ELSEWHERE, {"yes": slice(0, 9)}
    ),
    "resampled": Run({"bootstrap": 2, "validate": 1, "standard_errors": "robust"}),
    "terms": Run({"splines": ["a"], "interactions": [("a", "b")], "criterion": "fdr"}),
    "pairs": Run({"interactions": "all"}, change=lambda t: t.eval("y = y + a * b")),
    "kept terms": Run({"keep": ["a:b", "spline(b)"], "refit": False}),
    "fixed": Run(
        {"select": False, "estimates": "averaged", "interactions": [("a", "b")], "bootstrap": 2}
        | {"contrasts": {"of": "a", "by": "b"}, "marginal_effects": "b"},
        HOLES,
    ),
    "treatment": Run({"treatment": "arm", "predictors": ["a", "b", "arm"]}),
    "screened": Run({"screen": "sis", "screen_size": 2, "strength": 0.1}, HOLES),
    "split": Run({"screen": "sis", "screen_size": 2, "criterion": "fdr"}),
    "many": Run({"predictors": list(NOISE), "screen": "none"}, change=lambda t: t.join(NOISE)),
    "survey": Run({"weights": "w", "clusters": "ward", "filter": {"c": {"below": 1.5}}}),
    "groups": Run({"outcome": "nested", "groups": "ward", "predictors": ["a", "size"]}, HOLES),
    "slopes": Run(
        {"outcome": "yes", "groups": ["region", "ward"], "random_slopes": "c", "select": False}
    ),
    "visits": Run({"outcome": "nested", "groups": ["region", "ward"], "visits": "visit"}),
    "clustered": Run({"outcome": "cost", "family": "gamma", "groups": "ward", "offset": "w"}),
    "rates": Run({"outcome": "count", "family": "negative-binomial", "person_time": "w"}),
    "ordinal": Run({"outcome": "grade", "family": "ordinal"}),
    "multinomial": Run({"outcome": "grade", "family": "multinomial", "select": False}),
    "cox": Run(COX | {"entry": "start", "baseline_strata": "arm"}),
    "fixed cox": Run(COX | {"select": False, "competing": 2}, change=with_rival),
    "intervals": Run(COX | {"entry": "start", "groups": "id"}, HOLES, change=cut_follow_up),
    "matched": Run({"outcome": "yes", "matched": "ward", "select": False}, HOLES),
    "trials": Run(REPLICATED | {"outcome": "grade", "trials": "two"}, change=with_replicates),
    "censored": Run(change=censor),
    "too low": Run({}, HOLES, change=too_low),
    "mnar": Run({"mechanism": "selection-model", "chain": ["a", "b", "c"]}, HOLES),
    "auxiliary": Run({"auxiliary": ["proxy"]}, HOLES | {"y": slice(115, 119)}),
    "flexible": Run(
        {},
        HOLES,
        {"curves": ("b",), "computed": ("c",), "classes": 2, "mixture": True, "sampled": True},
    ),
    "overdispersed": Run({"outcome": "yes"}, HOLES, {"mixture": True}),
    "separated": Run({"outcome": "yes"}, change=lambda t: t.eval("c = 1.0 * (a > 0.5) * yes")),
    "complete": Run({"method": "complete-case"}, HOLES),
    "em": Run({"method": "penalized-em", "criterion": "bic"}, HOLES),
    "gems": Run({"method": "gems"}, HOLES),
    "sias": Run({"method": "sias", "draws": 100}),
    "pairwise": Run({"method": "pairwise"}, HOLES),
    "pairwise cv": Run({"method": "pairwise", "criterion": "cv", "folds": 2}),
    "fixed pairwise": Run({"method": "pairwise", "select": False}),
    "impute": Run(IMPUTE, HOLES),
    "impute cv": Run(IMPUTE | {"criterion": "cv", "folds": 2, "imputer": "normal"}, HOLES),
    "fixed impute": Run(IMPUTE | {"select": False}, HOLES),
    "graph": Run({"task": "graph", "distributions": "flexible"}, HOLES),
    "published": Run({"task": "graph", "candidates": "published", "bootstrap": 2}),
    "missglasso": Run({"task": "graph", "method": "missglasso", "strength": 0.1}),
    "mglasso": Run({"task": "graph", "method": "mglasso", "strength": 0.1}, HOLES),
    "chain": Run({"task": "chain"}, HOLES),
    "mixture": Run({"task": "mixture", "max_order": 2}),
    "mscad": Run({"task": "mixture", "max_order": 2, "criterion": "rbic"}),
}


def where(test):
    return {name for name, run in RUNS.items() if test(run)}


def only(names):
    return set(names.split(", "))


REGRESSIONS = where(lambda run: run.task == "regression")
SELECTED = REGRESSIONS & where(lambda run: run.select)
FIXED, TIMED = REGRESSIONS - SELECTED, where(lambda run: run.time)
PAIRWISE, IMPUTED = (where(lambda run, m=m: run.method == m) for m in ("pairwise", "impute"))
GROUPED = only("groups, slopes, visits")
DROPPING = only("complete, pairwise")
HOLED = REGRESSIONS & where(lambda run: "a" in run.blanks) - DROPPING
MODELLED = HOLED - IMPUTED - {"matched"} | {"censored"}
JOINT = MODELLED - {"gems"}
WITH_FULL = REGRESSIONS - PAIRWISE - only("gems, screened, split, fixed impute")
TESTED = WITH_FULL | {"split"}
ONE_STEP = SELECTED & where(lambda run: run.method in ("one-step", "complete-case")) | {"chain"}
ONE_STEP -= only("terms, split")
PREDICTING = REGRESSIONS - PAIRWISE - {"treatment"}
KEPT = int((STUDY["c"] < 1.5).sum())
LEVELS = np.bincount(STUDY["grade"])

CLAIMS = {
    "did not bound the effect of c, so a weak ridge": {"separated"},
    r"The outcome, .+, was modelled by an? .+ regression on a, b and c\.": FIXED,
    r"The effect of arm on y .+ selected from the rest of the 3 variables": {"treatment"},
    r"Predictors of .+ were sought among 3 variables": SELECTED - only("treatment, groups, many"),
    "were sought among 26 variables": {"many"},
    r"Predictors of nested were sought among 2 variables in a linear": {"groups"},
    r"the time to died = 1,? (were|was) .+ Cox regression": TIMED,
    rf"The event occurred in {STUDY['yes'][10:].sum()} of 110 participants": {"outcomes"},
    rf"The event occurred in {STUDY['yes'].sum()} of 120 participants": only(
        "overdispersed, matched, separated"
    ),
    r"lowest on, were 0 .n = {}., 1 .n = {}. and 2 .n = {}.".format(*LEVELS): {"ordinal"},
    "Its levels, from the reference on|Each level was compared with the first": {"multinomial"},
    "The logarithm of w was an offset|theta was estimated as": {"rates"},
    "The linear predictor had w as an offset|the shape was estimated as": {"clustered"},
    "moves the outcome toward its higher levels|Proportional odds were checked": {"ordinal"},
    r"\(double selection|The treatment's 95% confidence interval is valid": {"treatment"},
    r"Every model included a and b\.|Every model also included a . b\.": {"kept terms"},
    r"The model also included a . b\.": {"fixed"},
    r"1 pair of the selected and kept variables|The selection was then repeated|held each pair": {
        "pairs"
    },
    "which does not depend on any selection": WITH_FULL & SELECTED - {"pairs"},
    "The candidates included a . b,|For a, the curved part was a candidate": {"terms"},
    r"cubic spline \(Harrell, 2015\) was used for [ab], with 4 knots": only("terms, kept terms"),
    "Other continuous predictors entered linearly beside those terms": only("terms, kept terms"),
    "Continuous predictors entered linearly": REGRESSIONS - only("terms, kept terms"),
    r"Follow-up time was the variable time\.": {"fixed cox"},
    r"The competing events were died = 2 \(n = \d+\)": {"fixed cox"},
    r"controls within \d+ sets \(ward\)|imputed many times|allow for the imputations": {"matched"},
    "counted successes, and two the trials|refits under the survey's replicate": {"trials"},
    "with delayed entry at start|The baseline hazard was stratified by arm": {"cox"},
    "in intervals that began at start|patients' median follow-up|were joined": {"intervals"},
    rf"In all, {STUDY['died'].sum()} events occurred|baseline hazard was left": TIMED,
    "Proportional hazards were checked": TIMED,
    "which is the sample size in the criterion": TIMED & SELECTED,
    r"came from 30 clusters \(ward\)|design-based": {"survey"},
    "The likelihood was weighted by w": only("survey, trials"),
    r"came from 30 groups \(ward\), with 4 each": GROUPED | {"clustered"},
    r"came from 120 patients \(id\)|A missing value that several observations shared": {
        "intervals"
    },
    "normal random intercept|number of groups by Satterthwaite": GROUPED,
    "twice the number of candidates": GROUPED & SELECTED,
    "Its variance in the selected model|Delattre|modelled with one value a group": {"groups"},
    rf"The event occurred in {STUDY['yes'].sum()} of 120 observations": {"slopes"},
    "nested in 6 groups of region": only("slopes, visits"),
    "correlated random slope in c, integrated by|sandwich, with region as the cluster": {"slopes"},
    "unstructured covariance over visit|Models were compared by ordinary": {"visits"},
    "Each region had a normal random intercept too|information at the REML estimates": {"visits"},
    "are cluster-robust, and the criterion allowed for design": only("clustered, intervals"),
    rf"Of the 120 \w+ in the data set, {120 - KEPT} did not meet the filter on c": {"survey"},
    "in the data set, 20 lacked a predictor|used the 100 complete cases among 120": DROPPING,
    "The probability of being complete was assumed": {"pairwise"},
    "This is valid if being complete does not depend": {"complete"},
    "had no missing values": where(lambda run: not run.blanks) - only("censored, mixture, mscad"),
    r"Of the 120 \w+, 20 had missing values": where(lambda run: run.blanks == HOLES)
    - DROPPING
    - only("intervals, too low"),
    "Of the 120 participants, 45 had missing values": {"holes"},
    "Of the 120 participants, 25 had missing values": {"auxiliary"},
    "Of the 120 participants, 10 had missing values|added nothing to the estimates": {"outcomes"},
    r"Of the 360 observations, 60 had missing values|missing in a \(20 patients\)": {"intervals"},
    r"were missing in (c \(30\) and )?a \(20( observations)?\)\.": HOLED - {"intervals"},
    "Among the variables that passed screening|For that step alone": {"screened"},
    "5 participants without the outcome served only to model the predictors": {"holes"},
    "without the outcome stayed in the likelihood|Auxiliary variables .proxy": {"auxiliary"},
    "allowed to be missing not at random|Its regressions were in the order a, b and c": {"mnar"},
    "Values were assumed to be missing at random": HOLED - only("mnar, too low") | {"outcomes"},
    "which were assumed to be missing at random": only("graph, chain"),
    rf"in b \({(STUDY['b'] < -1).sum()}\), entered the likelihood as censored": only(
        "censored, too low"
    ),
    "had missing or censored values|Any other missing values were assumed": {"too low"},
    "the regression's equations were averaged": only("flexible, overdispersed"),
    "maximised by the EM algorithm .full information": JOINT - only("flexible, overdispersed"),
    "were taken as normal|In the final fit|generalised EMS algorithm, with a forest": {"gems"},
    r"incomplete predictors, given the rest, was a normal model \(.+\)\.": MODELLED,
    "cubic splines of b|mixture of 2 latent classes|A line with normal errors": {"flexible"},
    r"Derived variables \(c\) were computed": {"flexible"},
    "of the slopes and of the errors' mixture": only("flexible, overdispersed"),
    "Since the outcome does not vary as its family assumes": {"overdispersed"},
    "Integrals without a closed form": {"flexible"},
    "first screened to 2 by sure independence screening": only("screened, split"),
    "Separately, each variable was regressed on the outcome, without": only("screened, split"),
    "are those of the model with every variable": WITH_FULL & SELECTED,
    "every variable, fitted by maximum likelihood": only("em, sias, impute, impute cv"),
    "The reported effects other than the treatment's": {"treatment"},
    "repeated on random halves": {"split"},
    "Each variable had a Wald test": TESTED,
    "separately for those named in advance": only("treatment, kept terms"),
    "No variable had a test that allows for the selection": SELECTED - TESTED,
    "Variables were selected at a false discovery rate of 0.1": only("terms, split"),
    "Candidate models were found by applying the SCAD penalty": ONE_STEP,
    "at a fixed level of 0.1|The selected model was refitted without the penalty": {"screened"},
    "All subsets were also searched": ONE_STEP - only("screened, kept terms, chain, many"),
    "and the final model was chosen by": ONE_STEP - only("screened, kept terms"),
    "chosen by the Bayesian information criterion": only("outcomes, em"),
    "The reported estimates are the penalised ones": only("kept terms, pairwise cv"),
    "Selection was by EM": {"em"},
    "Bayesian stochastic search .+ 100 draws": {"sias"},
    "was maximised with the SCAD penalty": PAIRWISE & SELECTED,
    r"2018\) was maximised\. It estimates": {"fixed pairwise"},
    "pseudo-likelihood scaled by its sandwich": {"pairwise"},
    "variance of a U-statistic": PAIRWISE,
    "imputed 2 times by chained equations": only("impute, fixed impute"),
    "imputed 2 times by a joint normal model|ranked by their votes": {"impute cv"},
    "In each imputation, variables were selected": IMPUTED & SELECTED,
    "selected in a majority of the imputations": {"impute"},
    "pooled by Rubin's rules": IMPUTED,
    "non-zero estimates come from a sandwich": only("em, kept terms"),
    r"Standard errors are robust \(sandwich\) ones \(White, 1982\)\.": {"resampled"},
    "Standard errors come from the observed information": REGRESSIONS
    - PAIRWISE
    - IMPUTED
    - only("survey, clustered, intervals, em, kept terms, resampled, flexible, overdispersed")
    - only("slopes, visits, matched, trials"),
    "Louis, 1982": only("holes, fixed, screened, mnar, auxiliary, gems, too low"),
    r"simultaneous \(Bonferroni\)": only("pairs, kept terms, em, sias, impute, impute cv"),
    "each conditional on that variable being selected": WITH_FULL
    & SELECTED - only("pairs, kept terms, em, sias, impute, impute cv, treatment"),
    "The selected model's (other )?intervals do not allow for the selection": SELECTED,
    "Contrasts of a were linear|Their equality across subgroups": {"fixed"},
    r"effects of b were .+ over the participants analysed and their missing values\.": {"fixed"},
    r"effects of arm were .+ over the participants analysed\.": {"treatment"},
    "allow for the estimates and for the sampling of the": only("fixed, treatment"),
    "1 round of 10-fold cross-validation|whole selection on 2 bootstrap": {"resampled"},
    "repeating the fit on 2 bootstrap": {"fixed"},
    "without validation": PREDICTING - only("resampled, outcomes"),
    "The prior's scale was estimated from the data": only("outcomes, fixed"),
    "posterior mean under a normal prior": {"fixed"},
    r"over all models, under a spike|in 50 participants of another data set .other.|net benefit": {
        "outcomes"
    },
    "A prediction averages over any missing values": HOLED,
    # The column c is incomplete too, and is not in the model.
    "shifted the missing values of a and y, one variable at a time": {"holes"},
    "by Hausman's test|compared the selections made on complete cases, .+ pairwise": {"holes"},
    "graphical model was selected for 3 variables": only("graph, published, missglasso, mglasso"),
    "All were replaced by normal scores|and backward search": {"graph"},
    "The graph was chosen|by the generalised EMS algorithm .+ candidates": only("graph, published"),
    "that algorithm's last step|on the distinct rows of 2 bootstrap resamples": {"published"},
    "Partial correlations come from the maximum-likelihood fit": {"graph"},
    "Edges were selected by EM with the graphical lasso": {"missglasso"},
    "completely at random. Each covariance|Edges were selected by the graphical lasso": {"mglasso"},
    "level was fixed at 0.1|come from the penalised fit": only("missglasso, mglasso"),
    "as a chain of regressions|The 95% confidence intervals do not allow": {"chain"},
    "120 observed values of y|order was chosen|components were refitted": only("mixture, mscad"),
    "Mixtures of up to 2 components": {"mixture"},
    "found by the MSCAD penalty": {"mscad"},
}


def alternatives(pattern):
    """Each must hold by itself."""
    return re.split(r"\|(?![^(]*(?<!\\)\))", pattern)


def test_a_sentence_is_said_of_the_runs_of_which_it_is_true_and_of_no_other():
    wrong = {}
    for patterns, true_of in CLAIMS.items():
        for pattern in alternatives(patterns):
            said = where(lambda run, p=pattern: re.search(p, " ".join(run.sentences)))
            if said != true_of or not 0 < len(said) < len(RUNS):
                wrong[pattern] = {"false of": said - true_of, "not said of": true_of - said}
    assert not wrong, "\n".join(map(str, wrong.items()))


def test_no_sentence_is_without_a_claim():
    said = {text for run in RUNS.values() for text in run.sentences}
    claimed = re.compile("|".join(CLAIMS))
    assert [text for text in said if not claimed.search(text)] == []


def test_the_runs_reach_every_sentence_that_the_code_can_write():
    folder, reached = Path(prose.__file__).parent, set()
    files = [folder / f"{name}.py" for name in ("methods", "regression_methods", "missing_values")]
    files += [folder.parent / "sections" / f"{name}.py" for name in ("graph", "chain", "mixture")]
    names, earlier = set(map(str, files)), sys.gettrace()

    def note(frame, event, argument):
        if frame.f_code.co_filename in names:
            reached.add((frame.f_code.co_filename, frame.f_lineno))
            return note
        return None

    results = [(run.task, run.result) for run in RUNS.values()]
    sys.settrace(note)
    try:
        for task, result in results:
            list(import_module(f"missel.report.sections.{task}").sentences(result))
    finally:
        sys.settrace(earlier)
    nodes = ((str(f), node) for f in files for node in ast.walk(ast.parse(f.read_text("utf-8"))))
    assert {(f, node.lineno) for f, node in nodes if isinstance(node, ast.Yield)} <= reached


def test_rows_that_are_said_to_add_nothing_add_nothing():
    run = RUNS["outcomes"]
    fewer = Run(run.given, run.blanks, change=pd.DataFrame.dropna)
    pd.testing.assert_frame_equal(run.result.effects, fewer.result.effects, rtol=1e-5)
