import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from cuminc import (
    CauseSpecificCox,
    DataWarning,
    FineGray,
    InputError,
    Outcome,
    PenalizedFineGray,
    metrics,
    simulate,
)
from tests.support import naive
from tests.support.datasets import ROUGH_DATA, case_id, load, outcome, reference

pytestmark = ROUGH_DATA

DATA = load("tied")
Y = outcome(DATA)
TIMES = [3, 7]
RISKS = {
    "old": special.expit(np.add.outer(np.array(0.3 * DATA.x1 + 0.01 * DATA.x3), [-2.5, -1.5])),
    "new": special.expit(np.add.outer(np.array(0.5 * DATA.x1 - 0.4 * DATA.x2), [-1.8, -1])),
}
ROUNDED = RISKS["new"][:, 1].round(1).clip(0.05)
GROUPED = {"cause": 1, "sample_weight": DATA.weight, "censoring_group": DATA.group}


def uncensored(row, time):
    """The chance that a row is uncensored just before a time, by its group's Kaplan-Meier."""
    own = DATA[DATA.group == DATA.group[row]]
    return naive.observation_weight(
        time, *(np.array(c) for c in (-own.time, own.time, own.event, own.weight)), True
    )


BEFORE = np.array(
    [[uncensored(DATA.group.tolist().index(g), t) for t in range(14)] for g in "abc"]
)[DATA.group.map("abc".index)]
CASE = np.array((DATA.time <= 7) & (DATA.event == 1))
FREE = np.array(DATA.time + 0.5 * (DATA.event == 0) > 7)
MASS = np.array(
    DATA.weight * (FREE | (DATA.event > 0)) / BEFORE[np.arange(400), np.minimum(DATA.time, 7)]
)


@pytest.mark.parametrize("case", reference("validation")["score"], ids=case_id)
def test_auc_and_brier_equal_score(case):
    y = outcome(load("untied"))
    options = {"cause": 1}
    options |= {"censoring_covariates": DATA[["x1", "x3"]]} if case["censoring"] == "cox" else {}
    # Score's Cox model of censoring is Breslow's, which differs from the grouped one by O(1 / rows).
    # tests/censoring holds that one to its definition.
    distance = 0.1 / len(y) if case["censoring"] == "cox" else 0
    for name in ("auc", "brier_score"):
        table = getattr(metrics, name)(y, RISKS, case["times"], **options)
        assert_allclose(table.estimate, case[name], rtol=1e-8, atol=distance)
        assert_allclose(table.std_error, case[f"{name}_std_error"], rtol=0.02)
        paired = metrics.compare(y, RISKS, case["times"], metric=name, **options)
        difference = np.diff(np.reshape(case[name], (2, 2)), axis=0)[0]
        assert_allclose(paired.estimate, difference, rtol=1e-6, atol=distance)
        assert_allclose(paired.std_error, case[f"{name}_difference"], rtol=0.02)
    if case["censoring"] == "km":
        assert_allclose(
            metrics.ipa(y, RISKS, case["times"], **options).estimate, case["ipa"], rtol=1e-7
        )


@pytest.mark.parametrize("controls", ["non-cases", "event-free"])
def test_auc_and_the_roc_curve_equal_a_sum_over_pairs(controls):
    pairs = np.outer(MASS * CASE, MASS * (FREE if controls == "event-free" else ~CASE))
    expected = np.average((np.sign(ROUNDED[:, None] - ROUNDED) + 1) / 2, weights=pairs)
    assert metrics.auc(Y, ROUNDED, 7, controls=controls, **GROUPED).estimate[0] == pytest.approx(
        expected
    )
    curve = metrics.roc_curve(Y, ROUNDED, 7, controls=controls, **GROUPED)
    assert integrate.trapezoid(
        curve.true_positive_rate, curve.false_positive_rate
    ) == pytest.approx(expected)


def test_brier_net_benefit_and_calibration_equal_their_definitions():
    total = DATA.weight.sum()
    assert metrics.brier_score(Y, ROUNDED, 7, **GROUPED).estimate[0] == pytest.approx(
        MASS @ (CASE - ROUNDED) ** 2 / total
    )
    row = metrics.net_benefit(Y, ROUNDED, 7, thresholds=0.2, **GROUPED).iloc[0]
    gains = MASS * np.where(CASE, 1, -0.25) / total
    assert_allclose([row.estimate, row.treat_all], [gains[ROUNDED >= 0.2].sum(), gains.sum()])

    table = metrics.calibration(Y, ROUNDED, 7, **GROUPED).set_index("metric").estimate
    logit = special.logit(ROUNDED)
    assert table["observed/expected"] == pytest.approx(MASS @ CASE / (DATA.weight @ ROUNDED))
    assert MASS @ (CASE - special.expit(logit + table["intercept"])) == pytest.approx(0, abs=1e-8)
    fit = LogisticRegression(C=1e300, solver="newton-cg", tol=1e-12).fit(logit[:, None], CASE, MASS)
    assert table["slope"] == pytest.approx(fit.coef_.item())
    lowest = np.median(ROUNDED) > ROUNDED
    curve = metrics.calibration_curve(Y, ROUNDED, 7, groups=2, **GROUPED)
    assert curve.estimate[0] == pytest.approx(MASS @ (CASE * lowest) / DATA.weight[lowest].sum())

    scores = metrics.brier_score(Y, np.c_[ROUNDED, ROUNDED, ROUNDED], [1, 2, 7], cause=1).estimate
    integrated = metrics.integrated_brier_score(
        Y, np.c_[ROUNDED, ROUNDED, ROUNDED], [1, 2, 7], cause=1
    )
    assert integrated.estimate[0] == pytest.approx(integrate.trapezoid(scores, [1, 2, 7]) / 6)


@pytest.mark.parametrize("weighted", [False, True])
def test_concordance_equals_a_sum_over_pairs(weighted):
    time = np.array(DATA.time)
    event = np.array(DATA.event)
    chance = BEFORE if weighted else np.ones_like(BEFORE)
    own = chance[np.arange(400), time]
    later = (time > time[:, None]) | ((time == time[:, None]) & (event == 0))
    pairs = later / chance[:, time].T + ((time <= time[:, None]) & (event > 1)) / own
    pairs *= np.outer(CASE * DATA.weight / own, DATA.weight)
    expected = np.average((np.sign(ROUNDED[:, None] - ROUNDED) + 1) / 2, weights=pairs)
    options = GROUPED if weighted else {"cause": 1, "sample_weight": DATA.weight}
    assert metrics.concordance(Y, ROUNDED, 7, weighted=weighted, **options).estimate[
        0
    ] == pytest.approx(expected)


@pytest.mark.parametrize(
    "censoring",
    [{"censoring_group": DATA.group}, {"censoring_covariates": DATA[["x1", "group"]]}],
    ids=["groups", "cox"],
)
def test_standard_errors_are_those_of_nudged_weights(censoring):
    cluster = DATA.cluster % 20

    def table(weight):
        options = {"cause": 1, "sample_weight": weight, "cluster": cluster, **censoring}
        functions = [
            metrics.auc,
            metrics.ipa,
            metrics.integrated_brier_score,
            metrics.calibration,
            metrics.calibration_curve,
        ]
        tables = [function(Y, RISKS["new"], TIMES, **options) for function in functions]
        tables.append(
            metrics.calibration_curve(
                Y, RISKS["new"][:, 1], 7, method="smooth", span=0.8, **options
            )
        )
        return pd.concat(
            [
                *tables,
                metrics.compare(Y, RISKS, TIMES, controls="event-free", reference="new", **options),
            ]
        )

    nudged = naive.nudged_std_error(
        lambda weight: table(weight).estimate.to_numpy(), DATA.weight, cluster
    )
    assert_allclose(table(DATA.weight).std_error, nudged, rtol=1e-5, atol=1e-9)


def test_true_risks_are_calibrated_and_drawn():
    data = simulate.cause_specific(100_000)
    risk = data.true_cif(data.X, [5, 10], cause=1)
    smooth = metrics.calibration_curve(data.y, risk[:, 1], 10, cause=1, method="smooth", span=0.2)
    assert np.abs((smooth.estimate - smooth.predicted) / smooth.std_error).max() < 4
    assert_allclose(metrics.plot_calibration(smooth).lines[0].get_ydata(), smooth.estimate)
    assert (
        len(
            metrics.plot_roc(metrics.roc_curve(data.y, risk, [5, 10], cause=1)).lines[0].get_xdata()
        )
        < 2500
    )
    benefit = metrics.net_benefit(data.y, risk[:, 1], 10, cause=1)
    assert_allclose(metrics.plot_net_benefit(benefit).lines[1].get_ydata(), benefit.treat_all)
    over_time = metrics.auc(data.y, {"a": risk, "b": 1 - risk}, [5, 10], cause=1)
    assert_allclose(sum(line.get_ydata() for line in metrics.plot_over_time(over_time).lines), 1)


def test_censoring_on_the_closing_day_and_horizons_past_it():
    data = simulate.cause_specific(1000, follow_up=None)
    closed = Outcome(np.minimum(data.time, 10), data.event * (data.time < 10))
    risk = data.true_cif(data.X, [10, 11], cause=1)
    with pytest.warns(DataWarning, match="at 11.0 are NaN"):
        table = metrics.brier_score(closed, risk, [10, 11], cause=1)
    cases = (data.time <= 10) & (data.event == 1)
    assert_allclose(table.estimate, [np.mean((cases - risk[:, 0]) ** 2), np.nan])
    with pytest.warns(DataWarning, match="no cases"):
        assert metrics.auc(closed, risk, [0, 9], cause=1).estimate.isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"risk": ROUNDED}, r"the shape \(400, 2\), not \(400, 1\)"),
        ({"risk": RISKS["new"].T}, r"not \(2, 400\)"),
        ({"risk": RISKS["new"] * 100}, "probabilities from 0 to 1.*first row 0"),
        ({"risk": {"a": RISKS["new"] * np.nan}}, r"risk\['a'\] must hold probabilities"),
        ({"risk": pd.DataFrame(RISKS["new"])[::-1]}, "different pandas indexes"),
        ({"y": outcome(DATA, True)}, "does not support delayed entry"),
        ({"weights": DATA.weight}, "no option 'weights'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        metrics.auc(**{"y": Y, "risk": RISKS["new"], "times": TIMES, "cause": 1} | arguments)


def test_scorers_work_in_scikit_learn():
    X = DATA[["x1", "x2"]]
    scores = cross_val_score(
        CauseSpecificCox(), X, Y, cv=KFold(2), scoring=metrics.scorer("brier_score", 5, cause=1)
    )
    risk = CauseSpecificCox().fit(X[200:], Y[200:]).predict_cif(X[:200], 5, cause=1)
    assert scores[0] == pytest.approx(-metrics.brier_score(Y[:200], risk, 5, cause=1).estimate[0])
    pipeline = make_pipeline(StandardScaler(), PenalizedFineGray(cause=1))
    for scoring in (None, metrics.scorer("auc", TIMES)):
        search = GridSearchCV(
            pipeline, {"penalizedfinegray__alpha": [10, 0.001]}, scoring=scoring, cv=3
        ).fit(X, Y)
        assert search.cv_results_["mean_test_score"][0] == pytest.approx(0.5)
        assert search.best_index_ == 1
    model = FineGray(cause=1).fit(X, Y)
    plain = metrics.concordance(Y, model.predict_cif(X, 12), 12, cause=1, weighted=False)
    assert model.score(X, Y) == pytest.approx(plain.estimate[0])


def test_fine_gray_risks_that_sum_past_one_are_found():
    models = [FineGray(cause=cause).fit(DATA[["x1", "x3"]], Y) for cause in (1, 2)]
    assert metrics.total_risk(models, DATA, 5).n_over[0] == 0
    with pytest.warns(DataWarning, match="1 of 2 rows sum past 1"):
        assert metrics.total_risk(models, {"x1": [0, 4], "x3": [50, 150]}, 10).share_over[0] == 0.5
