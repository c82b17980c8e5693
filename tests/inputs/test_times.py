"""One rule for times, in every constructor."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cuminc
from cuminc import AalenJohansen, DataWarning, Histories, InputError, MultiState, Outcome, metrics
from tests.support.episodes import split
from tests.support.people import outcome_of, people
from tests.trust.analyses import ANALYSES, HORIZONS, Setting, cohort

DATA = people()
Y = outcome_of(DATA)


def by_outcome(death, end, at, **options):
    y = Outcome.from_event_times({"dead": death}, end=end, **options)
    return AalenJohansen().fit(y).predict_cif(at)[0]


def by_histories(death, end, at, **options):
    histories = Histories.from_event_times({"dead": death}, end=end, absorbing="dead", **options)
    return MultiState().fit(histories).summary(at, state="dead").estimate[0]


NONE = [np.nan] * 39
CASES = {
    "at time 0": ([0, *NONE], [0] + [2] * 39, 1, {}),
    "read at time 0": ([0, *NONE], 2, 0, {}),
    "at time 0 with entry": ([0, *NONE], 2, 1, {"entry": np.zeros(40)}),
    "at the end": ([0.1 + 0.2, *NONE], [0.3] + [1] * 39, 1, {}),
    "single precision": (np.float32([0.3, *NONE]), [0.3] + [1] * 39, 0.3, {}),
    "own tolerance": ([0.30001, *NONE], [0.3] + [1] * 39, 1, {"time_tolerance": 1e-4}),
    "durations": (
        pd.to_timedelta(["3D"] + [None] * 39),
        pd.Timedelta(days=3),
        pd.Timedelta(days=3),
        {},
    ),
    "text": (
        ["2020-12-31"] + [""] * 39,
        "2020-12-31",
        365,
        {"origin": "2020-01-01", "unit": "days"},
    ),
    "late on the last day": (
        pd.to_datetime(["2020-12-31 18:00"] + [None] * 39),
        ["2020-12-31"] + ["2021-12-31"] * 39,
        1.5,
        {"origin": pl.Series(["2020-01-01"] * 40)},
    ),
}


@pytest.mark.parametrize("risk", [by_outcome, by_histories])
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_one_death_among_forty_counts(risk, case):
    death, end, at, options = case
    assert risk(death, end, at, **options) == pytest.approx(1 / 40)


@pytest.mark.parametrize("risk", [by_outcome, by_histories])
def test_someone_censored_at_time_0_is_at_risk_then(risk):
    assert risk([0, *NONE], [0, 0] + [2] * 38, 1) == pytest.approx(1 / 40)


def test_time_0_beside_delayed_entry():
    y = Outcome([0] + [5] * 19 + [3, 5], [1] + [0] * 19 + [1, 0], entry=[0] * 20 + [1, 1])
    assert AalenJohansen().fit(y).predict_cif([0, 3]) == pytest.approx(
        [1 / 20, 1 / 20 + 19 / 20 / 21]
    )


def test_a_move_at_time_0_that_others_follow():
    rows = [(0, 0, 0, "well", "ill"), (0, 0, 2, "ill", "dead")]
    rows += [(at, 0, 5, "well", None) for at in range(1, 40)]
    fit = MultiState().fit(Histories(*zip(*rows, strict=True), censored=None))
    assert_allclose(fit.summary([0, 3], state=["ill", "dead"]).estimate, [1 / 40, 0, 0, 1 / 40])


def test_an_entry_in_other_precision_ties_with_its_time():
    y = Outcome(np.float32([0.3] + [1] * 39), [1] + [0] * 39, entry=[0] * 20 + [0.3] * 20)
    assert AalenJohansen().fit(y).predict_cif(1) == pytest.approx([1 / 20])


class FromZero(Setting):
    def y(self, data):
        return Outcome(data.time, data.event, entry=0 * data.time, causes=self.events[1:])


@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
def test_an_entry_of_all_zeros_is_no_delayed_entry(analysis):
    data = cohort(0)
    data.loc[5, "time"] = 0
    assert_array_equal(analysis(data, FromZero()), analysis(data, Setting()))


def test_truncation_is_censoring_by_hand():
    y = Outcome([2, 5, 5.000000000001, 7, 9], [1, 2, 1, 1, 0]).truncate(5)
    assert (y.time.round(9).tolist(), y.status.tolist(), y.causes) == (
        [2, 5, 5, 5, 5],
        [1, 2, 1, 0, 0],
        (1, 2),
    )
    dated = Outcome.from_dates("2000-01-01", ["2000-01-05", "2003-01-01"], [1, 0], unit="weeks")
    assert dated.truncate(pd.Timedelta(days=14)).time.max() == 2
    assert Y.time.max() > Y.truncate(3).time.max() == 3
    for bad in (-1, [1, 2], "soon"):
        with pytest.raises(InputError, match="time must"):
            Y.truncate(bad)


def test_after_truncation_the_risk_at_that_time_exists_and_is_the_same():
    X = DATA[["x"]]
    risk = DATA.z / 10
    results = [
        lambda y: AalenJohansen().fit(y).summary(3),
        lambda y: cuminc.StandardizedIncidence().fit(y, DATA.sex, DATA.site).summary(3),
        lambda y: (
            cuminc.AdjustedIncidence(cause=1, censoring_formula="1", method="iptw")
            .fit(X, y, DATA.sex)
            .summary(3)
        ),
        lambda y: metrics.auc(y, risk, 3, cause=1),
        lambda y: metrics.brier_score(y, risk, 3, cause=1),
        lambda y: metrics.calibration(y, risk, 3, cause=1),
        lambda y: pd.DataFrame(cuminc.pseudo_values(y, 3, cause=1), columns=["estimate"]),
    ]
    for result in results:
        cut, whole = (result(y).filter(["estimate", "std_error"]) for y in (Y.truncate(3), Y))
        assert_allclose(cut, whole, atol=1e-12)
    for model in (cuminc.FineGray(cause=1), cuminc.CauseSpecificCox()):
        assert np.isfinite(
            model.fit(X, Y.truncate(3)).predict_risk(X[:2], 3, cause=1).std_error
        ).all()
    aipw = cuminc.AdjustedIncidence(cause=1).fit(X, Y.truncate(3), DATA.sex).summary(3)
    assert np.isfinite(aipw.std_error).all()


@pytest.mark.parametrize("closed", [False, True])
def test_rows_that_start_after_the_truncation_take_no_part(closed):
    rows = split(DATA.assign(entry=0.0, id=DATA.index), [2, 3, 6])
    y = outcome_of(rows, entry=rows.entry, subject=rows.id, at_risk_on_entry=closed).truncate(3)
    assert len(y) == len(rows)
    assert "entering after the end" in repr(y)
    model = cuminc.CauseSpecificCox(formula="x").fit(rows, y)
    assert model.n_dropped_ == 0
    assert_allclose(
        model.coef_, cuminc.CauseSpecificCox(formula="x").fit(DATA, Y.truncate(3)).coef_
    )
    pd.testing.assert_frame_equal(y.describe(), Y.truncate(3).describe())
    with pytest.raises(InputError, match="Nobody is followed before time=1"):
        Outcome([3, 4], [1, 0], entry=[2, 2]).truncate(1)


def test_the_closing_date():
    exits = ["2020-06-01", "2020-12-31T18:00", "2021-01-01", "", "9999-12-31", "2020-02-01"]
    event = ["a", "a", "a", "", "", ""]
    y = Outcome.from_dates(
        "2020-01-01", exits, event, end="2020-12-31", unit="days", censored=np.nan
    )
    assert y.time.tolist() == [152, 365.75, 365, 365, 365, 31]
    assert y.status.tolist() == [1, 1, 0, 0, 0, 0]
    own = Outcome.from_dates(
        "2020-01-01", exits[:3], [1, 1, 0], end=["2020-01-03", None, None], unit="days"
    )
    assert (own.time.tolist(), own.status.tolist()) == ([2, 365.75, 366], [0, 1, 0])


def test_what_the_closing_date_cannot_mend():
    def make(exit=("2020-06-01", ""), event=(1, 0), origin="2020-01-01", **options):
        return Outcome.from_dates(origin, exit, event, end="2020-12-31", **options)

    with pytest.raises(InputError, match="exit must not be missing where there was an event"):
        make(event=[0, 1])
    assert "incomplete: 1" in repr(make(event=[0, 1], missing="drop"))
    with pytest.raises(InputError, match="end must not be before origin.*first row 1"):
        make(origin=["2020-01-01", "2021-02-01"])
    with pytest.raises(InputError, match="entry must be before end.*first row 1"):
        make(entry=["2020-01-01", "2021-02-01"])
    with pytest.warns(DataWarning, match="9999-12-31.*do not count"):
        make(exit=["9999-12-31", ""])


@pytest.mark.parametrize("date", ["9999-12-31", "2999-01-01", "2099-12-31"])
def test_placeholder_dates_get_a_warning(date):
    dates = ["2010-01-01", date]
    with pytest.warns(DataWarning, match=f"exit has dates such as {date} in 1 row, first row 1"):
        Outcome.from_dates("2000-01-01", dates, [1, 0])
    with pytest.warns(DataWarning, match="end has dates such as"):
        Outcome.from_event_times({"a": ["2005-01-01", ""]}, end=dates, origin="2000-01-01")
    with pytest.warns(DataWarning, match="end has dates such as"):
        Histories.from_event_times(
            {"a": ["2005-01-01", ""]}, end=dates, origin="2000-01-01", absorbing="a"
        )


def test_an_old_date_is_a_placeholder_only_on_its_own():
    with pytest.warns(DataWarning, match="origin has dates such as 1900-01-01"):
        Outcome.from_dates(["1900-01-01", "1950-03-04"], "1990-01-01", [1, 0])
    Outcome.from_dates(["1900-01-01", "1900-03-04"], "1990-01-01", [1, 0])


@pytest.mark.parametrize(
    ("exit", "message"),
    [
        (["2020-01-05", "01/02/2020"], "one form.*first row 1.*'01/02/2020'"),
        (["2020-01-05", "2020-02-30"], "does not exist.*2020-02-30"),
        (["2020-01-05T00:00Z"] * 2, "must hold dates"),
        ([20200105, 20200106], "must hold dates.*%Y%m%d"),
        (None, "one value per row"),
    ],
)
def test_dates_that_could_be_misread_are_refused(exit, message):
    with pytest.raises(InputError, match=message):
        Outcome.from_dates("2000-01-01", exit, [1, 0])


def test_a_file_with_only_its_headings():
    empty = pd.Series([], dtype=object)
    for make in (
        lambda: Outcome(empty, empty),
        lambda: Outcome.from_dates(empty, empty, empty, censored="alive"),
        lambda: Outcome.from_event_times({"a": empty}, end=empty),
        lambda: Histories(*[empty] * 5, censored=None),
        lambda: Histories.from_event_times({"a": empty}, end=empty, absorbing="a"),
    ):
        with pytest.raises(InputError, match="at least one"):
            make()


def test_daily_rows_that_stay_in_a_state_and_a_frame_read_back():
    whole = cuminc.simulate.multistate(300).histories
    frame = whole.to_frame()
    half = (frame.start + frame.stop) / 2
    daily = pd.concat(
        [frame.assign(stop=half, to_state=frame.from_state), frame.assign(start=half)]
    )
    expected = MultiState().fit(whole).summary(HORIZONS)
    for table in (frame, daily.reset_index(drop=True)):
        again = Histories(**table, censored=None, states=whole.states)
        pd.testing.assert_frame_equal(MultiState().fit(again).summary(HORIZONS), expected)
    assert (
        Histories(**frame, censored=None, states=whole.states)
        .transitions()
        .equals(whole.transitions())
    )


@pytest.mark.parametrize("never", [0, DATA.time], ids=["zero", "the end"])
def test_event_times_that_are_filled_in_for_no_event_get_a_warning(never):
    times = {cause: DATA.time.where(DATA.event == cause, never) for cause in (1, 2)}
    with pytest.warns(DataWarning, match="must be missing where that event never came"):
        Outcome.from_event_times(times, end=DATA.time)


def test_a_lone_very_late_entrant_spoils_only_the_tail():
    entry = np.r_[np.zeros(399), 100]
    y = Outcome(entry + DATA.time, DATA.event, entry=entry)
    with pytest.warns(DataWarning, match="earlier ones are not affected.*y.truncate"):
        whole = AalenJohansen().fit(y)
    assert AalenJohansen().fit(y.truncate(10)).predict_cif(5, cause=1) == whole.predict_cif(
        5, cause=1
    )
    model = cuminc.CauseSpecificCox().fit(DATA[["x"]], y)
    model.predict_cif(DATA[:1], 5, cause=1)
    with pytest.warns(DataWarning, match="Predictions at 90.0 are unreliable"):
        model.predict_cif(DATA[:1], 90, cause=1)


def test_someone_may_start_on_the_closing_day():
    origin = ["2020-01-01", "2020-01-11 10:00"]
    y = Outcome.from_dates(origin, ["2020-01-05", ""], [1, 0], end="2020-01-11", unit="days")
    assert y.time.tolist() == [4, 0]
