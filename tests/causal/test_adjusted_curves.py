"""Adjusted curves as a whole: at many times, their areas, and their figures."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cuminc import (
    AalenJohansen,
    AdjustedIncidence,
    CauseSpecificCox,
    CensoringWeightedIncidence,
    DataWarning,
    FineGray,
    Outcome,
    StandardizedIncidence,
)
from tests.support import naive
from tests.support.crossing_causes import crossing_causes
from tests.support.datasets import ROUGH_DATA, load, outcome

pytestmark = [ROUGH_DATA, pytest.mark.filterwarnings("ignore:.*far from proportional")]

METHODS = ["g-formula", "iptw", "aipw"]
OPTIONS = [
    *({"method": method} for method in METHODS),
    {"method": "g-formula", "outcome_model": FineGray(censoring_ties="survival")},
    {"method": "g-formula", "treated": "b", "start_time": 1},
    {"outcome_model": CauseSpecificCox(product_limit=True, time_varying={"x1": [4]})},
]


def name_of(value):
    return " ".join(repr(value).split())


@pytest.mark.parametrize("options", OPTIONS, ids=name_of)
@pytest.mark.parametrize("name", ["tied", "untied"])
def test_time_lost_is_the_area_under_the_curve_with_the_errors_of_nudged_weights(name, options):
    data = load(name).assign(cluster=lambda d: d.cluster % 8)
    fit = AdjustedIncidence(cause=1, formula="x1 + x3", **options)

    def estimate(weight):
        fit.fit(data, outcome(data), "group", np.asarray(weight), "cluster")
        lost = fit.time_lost(7.5).estimate
        return np.r_[lost, lost[1] - lost[0]]

    nudged = naive.nudged_std_error(estimate, data.weight, data.cluster)
    estimate(data.weight)
    difference = fit.compare(7.5, measure="time_lost", contrast="difference")
    assert_allclose(np.r_[fit.time_lost(7.5).std_error, difference.std_error[0]], nudged, rtol=1e-5)

    times = np.unique(data.time[data.time > options.get("start_time", 0)])
    areas = []
    for horizon in (7.5, 3):
        steps = times[times < horizon]
        areas.append(fit.predict_cif(steps, group="b") @ np.diff(steps, append=horizon))
    assert_allclose(fit.time_lost([7.5, 3], group="b").estimate, areas, rtol=1e-10)


def test_without_covariates_time_lost_is_that_of_aalen_johansen():
    data = load("tied")
    design = {"sample_weight": data.weight, "cluster": data.cluster}
    expected = AalenJohansen().fit(outcome(data), data.group, **design)
    fit = CensoringWeightedIncidence(censoring_formula="1").fit(
        data, outcome(data), "group", **design
    )
    pd.testing.assert_frame_equal(fit.time_lost([8, 2.5]), expected.time_lost([8, 2.5]), rtol=1e-9)
    pd.testing.assert_frame_equal(
        fit.compare(8, measure="time_lost"), expected.compare(8, measure="time_lost"), rtol=1e-8
    )


def test_an_impossible_time_lost_is_reported():
    data = load("untied")
    fit = AdjustedIncidence(cause=1, method="iptw", stabilize=False)
    fit.fit(data[["x1"]], outcome(data), data.x2, propensity=np.full(400, 0.03))
    with pytest.warns(DataWarning, match=r"time lost of \d+.*outside 0 to the horizon"):
        fit.time_lost(8)


@pytest.mark.parametrize("method", ["g-formula", "aipw"])
def test_wide_windows_change_time_lost_by_next_to_nothing(method):
    """Copies of a row and a frequency weight are the same, but only copies force wide windows."""
    data = crossing_causes(1500)
    options = {"cause": 1, "method": method, "formula": "x1 + x2 + x3"}
    exact = AdjustedIncidence(**options, weight_type="frequency")
    exact = exact.fit(data, outcome(data), "arm", np.full(1500, 160)).time_lost(3)
    data = data.iloc[np.repeat(np.arange(1500), 160)].reset_index()
    wide = AdjustedIncidence(**options).fit(data, outcome(data), "arm").time_lost(3)
    assert_allclose(wide.estimate, exact.estimate, rtol=0, atol=3 * 1e-4)
    assert_allclose(wide.std_error, exact.std_error, rtol=2e-3)


@pytest.mark.parametrize("method", ["g-formula", "aipw"])
@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
def test_a_row_with_a_huge_hazard_leaves_the_standard_errors_exact(method):
    data = crossing_causes(300, effect=1).assign(cluster=lambda d: d.cluster % 8)
    first = data.time[data.event == 1].idxmin()
    fit = AdjustedIncidence(cause=1, method=method, formula="x1 + x3", treatment_formula="1")
    slopes = fit.fit(data, outcome(data), "arm").outcome_model_.coef_[0, -2:]
    data.loc[first, ["x1", "x3"]] = 30 * slopes / (slopes @ slopes)
    data.loc[first, "time"] = data.time.min() / 2

    def estimate(weight):
        fit.fit(data, outcome(data), "arm", np.asarray(weight), "cluster")
        return fit.summary([0.5, 2]).estimate

    nudged = naive.nudged_std_error(estimate, data.weight, data.cluster)
    estimate(data.weight)
    assert np.ptp(fit.outcome_model_.predict(data, cause=1)) > 20
    assert_allclose(fit.summary([0.5, 2]).std_error, nudged, rtol=1e-5)


def estimators(data, y, arm):
    X = data[["x1", "x3"]]
    for method in METHODS:
        yield AdjustedIncidence(cause=1, method=method).fit(X, y, arm)
    yield CensoringWeightedIncidence().fit(X, y, arm)
    yield StandardizedIncidence().fit(y, arm, data.stratum)


@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
def test_the_risks_alone_are_those_of_the_table_at_any_times():
    data = load("untied")
    times = np.r_[99, np.linspace(11, 0, 150), 0]
    for fit in estimators(data, outcome(data), data.group):
        table = fit.summary(times, cause=1, group="b")
        assert_allclose(fit.predict_cif(times, cause=1, group="b"), table.estimate, atol=1e-12)
        alone = fit.summary(times[70], cause=1, group="b")
        assert_allclose(table.std_error[70], alone.std_error, rtol=1e-10)


@pytest.mark.parametrize(
    ("model", "strata"),
    [
        (CauseSpecificCox(), None),
        (CauseSpecificCox(product_limit=True), None),
        (CauseSpecificCox(time_varying={"x1": [1]}), "stratum"),
        (FineGray(), None),
    ],
    ids=name_of,
)
@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
def test_the_g_formula_at_many_times_is_the_mean_of_each_rows_risks(model, strata):
    data = crossing_causes(3000, effect=1.5)
    fit = AdjustedIncidence(
        cause=1, method="g-formula", formula="x1 + x3 + x4", outcome_model=model
    )
    fit.fit(data, outcome(data), "arm", "weight", strata=strata)
    times = np.linspace(0, 3, 500)
    risks = fit.outcome_model_.predict_cif(data.assign(arm=1), times, cause=1)
    expected = np.average(risks, axis=0, weights=data.weight)
    assert_allclose(fit.predict_cif(times, group=1), expected, rtol=0, atol=1e-11)


def drawn(fit, end):
    """The times of the curve of group 1, its estimates, and its lower and upper limits."""
    ax = fit.plot(cause=1, group=1, times=[0, end], risk_table=False)
    time, estimate = (values[1:] for values in ax.lines[0].get_data())
    corners = pd.DataFrame(ax.collections[0].get_paths()[0].vertices)
    # Each corner but the last is also the end of the step before it, whose limits may be wider.
    limits = corners.groupby(0)[1].agg(["min", "max"]).loc[time]
    ax.figure.clear()
    return time, estimate, limits["min"].to_numpy(), limits["max"].to_numpy()


@pytest.mark.parametrize(("n", "lag", "stray"), [(300, 0, 1e-9), (4000, 1 / 600, 1e-3)])
@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
def test_a_figure_has_every_step_that_can_be_seen(n, lag, stray):
    data = crossing_causes(n)
    events = np.sort(data.time[(data.event == 1) & (data.time < 3)])
    for fit in estimators(data, Outcome(data.time, data.event), data.arm):
        time, estimate, low, high = drawn(fit, 3)
        assert_allclose(estimate, fit.predict_cif(time, cause=1, group=1), rtol=0, atol=1e-12)
        shown = np.r_[0, estimate][np.searchsorted(time, events, side="right")]
        # What is drawn at an event is the curve there or a moment before, to a thousandth of the axis.
        true = [
            fit.predict_cif(np.maximum(events - 3 * own, 0), cause=1, group=1) for own in (0, lag)
        ]
        assert (shown > np.minimum(*true) - 1e-3).all()
        assert (shown < np.maximum(*true) + 1e-3).all()
        places = np.arange(1, len(time), len(time) // 8)
        own, before = (fit.summary(time[at], cause=1, group=1) for at in (places, places - 1))
        assert_allclose(low[places], np.fmin(own.conf_low, before.conf_low), rtol=0, atol=stray)
        assert_allclose(high[places], np.fmax(own.conf_high, before.conf_high), rtol=0, atol=stray)
