"""Splines and scalings learn from a scanned cohort what they learn from its rows in memory."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cuminc import DataWarning, FineGray, InputError, Outcome, scan_parquet, simulate
from cuminc._blocks import spread


def registry():
    drawn = simulate.fine_gray(4000, coefficients=[0.5, 0.3], seed=3)
    age = 60 + 10 * drawn.X[:, 0]
    columns = {"time": np.ceil(drawn.time * 20), "event": drawn.event, "age": age}
    data = pd.DataFrame(columns | {"years": age.round(), "z": drawn.X[:, 1]})
    return data.assign(weight=np.where(age > 80, 0, 1), days=(age * 100).round())


DATA = registry()
#: Each file then has only a part of a spline's range, and the first has the top of it.
SORTED = DATA.sort_values("age", ascending=False)


def scan(write, data=SORTED, cuts=(500, 1700), **options):
    parts = [data[start:end] for start, end in zip((0, *cuts), (*cuts, None), strict=True)]
    return scan_parquet(write(parts), time="time", event="event", **options)


def assert_same_design(formula, cohort, **roles):
    scanned = FineGray(cause=1, formula=formula).fit(cohort, **roles)
    expected = FineGray(cause=1, formula=formula).fit(DATA, Outcome(DATA.time, DATA.event), **roles)
    assert scanned.terms_ == expected.terms_
    states = [fit._model.design.state for fit in (scanned, expected)]
    assert states[0].keys() == states[1].keys()
    for call, learnt in states[1].items():
        if "scale(" not in call:
            assert states[0][call].get("knots") == learnt.get("knots")
    assert_allclose(
        scanned.coef_ / expected.std_error_, expected.coef_ / expected.std_error_, atol=1e-7
    )
    assert_allclose(scanned.std_error_, expected.std_error_, rtol=1e-8)
    return scanned, expected


@pytest.fixture
def few_cells(monkeypatch):
    monkeypatch.setattr(spread, "MOST_CELLS", 2000)


@pytest.mark.parametrize(
    ("formula", "further"),
    [
        ("bs(years, df=5) + cr(z, knots=[0]) + scale(age):center(z)", 0),
        ("poly(age, 4) + standardize(z) + cc(years, df=3)", 0),
        ("cr(age, df=4) + bs(z, df=5, include_intercept=True)", 1),
        ("bs(z, df=5, lower_bound=-1, upper_bound=1.3, extrapolation='clip')", 2),
        ("bs(scale(years), df=4) + C(sign(center(z)))", 1),
    ],
)
def test_bases_equal_those_in_memory(formula, further, write, passes, few_cells):
    assert_same_design(formula, scan(write))
    learning = [columns for name, columns in passes if name == "finding knots"]
    assert len(learning) <= further
    assert not any("time" in columns for columns in learning)


def test_rows_that_are_not_in_use_shape_no_knots(write, monkeypatch):
    monkeypatch.setattr(spread, "MOST_CELLS", 16)
    assert_same_design("bs(age, df=6)", scan(write), sample_weight="weight")


def test_a_scan_predicts_with_bases_and_effects_that_change(write):
    cohort = scan(write, block_rows=900)
    options = {"formula": "cr(age, df=3) + z", "time_varying": {"z": np.log}}
    scanned = FineGray(cause=1, **options).fit(cohort)
    expected = FineGray(cause=1, **options).fit(DATA, Outcome(DATA.time, DATA.event))
    risks = cohort.predict_cif(scanned, [5, 20]).compute()
    assert_allclose(risks, expected.predict_cif(SORTED, [5, 20]), rtol=0, atol=1e-9)


def test_too_many_distinct_values_for_a_cubic_spline(write, monkeypatch):
    monkeypatch.setattr(spread, "MOST_DISTINCT", 1000)
    # Without ties, the quantiles of the distinct values are those of all.
    assert_same_design("cr(age, df=3)", scan(write))
    knots = []
    for data, cuts in [(SORTED, (500, 1700)), (DATA, (3000, 3001))]:
        with pytest.warns(DataWarning, match=r"cr\(days, df=3\) has over 1,000 distinct.*knots="):
            fit = FineGray(cause=1, formula="cr(days, df=3)").fit(scan(write, data, cuts))
        knots.append(fit._model.design.state["cr(days, df=3)"]["knots"])
    assert knots[0] == knots[1]
    assert_allclose(knots[0], np.quantile(DATA.days.unique(), [0, 1 / 3, 2 / 3, 1]), rtol=0.02)


def test_a_histogram_is_bounded_and_the_same_for_any_partition(few_cells):
    values = np.r_[np.random.default_rng(0).standard_cauchy(20_000), -0.0, 0.0]
    whole = spread.Cells.of(values)
    parts = [spread.Cells.of(part) for part in np.array_split(np.sort(values), 30)]
    merged = sum(parts[1:], parts[0])
    assert 1000 <= len(whole.low) <= 2000
    for name in ("low", "high", "count"):
        assert getattr(merged, name).tolist() == getattr(whole, name).tolist()
    points, weights = merged.quadrature()
    assert_allclose([weights @ points**k for k in range(3)], [sum(values**k) for k in range(3)])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("bs(age, df=4, upper_bound=70)", "beyond the spline's bounds"),
        ("bs(log(z), df=4)", r"part-\d.parquet: log\(z\)"),
        ("log(scale(age))", r"part-1.parquet: .*log\(scale\(age\)\)"),
        ("C(bs(age, df=4))", "is a basis, not a category"),
    ],
)
def test_a_basis_that_cannot_be_used_is_explained(formula, message, write):
    with pytest.raises(InputError, match=message):
        FineGray(cause=1, formula=formula).fit(scan(write, cuts=(500,)))
