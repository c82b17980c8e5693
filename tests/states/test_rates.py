import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from cuminc import DataWarning, InputError, Outcome, PiecewiseHazards
from tests.support import naive
from tests.support.datasets import ROUGH_DATA, load, outcome

pytestmark = ROUGH_DATA

DATA = load("tied")


@pytest.mark.parametrize(
    ("rates", "t", "incidence", "net", "either"),
    [
        ((0.04, 0.06), 5, 0.157, 0.181, 0.393),
        ((0.02, 0.03), 12, 0.180, 0.213, 0.451),
        ((0.01, 0.30), 1, 0.0086, 0.00995, 0.267),
    ],
)
def test_constant_hazards(rates, t, incidence, net, either):
    model = PiecewiseHazards.from_rates(dict(zip(["disease", "death"], rates, strict=True)))
    row = model.net_risk(t, cause="disease").iloc[0]
    assert_allclose([row.incidence, row.estimate], [incidence, net], rtol=0.003)
    assert model.combine({"any": ["disease", "death"]}).predict_cif(t) == pytest.approx(
        [either], abs=5e-4
    )
    assert model.survival(t).estimate[0] == pytest.approx(1 - either, abs=5e-4)
    assert model.expected_events(t, 1000).estimate[0] == pytest.approx(1000 * row.incidence)
    assert np.isnan(row.conf_low)


def test_halving_admissions_raises_deaths():
    usual = PiecewiseHazards.from_rates({"admission": 0.3, "death": 0.1})
    halved = usual.scale({"admission": 0.5}, start=2)
    table = halved.compare([2, 5], reference=usual)
    assert table.change.tolist() == ["", "falls", "", "rises"]
    assert table.scenario_risk[3] == pytest.approx(
        0.25 * (1 - np.exp(-0.8)) + np.exp(-0.8) * 0.4 * (1 - np.exp(-0.75))
    )
    assert usual.rates().estimate.tolist() == [0.3, 0.1]
    ends = [line.get_ydata()[-1] for line in halved.plot(5, reference=usual).lines]
    assert_allclose(
        ends, table.query("time == 5")[["scenario_risk", "reference_risk"]].to_numpy().ravel()
    )


def test_closed_forms_equal_numerical_integrals():
    model = PiecewiseHazards.from_rates({"a": [0.1, 0, 0.5], "b": [0.2, 0, 0.05]}, [1, 3]).scale(
        {"b": 3}, start=0.5, end=4
    )

    def rates(t):
        return np.array([[0.1, 0.2], [0, 0], [0.5, 0.05]])[np.searchsorted([1, 3], t)] * [
            1,
            3 if 0.5 < t < 4 else 1,
        ]

    def slopes(t, state):
        return [-rates(t).sum() * state[0], rates(t)[0] * state[0], state[1]]

    expected = integrate.solve_ivp(
        slopes, (0.25, 6), [1, 0, 0], rtol=1e-11, atol=1e-12, max_step=0.1
    ).y[:, -1]
    tables = [
        model.survival(6, start_time=0.25),
        model.summary(6, start_time=0.25),
        model.time_lost(6, start_time=0.25),
    ]
    assert_allclose([table.estimate[0] for table in tables], expected, rtol=1e-7)


def test_counts_and_exact_poisson_limits():
    count = np.round(DATA.weight)
    fit = PiecewiseHazards(breaks=[0, 2, 6.5], conf_level=0.9).fit(
        outcome(DATA, True), DATA.group, count
    )
    own = count * (DATA.group == "b")
    for row in fit.rates(cause=2, group="b").itertuples():
        time = own @ (DATA.time.clip(row.start, row.end) - DATA.entry.clip(row.start, row.end))
        events = own @ ((DATA.event == 2) & DATA.time.between(row.start, row.end, "right"))
        limits = stats.chi2.ppf([0.05, 0.95], [2 * events, 2 * events + 2]) / 2 / time
        assert_allclose(
            [row.events, row.person_time, row.estimate, row.conf_low, row.conf_high],
            [events, time, events / time, *limits],
        )
    none = PiecewiseHazards().fit(Outcome([4, 6], [0, 0], causes=[1])).rates().iloc[0]
    assert_allclose([none.conf_low, none.conf_high], [0, -np.log(0.025) / 10])


def test_limits_carry_the_poisson_variance_of_the_rates():
    fit = PiecewiseHazards(breaks=[2, 6]).fit(outcome(DATA, True))
    rates = fit.rates()

    def results(model):
        scenario = model.scale({1: 0.5}, start=3).combine({"other": [2, 3]})
        tables = [
            scenario.summary(8),
            scenario.time_lost(8),
            model.net_risk(8, cause=2),
            model.survival(8),
        ]
        return [*tables, scenario.compare(8, reference=model.combine({"other": [2, 3]}))]

    def estimate(values):
        model = PiecewiseHazards.from_rates(dict(enumerate(values.reshape(3, 3), 1)), [2, 6])
        return np.concatenate([table.estimate for table in results(model)])

    by_log_rate = naive.nudged_influence(estimate, rates.estimate)
    assert_allclose(
        np.concatenate([table.std_error for table in results(fit)]),
        np.sqrt(1 / rates.events @ by_log_rate**2),
        rtol=1e-6,
    )


def test_intervals_without_data_are_flagged():
    fit = PiecewiseHazards(breaks=[40, 60]).fit(
        Outcome([50, 70, 80], [1, 0, 1], entry=[40, 45, 55])
    )
    with pytest.warns(DataWarning, match="no person-time. Pass start_time="):
        assert np.isnan(fit.predict_cif(60)).all()
    assert fit.predict_cif(60, start_time=40) == pytest.approx([1 - np.exp(-20 / 30)])
    with pytest.warns(DataWarning, match="assumed to go on"):
        fit.summary(90, start_time=40)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PiecewiseHazards.from_rates({"a": -0.1}), "not negative; they are -0.1"),
        (lambda: PiecewiseHazards.from_rates({"a": [1, 2]}, [1, 2]), "each of the 3 intervals"),
        (lambda: PiecewiseHazards.from_rates({"a": 1}, [5, 2]), "times that rise, not 5.0, 2.0"),
        (
            lambda: PiecewiseHazards.from_rates({"a": 1}).scale({"a": -1}),
            "factor of 'a' must be a number at least 0",
        ),
        (lambda: PiecewiseHazards.from_rates({"a": 1}).scale({"b": 1}), "must be one of 'a'"),
        (lambda: PiecewiseHazards().fit(outcome(DATA), sample_weight=DATA.weight), "whole numbers"),
    ],
)
def test_bad_rates(call, message):
    with pytest.raises(InputError, match=message):
        call()
