"""The cohort table against pandas and the definitions."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from cuminc import DataWarning, InputError, Outcome, cohort_table
from cuminc._description.statistics import Values, difference_of_shares
from tests.support.people import outcome_of, people
from tests.support.tables import cells, numbers


@pytest.fixture
def data():
    table = people()
    return table.assign(
        z=table.z.where(table.index % 7 > 0), stage=table.stage.where(table.index % 9 > 0)
    )


def test_characteristics_by_group(data):
    table = cells(cohort_table(data, outcome_of(data), "sex", means="x", categorical="site"))
    assert list(table.columns) == ["Overall", "sex: F", "sex: M", "SMD"]
    assert not any(name.startswith(("time", "event", "sex")) for name, _ in table.index)
    for column, part in {"Overall": data, "sex: F": data[data.sex == "F"]}.items():
        found = table[column].map(numbers)
        assert found["N", ""] == [len(part)]
        assert_allclose(found["x, mean (SD)", ""], [part.x.mean(), part.x.std()], atol=0.05)
        ordered = np.sort(part.z.dropna())
        assert_allclose(
            found["z, median (IQR)", ""], np.quantile(ordered, [0.5, 0.25, 0.75]), atol=0.07
        )
        for key, rows in {
            ("z, median (IQR)", "Missing"): part.z.isna(),
            ("stage, n (%)", "II"): part.stage == "II",
            ("stage, n (%)", "Missing"): part.stage.isna(),
            ("site, n (%)", "3"): part.site == 3,
            ("Outcome, n (%)", "Cause 2"): part.event == 2,
            ("Outcome, n (%)", "Censored"): part.event == 0,
        }.items():
            assert found[key] == [rows.sum(), round(100 * int(rows.sum()) / len(rows), 1)]
        described = outcome_of(part).describe()
        assert found["Person-time", ""] == [round(part.time.sum())]
        assert found["Duration, median (IQR)", ""][0] == round(described.median_follow_up[0], 1)
        assert found["Rate per 1,000 units of person-time", "Cause 1"] == [
            round(1000 * described.rate[0], 1)
        ]
    women, men = (data.z[data.sex == sex] for sex in "FM")
    expected = abs(women.mean() - men.mean()) / np.sqrt((women.var() + men.var()) / 2)
    assert table.SMD["z, median (IQR)", ""] == f"{expected:.2f}"


def test_the_difference_of_shares_is_the_largest_mahalanobis_distance():
    counts = np.random.default_rng(0).integers(1, 50, size=(5, 3)).astype(float)
    distances = []
    for pair in itertools.combinations((counts / counts.sum(axis=0))[1:].T, 2):
        covariance = sum(np.diag(own) - np.outer(own, own) for own in pair) / 2
        gap = pair[0] - pair[1]
        distances.append(np.sqrt(gap @ np.linalg.solve(covariance, gap)))
    assert difference_of_shares(counts) == pytest.approx(max(distances), rel=1e-12)
    assert difference_of_shares(np.array([[3.0, 0], [0, 4]])) == np.inf


@pytest.mark.parametrize(
    ("values", "expected"), [([1, 2, 3, 4], [1.5, 2.5, 3.5]), ([1, 2, 9], [1, 2, 9])]
)
def test_quartiles_with_and_without_weights(values, expected):
    for weight in (None, np.full(len(values), 0.1)):
        assert Values(np.array(values, float), weight, False).quartiles().tolist() == expected


def test_frequency_weights_equal_the_rows_written_out(data):
    counts = np.arange(len(data)) % 4
    written = data.loc[data.index.repeat(counts)].reset_index(drop=True)
    options = {"by": "stage", "means": "x"}
    weighted = cohort_table(
        data, outcome_of(data), sample_weight=counts, weight_type="frequency", **options
    )
    assert repr(weighted) == repr(cohort_table(written, outcome_of(written), **options))


def test_sampling_weights_leave_only_n_unweighted(data):
    table = cells(cohort_table(data, outcome_of(data), sample_weight="w", means="x")).Overall.map(
        numbers
    )
    assert table["N", ""] == [400]
    assert table["Sum of weights", ""] == [round(data.w.sum())]
    assert table["sex, n (%)", "M"][1] == round(
        100 * np.average(data.sex == "M", weights=data.w), 1
    )
    assert table["Person-time", ""] == [round(data.time @ data.w)]


def test_people_without_a_group_or_an_outcome_are_counted(data):
    y = Outcome(data.time.where(data.index >= 5), data.event, missing="drop")
    table = cells(cohort_table(data, y, "stage", variables="x", overall=False, differences=False))
    assert list(table.columns) == [f"stage: {level}" for level in ["I", "II", "III", "Missing"]]
    assert sum(numbers(own)[0] for own in table.loc["N", ""]) == len(data)
    assert sum(numbers(own)[0] for own in table.loc["Outcome, n (%)", "Missing"]) == 5


def test_a_subject_with_several_rows_counts_once_as_at_its_start(data):
    first = data.assign(id=data.index, entry=0.0, time=data.time / 2, event=0)
    second = data.assign(id=data.index, entry=data.time / 2, x=data.x + 100)
    split = pd.concat([second, first], ignore_index=True)
    y = Outcome(split.time, split.event, entry=split.entry, subject=split.id)
    whole = cohort_table(data, outcome_of(data), "sex")
    pd.testing.assert_frame_equal(cohort_table(split, y, "sex").to_frame(), whole.to_frame())
    with pytest.warns(DataWarning, match="by changes between the rows"):
        cohort_table(split, y, split.entry > 0)


def test_follow_up_counts_from_entry_and_rare_rates_stay_readable():
    y = Outcome([60_000.0, 70_000, 80_000], [1, 0, 0], entry=[50_000, 50_000, 50_000])
    table = cells(cohort_table({"x": [1.5, 2, 3]}, y, time_unit="years")).Overall
    assert table["Person-years", ""] == "60,000"
    assert table["Rate per 100,000 person-years", "Cause 1"] == "1.7"
    table = cells(cohort_table({"x": [1.5, 2, 3]}, y, time_unit="days")).Overall
    assert table["Person-years", ""] == "164"
    assert table["Rate per 1,000 person-years", "Cause 1"] == "6.1"
    table = cells(cohort_table({"x": [1.5, 2, 3]}, y, rate_per=600)).Overall
    assert table["Rate per 600 units of person-time", "Cause 1"] == "0.010"


def test_polars_and_no_outcome(data):
    options = {"by": ["sex", "site"], "variables": ["z", "stage"]}
    table = cohort_table(pl.from_pandas(data), None, **options)
    assert repr(table) == repr(cohort_table(data, None, **options))
    assert "sex, site: M, 3" in table.to_frame()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"person": [f"P{at}" for at in range(400)]}, {}, "'person' of X has 400 levels"),
        ({"born": pd.date_range("1950", periods=400)}, {}, "'born' of X holds dates"),
        ({}, {"by": "x"}, "by must have from 1 to 20 groups, not 400"),
        ({}, {"variables": ["age"]}, "variables must be one of"),
        ({}, {"means": "stage"}, "must hold numbers"),
        ({}, {"means": "x", "categorical": "x"}, "both name 'x'"),
        ({}, {"by": "stage", "mask_below": 100}, "A group has fewer people than mask_below=100"),
    ],
)
def test_bad_input(data, change, options, message):
    with pytest.raises(InputError, match=message):
        cohort_table(data.assign(**change), outcome_of(data), **options)
