import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from benches.coverage import adjusted as study
from cuminc import (
    AalenJohansen,
    AdjustedIncidence,
    CauseSpecificCox,
    CensoringWeightedIncidence,
    ConvergenceWarning,
    DataWarning,
    FineGray,
    InputError,
    Outcome,
    simulate,
)
from tests.support import naive
from tests.support.datasets import ROUGH_DATA, case_id, load, outcome, reference

pytestmark = ROUGH_DATA

R = reference("adjusted")
DATA = load("untied")
Y = outcome(DATA)
X = DATA[["x1", "x3", "group"]]


@pytest.mark.parametrize("case", R["g_formula"], ids=case_id)
def test_the_g_formula_equals_ate(case):
    data = load(case["data"])
    model = CauseSpecificCox(formula="group * x1 + x3", product_limit=True)
    fit = AdjustedIncidence(cause=1, method="g-formula", outcome_model=model, treatment_formula="1")
    table = fit.fit(data, outcome(data), "group").summary(case["times"])
    assert_allclose(table.estimate, case["estimate"], rtol=1e-7)
    if case["data"] != "bmt":
        assert_allclose(table.std_error, case["std_error"], rtol=0.03)
        return

    # On so few rows, the terms that ate leaves out come to 3.3%. Nudged weights decide.
    def estimate(weight):
        return fit.fit(data, outcome(data), "group", weight).summary(case["times"]).estimate

    assert_allclose(table.std_error, naive.nudged_std_error(estimate, np.ones(137)), rtol=1e-6)


def test_each_method_removes_a_bias_that_the_crude_risks_have():
    X, y = study.cohort(np.random.default_rng(0), 60_000)
    truth = study.true_risk(1) - study.true_risk(0)
    crude = AalenJohansen().fit(y, X.arm).compare(1, cause=1, contrast="difference").iloc[0]
    assert crude.estimate - truth > 15 * crude.std_error
    for estimator in study.estimators().values():
        row = (
            estimator.set_params(treated=None)
            .fit(X, y, "arm")
            .compare(1, contrast="difference")
            .iloc[0]
        )
        assert row.estimate == pytest.approx(truth, abs=3 * row.std_error)


@pytest.mark.parametrize("case", R["ate"], ids=case_id)
def test_each_method_against_ate(case):
    method = {"GFORMULA": "g-formula", "IPTW": "iptw", "AIPTW": "aipw"}[case["estimator"]]
    fit = AdjustedIncidence(cause=1, method=method, stabilize=method == "g-formula")
    table = fit.fit(DATA[["x1", "x3"]], Y, DATA.x2).summary(case["times"])
    # ate's exponential form, its Cox model of censoring and its integral over censoring differ from
    # ours by O(1 / rows). tests/censoring holds IPTW to its definition.
    assert_allclose(table.estimate, case["estimate"], rtol=0.003)
    assert_allclose(table.std_error, case["std_error"], rtol=0.03)
    differences = fit.compare(case["times"], contrast="difference")
    assert_allclose(differences.std_error, case["difference_std_error"], rtol=0.03)


@pytest.mark.parametrize(
    ("options", "design"),
    [
        ({"method": "g-formula"}, {"strata": "stratum", "entry": True}),
        ({"method": "g-formula", "treated": "b", "start_time": 1}, {"strata": "group"}),
        (
            {"method": "g-formula", "outcome_model": FineGray(censoring_ties="survival")},
            {"censoring_group": "x2", "entry": True},
        ),
        ({"method": "iptw"}, {}),
        (
            {"method": "iptw", "treated": "c", "stabilize": False, "censoring_formula": "1"},
            {"censoring_group": "group"},
        ),
        ({"method": "iptw", "trim": 0.3}, {}),
        ({"method": "aipw"}, {"censoring_group": "x2"}),
        ({"method": "aipw", "treated": "a", "stabilize": False, "trim": 0.3, "start_time": 1}, {}),
        (
            {"outcome_model": CauseSpecificCox(product_limit=True, time_varying={"x1": [4]})},
            {"strata": "x2"},
        ),
    ],
    ids=lambda value: " ".join(repr(value).split()),
)
@pytest.mark.parametrize("name", ["tied", "untied"])
def test_standard_errors_include_every_nuisance_model(name, options, design):
    data = load(name).assign(cluster=lambda d: d.cluster % 20)
    design = dict(design)
    y = outcome(data, design.pop("entry", False))
    fit = AdjustedIncidence(cause=1, **options)
    frame = data[list(dict.fromkeys(["x1", "x3", "group", "cluster", *design.values()]))]

    def estimate(weight):
        risks = (
            fit.fit(frame, y, "group", np.asarray(weight), "cluster", **design)
            .summary([7, 3])
            .estimate
        )
        return np.r_[risks, risks[2] - risks[0]]

    nudged = naive.nudged_std_error(estimate, data.weight, data.cluster)
    estimate(data.weight)
    found = np.r_[fit.summary([7, 3]).std_error, fit.compare(7, contrast="difference").std_error[0]]
    assert_allclose(found, nudged, rtol=1e-5)


def test_aipw_equals_its_definition():
    data = load("tied")
    fit = AdjustedIncidence(cause=1, censoring_formula="1", stabilize=False)
    fit.fit(data[["x1", "x2"]], outcome(data), "x2")
    treated = data.assign(x2=1)
    model = fit.outcome_model_
    risk = model.predict_cif(treated, 6, cause=1)[:, 0]
    uncensored = 1.0
    observed = np.zeros(len(data))
    for t in range(1, 7):
        observed += ((data.time == t) & (data.event == 1)) / uncensored
        lost = (data.time == t) & (data.event == 0)
        at_risk = lost | (data.time > t)
        uncensored *= 1 - (hazard := lost.sum() / at_risk.sum())
        later = model.predict_cif(treated, 6, cause=1, start_time=t)[:, 0]
        observed += later * (lost - at_risk * hazard) / uncensored
    expected = np.mean(risk + data.x2 / fit.propensity_[:, 1] * (observed - risk))
    assert fit.predict_cif(6, group=1) == pytest.approx([expected], rel=1e-10)


@pytest.mark.parametrize("method", ["g-formula", "aipw"])
@pytest.mark.filterwarnings("ignore:.*far from proportional")
def test_wide_windows_of_time_change_next_to_nothing(method):
    """Copies of a row and a frequency weight are the same, but only copies force wide windows."""
    data = simulate.cause_specific(3000)
    arm = data.X[:, 0] + np.sin(np.arange(3000)) > 0.3 * np.cos(np.arange(3000))
    rows = np.repeat(np.arange(3000), 100)
    arm ^= np.arange(3000) % 4 == 0
    exact = AdjustedIncidence(cause=1, method=method, weight_type="frequency")
    exact = exact.fit(data.X, data.y, arm, np.full(3000, 100)).summary([2, 12])
    wide = (
        AdjustedIncidence(cause=1, method=method)
        .fit(data.X[rows], data.y[rows], arm[rows])
        .summary([2, 12])
    )
    assert_allclose(wide.estimate, exact.estimate, rtol=0, atol=1e-4)
    assert_allclose(wide.std_error, exact.std_error, rtol=2e-3)


def test_without_covariates_the_weighted_estimators_are_aalen_johansen():
    data = load("tied")
    y = outcome(data)
    design = {"sample_weight": data.weight, "cluster": data.cluster}
    expected = AalenJohansen().fit(y, data.group, **design)
    weighted = CensoringWeightedIncidence(censoring_formula="1").fit(data, y, "group", **design)
    pd.testing.assert_frame_equal(weighted.summary([3, 8]), expected.summary([3, 8]), rtol=1e-9)
    iptw = AdjustedIncidence(cause=2, method="iptw", treatment_formula="1", censoring_formula="1")
    iptw.fit(data, y, "group", censoring_group="group", **design)
    pd.testing.assert_frame_equal(iptw.compare(8), expected.compare(8, cause=2), rtol=1e-8)


def test_scores_weights_and_balance():
    fit = AdjustedIncidence(cause=1, method="iptw").fit(X, Y, "group")
    scores = (
        LogisticRegression(C=1e300, solver="newton-cg", tol=1e-12)
        .fit(X[["x1", "x3"]], X.group)
        .predict_proba(X[["x1", "x3"]])
    )
    assert_allclose(fit.propensity_, scores, rtol=1e-6)
    known = AdjustedIncidence(cause=1, method="iptw").fit(X, Y, "group", propensity=scores)
    assert_allclose(known.summary(6).estimate, fit.summary(6).estimate, rtol=1e-6)
    assert (known.summary(6).std_error > fit.summary(6).std_error).all()

    a, b = (X.group == arm for arm in "ab")
    weights = fit.weights_
    assert weights[b].mean() == pytest.approx(1)
    assert fit.overlap().effective_size[1] == pytest.approx(
        weights[b].sum() ** 2 / (weights[b] ** 2).sum()
    )
    assert fit.overlap().largest_weight[1] == pytest.approx(weights[b].max())
    assert fit.overlap().lowest_probability[1] == fit.propensity_[:, 1].min()
    trimmed = AdjustedIncidence(cause=1, method="iptw", trim=0.33, treated="a").fit(X, Y, "group")
    assert list(trimmed.overlap().n_trimmed[:2]) == [0, (fit.propensity_[b, 1] < 0.33).sum()]
    assert trimmed.overlap().lowest_probability[1] == fit.propensity_[a, 1].min()
    row = fit.balance().iloc[0]
    spread = np.sqrt(X.groupby("group").x1.var(ddof=0).mean())
    assert row.before == pytest.approx((X.x1[b].mean() - X.x1[a].mean()) / spread)
    assert row.after == pytest.approx(
        ((weights * X.x1)[b].mean() - (weights * X.x1)[a].mean()) / spread
    )
    assert (
        fit.plot_balance().lines[0].get_xdata()[0]
        == fit.balance().query("term == 'x1'").before.abs().max()
    )


def test_the_figure_a_pickle_and_later_changes_to_the_data():
    data = X.copy()
    fit = AdjustedIncidence(cause=1).fit(data, Y, data.group)
    expected = fit.summary(8)
    data["x1"] *= 0
    assert pickle.loads(pickle.dumps(fit)).summary(8).equals(expected)
    assert_allclose(
        [line.get_ydata()[-1] for line in fit.plot(times=[0, 4, 8], panels=False).lines],
        expected.estimate,
    )


def test_poor_overlap_and_heavy_censoring_are_reported_with_figures():
    arm = DATA.x1 + 0.3 * np.sin(DATA.index) > 0
    with pytest.warns(
        DataWarning, match=r"Poor overlap for arm False: \d+\.\d% .*effective size is"
    ):
        AdjustedIncidence(cause=1, method="g-formula").fit(DATA[["x1"]], Y, arm.to_numpy())
    with (
        pytest.warns(ConvergenceWarning, match="'x1'.*decides the treatment"),
        pytest.warns(DataWarning),
    ):
        AdjustedIncidence(cause=1, method="iptw").fit(DATA[["x1"]], Y, DATA.x1.to_numpy() > 0)
    fit = AdjustedIncidence(cause=1).fit(X, Y, "group")
    with (
        pytest.warns(DataWarning, match=r"By time 11.9, \d+% of rows have under a 5% chance"),
        pytest.warns(DataWarning, match="NaN"),
    ):
        assert fit.summary([5, 11.9, 99]).estimate[::3].notna().all()


def test_all_censoring_on_the_closing_day():
    data = simulate.cause_specific(2000, follow_up=None)
    y = Outcome(np.minimum(data.time, 10), data.event * (data.time < 10))
    arm = np.arange(2000) % 2
    uncensored = AdjustedIncidence(cause=1, method="iptw").fit(data.X, data.y, arm).summary(9)
    closed = AdjustedIncidence(cause=1, method="iptw").fit(data.X, y, arm).summary(9)
    pd.testing.assert_frame_equal(closed, uncensored)
    assert_allclose(
        AdjustedIncidence(cause=1).fit(data.X, y, arm).summary(9).estimate,
        closed.estimate,
        atol=0.01,
    )


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"y": outcome(DATA, entry=True)}, 'delayed entry.*Use method="g-formula"'),
        ({"method": "g-formula", "trim": 0.1}, {}, "trim has no effect"),
        ({"method": "iptw", "outcome_model": FineGray()}, {}, "outcome_model has no effect"),
        (
            {"outcome_model": FineGray()},
            {},
            "must be a CauseSpecificCox or BoostedHazards, not FineGray",
        ),
        ({"outcome_model": CauseSpecificCox(formula="x1")}, {}, "must have 'group' in its formula"),
        ({"outcome_model": CauseSpecificCox(start_time=1)}, {}, "Set that on AdjustedIncidence"),
        ({"treatment_formula": "group"}, {}, "only the confounders"),
        ({"formula": "x1", "treatment_formula": "x1 + I(2 * x1)"}, {}, "repeat each other"),
        ({"treated": "z"}, {}, "treated must be one of 'a', 'b', 'c'"),
        ({}, {"treatment": None}, "treatment must be one column"),
        ({}, {"treatment": "x3"}, "at most 50"),
        ({}, {"treatment": np.ones(400)}, "two or more arms"),
        ({}, {"propensity": np.full(400, 0.5)}, "a column for each arm"),
        ({}, {"propensity": np.full((400, 3), 0.5)}, "sum to 1"),
    ],
)
def test_bad_input(options, arguments, message):
    with pytest.raises(InputError, match=message):
        AdjustedIncidence(cause=1, **options).fit(
            **{"X": X, "y": Y, "treatment": "group"} | arguments
        )


def test_a_series_from_x_is_that_column_and_one_made_from_it_is_not():
    def risks(*arguments, model=None, frame=X, **design):
        fit = AdjustedIncidence(cause=1, method="g-formula", outcome_model=model)
        return fit.fit(frame, Y, *arguments, **design).summary(5).estimate

    assert_allclose(risks(X.group, strata=X.x3 > 50), risks("group", strata=np.array(X.x3 > 50)))
    model = CauseSpecificCox(formula="group * x1")
    assert_allclose(risks(X.group, model=model), risks("group", model=model))
    assert_allclose(
        risks("group", DATA.weight, frame=X.join(DATA.weight)), risks("group", DATA.weight)
    )
    spelt = risks("group", model=FineGray(formula="x1 + x3 + group"), censoring_group="group")
    assert_allclose(risks("group", model=FineGray(), censoring_group=X.group), spelt)
    fit = AdjustedIncidence(cause=1, method="iptw", stabilize=False).fit(
        X, Y, DATA.x2, propensity=np.full(400, 0.05)
    )
    with pytest.warns(DataWarning, match="outside 0 to 1"):
        fit.summary(8)
