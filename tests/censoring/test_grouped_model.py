"""The model of censoring behind adjusted risks and metrics, on tied times."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cuminc import AalenJohansen, AdjustedIncidence, CensoringWeightedIncidence, Outcome, metrics
from tests.support import naive
from tests.support.datasets import ROUGH_DATA, load, outcome
from tests.support.registries import censor, constant_hazards

pytestmark = ROUGH_DATA


@pytest.mark.parametrize("name", ["tied", "untied"])
def test_weights_are_those_of_a_complementary_log_log_regression(name):
    data = load(name)
    time, weight, group = (data[column].to_numpy() for column in ("time", "weight", "x2"))
    uncensored = naive.grouped_hazard(
        time, (data.event == 0).to_numpy(), False, data[["x1", "x3"]].to_numpy(), weight, group
    )
    seen = weight * ((data.event == 1) & (time <= 6)) / uncensored(0, time)
    expected = np.bincount(group, seen) / np.bincount(group, weight)
    fit = CensoringWeightedIncidence(censoring_formula="x1 + x3").fit(
        data, outcome(data), "x2", "weight"
    )
    assert_allclose(fit.summary(6, cause=1).estimate, expected, rtol=1e-9)


def test_a_large_step_of_censoring_gets_its_whole_weight():
    """60% leave at random at time 1. Their weight must be 1 / 0.4, not exp(0.6)."""
    random = np.random.default_rng(0)
    n = 20_000
    time, event = constant_hazards(random, np.full(n, 0.1), 0.05)
    y = Outcome(*censor(time, event, np.where(random.random(n) < 0.6, 1.0, 8.0)))
    X = pd.DataFrame({"noise": random.standard_normal(n), "arm": np.arange(n) % 2})
    crude = AalenJohansen().fit(y).predict_cif(5, cause=1)
    iptw = AdjustedIncidence(cause=1, method="iptw").fit(X, y, "arm").summary(5).estimate.mean()
    observed = metrics.calibration(
        y, random.uniform(0.2, 0.4, n), 5, cause=1, censoring_covariates=X
    )
    assert_allclose([iptw, observed.estimate[0]], crude[0], atol=5e-4)


@pytest.mark.parametrize("method", ["iptw", "aipw"])
def test_yearly_times_with_censoring_by_risk_give_the_true_risk(method):
    random = np.random.default_rng(0)
    n = 100_000
    x, arm = random.integers(2, size=(2, n))
    time, event = constant_hazards(random, 0.1 + 0.2 * x, 0.1)
    y = Outcome(*censor(np.ceil(time), event, np.ceil(random.exponential(1 / (0.15 + 0.35 * x)))))
    fit = AdjustedIncidence(cause=1, method=method).fit({"x": x, "arm": arm}, y, "arm")
    truth = (0.5 * -np.expm1(-0.8) + 0.75 * -np.expm1(-1.6)) / 2
    table = fit.summary(4)
    assert (np.abs(table.estimate - truth) < 3 * table.std_error).all()
    assert table.std_error.max() < 0.004


@pytest.mark.parametrize("covariates", [False, True])
def test_everyone_followed_to_the_horizon_is_known_then(covariates):
    random = np.random.default_rng(0)
    risk = random.uniform(0.1, 0.6, 1000)
    time, event = censor(*constant_hazards(random, risk / 4, 0.05), 5.0)
    request = {"y": Outcome(time, event), "risk": risk, "cause": 1}
    options = {"censoring_covariates": risk} if covariates else {}
    case = event == 1
    brier = metrics.brier_score(times=5, **request, **options)
    assert brier.estimate[0] == pytest.approx(np.mean((case - risk) ** 2))
    assert brier.std_error[0] == pytest.approx(np.std((case - risk) ** 2) / 1000**0.5)
    auc = metrics.auc(times=5, **request, **options).estimate[0]
    assert auc == pytest.approx(np.mean(risk[case, None] > risk[~case]))
    just_before = (time[event > 0].max() + 5) / 2
    for measure in (metrics.concordance, metrics.ipa, metrics.calibration, metrics.net_benefit):
        assert_allclose(
            measure(times=5, **request).estimate, measure(times=just_before, **request).estimate
        )
    audit = metrics.fairness(
        times=5, group=np.arange(1000) % 2, threshold=0.3, **request, **options
    )
    assert audit.estimate[0] == pytest.approx(case[::2].mean())


def test_the_brier_score_on_the_closing_day_by_hand():
    y = Outcome([1, 2, 5, 5], [1, 2, 0, 0])
    assert metrics.brier_score(y, [0.8, 0.3, 0.2, 0.1], 5, cause=1).estimate[0] == pytest.approx(
        0.045
    )
