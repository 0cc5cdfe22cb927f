"""The survey simulations of Xu (2012, section 3.4.2), with NHANES in place of its private survey.

The outcome is drawn anew for each sample, where the thesis draws it once for the population.
"""

from dataclasses import dataclass, field
from functools import cache, partial
from math import log

import numpy as np
import pandas as pd
from scipy.special import expit

from missel.api import read_table, select_variables
from missel.arrays import Floats, Ints
from missel.design.prepare import build_design
from missel.options.analysis import Options
from missel.readers.download import fetch
from missel.selection.methods import method_of
from missel.selection.steps import Traced, trace
from missel.studies.study import Arm, Figure, Measure, Sample, Study

URL = (
    "https://raw.githubusercontent.com/cran/aplore3/"
    "638f85ef4ca6018a10eeb96e994155667b232b9b/data/nhanes.rda"
)
SHA256 = "df4b0e426b434cd369cd7de123436c13b0f7fb728bb222d82e27eb3e348345e4"
MEASURED = ["age", "tchol", "hdl", "sysbp", "dbp", "ht", "bmi", "sedmin"]
ANSWERS = ["vigwrk", "modwrk", "wlkbik", "vigrecexr", "modrecexr", "obese"]
COPIES, TEST_ROWS = 10, 200
OLD = 0.76
"""The older strata's share in the thesis. Its cut at 55 years would make them a minority here,
which equal allocation samples too much and not too little."""
SPLITTING = ["wlkbik", "modrecexr"]
"""Two nearly independent answers, by whose sum the second plan samples."""
MODELS = {
    1: {"age": 0.7, "sysbp": 0.7, "wlkbik": 0.6, "modrecexr": -0.6},
    2: {"age": 0.7, "sysbp": 0.6, "wlkbik": 0.6, "modrecexr": -0.5, "modwrk": 0.3, "married": -0.3},
    3: {"female": 0.7, "wlkbik": -0.6, "modrecexr": 0.5},
    4: {"female": 0.8, "wlkbik": -0.7, "modrecexr": 0.6, "modwrk": -0.5, "married": 0.4},
}
MISSPECIFIED = {"age": 0.6, "wlkbik": 0.4, "modwrk": 0.4, "bmi": 0.6}
"""`bmi` matters only to the old, and `age` is no candidate."""


@dataclass(frozen=True)
class Population:
    columns: pd.DataFrame
    """Measurements in standard deviations, and all else as 0 or 1."""
    old: Ints


@cache
def population() -> Population:
    """Each respondent in proportion to its weight, with holes at the mean or the commonest."""
    table = read_table(fetch(URL, SHA256))
    copies = np.rint(COPIES * table["samplewt"] / table["samplewt"].mean()).astype(int)
    table = table.loc[table.index.repeat(copies)].reset_index(drop=True)
    measured = table[MEASURED].astype(float)
    labels = table[["gender", "marstat", *ANSWERS]].astype(object)
    labels = labels.fillna(labels.mode().iloc[0]).map(lambda label: label.lower().replace(" ", "_"))
    parts = [
        ((measured - measured.mean()) / measured.std()).fillna(0.0),
        labels[ANSWERS]
        .eq("yes")
        .assign(female=labels["gender"] == "female", psu=table["psu"] == 2),
        pd.get_dummies(labels["marstat"]).drop(columns="living_together"),
        pd.get_dummies(table["strata"].astype(int), prefix="area", drop_first=True),
    ]
    old = table["age"] > table["age"].quantile(1 - OLD)
    return Population(pd.concat(parts, axis=1).astype(float), 1 * old.to_numpy())


@dataclass(frozen=True)
class Truth:
    columns: list[str]
    test: pd.DataFrame
    """A simple random sample of the population."""
    paths: dict[bool, Traced] = field(default_factory=dict)
    """With and without weights. The first arm that needs a path pays for it."""


@dataclass(frozen=True)
class Setting:
    slopes: dict[str, float]
    binary: bool
    plan: int
    n_rows: int

    def draw(self, rng: np.random.Generator) -> Sample:
        people = population()
        cells = 2 * people.old + people.columns["female"].to_numpy(int)
        shares = np.full(4, 1 / 4)
        if self.plan == 2:
            cells = 3 * cells + people.columns[SPLITTING].sum(axis=1).to_numpy(int)
            shares = np.kron(shares, [0.4, 0.2, 0.4])
        sizes = np.rint(self.n_rows * shares).astype(int)
        rows = np.concatenate(
            [rng.choice(np.flatnonzero(cells == k), n, replace=False) for k, n in enumerate(sizes)]
        )
        table = self._observed(rng, rows).assign(
            weight=(np.bincount(cells) / sizes)[cells[rows]], stratum=cells[rows]
        )
        test = self._observed(rng, rng.choice(len(cells), TEST_ROWS, replace=False))
        return Sample(table, Truth([name for name in self.slopes if name in table], test))

    def _observed(self, rng: np.random.Generator, rows: Ints) -> pd.DataFrame:
        table = population().columns.iloc[rows].reset_index(drop=True)
        parts = table[list(self.slopes)] * pd.Series(self.slopes)
        if self.slopes == MISSPECIFIED:
            parts["bmi"] *= population().old[rows]
            table = table.drop(columns="age")
        mean = parts.sum(axis=1).to_numpy()
        if self.binary:
            return table.assign(y=1.0 * (rng.random(len(rows)) < expit(mean)))
        return table.assign(y=mean + rng.standard_normal(len(rows)))

    def measure(self, coefficients: pd.Series, truth: Truth) -> dict[str, float]:
        """Of a selected model's coefficients, the intercept first."""
        slopes, y = coefficients.iloc[1:], truth.test["y"].to_numpy()
        predicted = coefficients.iloc[0] + (truth.test[slopes.index] @ slopes).to_numpy(float)
        right, size = len(slopes.index.intersection(truth.columns)), len(slopes)
        found = {f"selected[{name}]": float(name in slopes) for name in truth.columns}
        found |= {
            "true_positive_rate": right / len(truth.columns),
            "false_discovery_rate": (size - right) / max(size, 1),
            "exact_recovery": float(right == size == len(truth.columns)),
            "model_size": size,
        }
        if self.binary:
            found["sensitivity"] = float((predicted[y == 1] > 0).mean())
            found["specificity"] = float((predicted[y == 0] <= 0).mean())
        else:
            found["test_error"] = float(np.mean((y - predicted) ** 2))
        return {measure.name: found[measure.name] for measure in self.measures}

    @property
    def measures(self) -> tuple[Measure, ...]:
        size, error = Measure("model_size", False), Measure("test_error", False)
        if self.slopes == MISSPECIFIED:
            return (*(Measure(f"selected[{n}]", True) for n in [*self.slopes][1:]), size, error)
        hits = Measure("sensitivity", True), Measure("specificity", True)
        return (
            Measure("true_positive_rate", True),
            Measure("false_discovery_rate", False),
            Measure("exact_recovery", True),
            size,
            *(hits if self.binary else [error]),
        )


def thesis_scores(criterion: str, log_likelihoods: Floats, sizes: Floats, n: int) -> Floats:
    """Its GCV is of the whole log-likelihood, and not of the deviance as `criterion: gcv` is."""
    if criterion == "gcv":
        return -log_likelihoods / n / (1 - sizes / n) ** 2
    return -2 * log_likelihoods + sizes * (2 if criterion == "aic" else log(n))


def _penalised(
    setting: Setting, weighted: bool, criterion: str, sample: Sample
) -> dict[str, float]:
    given = {"outcome": "y", "method": "penalized-em", "exclude": ["weight", "stratum"]}
    options = Options.parse(given | {"weights": "weight" if weighted else None})
    if weighted not in sample.truth.paths:
        sample.truth.paths[weighted] = trace(build_design(sample.table, options), options)
    traced = sample.truth.paths[weighted]
    models = traced.path.candidates
    values, sizes = np.array([(own.log_likelihood, len(own.support)) for own in models]).T
    best = models[int(thesis_scores(criterion, values, sizes, len(sample.table)).argmin())]
    final = method_of(options).estimate(traced.screened.design, traced.fit, best, options)
    return setting.measure(final.estimates.table()["estimate"], sample.truth)


def _default(setting: Setting, sample: Sample) -> dict[str, float]:
    chosen = select_variables(sample.table, "y", weights="weight", strata="stratum")
    return setting.measure(chosen.coefficients["estimate"], sample.truth)


ARMS = [(weighted, criterion) for weighted in (False, True) for criterion in ("gcv", "aic", "bic")]
# Tables 3.2 to 3.4: for each of the arms, the design's measures in their order.
PUBLISHED = {
    "plan1-model1": """.96 .19 .28 4.9 1.04   .99 .48 .05 8.7 1.08   .96 .19 .28 4.9 1.04
        .95 .24 .19 5.2 1.05   .99 .61 .01 11.4 1.11   .95 .24 .20 5.3 1.05""",
    "plan1-model2": """.72 .19 .02 5.5 1.07   .89 .44 .01 10.3 1.09   .73 .19 .03 5.6 1.07
        .74 .24 .02 6.1 1.08   .89 .54 .01 12.5 1.12   .74 .24 .03 6.1 1.08""",
    "plan1-model3": """.99 .59 0 7.8 .71 .45   .99 .62 0 8.4 .69 .49   .96 .43 0 5.1 .72 .44
        .99 .67 0 9.9 .71 .47   .99 .70 0 10.7 .68 .48   .94 .45 0 5.3 .71 .45""",
    "plan1-model4": """.97 .44 .01 9.4 .66 .55   .98 .47 .01 9.8 .65 .56   .87 .26 .07 6.0 .69 .53
        .98 .54 .01 11.4 .66 .54   .98 .56 0 11.9 .66 .55   .86 .30 .05 6.2 .68 .53""",
    "plan2-model1": """.83 .23 .17 4.6 1.09   .97 .49 .04 8.6 1.10   .83 .23 .17 4.6 1.09
        .95 .31 .13 5.9 1.07   .99 .65 0 12.5 1.12   .95 .30 .14 5.9 1.07""",
    "plan2-model2": """.62 .22 .02 5.0 1.13   .88 .45 .01 10.3 1.14   .62 .22 .02 5.1 1.12
        .72 .28 .01 6.5 1.10   .89 .59 0 13.7 1.12   .72 .27 .01 6.5 1.10""",
    "plan2-model3": """.87 .62 0 7.3 .66 .44   .88 .63 0 7.6 .65 .45   .65 .62 0 4.5 .68 .42
        .97 .74 0 11.9 .70 .46   .97 .75 0 12.4 .68 .46   .89 .50 0 5.6 .70 .44""",
    "plan2-model4": """.94 .48 0 9.5 .62 .51   .95 .50 0 10.0 .62 .52   .72 .41 0 6.1 .64 .49
        .93 .61 0 12.5 .64 .53   .94 .62 0 12.9 .64 .53   .82 .34 .01 6.4 .67 .54""",
    "misspecified-n500": """.78 .95 .56 5.9 1.93   .95 .99 .73 12.5 1.95   .83 .97 .60 6.6 1.93
        .73 .92 .84 6.3 1.77   .91 .99 .85 12.5 1.79   .78 .94 .83 6.9 1.77""",
    "misspecified-n1000": """.96 1 .79 7.6 1.87   .99 1 .87 13.1 1.88   .97 1 .80 7.9 1.87
        .93 1 .94 7.6 1.71   .98 1 .96 13.0 1.72   .94 1 .94 7.7 1.71""",
}
SETTINGS = {
    f"plan{plan}-model{model}": Setting(slopes, model > 2, plan, 1500 if model > 2 else 500)
    for plan in (1, 2)
    for model, slopes in MODELS.items()
} | {f"misspecified-n{n}": Setting(MISSPECIFIED, False, 1, n) for n in (500, 1000)}


def _study(name: str, setting: Setting) -> Study:
    figures = np.array(PUBLISHED[name].split(), float).reshape(len(ARMS), -1).tolist()
    arms = [
        Arm(
            f"{'weighted' if weighted else 'unweighted'}-{criterion}",
            partial(_penalised, setting, weighted, criterion),
            {m.name: Figure(value) for m, value in zip(setting.measures, own, strict=True)},
        )
        for (weighted, criterion), own in zip(ARMS, figures, strict=True)
    ]
    table = 4 if setting.slopes == MISSPECIFIED else setting.plan + 1
    return Study(
        f"xu-survey-{name}",
        f"Xu (2012), Table 3.{table}, on another population",
        setting.draw,
        setting.measures,
        (*arms, Arm("default", partial(_default, setting))),
        population=population,
    )


STUDIES = {study.name: study for study in (_study(*item) for item in SETTINGS.items())}
