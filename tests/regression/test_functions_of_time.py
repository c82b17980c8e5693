"""Effects that change with time, which are interpolated, against sums over all rows and times."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import cuminc
from cuminc import CauseSpecificCox, DataWarning, FineGray, InputError, Outcome
from tests.support import naive
from tests.support.datasets import ROUGH_DATA, load, outcome
from tests.support.episodes import split

pytestmark = ROUGH_DATA


def wave(t):
    return np.sin(40 * t)


def spike(t):
    return (t > 1) & (t < 1.5)


#: By column, its functions. `a` has an outlier at nine deviations, `b` is skewed, `c` binary.
REQUESTS = {
    "continuous": {"a": [np.log]},
    "binary": {"c": [np.log]},
    "two with a basis each": dict.fromkeys("ab", (np.log, np.sqrt, np.arctan)),
    "rough": {"a": [wave], "b": [spike], "c": [np.log]},
}


def cohort(n_rows=300):
    random = np.random.default_rng(5)
    data = pd.DataFrame({"a": random.normal(size=n_rows), "b": random.lognormal(size=n_rows)})
    data["c"] = (random.random(n_rows) < 0.3).astype(float)
    data.loc[0, "a"] = 9
    # A Weibull time whose shape depends on `a`, so that its effect reverses.
    time = random.exponential(size=n_rows) ** np.exp(-0.3 * data.a.clip(-3, 3))
    data["time"] = np.ceil(1000 * time) / 1000
    data["event"] = random.choice(3, n_rows, p=[0.15, 0.7, 0.15])
    data["entry"] = np.floor(500 * data.time * (random.random(n_rows) < 0.3)) / 1000
    return data.assign(weight=random.uniform(0.5, 2, n_rows), stratum=0, group=0, offset=0.0)


def terms_at(data, request, time):
    columns = {}
    for name in "abc":
        columns[name] = data[name]
        for at, function in enumerate(request.get(name, [])):
            columns[f"{name}{at}"] = data[name] * function(time)
    return pd.DataFrame(columns)


@pytest.mark.parametrize("name", REQUESTS)
def test_cox_equals_the_fit_to_rows_split_at_every_event(name):
    data = cohort()
    model = CauseSpecificCox(cause=1, formula="a + b + c", time_varying=REQUESTS[name])
    model.fit(data, Outcome(data.time, data.event, entry=data.entry), sample_weight="weight")
    events = np.unique(data.time[data.event == 1])
    row, at = np.nonzero(
        (data.entry.values[:, None] < events) & (events <= data.time.values[:, None])
    )
    rows = data.iloc[row].reset_index(drop=True)
    ends = (rows.time == events[at]) & (rows.event == 1)
    direct = CauseSpecificCox().fit(
        terms_at(rows, REQUESTS[name], events[at]),
        Outcome(at + 1.0, ends.to_numpy(int), entry=at),
        sample_weight=rows.weight,
        cluster=row,
    )
    assert_allclose(model.coef_, direct.coef_, rtol=1e-9, atol=1e-11)
    assert_allclose(model.std_error_, direct.std_error_, rtol=1e-9)
    assert_allclose(model.log_likelihood_, direct.log_likelihood_, rtol=1e-12)
    assert_allclose(model.baseline().hazard, direct.baseline().hazard, rtol=1e-9)


@pytest.mark.parametrize("name", ["continuous", "rough"])
def test_fine_gray_follows_the_definition_and_nudged_weights(name):
    data = cohort().assign(entry=0.0)
    request = REQUESTS[name]
    cluster = data.index % 8
    model = FineGray(
        cause=1, formula="a + b + c", time_varying=request, ties="efron", censoring_ties="survival"
    )

    def estimate(weight):
        model.fit(data, Outcome(data.time, data.event), sample_weight=weight, cluster=cluster)
        return np.r_[model.coef_, model.predict_cif(data[1:3], 0.8).ravel()]

    nudged = naive.nudged_std_error(estimate, data.weight, cluster)
    estimate(data.weight)
    errors = np.r_[model.std_error_, model.predict_risk(data[1:3], 0.8).std_error]
    assert_allclose(errors, nudged, rtol=1e-6)
    likelihood = naive.partial_likelihood(
        data, lambda t: terms_at(data, request, t).to_numpy(), True, "survival"
    )
    assert model.log_likelihood_ == pytest.approx(likelihood(model.coef_), rel=1e-12)
    assert_allclose(naive.gradient(likelihood, model.coef_) * model.std_error_, 0, atol=1e-8)


@pytest.mark.parametrize("estimator", [FineGray, CauseSpecificCox])
@pytest.mark.parametrize(
    "wanted", [{"a": np.log}, {"c": np.log}, {"a": wave, "c": np.sqrt}, {"a": np.log, "b": np.log}]
)
def test_risks_of_many_rows_are_those_of_a_few_at_a_time(estimator, wanted):
    data = cohort(4000).assign(half=lambda data: data.index % 2)
    model = estimator(
        cause=1 if estimator is FineGray else None, formula="a + b + c", time_varying=wanted
    )
    model.fit(data, Outcome(data.time, data.event), strata="half", offset="weight")
    new = pd.concat([data] * 3, ignore_index=True)
    new.loc[1:3, "a"] = [-30, 200, 1e6]
    times = [0, 0.01, 0.5, 2]
    options = [{"cause": 1}] + [{"cause": 2, "start_time": 0.005}] * (estimator is CauseSpecificCox)
    for own in options:
        later = times[len(own) - 1 :]
        risks = model.predict_cif(new, later, **own)
        assert (np.diff(risks) >= 0).all()
        for rows in (np.arange(30), new.b.argsort()[::-400]):
            assert_allclose(
                risks[rows], model.predict_cif(new.iloc[rows], later, **own), 1e-9, 1e-14
            )


@pytest.mark.parametrize(
    ("wanted", "product_limit"),
    [
        ({"a": np.log}, True),
        ({"a": wave, "c": np.sqrt}, True),
        ({"a": np.sqrt, "b": np.sqrt, "weight": np.sqrt}, False),
    ],
)
@pytest.mark.parametrize("strata", [None, "half"])
def test_risks_that_are_interpolated_piece_by_piece_are_those_of_a_few_rows(
    wanted, product_limit, strata
):
    data = cohort(8000).assign(half=lambda data: data.index % 2)
    model = CauseSpecificCox(
        formula="a + b + c + weight", time_varying=wanted, product_limit=product_limit
    )
    model.fit(data, Outcome(data.time, data.event), strata=strata)
    new = data.copy()
    new.loc[1:3, "a"] = [-30, 200, 1e6]
    times = [0.01, 0.5, 0.5 + 1e-9, 2]
    for options in [{"cause": 1}, {"cause": 2, "start_time": 0.005}]:
        risks = model.predict_cif(new, times, **options)
        assert (np.diff(risks) >= 0).all()
        for rows in (np.arange(30), new.b.argsort()[::-300]):
            few = model.predict_cif(new.iloc[rows], times, **options)
            assert_allclose(risks[rows], few, 1e-9, 1e-14)


def test_many_breaks_equal_the_fit_to_split_rows():
    data = load("untied")
    breaks = list(np.quantile(data.time[data.event == 1], np.linspace(0.1, 0.9, 8)))
    model = CauseSpecificCox(cause=1, formula="x1 + x2", time_varying={"x1": breaks})
    rows = split(data, breaks)
    direct = CauseSpecificCox(cause=1, formula="x2 + x1:C(period)")
    direct.fit(rows, outcome(rows, True))
    model.fit(data, outcome(data, True))
    assert_allclose(np.roll(model.coef_, 1), direct.coef_, rtol=1e-9)
    assert_allclose(np.roll(model.std_error_, 1), direct.std_error_, rtol=1e-9)


def test_a_spline_of_time_is_a_formula_or_a_function_that_gives_a_table(tmp_path):
    data = cohort()
    y = Outcome(data.time, data.event)
    events = data.time[data.event == 1]
    knots = np.r_[[events.min()] * 4, 0.5, [events.max()] * 4]

    def basis(t):
        return BSpline.design_matrix(t, knots, 3).toarray()[:, 1:]

    written = FineGray(cause=1, formula="a + c", time_varying={"a": "bs(t, knots=[0.5])"})
    given = FineGray(cause=1, formula="a + c", time_varying={"a": basis}).fit(data, y)
    assert_allclose(written.fit(data, y).coef_, given.coef_, rtol=1e-8)
    assert given.terms_[:3] == ("a", "a:basis(t)[1]", "a:basis(t)[2]")

    times = np.sort(events)[[3, 100]]
    weights = 2 * np.c_[np.ones(2), basis(times), np.zeros(2)]
    written.save(tmp_path / "model.cuminc")
    for model in (written, cuminc.load(tmp_path / "model.cuminc")):
        table = model.contrast({"a": 2}, times=times + 1e-4)
        assert_allclose(table.estimate, weights @ given.coef_, rtol=1e-8)
        assert_allclose(table.std_error**2, np.diag(weights @ given.covariance_ @ weights.T), 1e-8)
    with pytest.warns(DataWarning, match="Effects at 0.*1000.* are NaN: a function of time"):
        table = written.contrast({"a": {"a": 1}, "c": {"c": 1}}, times=[0, 1, 1000])
    assert table.estimate.isna().tolist() == [True, False, True, False, False, False]


def test_a_cause_is_not_spoilt_by_a_function_that_overflows_at_the_events_of_another():
    data = cohort()
    late = (data.event == 2) & (data.index % 2 == 0)
    y = Outcome(data.time.clip(None, 2) + 20 * late, data.event)
    options = {"formula": "a + c", "time_varying": {"a": np.exp}, "variance": "robust"}
    alone = CauseSpecificCox(cause=1, **options).fit(data, y)
    assert_allclose(
        CauseSpecificCox(**options).fit(data, y).std_error_[0], alone.std_error_[0], 1e-8
    )


def test_a_spline_beyond_the_events_of_a_cause_is_refused_with_a_way_out():
    data = cohort()
    y = Outcome(data.time, np.where(data.time < np.quantile(data.time, 0.2), 1, 2), censored=None)
    model = CauseSpecificCox(formula="cr(a,df=2)", time_varying={"cr(a,df=2)": "bs(t, df=5)"})
    with pytest.raises(InputError, match="too few events over the times.*knots=.*cause="):
        model.fit(data, y)


def test_the_effect_at_a_break_is_that_of_the_period_which_it_ends():
    data = load("tied")
    model = CauseSpecificCox(cause=1, formula="x1 + x2", time_varying={"x1": [4]})
    table = model.fit(data, outcome(data)).contrast({"x1": 1}, times=[0, 4, 6])
    assert_allclose(table.estimate, model.coef_[0, [0, 0, 1]], rtol=1e-14)


@pytest.mark.parametrize("formula", ["log(time)", "a * t", "t +", "t - t"])
def test_a_formula_of_time_may_only_use_t(formula):
    data = cohort(60)
    with pytest.raises(InputError, match=r"in time_varying .*'log\(t\)'"):
        FineGray(cause=1, formula="a", time_varying={"a": formula}).fit(
            data, Outcome(data.time, data.event)
        )
