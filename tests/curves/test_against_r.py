import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuminc import AalenJohansen, DataWarning
from tests.support.datasets import ROUGH_DATA, case_id, load, outcome, reference

pytestmark = ROUGH_DATA

R = reference("curves")


@pytest.mark.parametrize("case", R["cuminc"], ids=case_id)
def test_curves_and_aalen_variances_equal_cmprsk(case):
    data = load(case["data"])
    fit = AalenJohansen().fit(outcome(data), group=data.group)
    estimate, variance = (
        np.array(case[key], dtype=float).ravel() for key in ("estimate", "variance")
    )
    if case["data"] == "tied":
        table = fit.summary(case["times"])
    else:
        with pytest.warns(DataWarning, match="past the last follow-up"):
            table = fit.summary(case["times"])
    table = table.sort_values(["cause", "group", "time"])
    # cmprsk gives NA past follow-up even where nobody is left, and the curve is known.
    known = ~np.isnan(estimate)
    assert known.mean() > 0.8
    assert_allclose(table.estimate[known], estimate[known], rtol=0, atol=1e-12)
    assert_allclose(table.std_error[known] ** 2, variance[known], rtol=1e-9, atol=0)


@pytest.mark.parametrize("case", R["survfit"], ids=case_id)
def test_designs_equal_survfit(case):
    data = load(case["data"])
    fit = AalenJohansen(variance="robust", start_time=2 if case["landmark"] else None).fit(
        outcome(data, case["entry"]),
        sample_weight=data.weight if case["weights"] else None,
        cluster=data.cluster if case["cluster"] else None,
    )
    tables = [fit.survival(case["times"]), fit.summary(case["times"])]
    for column, tolerance in [("estimate", 1e-11), ("std_error", 1e-9)]:
        ours = np.concatenate([table[column] for table in tables])
        assert_allclose(ours, np.ravel(case[column]), rtol=tolerance)
    net = fit.net_risk(case["times"], cause=1)
    assert_allclose([net.estimate, net.std_error], [case["net"], case["net_std_error"]], rtol=1e-9)


@pytest.mark.parametrize("case", R["limits"], ids=case_id)
def test_kaplan_meier_limits_equal_survfit(case):
    fit = AalenJohansen(conf_type=case["type"], conf_level=0.9).fit(outcome(load("bmt")))
    table = fit.survival(case["times"])[["estimate", "std_error", "conf_low", "conf_high"]]
    assert_allclose(
        table.T, [case[k] for k in ("estimate", "std_error", "low", "high")], rtol=1e-10
    )


def test_median_follow_up_equals_survfit():
    assert (outcome(load("mgus2")).describe().median_follow_up == R["median_follow_up"]).all()
