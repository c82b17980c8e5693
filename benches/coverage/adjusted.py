"""Confounding and censoring that depends on covariates, under which crude risks are biased."""

import numpy as np
import pandas as pd
from scipy import special

import cuminc
from benches.coverage.studies import beside, study

HORIZON = 1.0


def hazards(x1: np.ndarray, x2: np.ndarray, arm: np.ndarray | float) -> np.ndarray:
    return np.array(
        [0.35 * np.exp(0.6 * x1 + 0.3 * x2 - 0.5 * arm), 0.25 * np.exp(0.3 * x1 + 0.1 * arm)]
    )


def chance_of_treatment(x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
    return special.expit(0.7 * x1 + 0.5 * x2 - 0.3)


def true_risk(arm: int, *, among: int | None = None) -> float:
    """By quadrature, among everyone or those of one arm."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    x1 = np.tile(nodes, 2)
    x2 = np.repeat([0.0, 1.0], 60)
    weights = np.tile(weights, 2)
    if among is not None:
        weights = weights * np.abs(1 - among - chance_of_treatment(x1, x2))
    rates = hazards(x1, x2, arm)
    return float(
        np.average(rates[0] / rates.sum(0) * -np.expm1(-HORIZON * rates.sum(0)), weights=weights)
    )


def cohort(random: np.random.Generator, n: int = 2000) -> tuple[pd.DataFrame, cuminc.Outcome]:
    x1 = random.standard_normal(n)
    x2 = (random.random(n) < 0.5) * 1.0
    arm = (random.random(n) < chance_of_treatment(x1, x2)) * 1
    censoring = 0.35 * np.exp(0.6 * x1 + 0.3 * arm)
    latent = random.exponential(size=(3, n)) / np.vstack([censoring, hazards(x1, x2, arm)])
    y = cuminc.Outcome(np.ceil(200 * latent.min(axis=0)) / 200, latent.argmin(axis=0))
    return pd.DataFrame({"x1": x1, "x2": x2, "arm": arm}), y


def estimators() -> dict[str, cuminc.AdjustedIncidence]:
    options: dict[str, dict[str, object]] = {
        "g-formula": {"method": "g-formula"},
        "IPTW": {"method": "iptw"},
        "AIPW": {},
        "AIPW among the treated": {"treated": 1},
        "AIPW, outcome model wrong": {"outcome_model": cuminc.CauseSpecificCox(formula="arm + x2")},
        "AIPW, weights wrong": {"treatment_formula": "x2", "censoring_formula": "1"},
    }
    return {
        name: cuminc.AdjustedIncidence(cause=1, formula="x1 + x2", n_jobs=1).set_params(**own)
        for name, own in options.items()
    }


@study
def adjusted(random: np.random.Generator) -> pd.DataFrame:
    X, y = cohort(random)
    tables = []
    for name, estimator in estimators().items():
        among = None if estimator.treated is None else 1
        truth = true_risk(1, among=among) - true_risk(0, among=among)
        table = estimator.fit(X, y, "arm").compare(HORIZON, contrast="difference")
        tables.append(beside(table, f"{name}: difference", truth))
    weighted = cuminc.CensoringWeightedIncidence(n_jobs=1).fit(X, y, "arm")
    tables.append(
        beside(
            weighted.summary(HORIZON, cause=1, group=1),
            "censoring-weighted risk",
            true_risk(1, among=1),
        )
    )
    return pd.concat(tables)


@study
def standardized(random: np.random.Generator) -> pd.DataFrame:
    n = 2000
    rates = np.array([0.2, 0.5, 1.2])
    stratum = random.integers(3, size=n)
    group = random.random(n) < 0.25 + 0.2 * stratum
    latent = random.exponential(size=(3, n)) / np.array(
        [np.full(n, 0.3), rates[stratum], np.full(n, 0.3)]
    )
    y = cuminc.Outcome(latent.min(axis=0), latent.argmin(axis=0))
    table = (
        cuminc.StandardizedIncidence(n_jobs=1)
        .fit(y, group, stratum)
        .summary(1, cause=1, group=True)
    )
    return beside(
        table, "pooled standard", np.mean(rates / (rates + 0.3) * -np.expm1(-rates - 0.3))
    )
