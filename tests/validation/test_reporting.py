"""Measures at thresholds, the concordance's interval, and calibration by pseudo-values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from cuminc import DataWarning, InputError, Outcome, metrics, pseudo_values
from tests.support import naive
from tests.support.datasets import ROUGH_DATA, load, outcome

pytestmark = ROUGH_DATA

DATA = load("tied")
Y = outcome(DATA)
RISK = special.expit(np.array(0.5 * DATA.x1 - 0.4 * DATA.x2 - 1)).round(1).clip(0.05)
CLUSTER = DATA.cluster % 20


def assert_nudged(table):
    nudged = naive.nudged_std_error(lambda weight: table(weight).estimate, DATA.weight, CLUSTER)
    assert_allclose(table(DATA.weight).std_error, nudged, rtol=1e-5)


@pytest.mark.parametrize("controls", ["non-cases", "event-free"])
def test_thresholds_give_the_weighted_two_by_two_table(controls):
    time, event, weight = (np.array(DATA[name]) for name in ("time", "event", "weight"))
    chance = [
        naive.observation_weight(min(own, 7), 0 * time, time, event, weight, True) for own in time
    ]
    mass = weight * ((event > 0) | (time >= 7)) / chance
    case = (event == 1) & (time <= 7)
    control = ~case if controls == "non-cases" else (time > 7) | (event == 0)
    expected = []
    for positive in (RISK >= 0.3, RISK >= 0.2):
        shares = [(positive, case), (~positive, control), (case, positive), (~case, ~positive)]
        expected += [np.average(hit[among], weights=mass[among]) for hit, among in shares]
        expected.append(np.average(positive, weights=weight))
    options = {"cause": 1, "thresholds": [0.3, 0.2], "controls": controls, "sample_weight": weight}
    table = metrics.threshold_table(Y, RISK, 7, **options)
    assert_allclose(table.estimate, expected)
    assert table.metric.tolist() == 2 * ["sensitivity", "specificity", "ppv", "npv", "positive"]
    single = metrics.threshold_table(Y, RISK.astype(np.float32), 7, **options)
    pd.testing.assert_frame_equal(single, table)


@pytest.mark.parametrize(
    "censoring", [{"censoring_group": DATA.group}, {"censoring_covariates": DATA[["x1"]]}]
)
def test_their_standard_errors_are_those_of_nudged_weights(censoring):
    options = {"cause": 1, "thresholds": [0.2, 0.3], "cluster": CLUSTER, **censoring}
    assert_nudged(
        lambda weight: metrics.threshold_table(Y, RISK, 7, sample_weight=weight, **options)
    )


def test_thresholds_that_hardly_anyone_reaches():
    risk = special.expit(DATA.x1 - 1)
    with pytest.warns(DataWarning, match="rest on fewer than 10 people"):
        metrics.threshold_table(Y, risk, 7, cause=1, thresholds=np.sort(risk)[-8])
    with pytest.warns(DataWarning, match="are NaN"):
        table = metrics.threshold_table(Y, risk, 7, cause=1, thresholds=1)
    assert table.estimate.isna().tolist() == [False, False, True, False, False]
    with pytest.warns(DataWarning, match="nobody followed that far"):
        table = metrics.threshold_table(Y.truncate(5), risk, 7, cause=1, thresholds=0.3)
    assert (table.threshold == 0.3).all()
    for thresholds in ([], 20, "high"):
        with pytest.raises(InputError, match="threshold"):
            metrics.threshold_table(Y, risk, 7, cause=1, thresholds=thresholds)


@pytest.mark.parametrize("name", ["tied", "untied"])
@pytest.mark.parametrize("options", [{}, {"censoring_group": DATA.group}, {"weighted": False}])
def test_the_concordances_standard_error_is_that_of_nudged_weights(name, options):
    def table(weight, **more):
        y = outcome(load(name))
        return metrics.concordance(
            y, np.c_[RISK, RISK], [3, 7], cause=1, sample_weight=weight, **options, **more
        )

    assert_nudged(lambda weight: table(weight, cluster=CLUSTER, conf_level=0.95))
    plain = table(DATA.weight)
    assert plain.columns.tolist() == ["model", "cause", "time", "estimate"]
    pd.testing.assert_frame_equal(table(DATA.weight, conf_level=0.9)[plain.columns], plain)


def test_concordances_are_compared_on_the_same_rows():
    risks = {"old": special.expit(DATA.x1), "new": RISK}
    options = {"cause": 1, "metric": "concordance", "cluster": CLUSTER}
    assert_nudged(lambda weight: metrics.compare(Y, risks, 7, sample_weight=weight, **options))
    each = metrics.concordance(Y, risks, 7, cause=1).estimate
    assert metrics.compare(Y, risks, 7, **options).estimate[0] == pytest.approx(each[1] - each[0])
    with pytest.raises(InputError, match="censoring_covariates is not supported"):
        metrics.compare(Y, risks, 7, censoring_covariates=DATA[["x1"]], **options)


def test_calibration_by_pseudo_values_is_their_least_squares_fit():
    values = pseudo_values(Y, 7, cause=1, group=DATA.group, sample_weight=DATA.weight)[:, 0]
    link = np.log(-np.log1p(-RISK))

    def fit(predictor, start):
        def residuals(parameters):
            return np.sqrt(DATA.weight) * (values + np.expm1(-np.exp(predictor(*parameters))))

        return optimize.least_squares(residuals, start, xtol=1e-14, ftol=1e-14, gtol=1e-14).x[-1]

    expected = [fit(lambda a: a + link, [0]), fit(lambda a, b: a + b * link, [0, 1])]
    options = {"cause": 1, "censoring_group": DATA.group, "sample_weight": DATA.weight}
    table = metrics.calibration(Y, RISK, 7, method="pseudo-values", **options)
    assert_allclose(table.estimate[3:], expected, rtol=1e-6)
    pd.testing.assert_frame_equal(table[:3], metrics.calibration(Y, RISK, 7, **options)[:3])
    with pytest.raises(InputError, match="cannot allow for censoring_covariates"):
        metrics.calibration(
            Y, RISK, 7, cause=1, method="pseudo-values", censoring_covariates=DATA[["x1"]]
        )


def test_without_censoring_its_standard_errors_are_those_of_nudged_weights():
    y = Outcome(DATA.time.where(DATA.event > 0, 99), DATA.event)
    options = {"cause": 1, "method": "pseudo-values", "cluster": CLUSTER}
    assert_nudged(lambda weight: metrics.calibration(y, RISK, 7, sample_weight=weight, **options))
