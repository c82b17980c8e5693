"""The studies. Each draws one data set, and returns its intervals beside the truth."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import cuminc
from benches.coverage import cohorts

Study = Callable[[np.random.Generator], pd.DataFrame]
STUDIES: dict[str, Study] = {}
DESIGN = {"sample_weight": "weight", "strata": "stratum", "cluster": "cluster"}


def study(function: Study) -> Study:
    STUDIES[function.__name__.replace("_", "-")] = function
    return function


def beside(table: pd.DataFrame, quantity: str, truth: Any) -> pd.DataFrame:
    """``quantity`` is a format string over the table's columns."""
    names = [quantity.format(**row) for row in table.to_dict("records")]
    columns = table[["estimate", "std_error", "conf_low", "conf_high"]]
    return columns.assign(quantity=names, truth=np.ravel(truth))


@study
def plain(random: np.random.Generator) -> pd.DataFrame:
    seed, origin = int(random.integers(2**31)), np.zeros((1, 1))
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
    return beside(model.summary(), "{term}", cohorts.SUBDISTRIBUTION)


@study
def cox(random: np.random.Generator) -> pd.DataFrame:
    data = cohorts.registry(random, cohorts.cox_events)
    model = cuminc.CauseSpecificCox(formula="x1 + x2", n_jobs=1)
    model.fit(data, cohorts.outcome(data), **DESIGN)
    return beside(model.summary(), "cause {cause}, {term}", cohorts.CAUSE_SPECIFIC)


@study
def curves(random: np.random.Generator) -> pd.DataFrame:
    data = cohorts.registry(random, cohorts.cox_events, effects=False)
    fit = cuminc.AalenJohansen(n_jobs=1)
    fit.fit(cohorts.outcome(data), data["stratum"], data["weight"], data["cluster"])
    risks = [cohorts.cox_risk(np.zeros((1, 2)), stratum, 1.0) for stratum in (0, 1)]
    return beside(fit.summary(1, cause=1), "incidence in group {group}", risks)
