"""Cohorts whose hazards no linear model has, with their true risks."""

import numpy as np
import pandas as pd

#: The effect of ``wears`` on the first cause ends at this time.
CHANGE = 2.0


def covariates(random, n):
    return pd.DataFrame(
        {
            "curved": random.uniform(-2, 2, n),
            "straight": random.normal(size=n),
            "wears": random.integers(2, size=n),
            "site": random.choice(list("abcdef"), n),
            "noise": random.normal(size=n),
        }
    )


def rates(X):
    """By cause and row: before and after ``CHANGE``."""
    gap = X.curved.isna()
    first = 0.6 * X.curved.fillna(0) ** 2 + gap - 1 + 0.6 * X.site.isin(["b", "e"])
    second = 0.4 * X.straight + 0.4 * X.curved.fillna(0) * (X.straight > 0)
    late = 0.12 * np.exp([first, second])
    return late * np.exp([1.2 * X.wears, 0 * X.wears]), late


def true_risk(X, time, cause=1, start=0.0):
    risk = 0.0
    free = 1.0
    spans = [np.minimum(time, CHANGE) - start, time - np.maximum(start, CHANGE)]
    for own, span in zip(rates(X), spans, strict=True):
        staying = np.exp(-own.sum(axis=0) * np.maximum(span, 0))
        risk = risk + free * (1 - staying) * own[cause - 1] / own.sum(axis=0)
        free = free * staying
    return risk


def follow(random, X):
    """Each row's time and event, with censoring that is uniform up to 12."""
    early, late = rates(X)
    target = random.exponential(size=early.shape)
    latent = np.where(
        target < CHANGE * early, target / early, CHANGE + (target - CHANGE * early) / late
    )
    times = np.vstack([random.uniform(0, 12, len(X)), latent])
    return times.min(axis=0), times.argmin(axis=0)


def cohort(n, seed=0, missing=0.0):
    random = np.random.default_rng(seed)
    X = covariates(random, n)
    X["curved"] = X.curved.where(random.random(n) >= missing)
    return X, *follow(random, X)


def error(found, expected):
    return np.sqrt(np.mean((np.ravel(found) - expected) ** 2))
