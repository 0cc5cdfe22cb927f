"""The warnings on cells and columns."""

from dataclasses import replace

import numpy as np
import pandas as pd
import statsmodels.api as sm

import missel
from missel.options.data import Labels, TableOptions
from missel.report.prose.naming import on_level_labels
from missel.tables.read import read_example
from tests.advice.pasting import Trap, as_written, fitted, trap

N = 120
ROWS = np.arange(N)
Y = {"outcome": "y"}


def table(seed=0, **effects):
    """A measurement `x`, and an outcome that also has these columns' effects."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=N).round(2)
    return pd.DataFrame({"x": x, "y": 50 + x + sum(effects.values()) + rng.normal(size=N)}), rng


@trap("tables.checks.codes.CODES")
def codes_beside_those_of_every_column():
    t, _ = table()
    given = t.assign(y=t["y"].mask(ROWS < 4, 999).mask(ROWS > 115, -9))
    return Trap(given, Y | {"missing_codes": [-9]}, fitted(t["y"][4:116], t[["x"]][4:116]))


@trap("tables.measurements.on_limits_of_transformed")
def a_threshold_in_the_files_units():
    crp = np.random.default_rng(1).lognormal(1, 0.8, N).round(1) + 0.1
    t, _ = table(high=crp > 3)
    options = {"transform": {"crp": "log2"}, "derive": {"high": {"threshold": "crp", "above": 3}}}
    right = fitted(t["y"], {"x": t["x"], "high": crp > 3})
    return Trap(t.assign(crp=crp), Y | options | {"exclude": ["crp"]}, right)


@trap("tables.checks.zeros.ZEROS")
def zeros():
    t, _ = table()
    return Trap(t.assign(y=t["y"] * (ROWS > 9)), Y, fitted(t["y"][10:], t[["x"]][10:]))


@trap("inference.far_cells.FAR")
def a_slipped_decimal_point():
    t, _ = table()
    return Trap(t.assign(y=t["y"].mask(ROWS == 0, 512.3)), Y, fitted(t["y"][1:], t[["x"]][1:]))


@trap("tables.checks.ticks.TICKS")
def ticks():
    t, _ = table(ticked=ROWS % 4 == 0)
    right = fitted(t["y"], {"x": t["x"], "asthma[x]": ROWS % 4 == 0})
    return Trap(t.assign(asthma=np.where(ROWS % 4, None, "x")), Y, right)


@trap("tables.checks.skips.SKIPS")
def a_skipped_question():
    smokes, per_day = ROWS % 2, ROWS % 2 * (1 + ROWS % 19)
    t = table(effect=per_day / 9)[0].assign(smokes=smokes, per_day=per_day)
    right = fitted(t["y"], t.drop(columns="y"))
    return Trap(t.assign(per_day=t["per_day"].where(smokes == 1)), Y, right)


@trap("tables.checks.lists.LISTS")
def lists_of_answers():
    cells = pd.Series(np.random.default_rng(1).choice(["a", "b", "c", "a;b", "a;c", "b;c"], N))
    t, _ = table()
    answers = {f"q_{own}": cells.str.contains(own) for own in "abc"}
    return Trap(t.assign(q=cells), Y, fitted(t["y"], {"x": t["x"], **answers}))


@trap("tables.checks.none_levels.NONE_LEVELS")
def a_level_named_none():
    t = read_example("MASS/survey", TableOptions())
    right = fitted(t["Pulse"], {"Exer[None]": t["Exer"].isna(), "Exer[Some]": t["Exer"] == "Some"})

    def run(_, fill=(), **options):
        return missel.fit_mle(read_example("MASS/survey", TableOptions(fill=dict(fill))), **options)

    options = {"outcome": "Pulse", "predictors": "Exer", "reference": {"Exer": "Freq"}}
    return Trap(t, options, right, run=run)


def dummies(name, cells):
    return pd.get_dummies(cells, drop_first=True).rename(columns=lambda own: f"{name}[{own}]")


@trap("tables.kinds.MANY_LEVELS")
def many_levels():
    t, _ = table()
    t = pd.concat([t, table(1)[0]], ignore_index=True)
    job = pd.Series([f"job {k % 52:02}" for k in range(2 * N)])
    right = fitted(t["y"], t[["x"]].join(dummies("job", job)))
    return Trap(t.assign(job=job), Y | {"standard_errors": "model"}, right)


@trap("tables.kinds.FACTORS")
def a_factor_of_numbers():
    t, _ = table()
    kind = pd.Series(pd.Categorical(100 + 7 * (ROWS % 22)))
    return Trap(t.assign(kind=kind), Y, fitted(t["y"], t[["x"]].join(dummies("kind", kind))))


@trap("design.scarcity.SINGLE")
def a_level_seen_once():
    t, _ = table()
    right = fitted(t["y"], {"x": t["x"], "arm[b]": ROWS % 2})
    arm = np.where(ROWS == 0, "q", np.where(ROWS % 2, "b", "a"))
    return Trap(t.assign(arm=arm), Y, right, within=0.3)


def with_few(count, columns=0):
    t, rng = table()
    t = t.join(pd.DataFrame(rng.normal(size=(N, columns))).add_prefix("z"))
    return t, pd.Series(rng.normal(size=N)).where(count > ROWS)


@trap("design.scarcity.UNUSABLE")
def too_little():
    t, few = with_few(5)
    return Trap(t.assign(few=few), Y, fitted(t["y"], t[["x"]]), confirms=True)


@trap("design.scarcity.THIN")
def thin_evidence_beside_an_excluded_column():
    t, few = with_few(15)
    options = Y | {"exclude": "z", "distributions": "normal"}
    return Trap(t.assign(few=few, z=np.sin(ROWS)), options, fitted(t["y"], t[["x"]]))


@trap("design.scarcity.SPARSE")
def too_sparse():
    t, few = with_few(24, 7)
    options = Y | {"distributions": "normal"}
    right = missel.fit_mle(t.assign(few=few), **options, keep="few").coefficients[1:]
    return Trap(t.assign(few=few), options, right)


@trap("design.collinear.REDUNDANT")
def a_duplicate():
    t, _ = table()
    return Trap(t.assign(twice=2 * t["x"]), Y, fitted(t["y"], t[["x"]]), confirms=True)


@trap("design.collinear.OVERLAPPING")
def nearly_a_duplicate():
    t, _ = table()
    return Trap(t.assign(third=(t["x"] / 3).round(3)), Y, fitted(t["y"], t[["x"]]))


@trap("design.checks.restated.RESTATED")
def the_outcome_restated_under_a_name_with_backticks():
    t, _ = table()
    return Trap(t.assign(**{"`log y`": np.log(t["y"])}), Y, fitted(t["y"], t[["x"]]))


@trap("tables.labels.events.UNCLEAR")
def an_unclear_event():
    t, _ = table()
    right = fitted(t["y"] > 50, t[["x"]], sm.Logit)
    return Trap(t.assign(y=np.where(t["y"] > 50, 1, 2)), Y, right)


@trap("tables.labels.events.UNCLEAR")
def two_levels_whose_order_a_file_has_lost(folder):
    t, _ = table()
    t["y"] = pd.Categorical(np.where(t["y"] > 50, 1, 2), [2, 1], ordered=True)
    t.to_parquet(folder / "t")
    return Trap(missel.read_table(folder / "t"), Y, fitted(t["y"] == 1, t[["x"]], sm.Logit))


@trap("likelihood.identification.UNIDENTIFIED")
def a_level_without_a_column():
    t, _ = table()
    site = pd.Series(np.where(ROWS < 3, "c", np.where(ROWS % 2, "b", "a")))
    right = fitted(t["y"][3:], t[["x"]].join(dummies("site", site[3:]))[3:])
    return Trap(t.assign(site=site, x=t["x"].mask(ROWS < 3)), Y, right)


@trap("inference.dependence._on_unseen_range")
def a_range_without_a_column_within_a_filter():
    t, _ = table()
    t = t.assign(age=ROWS % 60 + 0.5, arm=ROWS % 7)
    kept = t[(t["age"] > 25) & (t["arm"] > 0)]
    options = Y | {"filter": {"arm": {"above": 0}}, "exclude": "arm"}

    def run(given, **options):
        fit = missel.fit_mle(given, **options)
        # It is a warning only where a second model of the values moves an estimate.
        return replace(fit, notes=tuple(replace(note, grave=True) for note in fit.notes))

    right = fitted(kept["y"], kept[["x", "age"]])
    return Trap(t.assign(x=t["x"].where(t["age"] > 25)), options, right, run=run)


@trap("inference.dependence._on_limit")
def an_effect_that_ends_at_a_limit():
    t, rng = table()
    x = rng.normal(5, 1, N).round(2)
    y, read = np.where(x < 5, 9, x) + 0.3 * t["x"].to_numpy(), x >= 5
    given = pd.DataFrame({"lab": np.where(read, x.astype(str), "<5"), "y": y})
    return Trap(given, Y | {"distributions": "normal"}, fitted(y[read], {"lab": x[read]}))


@trap("design.checks.detection.LOW")
def values_too_low_to_measure():
    t, rng = table()
    levels = rng.normal(size=(N, 24)) + np.linspace(0.5, 3, 24)
    y = t["y"] + 2 * levels[:, 0]
    given = pd.DataFrame(np.where(levels > 0, levels + 20, np.nan)).add_prefix("protein_")

    def run(given, **options):
        """The warning needs a matrix, and the answer one column."""
        one = {"predictors": "protein_0"} if "below_limit" in options else {"screen_size": 1}
        return missel.fit_mle(given, **options, **one, distributions="normal")

    right = fitted(y, {"protein_0": levels[:, 0]})
    return Trap(given.assign(y=y), Y, right, within=1.5, errors_within=0.3, run=run)


@trap("tables.join._on_unmatched")
def a_sample_that_its_sheet_lacks(folder):
    t, _ = table()
    samples = [f"s{k}" for k in ROWS]
    t[["y"]].assign(label=samples)[2:].to_csv(folder / "sheet.csv", index=False)
    matrix = pd.DataFrame([t["x"].to_numpy()], columns=samples).assign(gene="x")
    join = {"path": str(folder / "sheet.csv"), "by": "label"}
    options = Y | {"features": {"name": "gene", "samples": "*"}, "join": join}
    return Trap(matrix, options, fitted(t["y"][2:], t[["x"]][2:]), confirms=True)


@trap("report.prose.naming.on_level_labels")
def labelled_codes():
    t = table()[0].assign(stage=ROWS % 3)
    labels = Labels.parse({"level_labels": {"stage": {0: "I", 1: "II", 2: "III"}}})

    def run(given, **options):
        fit = as_written(given, **options)
        return replace(fit, notes=tuple(on_level_labels(given, labels, fit)))

    return Trap(t, Y, fitted(t["y"], t[["x"]].join(dummies("stage", t["stage"]))), run=run)


def replicates():
    t, rng = table()
    area = ROWS % 10
    t = t.assign(y=t["y"] + rng.normal(size=10)[area] * t["x"], w=1.0 + ROWS % 3)
    weights = pd.DataFrame(t[["w"]].to_numpy() * (area[:, None] != np.arange(10)) * 10 / 9)
    slopes = [
        np.polyfit(t["x"], t["y"], 1, w=np.sqrt(own))[0] for own in (t["w"], *weights.T.values)
    ]
    right = pd.DataFrame({"estimate": slopes[0], "std_error": 3 * np.std(slopes[1:])}, ["x"])
    return t.join(weights.add_prefix("repwt")), right


@trap("design.replicates.UNDECLARED")
def undeclared_replicates():
    given, right = replicates()
    return Trap(given, Y | {"weights": "w"}, right)


@trap("design.replicates._scale")
def a_wrong_scale():
    given, right = replicates()
    options = Y | {"weights": "w", "replicate_weights": "repwt*", "replicate_scale": 0.1}
    return Trap(given, options, right)
