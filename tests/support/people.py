"""A small table as users have one, with the outcome among its columns."""

import numpy as np
import pandas as pd

from cuminc import Outcome


def people(n=400, seed=0):
    """Censoring depends on nothing, and times are not coarse, so that fits give no warning."""
    random = np.random.default_rng(seed)
    x = random.normal(size=n)
    waits = random.exponential([np.full(n, 12.0), 10 / np.exp(0.5 * x), np.full(n, 15.0)])
    return pd.DataFrame(
        {
            "x": x,
            "z": random.uniform(1, 5, n),
            "w": random.uniform(0.8, 1.2, n),
            "stage": random.choice(["I", "II", "III"], n),
            "sex": random.choice(["F", "M"], n),
            "site": random.integers(1, 4, n),
            "time": np.round(waits.min(axis=0), 3) + 0.001,
            "event": waits.argmin(axis=0),
        }
    )


def outcome_of(data, **options):
    return Outcome(data["time"], data["event"], **options)
