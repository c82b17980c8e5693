"""The studies. Each draws one data set, and returns its intervals beside the truth."""

import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import cuminc
from benches.coverage import cohorts

Study = Callable[[np.random.Generator], pd.DataFrame]
STUDIES: dict[str, Study] = {}
PATIENT = pd.DataFrame({"x1": [0.5], "x2": [1.0], "stratum": [1]})
DESIGN = {"sample_weight": "weight", "strata": "stratum", "cluster": "cluster"}


def study(function: Study) -> Study:
    STUDIES[function.__name__.replace("_", "-")] = function
    return function


def beside(table: pd.DataFrame, quantity: str, truth: Any) -> pd.DataFrame:
    """``quantity`` is a format string over the table's columns."""
    names = [quantity.format(**row) for row in table.to_dict("records")]
    columns = table[["estimate", "std_error", "conf_low", "conf_high"]]
    return columns.assign(quantity=names, truth=np.ravel(truth))


def replicate(function: Study, name: str, seed: int) -> pd.DataFrame:
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows = function(np.random.default_rng([seed, *name.encode()]))
    return rows.assign(warned=any(issubclass(own.category, cuminc.CumincWarning) for own in caught))


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(
        covered=(rows["conf_low"] <= rows["truth"]) & (rows["truth"] <= rows["conf_high"]),
        error=rows["estimate"] - rows["truth"],
    )
    return rows.groupby("quantity", sort=False).agg(
        truth=("truth", "mean"),
        bias=("error", "mean"),
        spread=("error", "std"),
        std_error=("std_error", "mean"),
        coverage=("covered", "mean"),
        warned=("warned", "mean"),
    )


def measure(name: str, seeds: range) -> pd.DataFrame:
    with ProcessPoolExecutor() as pool:
        rows = pool.map(partial(replicate, STUDIES[name], name), seeds, chunksize=20)
        return summarise(pd.concat(rows))


@study
def plain(random: np.random.Generator) -> pd.DataFrame:
    seed = int(random.integers(2**31))
    origin = np.zeros((1, 1))
    data = cuminc.simulate.fine_gray(1000, seed=seed)
    model = cuminc.FineGray(cause=1, n_jobs=1).fit(data.X, data.y)
    tables = [beside(model.summary(), "Fine-Gray {term}", data.coefficients)]
    data = cuminc.simulate.cause_specific(1000, coefficients=[[0], [0]], seed=seed)
    for variance in ("aalen", "delta"):
        table = cuminc.AalenJohansen(variance=variance, n_jobs=1).fit(data.y).summary(10, cause=1)
        tables.append(beside(table, f"incidence, {variance}", data.true_cif(origin, 10, cause=1)))
    return pd.concat(tables)


@study
def fine_gray(random: np.random.Generator) -> pd.DataFrame:
    data = cohorts.registry(random, cohorts.fine_gray_events)
    model = cuminc.FineGray(cause=1, formula="x1 + x2", n_jobs=1)
    model.fit(data, cohorts.outcome(data), censoring_group="x2", **DESIGN)
    risk = cohorts.fine_gray_risk(PATIENT[["x1", "x2"]].to_numpy(), 1, 1.0)
    return pd.concat(
        [
            beside(model.summary(), "{term}", cohorts.SUBDISTRIBUTION),
            beside(model.predict_risk(PATIENT, 1), "predicted risk", risk),
        ]
    )


@study
def cox(random: np.random.Generator) -> pd.DataFrame:
    data = cohorts.registry(random, cohorts.cox_events)
    model = cuminc.CauseSpecificCox(formula="x1 + x2", n_jobs=1)
    model.fit(data, cohorts.outcome(data), **DESIGN)
    risk = cohorts.cox_risk(PATIENT[["x1", "x2"]].to_numpy(), 1, 1.0)
    return pd.concat(
        [
            beside(model.summary(), "cause {cause}, {term}", cohorts.CAUSE_SPECIFIC),
            beside(model.predict_risk(PATIENT, 1, cause=1), "predicted risk", risk),
        ]
    )


@study
def curves(random: np.random.Generator) -> pd.DataFrame:
    data = cohorts.registry(random, cohorts.cox_events, effects=False)
    fit = cuminc.AalenJohansen(n_jobs=1)
    fit.fit(cohorts.outcome(data), data["stratum"], data["weight"], data["cluster"])
    risks = [cohorts.cox_risk(np.zeros((1, 2)), stratum, 1.0) for stratum in (0, 1)]
    first, second = np.ravel(risks)
    total = cohorts.HAZARDS.sum(axis=1)
    lost = cohorts.HAZARDS[:, 0] / total * (1 + np.expm1(-total) / total)
    contrasts = fit.compare(1, cause=1, contrast=["difference", "ratio"])
    difference = fit.compare(1, cause=1, contrast="difference", measure="time_lost")
    return pd.concat(
        [
            beside(fit.summary(1, cause=1), "incidence in group {group}", risks),
            beside(contrasts, "risk {contrast}", [second - first, second / first]),
            beside(fit.time_lost(1, cause=1), "time lost in group {group}", lost),
            beside(difference, "difference in time lost", lost[1] - lost[0]),
        ]
    )


def verdict(quantity: str, covered: bool) -> pd.DataFrame:
    """A row for something that is not one interval: a band that holds, or a test that accepts."""
    limits = {"conf_low": 0.0 if covered else 1.0, "conf_high": 1.0}
    return pd.DataFrame(
        [{"quantity": quantity, "truth": 0.0, "estimate": np.nan, "std_error": np.nan, **limits}]
    )


@study
def bands_and_quantiles(random: np.random.Generator) -> pd.DataFrame:
    seed = int(random.integers(2**31))
    data = cuminc.simulate.cause_specific(1000, coefficients=[[0], [0]], seed=seed)
    fit = cuminc.AalenJohansen(n_jobs=1).fit(data.y)
    band = fit.bands(cause=1, n_simulations=500, seed=seed)
    truth = data.true_cif([0], band["time"], cause=1)[0]
    # The truth keeps rising while the band is flat, until its next step.
    holds = (band["conf_low"] <= truth).all() and (band["conf_high"][:-1] >= truth[1:]).all()
    quantile = fit.quantiles(0.2, cause=1).assign(std_error=np.nan)
    return pd.concat(
        [verdict("simultaneous band", holds), beside(quantile, "time to 20%", np.log(2) / 0.1)]
    )


@study
def robust_tests(random: np.random.Generator) -> pd.DataFrame:
    data = cohorts.registry(random, cohorts.cox_events, effects=False)
    design = {
        "strata": data["stratum"],
        "sample_weight": data["weight"],
        "cluster": data["cluster"],
    }
    y = cohorts.outcome(data)
    group = data["x2"]
    tables = {
        "Gray": cuminc.gray_test(y, group, n_jobs=1, **design),
        "Gray, rho 1": cuminc.gray_test(y, group, rho=1, n_jobs=1, **design),
        "log-rank": cuminc.log_rank_test(y, group, n_jobs=1, **design),
    }
    return pd.concat(
        verdict(f"{name} accepts", table["p_value"][0] > 0.05) for name, table in tables.items()
    )


@study
def states_and_rates(random: np.random.Generator) -> pd.DataFrame:
    seed = int(random.integers(2**31))
    walks = cuminc.simulate.multistate(1000, seed=seed)
    fit = cuminc.MultiState(n_jobs=1).fit(walks.histories)
    truth = walks.true_transition_matrix(4)
    landmark = fit.transition_probabilities(2, 6, from_state=2, to_state=3, landmark=True)
    data = cuminc.simulate.cause_specific(1000, coefficients=[[0], [0]], seed=seed)
    rates = cuminc.PiecewiseHazards(breaks=[3, 8], n_jobs=1).fit(data.y)
    return pd.concat(
        [
            beside(fit.summary(4), "occupation of state {state}", truth[0]),
            beside(landmark, "landmark transition", truth[1, 2]),
            beside(rates.summary(10, cause=1), "risk from rates", data.true_cif([0], 10, cause=1)),
        ]
    )
