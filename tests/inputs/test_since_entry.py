import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cuminc import AalenJohansen, CauseSpecificCox, InputError, Outcome


def test_rows_labels_and_index_stay():
    data = pd.DataFrame({"in": [60, 50, 70], "out": [65, 58, 71]}, index=list("abc"))
    y = Outcome(data.out, ["stroke", "alive", "death"], entry=data["in"], censored="alive")
    moved = y.since_entry()
    assert moved.entry is None
    assert moved.causes == y.causes
    assert moved.to_frame().time.to_dict() == {"a": 5, "b": 8, "c": 1}
    assert y.time.tolist() == [65, 58, 71]
    assert_array_equal(moved.since_entry().time, moved.time)
    assert moved[1:].truncate(2).time.tolist() == [2, 1]


def test_a_subjects_rows_count_from_its_first_entry():
    y = Outcome([66, 52, 63, 61], [1, 2, 0, 0], entry=[64, 50, 61, 60], subject=list("abaa"))
    moved = y.since_entry()
    assert moved.entry.tolist() == [4, 0, 1, 0]
    assert moved.time.tolist() == [6, 2, 3, 1]
    assert moved.describe().n_people.tolist() == [2, 2]


def test_dates_keep_their_unit_and_their_ties():
    random = np.random.default_rng(0)
    birth = pd.Timestamp("1930") + pd.to_timedelta(random.integers(0, 9000, 2000), "D")
    days = random.integers(1, 30, 2000)
    entry = pd.Timestamp("2010") + pd.to_timedelta(random.integers(0, 999, 2000), "D")
    exit = entry + pd.to_timedelta(days, "D")
    moved = Outcome.from_dates(birth, exit, days % 3, entry=entry).since_entry()
    assert len(np.unique(moved.time)) == 29
    direct = Outcome.from_dates(entry, exit, days % 3)
    risks = [
        AalenJohansen().fit(y).predict_cif(pd.Timedelta(days=10), cause=1) for y in (moved, direct)
    ]
    assert_allclose(*risks)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_ten_years_are_ten_years_at_any_age(dtype):
    age = np.random.default_rng(0).uniform(40, 80, 1000)
    y = Outcome((age + 10).astype(dtype), np.arange(1000) % 2, entry=age.astype(dtype))
    assert (y.since_entry().time == 10).all()


def test_events_on_entry_and_rows_that_take_no_part():
    y = Outcome(
        [5, 7, np.nan, 12], [1, 0, 1, 1], entry=[5, 3, 1, 11], at_risk_on_entry=True, missing="drop"
    )
    assert_array_equal(y.since_entry().time, [0, 4, np.nan, 1])
    assert_array_equal(y.truncate(6).since_entry().time, [0, 3, np.nan, np.nan])


def test_the_age_at_exit_does_not_become_a_covariate():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"age": random.uniform(40, 80, 500), "x": random.normal(size=500)})
    data["left"] = data.age + random.exponential(5, 500)
    data["event"] = random.integers(0, 3, 500)
    y = Outcome(data.left, data.event, entry=data.age).since_entry()
    with pytest.raises(InputError, match="the outcome's own 'left'"):
        CauseSpecificCox().fit(data[100:].drop(columns="event"), y[100:])
    fit = CauseSpecificCox(formula=".").fit(data[100:], y[100:])
    assert fit.summary(cause=1).term.tolist() == ["age", "x"]
