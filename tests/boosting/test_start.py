"""Where the truth is linear, the start must be as good as Cox's model on awkward columns too."""

import numpy as np
import pytest

from cuminc import BoostedHazards, CauseSpecificCox, Outcome
from tests.support.curved import error


def fits(X, log_ratio, random):
    rates = np.c_[np.full(len(X), 0.05), 0.03 * np.exp(log_ratio)]
    times = random.exponential(size=rates.shape) / rates
    y = Outcome(times.min(axis=1), times.argmin(axis=1))
    return BoostedHazards(max_trees=0).fit(X, y), CauseSpecificCox().fit(X, y)


def true_risk(log_ratio):
    return -np.expm1(-5 * 0.03 * np.exp(log_ratio))


def test_the_rare_high_values_of_a_count_keep_their_effect():
    risks = []
    for random in map(np.random.default_rng, range(6)):
        count = random.choice([0, 1, 2, 5, 8], (3000, 1), p=[0.8, 0.192, 0.002, 0.003, 0.003])
        start, _ = fits(count, 0.4 * count[:, 0], random)
        risks.append(start.predict_cif([[0], [5], [8]], 5)[:, 0])
    assert np.mean(risks, axis=0) == pytest.approx(true_risk(0.4 * np.array([0, 5, 8])), abs=0.1)


@pytest.mark.parametrize("width", [2, 3, 12])
def test_the_difference_of_two_columns_that_go_together(width):
    random = np.random.default_rng(0)
    X = random.normal(size=(3000, width))
    X[:, 1] = X[:, 0] + 0.03 * X[:, 1]
    log_ratio = 20 * (X[:, 1] - X[:, 0])
    start, cox = (
        error(own.predict_cif(X, 5), true_risk(log_ratio)) for own in fits(X, log_ratio, random)
    )
    assert start < 1.1 * cox


def test_one_strong_effect_among_many_columns_is_not_held_back():
    random = np.random.default_rng(0)
    X = random.normal(size=(1000, 100))
    start, cox = (
        error(own.predict_cif(X, 5), true_risk(X[:, 0])) for own in fits(X, X[:, 0], random)
    )
    assert start < cox / 4


def test_a_mistyped_value_neither_tilts_the_line_nor_gets_an_absurd_risk():
    random = np.random.default_rng(0)
    X = random.normal(size=(3000, 1))
    typed = np.where(np.arange(3000)[:, None] < 2, 9999, X)
    start, _ = fits(typed, 0.5 * X[:, 0], random)
    assert error(start.predict_cif(X, 5), true_risk(0.5 * X[:, 0])) < 0.02
    assert start.predict_cif([[9999]], 5) < 0.9
