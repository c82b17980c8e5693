import numpy as np
import pytest
from scipy import stats

from cuminc import (
    AalenJohansen,
    InputError,
    Outcome,
    PiecewiseHazards,
    gray_test,
    log_rank_test,
    trials,
)

CONTROL = {1: 0.15, 2: 0.1}
TIMING = {"accrual": 2, "follow_up": 3, "dropout": 0.05}


def draw(random, size, treated=None, shr=None):
    if shr is None:
        latent = (
            random.exponential(size=(2, size)) / np.array([*(treated or CONTROL).values()])[:, None]
        )
        return latent.min(axis=0), latent.argmin(axis=0) + 1
    baseline = 1 - random.random(size) ** (1 / shr)
    first = baseline < 0.6
    return -np.log1p(-np.where(first, baseline / 0.6, random.random(size))) / 0.25, 2 - first


@pytest.mark.parametrize(
    ("test", "effect", "allocation"),
    [
        ("log-rank", {"treated": {1: 0.075, 2: 0.1}}, 3),
        ("gray", {"treated": {1: 0.1, 2: 0.14}}, 0.5),
        ("gray", {"shr": 1.7}, 1),
        ("risk-difference", {"treated": {1: 0.09, 2: 0.08}}, 2),
    ],
)
def test_planned_power_is_that_of_our_tests(test, effect, allocation):
    horizon = 3.5 if test == "risk-difference" else None
    plan = trials.sample_size(
        control=CONTROL,
        cause=1,
        test=test,
        horizon=horizon,
        allocation=allocation,
        **effect,
        **TIMING,
    )
    random = np.random.default_rng(0)
    arm = np.arange(plan.n) >= plan.n_control
    rejected = []
    events = []
    for _ in range(2000):
        time, event = np.concatenate(
            [draw(random, plan.n_control), draw(random, plan.n_treated, **effect)], axis=1
        )
        end = np.minimum(random.uniform(3, 5, plan.n), random.exponential(20, plan.n))
        y = Outcome(np.minimum(time, end), event * (time <= end))
        if horizon:
            table = AalenJohansen().fit(y, arm).compare(horizon, cause=1, contrast="difference")
        else:
            table = (gray_test if test == "gray" else log_rank_test)(y, arm)
        rejected.append(table.p_value[0] < 0.05)
        events.append(((event == 1) & (time <= (np.minimum(end, horizon or 9)))).sum())
    assert 0.8 <= plan.power < 0.81
    assert np.mean(rejected) == pytest.approx(plan.power, abs=0.03)
    assert np.mean(events) == pytest.approx(plan.expected_events, rel=0.01)


def test_small_effects_need_schoenfelds_number_of_events():
    control = PiecewiseHazards.from_rates({1: [0.1, 0.3], 2: 0.1}, [1])
    design = {
        "control": control,
        "treated": control.scale({1: 0.95}),
        "cause": 1,
        "alpha": 0.01,
        "sides": 1,
        **TIMING,
    }
    plan = trials.sample_size(power=0.9, **design)
    assert plan.expected_events == pytest.approx(
        4 * (stats.norm.ppf([0.99, 0.9]).sum() / np.log(0.95)) ** 2, rel=0.002
    )
    assert trials.power(plan.n - 4, **design) < 0.9 <= trials.power(plan.n, **design)


def test_an_uncensored_risk_difference_is_binomial_and_no_effect_has_power_alpha():
    design = {
        "control": {1: np.log(2)},
        "test": "risk-difference",
        "horizon": 1,
        "follow_up": 1,
        "sides": 1,
    }
    control, treated = np.meshgrid(np.arange(51), np.arange(51))
    chance = stats.binom.pmf(control, 50, 0.5) * stats.binom.pmf(treated, 50, 0.75)
    variance = (control * (50 - control) + treated * (50 - treated)) / 50**3
    expected = chance[(treated - control) / 50 > stats.norm.ppf(0.95) * np.sqrt(variance)].sum()
    assert trials.power(100, treated={1: np.log(4)}, **design) == pytest.approx(expected, abs=0.005)
    assert trials.power(100, control=CONTROL, treated=CONTROL, cause=1, **TIMING) == pytest.approx(
        0.05, abs=1e-4
    )


@pytest.mark.parametrize("allocation", [3, 1 / 3])
def test_power_for_a_rare_risk_difference_in_unequal_arms_is_the_simulated(allocation):
    n = 2000
    rates = np.array([0.03, 0.012])
    arm = (np.arange(n) < n * allocation / (1 + allocation)) * 1
    rejected = []
    for seed in range(1000):
        latent = np.random.default_rng(seed).exponential(size=(3, n))
        latent /= [np.full(n, 0.1), rates[arm], np.full(n, 0.1)]
        y = Outcome(np.minimum(latent.min(0), 1), latent.argmin(0) * (latent.min(0) < 1))
        table = AalenJohansen(n_jobs=1).fit(y, arm).compare(1, cause=1, contrast="difference")
        rejected.append(table.p_value[0] < 0.05)
    planned = trials.power(
        n,
        control={1: rates[0], 2: 0.1},
        treated={1: rates[1], 2: 0.1},
        cause=1,
        test="risk-difference",
        horizon=1,
        follow_up=1,
        dropout=0.1,
        allocation=allocation,
    )
    assert planned == pytest.approx(np.mean(rejected), abs=0.04)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"treated": CONTROL}, "cannot be reached"),
        ({"treated": {1: 0.15, 2: 0.3}}, "cannot be reached"),
        ({"power": 1}, "power must be a number above 0.05 and below 1"),
        ({"shr": 0.5}, "either treated= or shr="),
        ({"horizon": 2}, "has no effect"),
        ({"test": "risk-difference", "horizon": 5}, "Nobody is followed to horizon=5"),
        ({"dropout": -1}, "dropout must be"),
        ({"control": {1: 0, 2: 1}, "treated": {1: 0, 2: 2}}, "No events of 1"),
    ],
)
def test_unreachable_targets(change, message):
    with pytest.raises(InputError, match=message):
        trials.sample_size(
            **{"control": CONTROL, "treated": {1: 0.1, 2: 0.1}, "cause": 1, **TIMING} | change
        )
