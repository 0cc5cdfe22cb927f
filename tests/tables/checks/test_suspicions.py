import numpy as np
import pandas as pd
import pytest

import missel
from missel.options.data import TableOptions
from missel.tables.checks.codes import likely_codes
from missel.tables.read import read_example
from tests.exports import design_of, pasted, patients, shuffled, warned


def flat(values, count=20):
    return dict.fromkeys(values, count)


def test_a_clean_table_gets_no_note():
    assert design_of(patients()).notes == ()


@pytest.mark.parametrize(
    ("counts", "codes"),
    [
        ({1: 85, 2: 130, 7: 4, 9: 2}, [7, 9]),
        ({0: 500, 1: 30, 8: 1, 9: 2}, [8, 9]),
        (flat(range(1, 6)) | {8: 3, 9: 3}, [8, 9]),
        (flat(range(1, 5)) | {7: 5, 9: 5, 77: 2, 99: 1}, [7, 9, 77, 99]),
        (flat(range(11)) | {97: 2, 98: 1, 99: 5}, [97, 98, 99]),
        (flat(range(18, 86), 3) | {97: 6, 98: 7, 99: 6}, [97, 98, 99]),
        (flat(range(90, 300), 2) | {777: 1, 999: 3}, [777, 999]),
        (flat(range(15)) | {-1: 9, -3: 7}, [-3, -1]),
        ({0: 100, 1: 40, 2: 20, 3: 9, 4: 5, 9: 1, -1: 6, -2: 5}, [-2, -1]),
        (flat(range(1, 4)) | {-9: 3, -8: 2, -7: 1}, [-9, -8, -7]),
        (flat(np.arange(0.1, 9, 0.1), 2) | {-2: 4}, [-2]),
        (flat(range(25, 85), 5) | {97: 8, 98: 9, 99: 7}, [97, 98, 99]),
        (flat(range(1, 6)) | {8: 4}, [8]),
        (flat(range(1, 6)) | {991: 4, 992: 1, -81: 3}, [-81, 991, 992]),
        (flat(np.arange(170, 400) / 10, 1) | {77.7: 4, 88.8: 2}, [77.7, 88.8]),
        (flat(np.arange(-29, 30) / 10, 4) | {-9: 5, -8: 3}, [-9, -8]),
        (flat(range(5000, 200_000, 777), 1) | {77777: 6, 99999: 9}, [77777, 99999]),
        ({-2: 6, -1: 9, 1: 100, 2: 130}, [-2, -1]),
        (flat(range(7, 61), 3) | {99: 1}, []),
        ({0: 90, 1: 60, 2: 30, 3: 12, 4: 5, 5: 3, 7: 1, 9: 1}, []),
        ({4: 11, 6: 7, 8: 14}, []),
        (flat(range(-3, 4)), []),
        (flat([-2, -1, 1, 2]), []),
        ({-2: 3, -1: 8, 0: 15} | flat(range(1, 9), 30), []),
        (flat([92, 95, 99]), []),
        (flat(range(50, 100), 3), []),
    ],
)
def test_codes_are_found_in_groups_and_not_in_scales_or_counts(counts, codes):
    assert likely_codes(shuffled(counts).astype(float)) == codes


def test_one_warning_has_all_codes_with_the_outcomes_first():
    table = patients().assign(
        mood=shuffled(flat(range(1, 5), 56) | {8: 8, 9: 8}),
        ill=shuffled({0: 100, 1: 130, 7: 5, 9: 5}),
    )
    warning = warned(table, "ill")[0]
    assert list(pasted(warning)["missing_codes"].items()) == [("ill", [7, 9]), ("mood", [8, 9])]
    assert missel.fit_mle(table, "ill", **pasted(warning)).family == "binomial"


def test_zeros_far_from_the_rest_are_doubted_and_those_of_a_count_are_not():
    table, rng = patients(), np.random.default_rng(1)
    table["marker"] = rng.normal(140, 10, 240).round(1) * (rng.random(240) > 0.1)
    table["falls"] = rng.poisson(1.5, 240)
    table["packs"] = rng.poisson(20, 240) * (rng.random(240) > 0.25)
    table["spent"] = rng.lognormal(5, 1, 240) * (rng.random(240) > 0.2)
    (warning,) = warned(table)
    assert pasted(warning) == {"missing_codes": {"marker": [0]}}


@pytest.mark.parametrize("tick", ["x", "Checked", 1, True, "Y"])
def test_a_tick_among_blanks_is_filled_as_its_warning_says(tick):
    table, ticked = patients(), np.arange(240) % 4 == 0
    table["sbp"] += 12 * ticked
    table["asthma"] = pd.Series([tick] * 240).where(ticked)
    (warning,) = warned(table)
    fit = missel.fit_mle(table, "sbp", **pasted(warning))
    explicit = missel.fit_mle(table.assign(asthma=1.0 * ticked), "sbp")
    np.testing.assert_allclose(fit.coefficients, explicit.coefficients)
    np.testing.assert_allclose(
        fit.predict(table[1:3]), explicit.predict(table[1:3].assign(asthma=0))
    )


@pytest.mark.parametrize("answers", [["never", "daily", "former"], [0, 1, 2]])
def test_a_skipped_question_is_filled_as_its_warning_says(answers):
    table, rng = patients(), np.random.default_rng(1)
    table["drinks"] = np.array(answers)[rng.integers(3, size=240)]
    asked = table["drinks"] == answers[1]
    table["glasses"] = pd.Series(rng.integers(1, 30, 240)).where(asked & (rng.random(240) < 0.9))
    (warning,) = warned(table)
    fit = missel.fit_mle(table, "sbp", **pasted(warning))
    filled = table.assign(glasses=table["glasses"].where(asked, 0))
    explicit = missel.fit_mle(filled, "sbp")
    np.testing.assert_allclose(fit.coefficients, explicit.coefficients)
    np.testing.assert_allclose(fit.predict(table), explicit.predict(filled))
    assert not warned(table.assign(glasses=rng.permutation(table["glasses"])))


@pytest.mark.parametrize("rows", [["sum"], ["mean"], ["mean", "std", "max"], ["sum", "mean"]])
def test_rows_of_statistics_are_left_out(rows):
    table = patients(60)
    table.loc[3, "bmi"] = np.nan
    fit = missel.fit_mle(pd.concat([table, table.agg(rows).round(2)], ignore_index=True), "sbp")
    assert (fit.n_rows, fit.warnings) == (60, [])
    assert "Left out row 61" in fit.notes[0].message


def test_an_ordinary_or_central_last_row_stays():
    grid = pd.DataFrame([(a, b) for a in (1.0, 2.0) for b in (3.0, 4.0)] * 3, columns=["a", "b"])
    for last in ([1.5, 3.5, 9.0], [1.0, 3.0, 500.0]):
        table = grid.assign(y=np.arange(12.0) ** 2 / 7)
        table.loc[12] = last
        assert missel.profile_missingness(table).n_rows == 13


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("idcode", np.arange(240) // 6 * 3),
        ("Subject", 300 + np.arange(240) % 12),
        ("firm", np.sort(np.random.default_rng(0).integers(1, 60, 240))),
        ("lfd", np.arange(240) // 4 + 1),
        ("patient", [f"P{k % 30}" for k in range(240)]),
        ("family", [*map(str, np.arange(238) // 3), "16A", "16A"]),
    ],
)
def test_an_identifier_that_repeats_is_set_aside(name, cells):
    assert name not in design_of(patients().assign(**{name: cells})).names


def test_a_sorted_measurement_is_no_identifier():
    table = patients().sort_values("age").rename(columns={"age": "lipid"})
    assert design_of(table.assign(week=np.arange(240) // 8)).names == ["lipid", "bmi", "week"]


def test_the_level_none_of_an_example_is_restored_or_doubted():
    arthritis = read_example("vcd/Arthritis", TableOptions())
    # table(vcd::Arthritis$Improved)
    assert arthritis["Improved"].value_counts().to_dict() == {"None": 42, "Marked": 28, "Some": 14}
    (warning,) = missel.profile_missingness(read_example("MASS/survey", TableOptions())).warnings
    survey = read_example("MASS/survey", TableOptions.parse(pasted(warning)))
    assert (survey["Exer"] == "None").sum() == 24  # table(MASS::survey$Exer)
    assert not missel.profile_missingness(survey).warnings


def test_minus_one_is_no_code_on_a_log_scale():
    rng = np.random.default_rng(0)
    signed = pd.DataFrame(rng.normal(size=(240, 100)).round(2)).add_prefix("g")
    floored = np.where(np.arange(240) < 9, -1, rng.uniform(0.1, 9, 240).round(2))
    assert not warned(patients().assign(gene=np.log2(rng.poisson(3, 240) + 0.5).round(3)))
    assert not warned(patients().assign(log2_crp=floored))
    assert not warned(patients().assign(crp=floored).join(signed))
    assert warned(patients().assign(crp=floored))
    assert likely_codes(np.array([-1, 1.3, 1.6, 2.1, 2.2, 2.9, 3.4])) == []
