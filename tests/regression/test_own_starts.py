"""Risks from each row's own start, against those from one start at a time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cuminc
from benches.coverage.ages import by_age, true_risk
from cuminc import CauseSpecificCox, DataWarning, FineGray, InputError, Outcome
from tests.support import naive
from tests.support.datasets import ROUGH_DATA, load, outcome

pytestmark = ROUGH_DATA

X, Y = by_age(np.random.default_rng(0), 4000)
FORMULA = "marker + smoker"
MODEL = CauseSpecificCox(formula=FORMULA).fit(X, Y)
NEW = X[X.age.between(42, 70)]
TEN = {"start_time": "age", "since_start": True}


def one_at_a_time(predict, rows, times, **options):
    """By row of ``rows``: what ``predict`` gives from that row's age as the one start."""
    return [
        predict(rows[at : at + 1], age + np.array(times), start_time=age, **options)
        for at, age in enumerate(rows.age)
    ]


@pytest.mark.parametrize(
    ("options", "roles"),
    [
        ({}, {}),
        ({"product_limit": True}, {"strata": "region"}),
        ({"time_varying": {"marker": [55, 65]}}, {"offset": "dose"}),
        ({"time_varying": {"smoker": np.log}}, {"strata": "region"}),
        ({"time_varying": {"marker": np.log}}, {}),
        ({"time_varying": {"marker": np.log}, "product_limit": True}, {}),
    ],
)
def test_each_row_gets_what_its_start_gives_alone(options, roles):
    model = CauseSpecificCox(formula=FORMULA, **options).fit(X, Y, **roles)
    times = [10, 0, 0.01, 3]
    for predict, cause in [(model.predict_cif, {"cause": "death"}), (model.predict_survival, {})]:
        found = predict(NEW, times, **TEN, **cause)[::150]
        expected = np.vstack(one_at_a_time(predict, NEW[::150], times, **cause))
        assert_allclose(found, expected, rtol=1e-9, atol=1e-14)
        assert_allclose(predict(NEW[::150], times, **TEN, **cause), expected, rtol=1e-9, atol=1e-14)


def test_it_finds_the_true_ten_year_risk():
    model = CauseSpecificCox(formula=FORMULA).fit(*by_age(np.random.default_rng(1), 60_000))
    table = model.predict_risk(NEW[:6], 10, cause="stroke", **TEN)
    assert (abs(table.estimate - true_risk(NEW[:6], 10)) < 3.5 * table.std_error).all()


def test_starts_on_tied_event_times_leave_those_events_out():
    data = load("tied").assign(age=lambda d: d.index % 4)
    model = CauseSpecificCox(formula="x1 + x3").fit(data, outcome(data, True))
    found = model.predict_cif(data, [2, 4], cause=1, **TEN)
    assert_allclose(
        found[:8], np.vstack(one_at_a_time(model.predict_cif, data[:8], [2, 4], cause=1))
    )


def test_extreme_rows_do_not_disturb_their_neighbours():
    wild = NEW.assign(marker=np.where(np.arange(len(NEW)) % 7, NEW.marker, 900 * NEW.marker))
    found = MODEL.predict_cif(wild, [1, 10], cause="stroke", **TEN)[:15]
    expected = np.vstack(one_at_a_time(MODEL.predict_cif, wild[:15], [1, 10], cause="stroke"))
    assert_allclose(found, expected, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("options", [{}, {"time_varying": {"smoker": [60]}, "product_limit": True}])
def test_standard_errors_are_those_of_each_start_alone(options):
    model = CauseSpecificCox(formula=FORMULA, **options).fit(X, Y, strata="region")
    # Many rows share a start, some share one with a few, and the rest have their own.
    rows = NEW[:140].assign(age=np.r_[[50.0] * 100, [60.5] * 10, NEW.age[:30]])
    found = model.predict_risk(rows, [10, 5], **TEN)
    expected = pd.concat(one_at_a_time(model.predict_risk, rows[3::17], [10, 5]))
    found = found[found.row.isin(expected.row)]
    columns = ["estimate", "std_error", "conf_low", "conf_high"]
    assert_allclose(found[columns], expected[columns], rtol=1e-7)
    assert found.time.tolist()[:2] == [10, 5]


def test_very_many_starts_share_their_passes_at_little_loss():
    model = CauseSpecificCox(formula=FORMULA).fit(
        *by_age(np.random.default_rng(1), 20_000), strata="region"
    )
    rows = by_age(np.random.default_rng(2), 30_000)[0].query("50 < age < 60")
    found = model.predict_risk(rows, 10, cause="stroke", **TEN)[::70]
    exact = model.predict_risk(rows[::70], 10, cause="stroke", **TEN)
    assert_allclose(found.estimate, exact.estimate, rtol=1e-9)
    misses = np.abs(found.std_error.to_numpy() / exact.std_error.to_numpy() - 1)
    assert 1e-7 < np.median(misses) < 0.002
    assert misses.max() < 0.01


def test_standard_errors_are_those_of_nudged_weights():
    data = load("untied").assign(cluster=lambda d: d.cluster % 20)
    model = CauseSpecificCox(formula="x1 + x3")

    def table(weight):
        model.fit(data, outcome(data, True), sample_weight=np.asarray(weight), cluster="cluster")
        return model.predict_risk(data[:3], 4, cause=1, start_time=[1, 3.5, 2], since_start=True)

    nudged = naive.nudged_std_error(lambda w: table(w).estimate, data.weight, data.cluster)
    assert_allclose(table(data.weight).std_error, nudged, rtol=1e-5)


def test_the_ways_to_give_a_start_agree():
    expected = MODEL.predict_survival(NEW, 10, **TEN)
    for start in (NEW.age, NEW.age.to_numpy(), NEW.age.tolist(), NEW[["age"]]):
        found = MODEL.predict_survival(NEW, 10, start_time=start, since_start=True)
        assert_array_equal(found, expected)
    assert_allclose(MODEL.predict_survival(NEW.iloc[0], 10, **TEN), expected[:1])
    shared = MODEL.predict_survival(NEW, 10, start_time=50, since_start=True)
    assert_array_equal(shared, MODEL.predict_survival(NEW, 60, start_time=50))
    own = CauseSpecificCox(formula=FORMULA, start_time=50).fit(X, Y)
    assert_array_equal(
        own.predict_survival(NEW, 10, since_start=True), own.predict_survival(NEW, 60)
    )


def test_times_on_the_age_scale_are_nan_before_a_rows_start():
    with pytest.warns(DataWarning, match="at 60.* before the row's start_time"):
        found = MODEL.predict_survival(NEW, [60, 80], start_time="age")
    assert_array_equal(np.isnan(found[:, 0]), NEW.age > 60)
    assert_allclose(found[:1, 1:], MODEL.predict_survival(NEW[:1], 80, start_time=NEW.age.iloc[0]))


@pytest.mark.parametrize(
    ("age", "message", "known"),
    [
        (88, "10.* after start_time are NaN where that is past the last follow-up", False),
        (20, "NaN where nobody has entered", False),
        (38, "Keep to rows with a start_time of 40", True),
    ],
)
def test_ages_outside_follow_up_get_a_warning(age, message, known):
    rows = NEW[:2].assign(age=[50, age])
    with pytest.warns(DataWarning, match=message):
        table = MODEL.predict_risk(rows, 10, cause="stroke", **TEN)
    assert table.estimate.notna().tolist() == table.std_error.notna().tolist() == [True, known]


def test_penalised_loaded_and_scanned_models(tmp_path):
    lasso = cuminc.PenalizedCauseSpecificCox(formula=FORMULA, alpha=0.001).fit(X, Y)
    expected = lasso.predict_cif(NEW, 10, cause="stroke", **TEN)
    assert_allclose(
        expected[:3], np.vstack(one_at_a_time(lasso.predict_cif, NEW[:3], [10], cause="stroke"))
    )
    lasso.save(tmp_path / "model.cuminc")
    loaded = cuminc.load(tmp_path / "model.cuminc")
    assert_array_equal(loaded.predict_cif(NEW, 10, cause="stroke", **TEN), expected)
    NEW.assign(time=1.0, event=0).to_parquet(tmp_path / "new.parquet")
    scanned = cuminc.scan_parquet(
        tmp_path / "new.parquet", time="time", event="event", block_rows=999
    )
    scanned.predict_cif(loaded, 10, cause="stroke", path=tmp_path / "risks", **TEN)
    assert_allclose(pd.read_parquet(tmp_path / "risks").risk_10, expected[:, 0])
    with pytest.raises(InputError, match="one time or the name of a column"):
        scanned.predict_cif(loaded, 10, cause="stroke", start_time=NEW.age)


def test_fine_gray_has_later_starts_only_without_competing_events():
    model = FineGray(cause="stroke", formula=FORMULA, start_time=45).fit(X, Y)
    assert_array_equal(model.predict_cif(NEW, 10, since_start=True), model.predict_cif(NEW, 55))
    for predict in (model.predict_cif, model.predict_risk):
        with pytest.raises(InputError, match="Use CauseSpecificCox.*since_entry"):
            predict(NEW, 10, start_time=50)
    single = Y.combine({"any": ["stroke", "death"]})
    models = [kind(formula=FORMULA, start_time=42) for kind in (FineGray, CauseSpecificCox)]
    tables = [own.fit(X, single).predict_risk(NEW[:20], 10, **TEN) for own in models]
    pd.testing.assert_frame_equal(*tables, rtol=1e-6)


def test_durations_follow_the_outcomes_unit():
    days = Outcome(pd.to_timedelta(Y.time, "D"), Y.status, entry=pd.to_timedelta(Y.entry, "D"))
    model = CauseSpecificCox(formula=FORMULA).fit(X, days)
    start = pd.to_timedelta(NEW.age, "D")
    found = model.predict_survival(NEW, pd.Timedelta(days=10), start_time=start, since_start=True)
    assert_allclose(found, MODEL.predict_survival(NEW, 10, **TEN), rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"since_start": True}, "needs start_time"),
        ({"start_time": 50, "since_start": "yes"}, "True or False"),
        ({"start_time": "Age"}, "Age"),
        ({"start_time": NEW.age[:5]}, "start_time has 5 rows"),
        ({"start_time": NEW.age[::-1]}, "different pandas indexes"),
        ({"start_time": NEW.age.where(NEW.smoker == 1)}, "missing"),
        ({"start_time": NEW.age - 50}, "from 0 up"),
        ({"start_time": NEW[["age", "dose"]]}, "one column, not 2"),
        ({"start_time": pd.to_datetime(NEW.age, unit="D")}, "holds dates"),
        ({"start_time": pd.Timestamp("2020-01-01")}, "is a date"),
    ],
)
def test_bad_starts(options, message):
    with pytest.raises(InputError, match=message):
        MODEL.predict_survival(NEW, 10, **options)


def test_no_start_is_before_the_models_own():
    model = CauseSpecificCox(formula=FORMULA, start_time=50).fit(X, Y)
    with pytest.raises(InputError, match=r"before the model's own, 50: .* first row"):
        model.predict_survival(NEW, 10, **TEN)


def test_a_start_before_anyone_entered_warns_if_the_gap_is_much_of_the_time_predicted():
    random = np.random.default_rng(0)
    entry = np.r_[np.full(500, 40.0), random.uniform(40, 70, 1500)]
    y = Outcome(entry + random.uniform(0, 30, 2000), random.integers(3, size=2000), entry=entry)
    model = CauseSpecificCox().fit(random.normal(size=(2000, 1)), y)
    with pytest.warns(DataWarning, match="nobody, or almost nobody, at risk at times up to 40"):
        model.predict_cif([[0.0]], 48, cause=1, start_time=38)
    model.predict_cif([[0.0]], 80, cause=1, start_time=39)
