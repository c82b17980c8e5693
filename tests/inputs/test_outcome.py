import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from cuminc import AalenJohansen, DataWarning, InputError, Outcome
from tests.support.datasets import load, outcome
from tests.support.episodes import split

BORN = np.array(["1950-01-01", "1960-03-01"], "M8[D]")


@pytest.mark.parametrize(
    "convert",
    [
        lambda v: v,
        lambda v: v.astype("M8[ns]"),
        lambda v: v.tolist(),
        lambda v: pd.Series(v.tolist(), dtype="date32[pyarrow]"),
        pl.Series,
        pa.array,
    ],
)
def test_dates_of_any_kind(convert):
    y = Outcome.from_dates(convert(BORN), convert(BORN + [1461, 2922]), [1, 0], entry=BORN + 487)
    assert_allclose(y.time, [4, 8])
    assert_allclose(y.entry, 4 / 3)


def test_units_and_one_date_for_all():
    end = datetime.date(1960, 3, 15)
    assert Outcome.from_dates(BORN, end, [1, 0], unit="weeks").time[1] == 2
    assert Outcome.from_dates(BORN, pd.Timestamp(end), [1, 0], unit="days").time[1] == 14
    y = Outcome.from_dates(BORN, BORN + [1461, 2922], [1, 0], unit="months")
    assert y.time.tolist() == [48, 96]
    assert AalenJohansen().fit(y).predict_cif(np.array([1460, 1461], "m8[D]")).tolist() == [0, 0.5]


@pytest.mark.parametrize(
    ("exit", "message"),
    [
        (["01/02/2020", "03/04/2020"], "exit must hold dates, not values such as '01/02/2020'"),
        (BORN - [0, 1], "exit must not be before origin: 1 row.*first row 1"),
        ([pd.Timestamp("2000"), pd.NaT], "exit must not be missing.*first row 1"),
        ([5, 6], "exit must hold dates"),
    ],
)
def test_bad_dates(exit, message):
    with pytest.raises(InputError, match=message):
        Outcome.from_dates(BORN, exit, [1, 0])


def test_the_first_event_counts_and_the_first_listed_wins_a_tie():
    times = {"relapse": [2, None, 3, None, 5, 9, 1], "death": [4, 1, 3, None, None, None, None]}
    with pytest.warns(DataWarning, match="In 1 row, the first event comes after end.*row 5"):
        y = Outcome.from_event_times(times, end=[4, 1, 3, 7, 5, 6, None])
    assert y.causes == ("relapse", "death")
    assert y.time.tolist() == [2, 1, 3, 7, 5, 6, 1]
    assert y.status.tolist() == [1, 2, 1, 0, 1, 0, 1]
    swapped = Outcome.from_event_times({"death": [3], "relapse": [3]}, end=3)
    assert swapped.to_frame().cause.tolist() == ["death"]
    with pytest.raises(InputError, match="end must not be missing"):
        Outcome.from_event_times({"death": [None, 1]}, end=[None, 1])


def test_event_times_as_dates_or_durations():
    times = pd.DataFrame({"stroke": [BORN[0] + 10, None], "death": [None, None]})
    y = Outcome.from_event_times(times, end=BORN + 30, origin=BORN, unit="days")
    assert (y.time.tolist(), y.status.tolist()) == ([10, 30], [1, 0])
    y = Outcome.from_event_times(
        {"stroke": pd.to_timedelta(["10D", None])}, end=pd.Timedelta(days=30)
    )
    assert (y.time.tolist(), y.status.tolist()) == ([10, 30], [1, 0])


def test_a_composite_has_the_sum_of_the_incidences():
    y = outcome(load("tied"))
    combined = y.combine({"either": [1, 3]})
    assert (combined.causes, y.causes) == (("either", 2), (1, 2, 3))
    parts = AalenJohansen().fit(y).summary(5, cause=[1, 3]).estimate.sum()
    assert AalenJohansen().fit(combined).predict_cif(5, cause="either") == pytest.approx([parts])
    for bad, message in [
        ({"a": [4]}, "one of 1, 2, 3"),
        ({"a": 1, "b": 1}, "twice"),
        ({2: 1}, "already"),
    ]:
        with pytest.raises(InputError, match=message):
            y.combine(bad)


def test_describe():
    y = Outcome(np.arange(1, 21), [1, 2, 2] + [0] * 17, entry=np.r_[np.zeros(19), 10])
    first, second = y.describe().to_dict("records")
    assert (first["n_people"], first["person_time"], first["n_censored"]) == (20, 200, 17)
    assert (first["share"], first["rate"], second["n_events"]) == (0.05, 0.005, 2)
    assert first["median_follow_up"] == 11
    assert "occur in 10% of people and outnumber this cause" in first["note"]
    assert second["note"] == ""
    data = load("tied")
    rows = split(data, [3, 7])
    pd.testing.assert_frame_equal(
        outcome(rows, True, subject=rows.id).describe(), outcome(data, True).describe()
    )


def test_slices_keep_their_causes_and_index():
    data = load("tied")
    y = outcome(data, entry=True)
    part = y[data.event < 2]
    assert (part.causes, len(y[::2]), len(y[[0, 0, 1]]), len(y[-1])) == ((1, 2, 3), 200, 3, 1)
    assert part.to_frame().index.equals(data.index[data.event < 2])
    with pytest.raises(ValueError, match="read-only"):
        y.time[0] = 1


@pytest.mark.parametrize(
    ("entry", "event", "message"),
    [
        ([0, 0, 1], [0, 0, 1], r"must not overlap.*subject 'a': row 0 \(0, 2\] and row 2 \(1, 5\]"),
        (None, [0, 0, 1], "must not overlap"),
        ([0, 0, 2], [1, 0, 0], "must end at its first event"),
    ],
)
def test_impossible_subjects(entry, event, message):
    with pytest.raises(InputError, match=message):
        Outcome([2, 3, 5], event, entry=entry, subject=["a", "b", "a"])


def test_subjects_lie_within_clusters():
    rows = split(load("tied"), [3])
    with pytest.raises(InputError, match="cluster must be the same in all rows of a subject"):
        AalenJohansen().fit(outcome(rows, True, subject=rows.id), cluster=rows.index)


@pytest.mark.parametrize("convert", [pd.Series, pl.from_pandas, list])
def test_dates_with_a_time_zone_count_calendar_days(convert):
    start, end = (
        pd.Series(pd.to_datetime([d] * 2).tz_localize("Europe/Oslo"))
        for d in ("2020-09-01", "2020-12-10")
    )
    assert Outcome.from_dates(convert(start), convert(end), [1, 0], unit="days").time[0] == 100
    with pytest.raises(InputError, match="origin has none, exit has Europe/Oslo"):
        Outcome.from_dates(BORN, convert(end), [1, 0])


def test_ties_between_causes_go_by_the_day_and_ignore_round_off():
    assert Outcome.from_event_times({"a": [0.1 + 0.2], "b": [0.3]}, end=1).status == [1]
    day = np.array(["2020-01-05T14", "2020-01-05T00"], "M8[h]")
    assert Outcome.from_event_times(
        {"a": day[:1], "b": day[1:]}, end=day[1], origin=BORN[0]
    ).status == [1]


def test_single_precision_times_are_found_under_their_exact_values():
    times = [0.1, 0.3, 0.7, 0.9]
    for data, query in [(np.float32(times), times), (times, np.float32(times))]:
        curves = AalenJohansen().fit(Outcome(data, [1, 1, 1, 0]))
        assert curves.predict_cif(query).tolist() == [0.25, 0.5, 0.75, 0.75]


def test_nan_in_an_arrow_dictionary_is_missing():
    with pytest.raises(InputError, match="event must not be missing.*first row 2"):
        Outcome([1, 2, 3, 4], pa.array([0, 1, np.nan, 2]).dictionary_encode())
