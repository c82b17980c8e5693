import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuminc import FineGray
from tests.support.datasets import COVARIATES, ROUGH_DATA, case_id, load, outcome, reference

pytestmark = ROUGH_DATA

R = reference("fine_gray")


@pytest.mark.parametrize("case", R["plain"], ids=case_id)
def test_fit_and_predictions_equal_crr(case):
    data = load(case["data"])
    X = data[COVARIATES].to_numpy()
    y = outcome(data)
    model = FineGray(cause=case["cause"]).fit(X, y)
    assert_allclose(model.coef_, case["coef"], rtol=1e-7)
    assert_allclose(model.std_error_, case["std_error"], rtol=1e-7)
    assert model.log_likelihood_ == pytest.approx(case["log_likelihood"], rel=1e-12)
    assert_allclose(model.predict_cif(X[:3], case["times"]), case["risk"], rtol=1e-7)
    baseline = model.baseline()
    steps = np.searchsorted(baseline.time, case["times"], side="right") - 1
    assert_allclose(baseline.cumulative_hazard[steps], case["baseline"], rtol=1e-7)
    model.set_params(variance="model").fit(X, y)
    assert_allclose(model.std_error_, case["model"], rtol=1e-7)


@pytest.mark.parametrize("case", R["groups"], ids=case_id)
def test_censoring_groups_equal_crr(case):
    data = load(case["data"])
    model = FineGray(cause=1).fit(data[COVARIATES], outcome(data), censoring_group=data.group)
    assert_allclose(model.coef_, case["coef"], rtol=1e-7)
    # With groups, crr's own standard errors stray from those of nudged weights.
    assert_allclose(model.std_error_, case["std_error"], rtol=0.005)


@pytest.mark.parametrize("case", R["varying"], ids=case_id)
def test_functions_of_time_equal_crr(case):
    data = load(case["data"])
    model = FineGray(cause=1, time_varying={"x3": [np.log, lambda t: t]})
    model.fit(data[COVARIATES], outcome(data))
    assert_allclose(model.coef_, case["coef"], rtol=1e-6)
    assert_allclose(model.std_error_, case["std_error"], rtol=1e-6)
    assert_allclose(model.predict_cif(data[:3], case["times"]), case["risk"], rtol=1e-6)


@pytest.mark.parametrize("case", R["finegray"], ids=case_id)
def test_designs_equal_finegray_and_coxph(case):
    data = load(case["data"])
    model = FineGray(cause=1, ties=case["ties"], censoring_ties="survival").fit(
        data[COVARIATES],
        outcome(data, case["entry"]),
        strata=data.stratum if case["strata"] else None,
        offset=data.offset if case["offset"] else None,
    )
    assert_allclose(model.coef_, case["coef"], rtol=1e-7)
    # R takes the weights as known.
    assert_allclose(model.std_error_, case["std_error"], rtol=0.01)
