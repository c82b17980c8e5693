"""Loaded curves and rates against those that were saved, which other tests hold to R's."""

import pickle
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cuminc
from cuminc import AalenJohansen, InputError, Outcome, PiecewiseHazards, simulate
from tests.support.datasets import ROUGH_DATA, load, outcome

pytestmark = ROUGH_DATA

DATA = load("tied").assign(copies=lambda d: np.arange(len(d)) % 3)
CAUSES = {1: "relapse", 2: 2.5, 3: ("other", 1)}
Y = outcome(DATA, causes=CAUSES)
LATE = outcome(DATA, entry=True, causes=CAUSES)
TIMES = [0, 2, 4.5, 7, 1000]
FREQUENCY = {"weight_type": "frequency"}
#: By name: the options, the outcome, and the other arguments of fit.
PLAIN = {
    "one group": ({}, Y, {}),
    "two columns": ({"conf_type": "logit", "conf_level": 0.8}, Y, {"group": DATA[["group", "x2"]]}),
    "landmark": ({"variance": "delta", "start_time": 2.0}, Y, {"group": DATA.group}),
    "robust": ({"variance": "robust"}, Y, {"group": DATA.group}),
    "counts": (FREQUENCY, Y, {"group": DATA.group, "sample_weight": DATA.copies}),
}
DESIGNED = {
    "entry": ({}, LATE, {"group": DATA.group}),
    "entry and Greenwood": ({"variance": "delta", "start_time": 2.0}, LATE, {"group": DATA.group}),
    "weights": ({}, Y, {"group": DATA.group, "sample_weight": DATA.weight * DATA.copies}),
    "entry and weights": ({}, LATE, {"group": DATA.group, "sample_weight": DATA.weight}),
    "small sample": ({"small_sample": True}, Y, {"group": DATA.group}),
    "clusters": ({"small_sample": True}, LATE, {"group": DATA.group, "cluster": DATA.cluster}),
}


def reloaded(fit, folder):
    fit.save(folder / "saved")
    return cuminc.load(folder / "saved")


def fitted(name):
    options, y, arguments = (PLAIN | DESIGNED)[name]
    return AalenJohansen(**options).fit(y, **arguments)


def with_warnings(call, fit):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        return call(fit), [str(own.message) for own in given]


def assert_same(fit, loaded, calls):
    for call in calls:
        expected, expected_warnings = with_warnings(call, fit)
        table, found_warnings = with_warnings(call, loaded)
        pd.testing.assert_frame_equal(table, expected, rtol=1e-10, atol=1e-12)
        assert found_warnings == expected_warnings


@pytest.mark.parametrize("name", PLAIN | DESIGNED)
def test_loaded_curves_give_the_same_tables(name, tmp_path):
    fit = fitted(name)
    # Loaded curves can be saved in turn.
    loaded = reloaded(reloaded(fit, tmp_path), tmp_path)
    calls = [
        lambda own: own.summary(),
        lambda own: own.summary(TIMES),
        lambda own: own.survival(TIMES),
        lambda own: own.net_risk(TIMES),
        lambda own: own.risk_table(TIMES[1:], mask_below=3),
        lambda own: own.hazards(),
        lambda own: own.quantiles([0.05, 0.2]),
    ]
    if name not in ("one group", "clusters"):
        calls.append(lambda own: own.compare(TIMES))
    if name in PLAIN or fit.variance_ != "robust":
        calls.append(lambda own: own.time_lost(TIMES))
    if name in PLAIN:
        calls.append(lambda own: own.bands(start=3, end=8, n_simulations=100))
    assert_same(fit, loaded, calls)
    assert loaded.get_params() == fit.get_params()
    assert repr(loaded) == repr(fit)
    texts = [[text.get_text() for text in own.plot(times=[2, 6]).texts] for own in (fit, loaded)]
    assert texts[0] == texts[1]


def test_gray_s_test_on_a_figure_outlives_saving(tmp_path):
    fit = fitted("counts")
    axes = [own.plot(gray=True, risk_table=False) for own in (fit, reloaded(fit, tmp_path))]
    notes = [[text.get_text() for text in ax.findobj(type(ax.title))] for ax in axes]
    assert notes[0] == notes[1]
    assert any("Gray's test" in text for text in notes[1])


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("entry", lambda fit: fit.time_lost(5)),
        ("weights", lambda fit: fit.compare(5, measure="time_lost")),
        ("clusters", lambda fit: fit.compare(5)),
        ("entry and Greenwood", lambda fit: fit.bands()),
        ("small sample", lambda fit: fit.plot(gray=True)),
    ],
)
def test_what_the_totals_cannot_give_is_refused(name, call, tmp_path):
    with pytest.raises(InputError, match="needs the rows.*Fit them again"):
        call(reloaded(fitted(name), tmp_path))


def test_split_follow_up_and_a_cohort_without_events(tmp_path):
    y = Outcome([2, 5, 3, 6, 4], [0, 1, 0, 0, 2], entry=[0, 2, 0, 3, 0], subject=[1, 1, 2, 2, 3])
    fit = AalenJohansen().fit(y)
    assert_same(fit, reloaded(fit, tmp_path), [lambda own: own.summary([2, 3, 5])])
    censored = AalenJohansen().fit(Outcome([1, 2], [0, 0]))
    assert reloaded(censored, tmp_path).survival(2).estimate.tolist() == [1]


def test_scanned_curves_are_saved_unless_their_variance_needs_a_pass(tmp_path):
    DATA.to_parquet(tmp_path / "rows.parquet")
    scan = cuminc.scan_parquet(tmp_path / "rows.parquet", time="time", event="event", entry="entry")
    fit = AalenJohansen(variance="delta").fit(scan, "group")
    calls = [lambda own: own.summary(TIMES), lambda own: own.time_lost(5)]
    assert_same(fit, reloaded(fit, tmp_path), calls)
    with pytest.raises(InputError, match="save is not supported on a scanned cohort"):
        AalenJohansen().fit(scan).save(tmp_path / "other")
    assert not (tmp_path / "other").exists()


def test_a_file_holds_totals_and_nothing_by_person(tmp_path):
    sizes = []
    for n_rows in (10_000, 100_000):
        random = np.random.default_rng(0)
        entry = random.integers(0, 5, n_rows)
        y = Outcome(random.integers(5, 20, n_rows), random.integers(0, 3, n_rows), entry=entry)
        people = np.arange(n_rows)
        fit = AalenJohansen().fit(y, people % 2, random.uniform(1, 2, n_rows), people // 4)
        fit.save(tmp_path / "curves")
        with zipfile.ZipFile(tmp_path / "curves") as archive:
            sizes.append([own.file_size for own in archive.infolist()[1:]])
    assert sizes[0] == sizes[1]
    assert max(sizes[1]) == 8 * 2 * 15 * 3


def rate_tables(times):
    return [
        lambda own: own.rates(),
        lambda own: own.summary(times),
        lambda own: own.time_lost(times, start_time=1),
        lambda own: own.scale({own.causes_[0]: 2}).survival(times),
    ]


@pytest.mark.parametrize("published", [False, True])
def test_loaded_rates_and_scenarios_give_the_same_tables(published, tmp_path):
    fit = PiecewiseHazards(breaks=[2, 5], conf_level=0.9).fit(LATE, DATA.group)
    if published:
        fit = PiecewiseHazards.from_rates({"relapse": [0.1, 0.2], 2.5: 0.05}, breaks=[3])
    scenario = fit.scale({"relapse": 0.5}, start=1, end=4).combine({"any": ["relapse", 2.5]})
    for own in (fit, scenario):
        loaded = reloaded(own, tmp_path)
        assert_same(own, loaded, rate_tables([2, 6]))
        assert (repr(loaded).splitlines()[1:], hasattr(loaded, "n_rows_")) == (
            repr(own).splitlines()[1:],
            not published,
        )


def test_scenarios_of_one_fit_share_its_uncertainty_from_separate_files(tmp_path):
    fit = PiecewiseHazards().fit(simulate.cause_specific(2000).y)
    scenario = fit.scale({1: 0.9})
    expected = scenario.compare(5, reference=fit)
    for copied in (
        lambda own: reloaded(own, tmp_path),
        lambda own: pickle.loads(pickle.dumps(own)),
    ):
        pd.testing.assert_frame_equal(copied(scenario).compare(5, reference=copied(fit)), expected)
    assert (expected.std_error < fit.summary(5).std_error / 5).all()


def test_durations_as_options_are_saved_as_numbers(tmp_path):
    y = Outcome(pd.to_timedelta(DATA.time, unit="D"), DATA.event)
    two_days = pd.Timedelta(days=2)
    assert reloaded(AalenJohansen(start_time=two_days).fit(y), tmp_path).start_time == 2
    rates = reloaded(PiecewiseHazards(breaks=[two_days]).fit(y), tmp_path)
    assert_allclose(rates.predict_cif(two_days, cause=1), rates.fit(y).predict_cif(2, cause=1))


def test_the_files_of_format_2_open():
    """Written once, from the fits that they are compared with here."""
    folder = Path(__file__).parent
    curves = cuminc.load(folder / "format_2_curves.cuminc")
    calls = [
        lambda own: own.summary(TIMES),
        lambda own: own.net_risk(5),
        lambda own: own.compare(5),
    ]
    assert_same(fitted("entry and weights"), curves, calls)
    rates = PiecewiseHazards(breaks=[2, 5]).fit(LATE, DATA.group).scale({"relapse": 0.5}, start=1)
    assert_same(rates, cuminc.load(folder / "format_2_rates.cuminc"), rate_tables([2, 6]))


def test_round_off_does_not_choose_the_interval_at_exactly_five_events(tmp_path):
    for size in range(40, 70):
        events = np.r_[np.ones(5), np.zeros(size - 5), np.ones(6), np.zeros(size - 6)]
        y = Outcome(2 - events, events, entry=np.full(2 * size, 0.5))
        fit = AalenJohansen().fit(y, np.repeat(["a", "b"], size))
        for own in (fit, reloaded(fit, tmp_path)):
            (row,) = own.compare(1, contrast="difference").itertuples()
            variance = (5 * (size - 5) + 6 * (size - 6)) / size**3
            assert row.conf_high == pytest.approx(1 / size + 1.959964 * variance**0.5)
