"""How numbers and labels are written."""

import math

import pytest

from cuminc import AalenJohansen, DataWarning, InputError, NumberFormat
from cuminc._numbers import Numbers
from tests.support.people import outcome_of, people

P_VALUES = [0.00002, 0.0004, 0.0031, 0.0123, 0.0496, 0.0504, 0.437, 0.996, math.nan]


@pytest.mark.parametrize(
    ("style", "expected"),
    [
        ("default", "<0.001 <0.001 0.003 0.01 0.050 0.050 0.44 >0.99 NE"),
        ("jama", "<.001 <.001 .003 .01 .050 .050 .44 >.99 NE"),
        ("lancet", "<0·0001 0·0004 0·0031 0·012 0·050 0·050 0·44 >0·99 NE"),
        (NumberFormat(p_decimals=2), "<0.01 <0.01 <0.01 0.01 0.05 0.05 0.44 >0.99 NE"),
    ],
)
def test_p_values(style, expected):
    assert " ".join(map(Numbers.of(style).p_value, P_VALUES)) == expected


@pytest.mark.parametrize(
    ("style", "values", "expected"),
    [
        ("default", (1.234, 0.987, 1.543), "1.23 (0.99 to 1.54)"),
        ("nejm", (1.234, 0.987, 1.543), "1.23 (0.99\N{EN DASH}1.54)"),
        ("default", (1.0012, 1.0004, 1.002), "1.001 (1.000 to 1.002)"),
        ("default", (0.04, 0.0012, 1234.5), "0.04 (0.001 to 1,234.50)"),
        ("default", (0.0, math.nan, math.nan), "0.00 (NE)"),
        (
            NumberFormat(ratio_decimals=1, decimal_mark=",", thousands_mark="."),
            (2, 1, 1e3),
            "2,0 (1,0 to 1.000,0)",
        ),
    ],
)
def test_ratios(style, values, expected):
    assert Numbers.of(style).ratio(*values) == expected


def test_small_and_negative_percentages():
    jama = Numbers.of("jama")
    assert jama.percent(0.123, 0.1, 0.15) == "12.3 (10.0-15.0)"
    assert jama.percent(-0.02, -0.05, 0.01) == "-2.0 (-5.0 to 1.0)"
    assert jama.percent(0.00042, 0.00031, 0.00058) == "0.042 (0.031-0.058)"
    shares = [Numbers.of("default").share(count, 10**6) for count in (0, 3, 999_997, 10**6)]
    assert shares == ["0 (0.0)", "3 (<0.1)", "999,997 (>99.9)", "1,000,000 (100.0)"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Numbers.of("nature"), "style must be one of 'default', 'jama'"),
        (lambda: NumberFormat(decimal_mark=","), "Pass another thousands_mark"),
        (lambda: NumberFormat(p_decimals=1), "p_decimals must be a whole number from 2"),
    ],
)
def test_bad_styles(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_labels_serve_a_whole_paper_but_a_misspelt_one_is_pointed_out():
    data = people()
    curves = AalenJohansen().fit(outcome_of(data), data.stage)
    shared = {"age": "Age", ("cause", 2): "Death", ("stage", "II"): "Regional", "I": "Local"}
    table = curves.table(5, cause=1, labels=shared)
    assert table.to_frame().Level.tolist() == ["", "Local", "Regional", "III"]
    with pytest.warns(DataWarning, match="labels has 'stages', which nothing here is called"):
        curves.table(5, labels={"stages": "Stage"})
    with pytest.raises(InputError, match=r"Say whose, as in \('sex', 1\)"):
        curves.table(5, labels={1: "Relapse"})
