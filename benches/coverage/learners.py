"""Confounding that linear models cannot remove, and cross-fitted AIPW can.

A data set takes over a second, so this runs apart from the other studies.
"""

import argparse
import sys

import numpy as np
import pandas as pd
from scipy import special
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

import cuminc
from benches.coverage.studies import beside, measure, study

HORIZON = 1.0
N_ROWS = 4000
BAND = (0.93, 0.97)


def hazards(x1: np.ndarray, x2: np.ndarray, arm: np.ndarray | float) -> np.ndarray:
    first = 0.35 * x1**2 + 0.5 * (x1 > 0) * x2 + 0.2 * x2 - 0.5 * arm
    return np.array([0.2 * np.exp(first), 0.25 * np.exp(0.4 * np.abs(x2) + 0.1 * arm)])


def true_risk(arm: int) -> float:
    middles = np.linspace(-2, 2, 801)[1::2]
    rates = hazards(middles[:, None], middles[None, :] + 0 * middles[:, None], arm)
    return float(np.mean(rates[0] / rates.sum(0) * -np.expm1(-HORIZON * rates.sum(0))))


@study
def cross_fitted(random: np.random.Generator) -> pd.DataFrame:
    """The linear models' estimate is there for its bias, and need not cover."""
    x1, x2, x3 = random.uniform(-2, 2, (3, N_ROWS))
    arm = (random.random(N_ROWS) < special.expit(0.5 * x1**2 + 0.5 * (x1 > 0) * x2 - 0.7)) * 1
    censoring = 0.3 * np.exp(0.4 * x1 + 0.3 * arm)
    latent = random.exponential(size=(3, N_ROWS)) / np.vstack([censoring, hazards(x1, x2, arm)])
    y = cuminc.Outcome(np.ceil(200 * latent.min(axis=0)) / 200, latent.argmin(axis=0))
    X = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "arm": arm})
    linear = cuminc.AdjustedIncidence(cause=1, n_jobs=1).fit(X, y, "arm")
    learnt = cuminc.AdjustedIncidence(
        cause=1,
        outcome_model=cuminc.BoostedHazards(n_models=1),
        treatment_model=HistGradientBoostingClassifier(max_depth=3, max_iter=50),
        n_jobs=1,
    )
    with threadpool_limits(1):
        learnt.fit(X, y, "arm")
    truth = [true_risk(0), true_risk(1)]
    difference = truth[1] - truth[0]
    biased = beside(linear.compare(HORIZON, contrast="difference"), "linear models", difference)
    return pd.concat(
        [
            beside(learnt.compare(HORIZON, contrast="difference"), "difference", difference),
            beside(learnt.summary(HORIZON), "risk of arm {group}", truth),
            biased,
        ]
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    table = measure("cross-fitted", range(parser.parse_args().replicates))
    print(table.round(4).to_string())
    return int(not table["coverage"].drop("linear models").between(*BAND).all())


if __name__ == "__main__":
    sys.exit(main())
