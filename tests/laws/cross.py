"""The cross: a seeded table and its options for every family, with every feature that it takes.

A new family needs a line in `OUTCOMES`, and a new option one in `FEATURES` or `LEFT_OUT`.
test_cross.py fails until it has one. A law runs on a sample of its cases that holds every family
and every feature but for the `SLOW` ones, or with MISSEL_CROSS=all on all of them.
"""

import os
import zlib
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import missel
from missel.options.families import FAMILIES

EVERY_CASE = os.environ.get("MISSEL_CROSS") == "all"
GRADES = ["slight", "moderate", "severe"]
LIMIT = 3.9
"""The value under which `dose` is censored, about its first quintile."""
REPLICATES = 20
HIGH = 6.0
"""The threshold of a column that is derived from `dose`."""


def _ordinal(rng, eta):
    codes = (eta + rng.logistic(size=len(eta)) > np.array([[-0.8], [0.8]])).sum(axis=0)
    return {"y": np.array(GRADES)[codes]}


def _multinomial(rng, eta):
    utility = np.outer(eta, [0, 1, -0.5]) + rng.gumbel(size=(len(eta), 3))
    return {"y": np.array(["bus", "car", "foot"])[utility.argmax(axis=1)]}


def _cox(rng, eta):
    event, end = rng.exponential(np.exp(-0.7 * eta)), rng.uniform(0.5, 4, len(eta))
    return {"y": 1.0 * (event < end), "days": np.ceil(365 * np.minimum(event, end))}


OUTCOMES = {
    "gaussian": lambda rng, eta: {"y": eta + rng.normal(size=len(eta))},
    "binomial": lambda rng, eta: {"y": 1.0 * (rng.random(len(eta)) < expit(eta))},
    "poisson": lambda rng, eta: {"y": 1.0 * rng.poisson(np.exp(0.5 + 0.4 * eta))},
    "negative-binomial": lambda rng, eta: {
        "y": 1.0 * rng.poisson(rng.gamma(3, np.exp(1 + 0.4 * eta) / 3))
    },
    "gamma": lambda rng, eta: {"y": rng.gamma(4, np.exp(0.4 * eta) / 4)},
    "ordinal": _ordinal,
    "multinomial": _multinomial,
    "cox": _cox,
}
"""The columns of the response, given a linear predictor."""
RESPONSE_OPTIONS = {"ordinal": {"levels": {"y": GRADES}}, "cox": {"time": "days"}}


@dataclass(frozen=True)
class Feature:
    """What a feature adds to the options. `draw` has what it does to the table."""

    options: dict = field(default_factory=dict)
    only: tuple[str, ...] = tuple(FAMILIES)
    """The families for which it means anything."""
    refused: tuple[str, ...] = ()
    """Those of them that must refuse it."""


def _all_but(*families):
    return tuple(family for family in FAMILIES if family not in families)


FEATURES = {
    "complete": Feature(),
    "holes": Feature(),
    "skewed": Feature(),
    "curved": Feature(),
    "bimodal": Feature(),
    "misfit": Feature(only=("gaussian",)),
    "discrete": Feature(),
    "no_outcome": Feature(),
    "censored": Feature(),
    "errors": Feature(only=("gaussian", "poisson", "negative-binomial", "gamma")),
    "risks": Feature(only=("poisson",)),
    "narrow": Feature({"screen": "none"}),
    "leverage": Feature(),
    "flexible": Feature({"distributions": "flexible"}),
    "robust": Feature({"standard_errors": "robust"}),
    "groups": Feature({"groups": "patient"}),
    "slopes": Feature({"random_slopes": ["visit"]}, refused=("multinomial", "gamma", "cox")),
    "visits": Feature({"visits": "visit"}, refused=_all_but("gaussian")),
    "nested": Feature({"groups": ["centre", "patient"]}),
    "clusters": Feature({"clusters": "patient"}),
    "survey": Feature({"weights": "weight", "strata": "region", "clusters": "village"}),
    "splines": Feature({"splines": ["dose"]}),
    "interactions": Feature({"interactions": [["dose", "sex"]]}),
    "pairs": Feature({"interactions": "all"}),
    "triples": Feature({"interactions": [["dose", "sex", "age"]]}),
    "knots": Feature({"splines": ["dose"], "knots": {"dose": 5}}),
    "derived": Feature({"derive": {"high": {"threshold": "dose", "at_least": HIGH}}}),
    "offset": Feature({"offset": "shift"}, refused=("multinomial", "cox")),
    "person_time": Feature(
        {"person_time": "years"}, refused=_all_but("poisson", "negative-binomial", "gamma")
    ),
    "entry": Feature({"entry": "start"}, refused=_all_but("cox")),
    "strata": Feature({"baseline_strata": "site"}, refused=_all_but("cox")),
    "competing": Feature({"competing": [2]}, refused=_all_but("cox")),
    "matched": Feature({"matched": "set"}, refused=_all_but("binomial")),
    "trials": Feature({"trials": "tries"}, refused=_all_but("binomial")),
    "replicates": Feature(
        {"weights": "weight", "replicate_weights": ["rep*"], "replicate_scale": 1 - 1 / REPLICATES}
    ),
    "auxiliary": Feature({"auxiliary": ["proxy"]}),
    "keep": Feature({"keep": ["noise"]}),
    "kept_terms": Feature({"keep": ["spline(dose)"]}),
    "averaged": Feature({"estimates": "averaged"}),
    "as_written": Feature({"select": False}),
    "treatment": Feature({"treatment": "sex"}),
    "screening": Feature({"screen": "sis", "screen_size": 6}),
    "chain": Feature({"chain": ["dose", "sex"]}),
    "mnar": Feature(
        {"mechanism": "selection-model", "missingness": {"dose": ["dose", "age"]}},
        refused=("multinomial",),
    ),
}
"""`holes` are in a normal column, at random given `age`, and `skewed` ones in a lognormal column.
A `curved` column is V-shaped in `age`, a `bimodal` one takes classes, and `misfit` bends `y`.
`errors` have a longer tail than the family's, and `risks` are 0 or 1. `narrow` has 60 rows and 11
columns, and `leverage` 60 with one far out."""

MIXES = """
    complete holes skewed discrete no_outcome censored errors narrow robust groups clusters survey
    splines interactions offset person_time entry strata keep treatment screening leverage+robust
    errors+holes errors+skewed flexible+holes robust+holes survey+holes survey+skewed splines+holes
    splines+no_outcome offset+holes entry+holes strata+holes auxiliary+holes treatment+holes
    screening+holes mnar+holes interactions+holes+discrete chain+holes+discrete
    holes+discrete+no_outcome groups+holes+discrete clusters+holes+discrete groups+censored
    groups+no_outcome groups+robust groups+splines groups+survey groups+auxiliary+holes
    groups+slopes groups+slopes+holes+discrete groups+visits groups+visits+holes+discrete+no_outcome
    groups+nested groups+nested+holes+discrete groups+nested+slopes+robust
    groups+nested+slopes+holes+discrete
    risks risks+holes+discrete risks+auxiliary+holes+no_outcome errors+auxiliary+holes+no_outcome
    curved+holes curved+holes+discrete+no_outcome+survey curved+holes+auxiliary+interactions
    bimodal+holes bimodal+holes+discrete+no_outcome+survey bimodal+holes+auxiliary+interactions
    as_written+holes+discrete+interactions as_written+groups+treatment as_written+survey+splines
    kept_terms+splines+holes+screening
    misfit+bimodal+holes misfit+curved+holes+discrete+no_outcome+offset misfit+holes+survey
    derived+holes derived+holes+discrete+interactions+auxiliary derived+groups+holes+discrete
    derived+clusters+holes derived+censored+survey derived+mnar+holes derived+bimodal+holes
    competing competing+holes+discrete competing+skewed+no_outcome+survey competing+mnar+holes
    competing+holes+entry+strata+auxiliary competing+censored+splines competing+bimodal+holes
    matched matched+holes+discrete matched+skewed+auxiliary+no_outcome matched+splines+robust
    matched+censored+treatment matched+holes+interactions+screening matched+groups
    trials trials+holes+discrete+no_outcome+auxiliary trials+groups+holes trials+survey+splines
    trials+skewed+screening+offset trials+mnar+holes replicates replicates+holes+no_outcome
    derived+errors+holes triples+holes+discrete triples+groups+holes+discrete knots+splines
    averaged+holes+discrete+interactions averaged+groups+keep
    pairs+holes+keep pairs+survey+screening pairs+groups+treatment
"""
"""The features that meet in one table. Some matter only beside holes."""
CROWDED = """
    gaussian:errors+skewed+discrete+robust+keep binomial:groups+slopes+censored+treatment+offset
    poisson:person_time+screening+flexible+holes+pairs negative-binomial:chain+mnar+holes+discrete
    gamma:narrow+leverage ordinal:survey+interactions+triples+no_outcome
    multinomial:complete+splines+knots+kept_terms gaussian:replicates
    cox:entry+strata+clusters+auxiliary+holes+competing
    poisson:risks+holes+discrete+as_written gaussian:misfit+curved+bimodal+holes+discrete
    gaussian:groups+nested+visits
    binomial:matched binomial:trials+derived+holes+averaged
"""
"""Every family and every feature in a few tables, for the laws whose cases are slow."""

HOLES = frozenset({"holes", "skewed", "discrete", "censored"})
"""The features that leave a predictor incomplete."""

SLOW = frozenset({"slopes", "visits", "nested", "replicates"})
"""The features whose fits take seconds."""

LEFT_OUT = {
    "task outcome family time": "They say what is fitted, and every case has them.",
    "contrasts marginal_effects": "They read a fit, and test_effects.py has their laws.",
    "formula": "It is replaced by the options that it implies.",
    "failures": "It gives the trials another way.",
    "predictors exclude types": "They say how the table is read. The fit never sees them.",
    "event levels reference": "The laws on order and on scikit-learn set them.",
    "method penalty criterion": "test_pairings.py crosses them with the families.",
    "strength information refit ebic_gamma fdr folds fold_column": "They tune the search alone.",
    "penalty_scale": "It is there to make the answer depend on units, as some papers' does.",
    "imputer imputations draws": "They belong to the baseline methods.",
    "seed": "The law on rounding changes it.",
    "sensitivity export_imputations": "The laws on the command and on imputations set them.",
    "horizon external": "They say where a model is measured, and change no fit.",
    "bootstrap validate for_each": "They repeat an analysis that is in the cross.",
}
"""The options of a regression that are no feature, with the reason."""


def generator(*words):
    return np.random.default_rng(zlib.crc32(repr(words).encode()))


def draw(family, features, rows=240, loss=1.0):
    """A table before and after cells are lost. `y` depends on all but `noise` and `other*`.

    Where a patient has several rows, `age` and `sex` are the same in all, and are lost together.
    """
    rng, has = generator(family, features), features.__contains__
    n = 60 if has("narrow") or has("leverage") else rows
    patient = np.arange(n) // (4 if has("groups") or has("clusters") else 1)
    age, intercept, lean = rng.normal(size=(3, n))[:, patient]
    male = lean + 0.4 * age > 0
    stage = rng.permutation(n) % 3
    dose = 0.4 * age + 0.4 * male - 0.2 + 0.9 * rng.normal(size=n)
    if has("curved"):
        dose = 1.5 * np.abs(age) - 1.2 + 0.4 * (dose - 0.4 * age)
    if has("bimodal"):
        dose = 0.18 * dose + 0.5 * age + 1.8 * (rng.random(n) < expit(-age / 2)) - 0.9
    proxy = dose + 0.7 * rng.normal(size=n)
    if has("skewed"):
        dose = np.exp(0.7 * dose) - 1.3
    if has("leverage"):
        dose[0] = 6
    eta = 0.7 * age + 0.9 * dose + 1.0 * (male - 0.5) - 0.9 * ((stage == 2) - 0.3)
    eta += has("splines") * np.abs(dose) + has("interactions") * 0.8 * dose * (male - 0.5)
    eta += has("pairs") * 1.5 * dose * (male - 0.5)
    eta += has("derived") * (1.0 * (5.5 + 2 * dose >= HIGH) - 0.4)
    eta += has("misfit") * 2 * (age**2 - 1)
    eta += (has("groups") or has("clusters")) * 0.7 * intercept
    visit = np.arange(n) % 4
    if has("slopes") or has("visits"):
        eta += (0.2 + 0.4 * rng.normal(size=n)[patient]) * (visit - 1.5)
    if has("nested"):
        eta += 0.5 * rng.normal(size=n)[patient // 2]
    eta *= 0.5 if n < 100 and family != "gaussian" else 1  # Or so few rows would be separated.

    noise, shift = rng.normal(size=n), rng.uniform(-0.5, 0.5, n)
    noise[0] = 0  # The cell that law 2 blanks. Any model fills it about right.
    eta += shift * (has("offset") or has("person_time"))
    table = pd.DataFrame(
        {
            "age": 50 + 10 * age,
            "dose": 5.5 + 2 * dose,
            "sex": np.where(male, "male", "female"),
            "stage": np.array(["I", "II", "III"])[stage],
            "noise": noise,
            **{f"other{j}": rng.normal(size=n) for j in range(6 * has("narrow"))},
            **{f"other{j}": rng.normal(size=n) for j in range(25 * has("screening"))},
            **OUTCOMES[family](rng, eta),
        }
    )
    if has("errors") and family == "gaussian":
        table["y"] = eta + np.exp(0.8 * rng.normal(size=n))
    elif has("errors"):
        jump = 6.0 if family == "negative-binomial" else 4.0  # Its dispersion takes up more.
        table["y"] = OUTCOMES[family](rng, eta + jump * (rng.random(n) < 0.08))["y"]
    elif has("competing") and family == "cox":
        other = np.ceil(730 * rng.exponential(np.exp(0.5 * age - 0.8 * dose)))
        table["y"] = table["y"].mask(other < table["days"], 2.0)
        table["days"] = table["days"].clip(upper=other)
    elif has("matched") and family == "binomial":
        utility = (eta + rng.gumbel(size=n)).reshape(-1, 3)
        table["y"] = 1.0 * (utility == utility.max(axis=1, keepdims=True)).ravel()
    elif has("trials") and family == "binomial":
        table["y"] = 1.0 * rng.binomial(1 + np.arange(n) % 5, expit(eta))
    elif has("risks"):
        table["y"] = 1.0 * (rng.random(n) < np.exp(0.4 * eta - 1))
    elif has("robust") and family == "gaussian":
        table["y"] = eta + (table["y"] - eta) * (0.5 + 0.5 * np.abs(dose))
    roles = {
        "patient": [f"p{k}" for k in patient],
        "visit": visit,
        "centre": [f"c{k // 2}" for k in patient],
        "weight": rng.uniform(1, 3, n),
        "region": [f"r{k % 3}" for k in np.arange(n) // 5],
        "village": [f"v{k}" for k in np.arange(n) // 5],
        "shift": shift,
        "years": np.exp(0.4 * shift),
        "start": np.floor(table.get("days", 1) * rng.uniform(0, 0.5, n)),
        "site": rng.choice(["north", "south"], n),
        "proxy": proxy,
        "set": np.arange(n) // 3,
        "tries": 1 + np.arange(n) % 5,
    }
    named = repr([FEATURES[name].options for name in features])
    table = table.assign(**{name: own for name, own in roles.items() if repr(name) in named})
    for k in range(REPLICATES * has("replicates")):  # A jackknife of as many clusters.
        table[f"rep{k}"] = table["weight"] * (np.arange(n) % REPLICATES != k) / (1 - 1 / REPLICATES)
    table = table.round(6)  # Every file format holds these digits.

    def lost(share):
        return rng.random(n) < loss * share

    holed = table.copy()
    if has("holes") or has("skewed"):
        holed["dose"] = table["dose"].mask(lost(0.6 * expit(age)))
    if has("holes") and (has("groups") or has("clusters")):
        holed["age"] = table["age"].mask(lost(0.15)[patient])
    if has("discrete"):
        holed["sex"] = table["sex"].mask(lost(0.2)[patient])
        holed["stage"] = table["stage"].mask(lost(0.15))
    if has("no_outcome"):
        # The best line through a curve is that of the rows with an outcome, so they stay typical.
        holed["y"] = table["y"].mask(lost(0.2 if has("misfit") else 0.4 * expit(-age)))
    if has("censored"):
        holed["dose"] = table["dose"].astype(str).mask(table["dose"] < LIMIT, f"<{LIMIT}")
    return table, holed


@dataclass(frozen=True)
class Analysis:
    """A table and its options, with the results that laws share."""

    table: pd.DataFrame
    options: dict

    def but(self, table=None, **options):
        return Analysis(self.table if table is None else table, self.options | options)

    @property
    def units(self):
        """How many rows, patients or clusters are independent."""
        label = self.options.get("groups") or self.options.get("clusters")
        label = label[0] if isinstance(label, list) else label
        return self.table[label].nunique() if label else len(self.table)

    def predicted(self, result):
        """For the first rows, with a column for each level or time."""
        times = (
            {"times": self.table["days"].quantile([0.3, 0.6]).tolist()}
            if "days" in self.table
            else {}
        )
        return pd.DataFrame(result.predict(self.table.head(12), **times))

    def without(self, *names):
        return Analysis(self.table, {k: v for k, v in self.options.items() if k not in names})

    @cached_property
    def chosen(self):
        return missel.select_variables(self.table, progress=False, **self.options)

    @cached_property
    def fit(self):
        options = self.named.without("estimates").options
        return missel.fit_mle(self.table, progress=False, **options)

    @cached_property
    def named(self):
        """With the pairs that a search finds in its place."""
        if self.options.get("interactions") != "all":
            return self
        found = self.chosen.details["pairs"].query("result == 'found'")
        return self.but(interactions=found[["first", "second"]].to_numpy().tolist())


@dataclass(frozen=True)
class Case:
    family: str
    features: tuple[str, ...]

    def __str__(self):
        return f"{self.family}:{'+'.join(self.features)}"

    def has(self, *features):
        """Whether it has any of them."""
        return not set(features).isdisjoint(self.features)

    @property
    def refused(self):
        if self.has("groups") and self.has("survey", "auxiliary", "matched"):
            return True
        return any(self.family in FEATURES[name].refused for name in self.features)

    def analyses(self, **size):
        """Before and after cells are lost."""
        options = {"outcome": "y", "family": self.family} | RESPONSE_OPTIONS.get(self.family, {})
        for name in self.features:
            options |= FEATURES[name].options
        return [Analysis(table, options) for table in draw(self.family, self.features, **size)]

    @property
    def analysis(self):
        return _shared(self)


@cache
def _shared(case):
    return case.analyses()[1]


def named(text):
    """The cases written as in `cox:groups+holes`."""
    parts = (word.split(":") for word in text.split())
    return [Case(family, tuple(features.split("+"))) for family, features in parts]


PAIRINGS = [
    case
    for case in named(" ".join(f"{family}:{mix}" for mix in MIXES.split() for family in FAMILIES))
    if all(case.family in FEATURES[name].only for name in case.features)
]
CASES = list(dict.fromkeys([case for case in PAIRINGS if not case.refused] + named(CROWDED)))


def covering(cases):
    """A few of the cases that hold all their families and features."""
    left = {part for case in cases for part in (case.family, *case.features)}
    cases, picked = sorted(cases, key=lambda case: zlib.crc32(str(case).encode())), []
    while left:
        picked.append(max(cases, key=lambda case: len(left & {case.family, *case.features})))
        left -= {picked[-1].family, *picked[-1].features}
    return picked


def cases_where(applies=lambda case: True, always=""):
    """Those that a law runs on. The sample has the cases named in `always`, too."""
    cases = list(filter(applies, CASES))
    return cases if EVERY_CASE else list(dict.fromkeys(covering(cases) + named(always)))


def law(applies=lambda case: True, always="", refits=False):
    """One that `refits` each table leaves the `SLOW` features out of its sample, and half of the
    rest to `make test-slow`."""
    cases = [
        case
        for case in cases_where(applies, always)
        if EVERY_CASE or not (refits and case.has(*SLOW))
    ]

    def parametrised(test):
        turn = zlib.crc32(test.__name__.encode())
        halved = refits and not EVERY_CASE and len(cases) > 4
        slow = {case for k, case in enumerate(cases, turn) if halved and k % 2} - {*named(always)}
        found = [
            pytest.param(case, id=str(case), marks=[pytest.mark.slow] * (case in slow))
            for case in cases
        ]
        return pytest.mark.parametrize("case", found)(test)

    return parametrised
