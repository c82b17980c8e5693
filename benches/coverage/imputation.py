"""The coverage of pooled fits, with imputations from a logistic model that has the outcome."""

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import clone

import cuminc
from benches.coverage.studies import beside, study

ROWS = 600
IMPUTATIONS = 10
#: By cause: the rate at 0, and the log hazard ratios of ``exposed`` and ``treated``.
RATES = np.array([0.4, 0.3])
EFFECTS = np.array([[0.7, -0.4], [-0.3, 0.0]])
#: The chance of being treated, for the unexposed and the exposed, who are half of all.
TREATED = np.array([0.35, 0.65])


def _risk(exposed: int, treated: int) -> float:
    """That of the first cause by time 1."""
    rates = RATES * np.exp(EFFECTS @ [exposed, treated])
    return rates[0] / rates.sum() * -np.expm1(-rates.sum())


def _cohort(random: np.random.Generator) -> pd.DataFrame:
    """The exposure is missing for about a third, and more often after an event of the first cause."""
    exposed = random.integers(2, size=ROWS)
    treated = (random.random(ROWS) < TREATED[exposed]).astype(int)
    rates = RATES * np.exp(np.column_stack([exposed, treated]) @ EFFECTS.T)
    waits = np.column_stack([random.uniform(0.5, 3, ROWS), random.exponential(1 / rates)])
    event = waits.argmin(axis=1)
    known = random.random(ROWS) > np.where(event == 1, 0.45, 0.25)
    columns = {"exposed": np.where(known, exposed, np.nan), "treated": treated}
    return pd.DataFrame(columns).assign(time=waits.min(axis=1), event=event)


def _imputed(
    random: np.random.Generator, data: pd.DataFrame, y: cuminc.Outcome
) -> list[pd.DataFrame]:
    """By logistic regression, with its coefficients drawn from their approximate posterior."""
    outcome = y.imputation_predictors().to_numpy()
    treated = data["treated"].to_numpy()
    # Without what the curves estimate among the predictors, their pooled intervals are too wide.
    case = outcome[:, 0] * (y.time <= 1)
    X = np.column_stack([np.ones(ROWS), treated, outcome, outcome[:, 2] * treated, case])
    known = data["exposed"].notna().to_numpy()
    coefficients = np.zeros(X.shape[1])
    for _ in range(8):
        chance = special.expit(X[known] @ coefficients)
        covariance = np.linalg.inv(X[known].T * (chance * (1 - chance)) @ X[known])
        coefficients += covariance @ X[known].T @ (data["exposed"].to_numpy()[known] - chance)
    draws = random.multivariate_normal(coefficients, covariance, IMPUTATIONS)
    filled = random.random((IMPUTATIONS, ROWS)) < special.expit(draws @ X.T)
    return [data.assign(exposed=np.where(known, data["exposed"], own)) for own in filled]


@study
def pooled(random: np.random.Generator) -> pd.DataFrame:
    data = _cohort(random)
    y = cuminc.Outcome(data["time"], data["event"])
    imputed = _imputed(random, data, y)
    models = [
        cuminc.CauseSpecificCox(formula="exposed + treated", n_jobs=1).fit(own, y)
        for own in imputed
    ]
    groups = [cuminc.AalenJohansen(n_jobs=1).fit(y, own["exposed"]) for own in imputed]
    standardising = cuminc.AdjustedIncidence(
        cause=1, formula="exposed", method="g-formula", n_jobs=1
    )
    arms: list[cuminc.AdjustedIncidence] = [
        clone(standardising).fit(own, y, "treated") for own in imputed
    ]
    cox = cuminc.pool(models)
    curves = cuminc.pool(groups)
    adjusted = cuminc.pool(arms)
    assert isinstance(cox, cuminc.PooledRegression)
    assert isinstance(curves, cuminc.PooledIncidence)
    assert isinstance(adjusted, cuminc.PooledIncidence)
    risks = np.array([[_risk(exposed, treated) for treated in (0, 1)] for exposed in (0, 1)])
    crude = risks[:, 0] * (1 - TREATED) + risks[:, 1] * TREATED
    untreated, treated = risks.mean(axis=0)
    contrasts = curves.compare(1, cause=1, contrast=["difference", "ratio"])
    return pd.concat(
        [
            beside(cox.summary(), "cause {cause}, {term}", EFFECTS),
            beside(curves.summary(1, cause=1), "incidence in group {group}", crude),
            beside(contrasts, "risk {contrast}", [crude[1] - crude[0], crude[1] / crude[0]]),
            beside(
                adjusted.compare(1, contrast="difference"),
                "adjusted difference",
                treated - untreated,
            ),
        ]
    )
