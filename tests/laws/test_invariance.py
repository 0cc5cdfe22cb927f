"""Law 1: order, names, units, an origin and a reference level change no conclusion."""

import json
import re
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from tests.laws.agreement import assert_terms_agree, numerical_error, same_model, stated_move
from tests.laws.cross import HIGH, HOLES, LIMIT, Analysis, generator, law

NAMES = {"age": "zeta", "dose": "Wirkstoff mg", "sex": "kappa", "stage": "beta", "noise": "alpha"}
OLD_NAMES = {new: old for old, new in NAMES.items()}
OLD_NAMES |= {f"spline({NAMES['dose']})": "spline(dose)"}
PRODUCTS = ("dose:sex", "dose:age", "sex:age", "dose:sex:age")
OLD_NAMES |= {":".join(map(NAMES.get, own.split(":"))): own for own in PRODUCTS}
OLD_NAMES[f"{NAMES['sex']}:{NAMES['dose']}"] = "dose:sex"  # A search follows the table's order.
EPOCH, DAY = 1.7e9, 86_400


@dataclass(frozen=True)
class Rewritten:
    """The same study, written down in another way."""

    analysis: Analysis
    factors: dict | None = None
    """The columns whose coefficients only change by a factor, each with it. By default all stay."""
    restore: object = field(default=lambda predicted: predicted)
    """From the new predictions to the old."""


def order_and_names(case):
    table, rng = case.analysis.table, generator(case)
    table = table.sample(frac=1, random_state=rng).iloc[:, ::-1].rename(columns=NAMES)
    for name in table.columns.intersection(["patient", "village", "region", "site"]):
        labels = table[name].unique()
        table[name] = table[name].map(dict(zip(labels, rng.permutation(labels), strict=True)))
    options = json.dumps(case.analysis.options)
    for old, new in NAMES.items():
        options = options.replace(f'"{old}"', f'"{new}"').replace(f"({old})", f"({new})")
    return Rewritten(Analysis(table, json.loads(options)))


def units_and_origins(case):
    lines = {"age": (1 / 365, -2), "dose": (1000, 500), "noise": (-1e6, 0), "proxy": (0.01, 3)}
    lines |= {"weight": (700, 0), "years": (12, 0), "days": (DAY, 0), "start": (DAY, 0)}
    lines |= {name: lines["weight"] for name in case.analysis.table if name.startswith("rep")}
    lines |= {"shift": (1, 2), "y": {"gaussian": (50, 1e4), "gamma": (50, 0)}.get(case.family)}
    if case.family == "cox":  # Times as a clock gives them. Without entry, only their order counts.
        lines |= {"days": (DAY, EPOCH), "start": (DAY, EPOCH)}
    table = case.analysis.table.copy()
    for name in filter(lines.get, table):
        (slope, origin), values = lines[name], pd.to_numeric(table[name], errors="coerce")
        table[name] = slope * values + origin
        if name == "dose" and case.has("censored"):
            table[name] = table[name].astype(str).mask(values.isna(), f"<{slope * LIMIT + origin}")
    slope, origin = lines["y"] or (1, 0)
    size = slope if case.family == "gaussian" else 1
    factors = {name: size / lines[name][0] for name in ("age", "dose", "noise")}
    factors |= {"stage": size, "spline(dose)": factors["dose"], "dose:sex": factors["dose"]}
    factors |= {} if case.has("interactions", "pairs") else {"sex": size}
    if case.has("triples"):  # Every lower term is that at another's origin.
        factors = {name: factors[name] for name in ("noise", "stage")}
        factors["dose:sex:age"] = size / lines["dose"][0] / lines["age"][0]
    if case.family == "gaussian" and case.has("offset"):
        table["shift"] *= slope
    derive = {"high": {"threshold": "dose", "at_least": np.polyval(lines["dose"], HIGH)}}
    analysis = case.analysis.but(table, **{"derive": derive} if case.has("derived") else {})
    return Rewritten(analysis, factors, lambda new: (new - origin) / slope)


def reference_levels(case):
    options = {"reference": {"stage": "III", "sex": "male"}}
    factors = dict.fromkeys(
        ["age", "noise", *["dose"] * (not case.has("interactions", "pairs"))], 1
    )
    factors = {"noise": 1} if case.has("triples") else factors
    if case.family == "multinomial":
        options["reference"]["y"], factors = "foot", {}
    averaged_odds = case.has("matched") and case.has(*HOLES)  # Their mean has no reciprocal.
    if case.family == "binomial" and not (case.has("offset", "trials") or averaged_odds):
        flipped, matched = case.analysis.but(event=0, **options), case.has("matched")
        return Rewritten(flipped, dict.fromkeys(factors, -1), lambda p: 1 / p if matched else 1 - p)
    return Rewritten(case.analysis.but(**options), factors)


@cache
def rewritten(case, rewrite):
    return rewrite(case)


def with_old_names(terms):
    def old(text):
        text = re.sub("|".join(NAMES.values()), lambda name: OLD_NAMES[name[0]], text)
        return re.sub(r"\b(sex[^:]*):dose$", r"dose:\1", text)

    return terms.rename(index=old).assign(column=[old(name) for name in terms["column"]])


def assert_effects_agree(first, second, factors, move):
    second = with_old_names(second)
    assert set(first["column"]) == set(second["column"]), "the columns differ"
    if factors is not None:
        first, second = (terms[terms["column"].isin(factors)] for terms in (first, second))
        factor = second["column"].map(factors).astype(float)
        width = (second["ci_high"] - second["ci_low"]) / factor.abs()
        second = second.assign(
            estimate=second["estimate"] / factor,
            std_error=second["std_error"] / factor.abs(),
            ci_low=0,
            ci_high=width,
        )
    assert_terms_agree(first, second, move)


every_rewriting = pytest.mark.parametrize(
    "rewrite", [order_and_names, units_and_origins, reference_levels]
)


@every_rewriting
@law(always="binomial:groups+holes+discrete gaussian:groups+holes+discrete binomial:groups+robust")
def test_the_way_a_table_is_written_changes_no_conclusion(case, rewrite):
    other = rewritten(case, rewrite)
    first, second = case.analysis.chosen, other.analysis.chosen
    move = numerical_error(first, second)
    assert_effects_agree(first.full, second.full, other.factors, move)
    if not same_model(first, second, move, OLD_NAMES):
        return
    assert_effects_agree(first.terms, second.terms, other.factors, move)
    if not stated_move(first):
        assert len(first.warnings) == len(second.warnings), (first.warnings, second.warnings)

    # A prediction's standard error is under the spread of the outcome, or under 1 for a chance.
    rows = Analysis(other.analysis.table.sort_index(), other.analysis.options)
    old, new = case.analysis.predicted(first), other.restore(rows.predicted(second))
    new = new[old.columns] if case.family == "multinomial" else new
    gap = np.abs(new.to_numpy() - old.to_numpy()).max() / max(old.std().max(), 0.25)
    assert gap <= move, f"a prediction moves {gap:.2g} of their spread, over {move:.2g}"


def joint_z(result):
    """The root of Wald's statistic for all effects together, which no rewriting changes."""
    covariance, terms = result.covariance, result.terms
    assert list(covariance.index) == list(covariance.columns) == list(terms.index)
    np.testing.assert_allclose(np.diag(covariance), terms["std_error"] ** 2, rtol=1e-9)
    effects = terms[terms["column"].isin(result.selected)]
    errors, z = effects["std_error"], effects["estimate"] / effects["std_error"]
    correlation = covariance.loc[effects.index, effects.index] / np.outer(errors, errors)
    np.testing.assert_allclose(correlation, correlation.T, atol=1e-9)
    return np.sqrt(z @ np.linalg.solve(correlation, z))


@every_rewriting
@law()
def test_the_covariance_gives_the_same_joint_test_however_a_table_is_written(case, rewrite):
    first, second = case.analysis.chosen, rewritten(case, rewrite).analysis.chosen
    z, move = joint_z(first), numerical_error(first, second)
    if same_model(first, second, move, OLD_NAMES):
        assert joint_z(second) == pytest.approx(z, abs=move * (1 + z / 2))


@every_rewriting
@law()
def test_the_evidence_is_the_same_however_a_table_is_written(case, rewrite):
    first, second = case.analysis.chosen, rewritten(case, rewrite).analysis.chosen
    move = numerical_error(first, second)
    if first.options["treatment"] is None or same_model(first, second, move, OLD_NAMES):
        p = first.evidence["p_value"], second.evidence["p_value"].rename(OLD_NAMES)
        z, other = (-ndtri(own[p[0].index].clip(1e-15).to_numpy() / 2) for own in p)
        np.testing.assert_allclose(other, z, rtol=move / 2, atol=move)


@every_rewriting
@law()
def test_the_ranking_is_the_same_however_a_table_is_written(case, rewrite):
    first, second = case.analysis.chosen, rewritten(case, rewrite).analysis.chosen
    if first.ranking is None:  # Every column is kept.
        assert second.ranking is None
        return
    p = first.ranking["p_value"].sort_index(), second.ranking["p_value"].rename(OLD_NAMES)
    pd.testing.assert_series_equal(p[0], p[1].sort_index(), rtol=1e-3, atol=1e-15)


DRAWS = 0.15
"""Of a standard error: how far other draws of the holes may move a standardised mean."""


@law()
def test_tests_and_standardised_means_are_the_same_in_any_order(case):
    first, second = case.analysis.chosen, rewritten(case, order_and_names).analysis.chosen
    if first.effects is None or case.has("treatment"):  # The selection decides on their model.
        return
    for name in ("stage", "noise"):
        assert first.tests.at[name, "p_value"] == pytest.approx(first.evidence.at[name, "p_value"])
    if case.has("matched"):
        return
    tables = first.marginal_effect("sex"), second.marginal_effect(NAMES["sex"])
    move = numerical_error(first, second) + DRAWS * (first.n_complete < first.n_used)
    assert_terms_agree(
        *(own.drop("ratio", level=-1 if own.index.nlevels > 1 else None) for own in tables), move
    )
