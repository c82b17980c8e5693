"""Cohorts with every feature of a registry at once, and their true risks."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

import cuminc

#: The log hazard ratios of x1 and x2: Fine-Gray's, and by cause for Cox.
SUBDISTRIBUTION = np.array([0.4, -0.5])
CAUSE_SPECIFIC = np.array([[0.4, -0.5], [-0.2, 0.3]])
#: By stratum: the baseline's eventual incidence of cause 1, and the hazards of both causes.
SHARE = np.array([0.3, 0.5])
HAZARDS = np.array([[0.3, 0.4], [0.5, 0.3]])

#: From covariates, strata and a uniform draw to the time and cause of the event.
Events = Callable[
    [np.random.Generator, np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]
]


def fine_gray_events(
    random: np.random.Generator, X: np.ndarray, stratum: np.ndarray, uniform: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    baseline = 1 - (1 - uniform) ** np.exp(-X @ SUBDISTRIBUTION)
    first = baseline < SHARE[stratum]
    time = random.exponential(size=len(X))
    time[first] = -np.log1p(-baseline[first] / SHARE[stratum[first]])
    return time, np.where(first, 1, 2)


def fine_gray_risk(X: np.ndarray, stratum: int, time: float) -> np.ndarray:
    return 1 - (1 - SHARE[stratum] * -np.expm1(-time)) ** np.exp(X @ SUBDISTRIBUTION)


def cox_events(
    random: np.random.Generator, X: np.ndarray, stratum: np.ndarray, uniform: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    rates = HAZARDS[stratum] * np.exp(X @ CAUSE_SPECIFIC.T)
    total = rates.sum(axis=1)
    return -np.log1p(-uniform) / total, np.where(random.random(len(X)) < rates[:, 0] / total, 1, 2)


def cox_risk(X: np.ndarray, stratum: int, time: float) -> np.ndarray:
    rates = HAZARDS[stratum] * np.exp(X @ CAUSE_SPECIFIC.T)
    return rates[:, 0] / rates.sum(axis=1) * -np.expm1(-rates.sum(axis=1) * time)


def registry(random: np.random.Generator, events: Events, *, effects: bool = True) -> pd.DataFrame:
    """About 2,000 people in 400 clusters.

    Members of a cluster share part of x1 and of their luck, which leaves the marginal model as
    stated. Entry and censoring differ between the levels of x2. Sampling favours cause 1, so the
    weights matter. Without ``effects``, the risks are those at covariates of 0.
    """
    n = 3600
    cluster = np.repeat(np.arange(400), 9)

    def shared_normal() -> np.ndarray:
        return 0.6 * random.standard_normal(400)[cluster] + 0.8 * random.standard_normal(n)

    X = np.c_[shared_normal(), random.random(n) < 0.5]
    stratum = random.integers(2, size=n)
    time, event = events(random, X * effects, stratum, special.ndtr(shared_normal()))
    entry = random.uniform(0, 0.5 + 0.5 * X[:, 1]) * (random.random(n) < 0.5)
    end = entry + random.uniform(0, 4 - 1.5 * X[:, 1])
    event = np.where(time <= end, event, 0)
    time = np.minimum(time, end)
    chance = np.where(event == 1, 0.9, 0.55)
    columns = {"x1": X[:, 0], "x2": X[:, 1], "stratum": stratum, "cluster": cluster}
    data = pd.DataFrame(columns).assign(entry=entry, time=time, event=event, weight=1 / chance)
    return data[(time > entry + 1e-6) & (random.random(n) < chance)]


def outcome(data: pd.DataFrame) -> cuminc.Outcome:
    return cuminc.Outcome(data["time"], data["event"], entry=data.get("entry"))
