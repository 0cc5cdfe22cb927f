"""What releases 1.0, 1.1 and 1.2 promised. Add to these lists, and never take from them."""

import inspect
import io
import json
from pathlib import Path
from shutil import copytree

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import missel
from missel import cli, estimators
from missel.estimators import MisselClassifier, MisselRegressor
from missel.options.analysis import Options
from missel.options.base import choices_of
from missel.options.config import Config, Dataset
from missel.options.data import Condition, Derivation, Features, Skip, Stack
from missel.options.effects import Contrast, MarginalEffect
from missel.options.files import Join
from missel.options.for_each import ForEach
from missel.pipeline.store.files import read_json
from tests.samples import example

STORED = Path(__file__).parent / "format_1"
ANALYSES = {
    2: "flexible survival multinomial ordinal rate groups terms",
    3: "formula averaged competing slopes",
}
SIGNATURES = {
    "read_table": "path, **options",
    "profile_missingness": "table, **options",
    "fit_mle": "table, outcome=None, **options",
    "screen_features": "table, outcome=None, **options",
    "select_variables": "table, outcome=None, **options",
    "select_chain": "table, outcome=None, **options",
    "select_graph": "table, **options",
    "select_order": "values, **options",
    "draw_imputations": "table, outcome=None, count=20, **options",
    "snakefile": "",
}
KEYS = {
    Options: """task outcome event family predictors exclude keep types interactions method screen
        screen_size weights strata clusters fold_column seed mechanism missingness chain penalty
        strength information refit ebic_gamma imputer imputations draws candidates max_order
        criterion folds sensitivity export_imputations bootstrap time entry baseline_strata offset
        person_time treatment levels reference auxiliary splines groups distributions
        standard_errors fdr validate competing matched trials failures replicate_weights
        replicate_scale penalty_scale formula select knots random_slopes visits estimates horizon
        for_each contrasts marginal_effects external""",
    Dataset: """path url sha256 example types analyses transpose missing_codes derive filter sheet
        object encoding separator decimal thousands header column_names skip_rows pad_rows
        empty_rows value_labels fill skipped choices levels reference labels units level_labels
        rows_are swapped_dates features join stack below_limit transform min_observed""",
    Derivation: """log shift ratio scale power threshold at_least above at_most below recode values
        otherwise days_between day_first first_of years_between extract pattern same_as""",
    Condition: "at_least above at_most below one_of none_of missing",
    Skip: "when value",
    Config: "datasets studies",
    Features: "name samples",
    Join: "path by",
    ForEach: "outcome subgroup",
    Stack: "columns into by id",
    Contrast: "of against by",
    MarginalEffect: "of at by times",
}
VALUES = {
    "task": "regression graph mixture chain",
    "family": "gaussian binomial poisson cox ordinal multinomial negative-binomial gamma",
    "distributions": "auto normal flexible",
    "standard_errors": "auto model robust",
    "method": """one-step penalized-em gems pairwise sias impute complete-case missglasso mglasso
        mscad""",
    "screen": "auto smle sis isis forward lasso none",
    "mechanism": "ignorable selection-model",
    "penalty": "scad mcp lasso adaptive-lasso",
    "information": "louis scores",
    "penalty_scale": "standard raw",
    "estimates": "refitted averaged",
    "imputer": "chained normal",
    "candidates": "search glasso published",
    "criterion": "ebic bic aic gcv icq cv random-effects posterior balanced rbic fdr double-bic",
}
FIT = "converged n_rows n_used n_complete options warnings notes changes coefficients "
CHOICE = FIT + "path criteria chosen "
ATTRIBUTES = {
    "profile_missingness": """columns rows patterns predictors description little_statistic
        little_df little_p_value""",
    "fit_mle": FIT
    + """terms log_likelihood dispersion event predict evaluate covariance tests contrast
        marginal_effect risk""",
    "screen_features": "selected table warnings",
    "select_variables": CHOICE
    + """selected terms predict full complete_case screening details stability sensitivity
        selective adjustment q_values validation calibration information tipping_points
        covariance evidence effects evaluate inclusion ranking tests contrast marginal_effect
        risk""",
    "select_chain": CHOICE + "order edges",
    "select_graph": CHOICE + "edges precision components hubs stability",
    "select_order": CHOICE + "order components memberships",
}


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return str(inspect.Signature(bare))[1:-1]


def test_the_public_names_and_signatures_stand():
    assert set(missel.__all__) == {*SIGNATURES, "InputError"}
    assert set(dir(missel)) == set(missel.__all__)
    assert estimators.__all__ == ["MisselClassifier", "MisselRegressor"]
    assert {name: signature(getattr(missel, name)) for name in SIGNATURES} == SIGNATURES
    assert issubclass(missel.InputError, ValueError)
    for estimator in (MisselClassifier, MisselRegressor):
        assert (
            signature(estimator)
            == "*, method='one-step', penalty='scad', criterion=None, options=None"
        )


def test_what_has_moved_is_still_found_where_it_was():
    from missel.pipeline.store.download import fetch, file_name
    from missel.pipeline.store.files import file_hash
    from missel.readers import download

    assert (fetch, file_name, file_hash) == (download.fetch, download.file_name, download.file_hash)


def test_the_options_and_their_values_stand():
    for model, keys in KEYS.items():
        assert set(model.model_fields) >= set(keys.split())
    for name, values in VALUES.items():
        assert set(choices_of(Options.model_fields[name])) >= set(values.split())


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        (
            "run",
            "out cores profile dry-run verbose missing-codes " + KEYS[Options].replace("_", "-"),
        ),
        ("init", "outcome sheet separator missing-codes features join"),
        ("predict", "sheet separator missing-codes times risk interval join"),
        ("evaluate", "sheet separator missing-codes times thresholds report join"),
        ("rerun", "data out cores profile verbose"),
    ],
    ids=["run", "init", "predict", "evaluate", "rerun"],
)
def test_the_flags_stand(command, flags, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    assert {f"--{flag}" for flag in flags.split()} <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_the_results_keep_their_attributes_and_print(name):
    air = example("datasets", "airquality").iloc[:60, :4].rename(columns={"Wind": "<b>"})
    function = getattr(missel, name)
    given = (air, "Ozone") if "outcome" in SIGNATURES[name] else (air,)
    result = function(air["Temp"]) if name == "select_order" else function(*given)
    assert [field for field in ATTRIBUTES[name].split() if not hasattr(result, field)] == []
    assert "object at 0x" not in repr(result)
    if hasattr(result, "converged"):
        assert "<table" in result._repr_html_()
        assert "<b>" not in result._repr_html_()


def predict(folder, capsys):
    status = cli.main(["predict", str(folder / "trial" / "main"), str(STORED / "rows.csv")])
    return status, capsys.readouterr()


def test_a_stored_result_opens_and_predicts(capsys):
    """`rows.csv` holds what release 1.0 predicted. Complete rows also follow from the summary."""
    folder, rows = STORED / "trial" / "main", pd.read_csv(STORED / "rows.csv", na_values=[-9])
    status, printed = predict(STORED, capsys)
    found = pd.read_csv(io.StringIO(printed.out))["prediction"]
    assert status == 0
    np.testing.assert_allclose(found, rows["expected"], atol=1e-7)

    summary = json.loads((folder / "summary.json").read_text())
    slopes = pd.Series({row["term"]: row["estimate"] for row in summary["coefficients"]})
    whole = rows.dropna().assign(intercept=1.0, log_age=lambda t: np.log(t["age"]))
    terms = whole.assign(
        **{f"stage[{level}]": 1.0 * (whole["stage"] == level) for level in ("II", "III")}
    )
    assert 0 < len(whole) < len(rows)
    np.testing.assert_allclose(found[whole.index], expit(terms[slopes.index] @ slopes))
    table = pd.read_parquet(folder / "coefficients.parquet").set_index("term")
    np.testing.assert_allclose(table["estimate"], slopes)
    criteria, path = (pd.read_parquet(folder / f"{name}.parquet") for name in ("criteria", "path"))
    assert list(path["columns"][criteria["chosen"].idxmax()]) == summary["selected"]


@pytest.mark.parametrize(
    ("version", "name"), [(k, name) for k, names in ANALYSES.items() for name in names.split()]
)
def test_a_result_of_a_later_format_opens_and_predicts_what_it_did(version, name, capsys):
    root = STORED.with_name(f"format_{version}")
    folder, times = (
        root / "stored" / name,
        ["--times", "6,12"] * (name in ("survival", "competing")),
    )
    assert cli.main(["predict", str(folder), str(root / "rows.csv"), *times]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    # A row with holes is integrated over points, which a later release may place better.
    stored = pd.read_csv(root / "predicted" / f"{name}.csv")
    pd.testing.assert_frame_equal(found, stored, rtol=0.01, atol=0.005)
    summary = read_json(folder / "summary.json")
    table = pd.read_parquet(folder / "coefficients.parquet")
    np.testing.assert_allclose(table["estimate"], [c["estimate"] for c in summary["coefficients"]])


def test_a_result_of_a_newer_format_is_refused(tmp_path, capsys):
    model = copytree(STORED, tmp_path / "results") / "trial" / "main" / "model.json"
    model.write_text(json.dumps(json.loads(model.read_text()) | {"format_version": 99}))
    status, printed = predict(tmp_path / "results", capsys)
    assert (status, printed.out) == (2, "")
    assert "99" in printed.err
    assert "upgrade" in printed.err.lower()
