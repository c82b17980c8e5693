"""A cohort whose causes have hazards of very different shapes."""

import numpy as np
import pandas as pd


def crossing_causes(n, n_causes=2, effect=0.5, rarity=1.0, per_unit=None):
    """``rarity`` multiplies the first cause's hazard, and ``per_unit`` rounds the times up."""
    random = np.random.default_rng(n_causes)
    X = random.standard_normal((n, 4))
    rates = np.exp(X @ random.normal(0, effect, (4, n_causes))) * 0.5 / n_causes
    rates[:, 0] *= rarity
    shapes = np.array([0.6, 2.5, 1.0, 1.5])[:n_causes]
    latent = (random.exponential(size=rates.shape) / rates) ** (1 / shapes)
    censoring = random.uniform(0, 5, n) * np.exp(0.2 * X[:, 0])
    time = np.minimum(latent.min(axis=1), censoring)
    return pd.DataFrame(X, columns=["x1", "x2", "x3", "x4"]).assign(
        time=time if per_unit is None else np.ceil(time * per_unit) / per_unit,
        event=np.where(time < censoring, latent.argmin(axis=1) + 1, 0),
        entry=time * random.uniform(size=n) * (random.uniform(size=n) < 0.5),
        arm=(random.logistic(size=n) < X[:, 1]).astype(int),
        stratum=random.integers(3, size=n),
        cluster=random.integers(n // 5, size=n),
        weight=random.uniform(0.3, 3, n),
    )
