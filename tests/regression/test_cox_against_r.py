import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuminc import CauseSpecificCox
from tests.support.datasets import COVARIATES, ROUGH_DATA, case_id, load, outcome, reference
from tests.support.episodes import split

pytestmark = ROUGH_DATA

R = reference("cox")


def assert_same(model, expected, order=slice(None)):
    assert_allclose(model.coef_[0][order], expected["coef"], rtol=1e-7)
    assert_allclose(model.std_error_[0][order], expected["std_error"], rtol=1e-7)


@pytest.mark.parametrize("case", R["plain"], ids=case_id)
def test_every_cause_equals_coxph(case):
    data = load(case["data"])
    model = CauseSpecificCox(ties=case["ties"]).fit(data[COVARIATES].to_numpy(), outcome(data))
    assert_allclose(model.coef_, case["coef"], rtol=1e-7)
    assert_allclose(model.std_error_, case["std_error"], rtol=1e-7)
    assert_allclose(model.log_likelihood_, case["log_likelihood"], rtol=1e-12)
    assert_allclose(model.test_global().statistic[:3], case["tests"], rtol=1e-7)
    assert_allclose([model.aic()[0], model.bic()[0]], [case["aic"], case["bic"]], rtol=1e-12)
    baseline = model.baseline().query("cause == 1")
    steps = np.searchsorted(baseline.time, case["times"], side="right")
    assert_allclose(np.r_[0, baseline.cumulative_hazard][steps], case["baseline"], rtol=1e-7)
    if "states" in case:
        rows = data[COVARIATES].to_numpy()[:3]
        states = [model.predict_survival(rows, case["times"])]
        states += [model.predict_cif(rows, case["times"], cause=cause) for cause in model.causes_]
        assert_allclose(states, case["states"], rtol=1e-6)


@pytest.mark.parametrize("case", R["designs"], ids=case_id)
def test_designs_equal_coxph(case):
    data = load(case["data"])
    names = {"weights": "weight", "strata": "stratum", "cluster": "cluster", "offset": "offset"}
    design = {key.replace("weights", "sample_weight"): names[key] for key in names if case[key]}
    model = CauseSpecificCox(cause=1, formula="x1 + x2 + x3", ties=case["ties"], variance="robust")
    model.fit(data, outcome(data, case["entry"]), **design)
    assert_same(model, {"coef": case["coef"], "std_error": case["robust"]})
    assert_allclose(model.log_likelihood_, case["log_likelihood"], rtol=1e-12)
    if not case["offset"]:  # R leaves the offset out of this test.
        assert_allclose(model.test_global().statistic[1], case["robust_score"], rtol=1e-7)
    model.set_params(variance="auto").fit(data, outcome(data, case["entry"]), **design)
    expected = case["robust" if case["weights"] or case["cluster"] else "model"]
    assert_allclose(model.std_error_[0], expected, rtol=1e-7)


def test_piecewise_effects_equal_coxph_on_split_rows():
    data = load("tied")
    model = CauseSpecificCox(cause=1, formula="x1 + x2 + x3", time_varying={"x1": [3, 7]})
    assert_same(model.fit(data, outcome(data, True)), R["piecewise"])
    assert model.terms_ == ("x1:t(0, 3]", "x1:t(3, 7]", "x1:t(7, inf)", "x2", "x3")
    model.fit(data, outcome(data, True), sample_weight="weight", cluster="cluster")
    assert_same(model, R["piecewise_robust"])


def test_a_function_of_time_equals_coxph_with_tt():
    data = load("tied")
    model = CauseSpecificCox(cause=1, time_varying={"x1": np.log})
    assert_same(model.fit(data[COVARIATES], outcome(data)), R["log_time"])
    assert model.terms_[:2] == ("x1", "x1:log(t)")


def test_time_varying_covariates_are_clustered_by_subject():
    rows = split(load("tied"), [3, 7])
    model = CauseSpecificCox(cause=1, formula="I(x1 * period) + x2", variance="robust")
    assert_same(model.fit(rows, outcome(rows, True, subject=rows.id)), R["subjects"])


def test_matched_sets_equal_coxph():
    data = load("tied")
    model = CauseSpecificCox(cause=1).fit(data[["x1", "x2"]], outcome(data), strata=data.index // 4)
    assert_same(model, R["matched"])


def test_splines_references_and_interactions_equal_coxph():
    data = load("tied")
    model = CauseSpecificCox(cause=1, formula="bs(x3, df=4) + C(group, reference='b') * x1")
    assert_same(model.fit(data, outcome(data)), R["formula"])
    assert model.terms_[4:] == ("group[T.a]", "group[T.c]", "x1", "group[T.a]:x1", "group[T.c]:x1")
