"""Simulated cohorts with the flaws that registries have."""

import warnings

import numpy as np
import pandas as pd


def constant_hazards(random, first, second):
    total = first + second
    return random.exponential(1 / total), np.where(random.random(len(total)) < first / total, 1, 2)


def subdistribution(random, predictor, share=0.3, rate=1.0, competing_rate=1.0):
    """F1(t) = 1 - (1 - share (1 - exp(-rate t))) ** exp(predictor)."""
    base = 1 - random.random(len(predictor)) ** np.exp(-predictor)
    first = base < share
    time = random.exponential(1 / competing_rate, len(base))
    time[first] = -np.log1p(-base[first] / share) / rate
    return time, np.where(first, 1, 2)


def censor(time, event, end):
    return np.minimum(time, end), np.where(time <= end, event, 0)


def closing_registry(random, n):
    """Neither the era of diagnosis nor age has an effect, and follow-up closes on one date."""
    year = random.uniform(0, 10, n)
    time, event = censor(*subdistribution(random, np.zeros(n), 0.3, 0.3, 0.6), 10.5 - year)
    columns = {"year": year, "late": (year > 5) * 1.0, "age": random.normal(60, 10, n)}
    return pd.DataFrame(columns).assign(time=time, event=event, closing=10.5 - year)


def none_of_thirty():
    """80 events among 2,000, and 0 among 30. Fisher's p is 0.63, and the log-rank test's 0.27."""
    time = np.r_[np.linspace(0.1, 4.9, 80), np.full(1950, 5.0)]
    return time, (time < 5) * 1, np.repeat([0, 1], [2000, 30])


def said(call, *arguments, **options):
    """The result, and the text of all warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return call(*arguments, **options), "\n".join(str(own.message) for own in caught)
