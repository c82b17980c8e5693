"""Fine-Gray with closing times and with a model of censoring."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cuminc
from cuminc import CauseSpecificCox, ConvergenceWarning, FineGray, InputError, Outcome
from tests.support import naive
from tests.support.registries import closing_registry

pytestmark = pytest.mark.filterwarnings("ignore::cuminc.DataWarning")

SETTINGS = {
    "closing": ({}, {"closing_time": "closing"}),
    "formula": ({"censoring_formula": "x1 + z"}, {}),
    "both": ({"censoring_formula": "z", "ties": "efron"}, {"closing_time": "closing"}),
    "everything": (
        {"censoring_formula": "x2 + z", "censoring_ties": "survival", "ties": "efron"},
        {
            "closing_time": "closing",
            "strata": "stratum",
            "censoring_group": "group",
            "offset": "offset",
        },
    ),
}


def cohort(step, n=240, seed=0):
    """Loss depends strongly on z, so that its relative hazards need several sets of nodes."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"x1": random.normal(size=n), "x2": random.integers(2, size=n) * 1.0})
    data["z"] = 0.5 * data.x1 + random.normal(size=n)
    rates = [0.15 * np.exp(1.2 * data.z), 0.3 * np.exp(0.4 * data.x1), np.full(n, 0.3)]
    latent = step * np.ceil(random.exponential(size=(3, n)) / rates / step)
    data["closing"] = step * np.ceil(random.uniform(1, 5 - 2 * data.x2) / step)
    data["time"] = np.minimum(latent.min(axis=0), data.closing)
    data["event"] = (2 - latent[::-1].argmin(axis=0)) * (latent.min(axis=0) <= data.closing)
    return data.assign(
        entry=-1.0,
        weight=random.uniform(0.5, 2, n),
        stratum=random.integers(2, size=n),
        group=random.integers(2, size=n),
        offset=random.normal(0, 0.2, n),
        cluster=np.arange(n) % 12,
    )


@pytest.mark.parametrize("step", [0.5, 2**-20])
@pytest.mark.parametrize("name", SETTINGS)
def test_the_fit_maximises_the_naive_likelihood(name, step):
    options, design = SETTINGS[name]
    data = cohort(step)
    model = FineGray(cause=1, formula="x1 + x2", **options)
    model.fit(data, Outcome(data.time, data.event), "weight", **design)
    if name != "everything":
        data = data.assign(stratum=0, group=0, offset=0.0)
    time = data.time.to_numpy()
    closing = data.closing.to_numpy() if design else np.inf
    Z = data[options["censoring_formula"].split(" + ") if options else []].to_numpy()
    lost = (data.event == 0).to_numpy() & (time < closing)
    through = (time < closing) & (model.censoring_ties == "cmprsk")
    uncensored = naive.grouped_hazard(
        time, lost, through, Z, data.weight.to_numpy(), data.group.to_numpy()
    )
    likelihood = naive.partial_likelihood(
        data,
        lambda _: data[["x1", "x2"]].to_numpy(),
        efron=model.ties == "efron",
        kept=lambda t: uncensored(time, t) * (t <= closing),
    )
    assert model.log_likelihood_ == pytest.approx(likelihood(model.coef_), rel=1e-9)
    assert_allclose(naive.gradient(likelihood, model.coef_), 0, atol=1e-7)


@pytest.mark.parametrize("step", [0.5, 2**-20])
@pytest.mark.parametrize("time_varying", [None, {"x1": [1]}])
@pytest.mark.parametrize("name", SETTINGS)
def test_standard_errors_equal_those_of_nudged_weights(name, time_varying, step):
    options, design = SETTINGS[name]
    data = cohort(step)
    y = Outcome(data.time, data.event)
    model = FineGray(cause=1, formula="x1 + x2", time_varying=time_varying, **options)

    def estimate(weight):
        model.fit(data, y, np.asarray(weight), cluster="cluster", **design)
        return np.r_[model.coef_, model.predict_cif(data[:2], [1, 2.5]).ravel()]

    nudged = naive.nudged_std_error(estimate, data.weight, data.cluster)
    estimate(data.weight)
    found = np.r_[model.std_error_, model.predict_risk(data[:2], [1, 2.5]).std_error]
    assert_allclose(found, nudged, rtol=1e-6)


def test_without_loss_it_is_cox_with_competing_events_followed_until_closing():
    data = closing_registry(np.random.default_rng(0), 3000)
    y = Outcome(data.time, data.event)
    model = FineGray(cause=1, formula="late + age").fit(data, y, closing_time="closing")
    extended = Outcome(data.closing.where(data.event == 2, data.time), data.event % 2)
    cox = CauseSpecificCox(formula="late + age", ties="breslow", variance="robust").fit(
        data, extended
    )
    assert_allclose(model.coef_, cox.coef_[0], rtol=1e-9)
    assert_allclose(model.std_error_, cox.std_error_[0], rtol=1e-9)
    assert_allclose(model.test_global().statistic, cox.test_global().statistic, rtol=1e-9)


@pytest.mark.parametrize("rule", ["cmprsk", "survival"])
def test_a_closing_time_that_nobody_reaches_changes_no_estimate(rule):
    data = cohort(0.5)
    y = Outcome(data.time, data.event)
    model = FineGray(cause=1, formula="x1 + x2", censoring_ties=rule)
    plain = model.fit(data, y, censoring_group="group").summary()
    closed = model.fit(data, y, censoring_group="group", closing_time=99).summary()
    assert_allclose(closed.estimate, plain.estimate, rtol=1e-10)
    if rule == "survival":
        assert_allclose(closed.std_error, plain.std_error, rtol=1e-10)


def test_each_way_out_removes_the_effect_that_an_era_seems_to_have():
    data = closing_registry(np.random.default_rng(1), 40_000)
    y = Outcome(data.time, data.event)

    def fit(censoring_formula=None, **design):
        model = FineGray(cause=1, formula="late", censoring_formula=censoring_formula)
        return model.fit(data, y, **design).summary().iloc[0]

    assert fit().statistic < -10
    assert abs(fit(closing_time="closing").statistic) < 2
    # The eras are censored at disjoint times, so the model's coefficient runs off to infinity.
    modelled = fit("late", censoring_group=None)
    grouped = fit(censoring_group="late")
    assert modelled.estimate == pytest.approx(grouped.estimate, abs=1e-4)
    assert modelled.std_error == pytest.approx(grouped.std_error, rel=1e-3)
    with pytest.warns(ConvergenceWarning, match="'year' all but fixes.*closing_time="):
        assert abs(fit("year").statistic) < 2


def test_penalised_fits_take_the_same_weights():
    data = cohort(0.5)
    y = Outcome(data.time, data.event)
    options = {"formula": "x1 + x2", "censoring_formula": "z"}
    plain = FineGray(cause=1, **options).fit(data, y, closing_time="closing")
    path = cuminc.PenalizedFineGrayCV(cause=1, alphas=[1e-10], cv=3, **options)
    assert_allclose(path.fit(data, y, closing_time="closing").coef_, plain.coef_, atol=1e-6)


def test_closing_times_as_durations_and_a_named_one_is_no_covariate():
    data = cohort(1 / 8).assign(origin=pd.Timestamp("2000-01-01"))
    days = pd.to_timedelta(data[["time", "closing"]].mul(800).stack(), unit="D").unstack()
    dated = Outcome.from_dates(data.origin, data.origin + days.time, data.event)
    model = FineGray(cause=1).fit(data[["x1"]], dated, closing_time=days.closing)
    named = FineGray(cause=1).fit(
        data[["x1", "closing"]], Outcome(data.time, data.event), closing_time="closing"
    )
    assert_allclose(model.coef_, named.coef_, rtol=1e-12)


def test_an_entry_that_everyone_has_made_by_the_landmark_is_no_obstacle():
    data = cohort(0.5)
    model = FineGray(cause=1, formula="x1", censoring_formula="z", start_time=0.5)
    expected = model.fit(data, Outcome(data.time, data.event)).coef_
    late = Outcome(data.time, data.event, entry=0.25 * data.x2)
    assert_allclose(model.fit(data, late).coef_, expected, rtol=1e-10)
    with pytest.raises(InputError, match="delayed entry.*censoring_group="):
        model.set_params(start_time=None).fit(data, late)


@pytest.mark.parametrize(
    ("formula", "closing", "message"),
    [
        (None, 1.0, r"closing_time must not be before.*first row \d+ \(closing_time=1.0, time="),
        (None, pd.Timestamp("2020-01-01"), "holds dates.*less each row's origin"),
        (None, pd.Timedelta(days=9), "holds durations"),
        (None, np.nan, "closing_time must not be missing"),
        (None, ["closing", "z"], "one column"),
        ("z + I(2 * z)", None, "censoring model cannot be fitted.*combination of 'z'"),
        ("nowhere", None, "no column 'nowhere'"),
        (3, None, "censoring_formula must be text"),
    ],
)
def test_bad_input(formula, closing, message):
    data = cohort(0.5)
    with pytest.raises(InputError, match=message):
        FineGray(cause=1, formula="x1", censoring_formula=formula).fit(
            data, Outcome(data.time, data.event), closing_time=closing
        )


@pytest.mark.parametrize("step", [1e-6, 0.01, 1])
@pytest.mark.parametrize("formula", [None, "x"])
def test_threads_that_share_out_time_agree_with_one(formula, step):
    random = np.random.default_rng(0)
    n = 9000
    X = pd.DataFrame({"x": random.random(n)})
    closing, lost, time = (np.ceil(random.uniform(0, end, n) / step) * step for end in (9, 30, 4))
    end = np.minimum(closing, lost)
    y = Outcome(np.minimum(time, end), random.integers(1, 3, n) * (time <= end))
    rules = {"ties": "efron", "censoring_ties": "survival", "censoring_formula": formula}
    one, three = (
        FineGray(cause=1, n_jobs=count, **rules).fit(X, y, closing_time=closing) for count in (1, 3)
    )
    assert_allclose([three.coef_, three.std_error_], [one.coef_, one.std_error_], rtol=1e-9)
