"""Random slopes, visits and nested groups: beside R, under dropout, and in time."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_expit, logsumexp

import missel
from benchmarks import harness
from benchmarks.designs import real_groups
from benchmarks.designs.groups import draw_centres, draw_dropout
from benchmarks.groups import errors_of, timed
from benchmarks.harness import Sheet, condensed, span, with_error
from benchmarks.rivals.mixed import fit_in_r

AGREEMENT = """
# Slopes, visits and nested groups

## Without holes, beside R

Real tables, fitted by `fit_mle` and by `lmer(REML = FALSE)`, `glmer` or `mmrm` with `us()`. The
ranges are of a table's largest gap in a coefficient, in its standard errors, and of its largest
relative gaps in a standard error and in Satterthwaite's degrees of freedom. With a slope, `glmer`
has only Laplace's approximation. So for a binary outcome, `exact` is missel's gap to the maximum on
a grid of 61 by 61 points. Large counts are too sharp for that grid.
"""
DROPOUT = """
## Dropout, with holes in a baseline column

200 patients have visits at months 0 to 4, with intercepts, slopes and errors whose standard
deviations are 1, 0.7 and 0.7. After each visit a patient leaves with chance `expit(y - 2.5)`. A
third lack `baseline`, the more often the higher their first score. The mean is linear in the month
under `visits` too. The ranges are over the coefficients. Bias is in percent, and coverage is of 95%
intervals. `warned` is the share of tables with a warning that names `random_slopes`.
"""
NEW = """
## Other designs

No constant was chosen on these. Groups have uneven sizes, and their intercepts a standard
deviation of 0.5 unless it is given. Two row-level and two group-level columns matter, and
neighbouring columns have a correlation of 0.4. One row-level column lacks a quarter of its cells,
and one group-level column a fifth of its groups, the more often the higher the outcome. Where
there are sites, they have intercepts too, and one of the columns is theirs. Coverage is over all
slopes of the full model, and then that of the worst.
"""
CRITERIA = """
With columns of noise, half of them at each level: the share of tables in which a criterion selects
any, and the share of the true columns that it finds.
"""
TIME = """
## Time

CPU seconds of `select_variables` on the tables of dropout with 6 visits and 8 columns of noise, as
the median of three tables for 500 patients. A patient leaves with chance `expit(y - 3.5)`.
"""
SLOPE = {"random_slopes": "month"}
VISITS = {"visits": "month", "types": {"month": "continuous"}}
PRODUCT = {"interactions": [["baseline", "month"]]}
MODELS: dict[str, dict[str, Any]] = {
    "a random intercept": {},
    "`random_slopes`": SLOPE,
    "`visits`": VISITS,
    "`random_slopes`, with a product": SLOPE | PRODUCT,
}
COVERED: dict[str, dict[str, Any]] = {
    "poisson, 60 groups of 5": {"family": "poisson"},
    "poisson, 25 groups of 12": {"family": "poisson", "count": 25, "size": 12},
    "poisson, 150 groups of 3, 0.9": {
        "family": "poisson",
        "count": 150,
        "size": 3,
        "deviation": 0.9,
    },
    "gaussian, 12 sites of 8 groups of 4": {"count": 96, "size": 4, "sites": 12},
    "binomial, 25 sites of 4 groups of 5": {"family": "binomial", "count": 100, "sites": 25},
}
SELECTED: dict[str, dict[str, Any]] = {
    "25 groups of 20, 6 of noise": {"count": 25, "size": 20, "noise": 6},
    "60 groups of 8, 20 of noise": {"size": 8, "noise": 20},
    "300 groups of 2, 10 of noise": {"count": 300, "size": 2, "noise": 10},
    "binomial, 80 groups of 6, 6 of noise": {
        "family": "binomial",
        "count": 80,
        "size": 6,
        "noise": 6,
    },
}


def agreement(model: real_groups.Model, mmrm_rscript: str) -> dict[str, str]:
    table, exact = model.table, model.family == "gaussian"
    fit = missel.fit_mle(table, "y", **model.options)
    rival = "mmrm" if model.visits else "lmer" if exact else "glmer"
    theirs = fit_in_r(rival, table, mmrm_rscript if model.visits else "Rscript", **model.formula)
    own, estimates = fit.coefficients.set_axis(theirs.index), fit._estimates
    gaps = {
        "coefficients": (own["estimate"] - theirs["estimate"]) / theirs["std_error"],
        "standard errors": own["std_error"] / theirs["std_error"] - 1,
        "df": estimates.freedom.of(estimates.units.matrix)[0] / theirs["df"] - 1,
        "exact": pd.Series(step_on_a_grid(model, fit) if model.family == "binomial" else np.nan),
    }
    effects = f"us({model.visits})" if model.visits else " + ".join(["1", *model.slopes.split()])
    effects += f" by {model.groups.replace(' ', '/')}"
    names = {"table": model.source, "effects": effects, "rival": rival}
    return names | {k: "" if v.isna().all() else f"{v.abs().max():.2g}" for k, v in gaps.items()}


def step_on_a_grid(model: real_groups.Model, fit: Any) -> np.ndarray:
    """Newton's step in the coefficients, in standard errors, with one slope's covariance held."""
    table = model.table
    x = pd.concat(
        [pd.get_dummies(table[[n]], drop_first=True) for n in model.predictors.split()], axis=1
    )
    slope = pd.get_dummies(table[[model.slopes]], drop_first=True).to_numpy(float)
    x, z = (np.column_stack([np.ones(len(table)), own]).astype(float) for own in (x, slope))
    first, both, second = fit.details["group_covariance"]["covariance"]
    values, vectors = np.linalg.eigh([[first, both], [both, second]])
    grid = np.stack(np.meshgrid(*[np.linspace(-6, 6, 61)] * 2)).reshape(2, -1)
    effects = vectors * np.sqrt(values.clip(0)) @ grid
    score = np.zeros(x.shape[1])
    for rows in table.groupby("g").indices.values():
        y = table["y"].to_numpy()[rows, None]
        eta = (x[rows] @ fit.coefficients["estimate"].to_numpy())[:, None] + z[rows] @ effects
        mean = np.exp(log_expit(eta))
        logs = log_expit((2 * y - 1) * eta).sum(axis=0) - (grid**2).sum(axis=0) / 2
        score += x[rows].T @ (y - mean) @ np.exp(logs - logsumexp(logs))
    return fit.covariance.to_numpy() @ score / fit.coefficients["std_error"].to_numpy()


def under_dropout(seed: list[int], options: dict[str, Any]) -> dict[str, Any]:
    sample = draw_dropout(np.random.default_rng(seed), product="interactions" in options)
    fit = missel.fit_mle(sample.table, "y", groups="patient", **options)
    errors = errors_of(fit.coefficients, sample.truth)
    warned = any("random_slopes" in warning for warning in fit.warnings)
    return errors.assign(error=100 * errors["error"] / sample.truth, warned=warned).to_dict()


def of_centres(seed: list[int], design: dict[str, Any]) -> dict[str, Any]:
    sample = draw_centres(np.random.default_rng(seed), **design)
    groups = ["site", "patient"] if "sites" in design else "patient"
    options = {"groups": groups, "family": design.get("family", "gaussian")}
    if "noise" not in design:
        fit = missel.fit_mle(sample.table, "y", **options)
        return errors_of(fit.coefficients, sample.truth).to_dict()
    chosen, true = missel.select_variables(sample.table, "y", **options), sample.truth != 0
    found = {}
    for name in ("ebic", "bic"):
        held = sample.truth.index.isin(
            chosen.path["columns"].iloc[chosen.criteria[name].argmin()].split(" + ")
        )
        found[f"{name.upper()}, any noise"] = bool(held[~true].any())
        found[f"{name.upper()}, true found"] = held[true].mean()
    return found


def times(seed: int) -> pd.DataFrame:
    rows = []
    for count, holes in ((500, False), (500, True), (2000, True)):
        seconds: dict[str, list[float]] = {name: [] for name in list(MODELS)[:3]}
        for k in range(3 if count == 500 else 1):
            rng = np.random.default_rng([seed, k])
            table = draw_dropout(rng, count, 6, leaving=-3.5 if holes else -99, noise=8).table
            table = table if holes else table.fillna(0.0)
            for name, own in seconds.items():
                options = {"groups": "patient"} | MODELS[name]
                own.append(timed(missel.select_variables, table, "y", **options)[1])
        names = {"patients": count, "dropout and holes": "yes" if holes else "no"}
        rows.append(names | {name: float(np.median(own)) for name, own in seconds.items()})
    return pd.DataFrame(rows)


def main() -> None:
    parser = harness.flag_parser(__doc__, replicates=300)
    parser.add_argument("--mmrm-rscript", default="Rscript", help="an R that has the package mmrm")
    harness.Store.add_flag(parser)
    flags = parser.parse_args()
    store, count = harness.Store(flags), flags.replicates

    def repeated(name: str, tables: int, compute: Any, design: dict[str, Any]) -> list[Any]:
        return [store.get(f"{name} {k}", compute, [flags.seed, k], design) for k in range(tables)]

    def column(found: list[Any], name: str) -> pd.DataFrame:
        return pd.DataFrame([one[name] for one in found])

    dropout, covered, selected = [], [], []
    for name, options in MODELS.items():
        tables = count if options in (SLOPE, VISITS) else max(count // (2 if options else 3), 2)
        found = repeated(name, tables, under_dropout, options)
        errors, covers, warned = (column(found, own) for own in ("error", "covered", "warned"))
        for term, own in errors.items():
            bias = f"{own.mean():.1f} ({own.sem():.1f})"
            share = warned[term].mean()
            dropout.append((name, tables, term, bias, with_error(covers[term]), share))
    for name, design in COVERED.items():
        covers = column(repeated(name, max(count // 3, 2), of_centres, design), "covered")
        worst = with_error(covers[covers.mean().idxmin()])
        covered.append((name, len(covers), with_error(covers.mean(axis=1)), worst))
    for name, design in SELECTED.items():
        found = pd.DataFrame(repeated(name, max(count // 6, 2), of_centres, design))
        selected.append({"design": name, "tables": len(found)} | dict(found.apply(with_error)))
    models = (*real_groups.SLOPES, *real_groups.VISITS, *real_groups.NESTED)
    agreed = [store.get(repr(model), agreement, model, flags.mmrm_rscript) for model in models]
    agreed = pd.DataFrame(agreed)
    terms = pd.DataFrame(dropout, columns=["model", "tables", "term", "bias", "coverage", "warned"])
    harness.publish(
        "mixed",
        flags,
        AGREEMENT,
        condensed(agreed, "rival", span, "coefficients", "standard errors", "df", "exact"),
        Sheet("agreement", "each table", agreed),
        *(DROPOUT, condensed(terms, ["model", "tables"], span, "bias", "coverage", "warned")),
        Sheet("dropout", "each coefficient", terms),
        *(NEW, pd.DataFrame(covered, columns=["design", "tables", "coverage", "worst"])),
        *(CRITERIA, pd.DataFrame(selected), TIME, times(flags.seed)),
    )


if __name__ == "__main__":
    main()
