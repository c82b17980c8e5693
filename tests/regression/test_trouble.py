"""Fits that cannot succeed say so, and name the term."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuminc import (
    CauseSpecificCox,
    ConvergenceWarning,
    FineGray,
    InputError,
    NotFittedError,
    simulate,
)
from tests.support.datasets import load, outcome

pytestmark = pytest.mark.parametrize("estimator", [FineGray, CauseSpecificCox])


def fit(estimator, bad, strata=None, **options):
    data = load("untied")
    X = data[["x1", "x2"]].assign(bad=bad(data))
    return estimator(cause=1, **options).fit(X, outcome(data), strata=strata and data[strata])


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda d: 0.1, "'bad'.*it is constant. Leave"),
        (lambda d: d.x2, "'bad'.*combination of 'x2'\\."),
        (lambda d: 0.3 * d.x1 - 7 * d.x2 + 5, "'bad'.*combination of 'x1', 'x2'"),
        (lambda d: d.stratum * 0.1, "'bad'.*constant among those at risk in the same stratum"),
    ],
)
def test_singular_designs(estimator, bad, message):
    with pytest.raises(InputError, match=message):
        fit(estimator, bad, strata="stratum")


@pytest.mark.parametrize(
    "bad",
    [
        lambda d: d.event == 1,
        lambda d: (d.event == 0) & (d.index % 20 == 0),
        lambda d: 1e-6 * (d.event == 1),
        lambda d: np.where(d.event == 1, -d.time, -20),
    ],
)
def test_separation(estimator, bad):
    with pytest.warns(ConvergenceWarning, match="did not converge.*'bad'"):
        model = fit(estimator, bad)
    assert not np.any(model.converged_)
    assert not model.summary().converged.iloc[2]
    assert "NOT CONVERGED" in repr(model)


def test_separation_in_a_large_cohort(estimator):
    data = simulate.cause_specific(200_000)
    rare = (data.event == 0) & (np.arange(200_000) < 30)
    with pytest.warns(ConvergenceWarning, match="converge: 'x2' separates"):
        estimator(cause=1).fit(np.c_[data.X, rare], data.y)


def test_running_out_of_iterations(estimator):
    with pytest.warns(ConvergenceWarning, match="'x1'.*still moving after 1 steps"):
        model = fit(estimator, lambda d: d.x3, max_iter=1)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        model.test_terms()
    assert np.all(fit(estimator, lambda d: d.x3, tol=0.1).n_iter_ == 1)


@pytest.mark.parametrize(
    "awkward",
    [
        lambda d: (d.time.rank() < 6) | (d.index == 0),
        lambda d: d.x3.where(d.index != 5, 1e5),
        lambda d: -d.x1.where(d.index != d.time.idxmax(), -1e8) + d.x3 / 9,
        lambda d: d.x1 + 1e-4 * np.sin(d.index),
        lambda d: np.exp(3 * d.x1),
    ],
    ids=["rare and strong", "outlier", "missing-value code", "nearly collinear", "skewed"],
)
def test_awkward_but_identified_fits_converge(estimator, awkward):
    assert np.all(fit(estimator, awkward).converged_)


def test_location_and_scale_of_a_covariate_do_not_matter(estimator):
    plain = fit(estimator, lambda d: d.x3).summary()
    for change in (lambda d: d.x3 + 1e6, lambda d: d.x3 * 1e-30, lambda d: d.x3 * 1e30):
        assert_allclose(fit(estimator, change).summary().p_value, plain.p_value, rtol=1e-7)


def test_a_cause_without_events_and_a_failed_refit(estimator):
    data = load("tied")
    model = estimator(cause=3).fit(data[["x1"]], outcome(data))
    with pytest.raises(InputError, match="Cause 3 has no events"):
        model.fit(data[["x1"]][data.event < 3], outcome(data)[data.event < 3])
    assert not hasattr(model, "coef_")
    with pytest.raises(NotFittedError):
        model.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cause": 7}, "cause must be one of 1, 2, 3, not 7"),
        ({"ties": "exact"}, "ties must be one of"),
        ({"variance": "naive"}, "variance must be one of"),
        ({"conf_level": 95}, "conf_level must be a number above 0 and below 1"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"n_jobs": 0}, "n_jobs cannot be 0"),
        ({"missing": "ignore"}, "missing must be one of"),
        ({"weight_type": "frequency"}, "needs sample_weight"),
        ({"start_time": 99}, "Nobody is followed beyond"),
        ({"time_varying": {"age": [1]}}, "'age' is not such a one"),
        ({"time_varying": {"x1": math.log}}, "must work on an array"),
        ({"time_varying": {"x1": lambda t: t - t.mean()}}, "depends on the other times"),
        ({"time_varying": {"x1": [5, 2]}}, "must rise"),
        ({"time_varying": {"x1": [50]}}, r"t\(50, inf\)' is 0 at every event"),
        ({"time_varying": {"x1": lambda t: np.log(t - 1)}}, "not finite at the event time 1"),
    ],
)
def test_bad_options(estimator, options, message):
    data = load("tied")
    with pytest.raises(InputError, match=message):
        estimator(**{"cause": 1} | options).fit(data[["x1"]], outcome(data))
