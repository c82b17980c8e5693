"""Weighting and pseudo-values where people enter at different times."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benches.coverage.ages import entrants
from cuminc import AalenJohansen, AdjustedIncidence, DataWarning, InputError, Outcome, pseudo_values
from tests.support import naive
from tests.support.datasets import ROUGH_DATA, load, outcome

DATA = load("tied")


def test_iptw_finds_the_curve_of_a_trial_that_randomises_at_entry():
    random = np.random.default_rng(0)
    X, y = entrants(random, 100_000)
    fit = AdjustedIncidence(cause=1, method="iptw", formula="frail + start").fit(X, y, "arm")
    table = fit.summary(7)
    for arm in (0, 1):
        truth = AalenJohansen().fit(entrants(random, 500_000, assigned=arm)[1]).summary(7, cause=1)
        assert table.estimate[arm] == pytest.approx(
            truth.estimate[0], abs=3.5 * table.std_error[arm]
        )
    crude = AalenJohansen().fit(y, X.arm).summary(7, cause=1)
    assert (abs(crude.estimate - table.estimate) > 10 * table.std_error).all()
    assert list(fit.covariates_) == ["treatment"]
    assert "assigned at entry" in fit.methods()
    assert "Delayed entry" in str(fit)


def test_arms_that_enter_at_different_times_get_a_warning():
    X, y = entrants(np.random.default_rng(0), 5000)
    with pytest.warns(DataWarning, match="arm 1 enters later than arm 0"):
        fit = AdjustedIncidence(cause=1, method="iptw", formula="frail").fit(X, y, "arm")
    assert fit.balance().term.tolist() == ["frail", "(entry)"]


@ROUGH_DATA
@pytest.mark.parametrize("options", [{}, {"treated": "b", "trim": 0.3, "start_time": 1}])
@pytest.mark.parametrize("name", ["tied", "untied"])
def test_it_is_weighted_aalen_johansen_and_allows_for_the_propensity(name, options):
    data = load(name).assign(cluster=lambda d: d.cluster % 20)
    y = outcome(data, True)
    fit = AdjustedIncidence(cause=1, method="iptw", formula="x1 + x3", **options)

    def tables(weight):
        fit.fit(data, y, "group", np.asarray(weight), "cluster")
        parts = [fit.summary([7, 3]), fit.time_lost(6), fit.compare(7, contrast="difference")]
        return pd.concat(parts)

    nudged = naive.nudged_std_error(lambda w: tables(w).estimate, data.weight, data.cluster)
    assert_allclose(tables(data.weight).std_error, nudged, rtol=1e-5)
    weight = data.weight * np.nan_to_num(fit.weights_)
    plain = AalenJohansen(start_time=options.get("start_time")).fit(y, data.group, weight)
    assert_allclose(fit.summary([7, 3]).estimate, plain.summary([7, 3], cause=1).estimate)
    assert_allclose(fit.time_lost(6).estimate, plain.time_lost(6, cause=1).estimate)
    assert_allclose(fit.predict_cif([7, 3], group="a"), fit.summary([7, 3], group="a").estimate)


@ROUGH_DATA
def test_given_scores_count_as_known():
    y = outcome(DATA, True)
    score = 1 / (1 + np.exp(-0.3 * DATA.x1))
    fit = AdjustedIncidence(cause=1, method="iptw", formula="x1").fit(
        DATA, y, "x2", propensity=score
    )
    plain = AalenJohansen().fit(y, DATA.x2, 1 / np.where(DATA.x2, score, 1 - score))
    assert_allclose(fit.summary(6).std_error, plain.summary(6, cause=1).std_error)


@ROUGH_DATA
@pytest.mark.parametrize("method", ["iptw", "aipw"])
def test_entry_before_the_landmark_changes_nothing(method):
    data = DATA[DATA.entry <= 2]
    fit = AdjustedIncidence(cause=1, method=method, formula="x1 + x3", start_time=2)
    late, plain = (fit.fit(data, outcome(data, own), "x2").summary([4, 7]) for own in (True, False))
    pd.testing.assert_frame_equal(late, plain, rtol=1e-8)


def test_pseudo_values_from_a_landmark():
    data = DATA[DATA.entry <= 2]
    found = pseudo_values(outcome(data, True), [4, 7], cause=1, start_time=2)
    later = data[data.time > 2]
    moved = Outcome(later.time - 2, later.event)
    assert_allclose(found[data.time > 2], pseudo_values(moved, [2, 5], cause=1), atol=1e-12)
    assert np.isnan(found[data.time <= 2]).all()
    lost = pseudo_values(outcome(data, True), 7, cause=1, start_time=2, measure="time_lost")
    assert_allclose(
        lost[data.time > 2], pseudo_values(moved, 5, cause=1, measure="time_lost"), atol=1e-12
    )
    with pytest.raises(InputError, match=r"since_entry\(\).*start_time"):
        pseudo_values(outcome(DATA, True), 7, cause=1, start_time=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "aipw"}, "since_entry.*start_time"),
        ({"censoring_formula": "x1"}, "censoring_formula has no effect.*since_entry"),
        ({"stabilize": False}, "stabilize=False has no effect"),
    ],
)
def test_what_is_not_identified_is_refused(options, message):
    fit = AdjustedIncidence(cause=1, method="iptw", formula="x1").set_params(**options)
    with pytest.raises(InputError, match=message):
        fit.fit(DATA, outcome(DATA, True), "x2")
