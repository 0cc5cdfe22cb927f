from math import inf, log, nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from missel.report.figures.drawing import label
from missel.report.prose.wording import (
    ABSENT,
    around_code,
    interval,
    names,
    number,
    percent,
    ratio,
    shorten,
)


@pytest.mark.parametrize(
    ("ratios", "expected"),
    [
        ((3.321, 1.92, 5.734), "3.32 (1.92 to 5.73)"),
        ((0.41, 0.244, 0.688), "0.41 (0.24 to 0.69)"),
        ((1.0002, 1.0001, 1.0003), "1.00020 (1.00010 to 1.00030)"),
        ((1.0002, 0.9, 1.11), "1.0002 (0.90 to 1.11)"),
        ((1.5, 1.003, 2.24), "1.50 (1.003 to 2.24)"),
        ((27.43, 0.00341, 2210.2), "27.4 (0.0034 to 2,210)"),
        ((20.01, 19.99, 20.03), "20.010 (19.990 to 20.030)"),
    ],
)
def test_a_ratio_has_the_digits_that_it_needs(ratios, expected):
    assert interval(*map(log, ratios), ratios=True) == expected


@settings(derandomize=True, database=None, max_examples=300)
@given(st.floats(-9, 1.3), st.sampled_from([-1, 1]), st.floats(0, 10))
def test_a_ratio_is_shown_on_its_own_side_of_one(exponent, sign, width):
    logarithm = sign * 10**exponent
    shown = float(ratio(logarithm, width).replace(",", ""))
    assert (shown - 1) * sign > 0
    assert log(shown) == pytest.approx(logarithm, abs=0.06)


def test_a_ratio_beyond_decimals_is_shown_by_its_logarithm():
    assert [ratio(value) for value in (800.0, 1e-12, inf)] == [
        "exp(800)",
        "exp(1.00e-12)",
        "exp(∞)",
    ]


def test_a_narrow_interval_far_from_zero_keeps_its_limits_apart():
    assert interval(100.02, 100.01, 100.03) == "100.020 (100.010 to 100.030)"


def test_what_is_not_known_is_not_shown_as_a_number():
    assert number(nan) == number(None) == ratio(nan) == ABSENT
    assert interval(2.0, nan, nan) == "2.00"


def test_a_share_is_not_rounded_to_none_or_all():
    shares = (0, 1e-6, 0.25, 1 - 1e-6, 1)
    assert list(map(percent, shares)) == ["0%", "<0.1%", "25%", ">99.9%", "100%"]


def test_long_names_that_differ_at_the_end_stay_different():
    assert shorten("a" * 500 + "_1", 20) != shorten("a" * 500 + "_2", 20)
    assert len(shorten("a" * 500, 20)) == 20
    assert len(label("血" * 100)) < len(label("a" * 100))


def test_only_names_that_could_be_misread_are_quoted():
    assert names(["age", "a, b", "7", "x", "y"], most=3) == "age, “a, b”, “7” and 2 more"


def test_backticks_mark_code_but_not_within_a_name():
    names = "Columns 'Crohn`s' and “`time`” and `c d` are the survey's, not \"it's `c`\". Write "
    assert around_code(f'{names}`keep: ["d"]`.') == [names, 'keep: ["d"]', "."]
