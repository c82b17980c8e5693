"""Cohorts with delayed entry: a risk score on the age scale, and a treatment that is given at entry.

The score's hazards rise with age alike, so its risks have a closed form. The other truths come from
cohorts that are a thousand times as large.
"""

from functools import cache

import numpy as np
import pandas as pd

import cuminc
from benches.coverage.studies import beside, study
from cuminc import Outcome, metrics

#: The yearly growth of both log hazards.
AGEING = 0.07
PEOPLE = pd.DataFrame({"age": [48.3, 66.7], "marker": [1.0, -0.5], "smoker": [1, 0]})
N_ROWS = 3000


def hazards_at_entry(people: pd.DataFrame) -> np.ndarray:
    """Of shape (2, rows): those of stroke and of death."""
    growth = np.exp(AGEING * (people.age - 60))
    stroke = 0.012 * np.exp(0.6 * people.marker + 0.5 * people.smoker)
    death = 0.015 * np.exp(0.2 * people.marker + 0.7 * people.smoker)
    return np.array([growth * stroke, growth * death])


def by_age(random: np.random.Generator, n: int) -> tuple[pd.DataFrame, Outcome]:
    """People enter from 40 to 75, and are followed for 6 to 16 years."""
    people = pd.DataFrame(
        {
            "age": random.uniform(40, 75, n),
            "marker": random.normal(size=n),
            "smoker": random.binomial(1, 0.3, n),
            "region": random.choice(["north", "south"], n),
            "dose": random.normal(0, 0.1, n),
        }
    )
    waits = np.log1p(AGEING * random.exponential(1 / hazards_at_entry(people))) / AGEING
    end = random.uniform(6, 16, n)
    event = np.where(waits.min(axis=0) < end, waits.argmin(axis=0) + 1, 0)
    time = people.age + np.minimum(waits.min(axis=0), end)
    return people, Outcome(time, event, entry=people.age, causes={1: "stroke", 2: "death"})


def true_risk(people: pd.DataFrame, years: float) -> np.ndarray:
    """That of a stroke within so many years of entry."""
    hazards = hazards_at_entry(people)
    total = hazards.sum(axis=0)
    return hazards[0] / total * -np.expm1(-total * np.expm1(AGEING * years) / AGEING)


def entrants(
    random: np.random.Generator, n: int, *, assigned: int | None = None
) -> tuple[pd.DataFrame, Outcome]:
    """Survivors to entry. Frail people and late entrants are the likelier to be treated there."""
    frail = random.normal(size=n)
    entry = np.maximum(random.uniform(-2, 6, n), 0)
    rates = np.array([0.06 * np.exp(0.7 * frail), 0.04 * np.exp(0.4 * frail)])
    alive = random.exponential(1 / rates.sum(axis=0)) > entry
    arm = random.random(n) < 1 / (1 + np.exp(0.8 - 0.8 * frail - 0.3 * entry))
    arm = arm.astype(int) if assigned is None else np.full(n, assigned)
    rates[0] *= np.exp(-0.5 * arm)
    waits = random.exponential(1 / rates)
    end = random.uniform(3, 9, n)
    event = np.where(waits.min(axis=0) < end, waits.argmin(axis=0) + 1, 0)
    y = Outcome(entry + np.minimum(waits.min(axis=0), end), event, entry=entry)
    return pd.DataFrame({"frail": frail, "start": entry, "arm": arm})[alive], y[alive]


def _measures(random: np.random.Generator, n: int) -> pd.DataFrame:
    """Those of a score whose risks are too extreme."""
    people, y = by_age(random, n)
    risk = true_risk(people.assign(marker=1.3 * people.marker), 10)
    arguments = (y.since_entry(), risk, 10)
    concordance = metrics.concordance(*arguments, cause="stroke", conf_level=0.95, n_jobs=1)
    line = metrics.calibration(*arguments, cause="stroke", method="pseudo-values", n_jobs=1)
    rates = metrics.threshold_table(*arguments, cause="stroke", thresholds=0.2, n_jobs=1)
    return pd.concat([concordance.assign(metric="concordance"), line[3:], rates])


@cache
def _true_measures() -> np.ndarray:
    return _measures(np.random.default_rng(0), 1000 * N_ROWS)["estimate"].to_numpy()


@cache
def _trial_risks() -> list[float]:
    """At time 7, had everyone been given each arm at entry."""
    random = np.random.default_rng(0)
    trials = [entrants(random, 1000 * N_ROWS, assigned=arm)[1] for arm in (0, 1)]
    return [cuminc.AalenJohansen(n_jobs=1).fit(y).predict_cif(7, cause=1)[0] for y in trials]


@study
def age_scale(random: np.random.Generator) -> pd.DataFrame:
    model = cuminc.CauseSpecificCox(formula="marker + smoker", n_jobs=1)
    model.fit(*by_age(random, N_ROWS))
    risks = model.predict_risk(PEOPLE, 10, cause="stroke", start_time="age", since_start=True)
    return pd.concat(
        [
            beside(risks, "ten-year risk of row {row}", true_risk(PEOPLE, 10)),
            beside(_measures(random, N_ROWS), "{metric}", _true_measures()),
        ]
    )


@study
def late_entry(random: np.random.Generator) -> pd.DataFrame:
    fit = cuminc.AdjustedIncidence(cause=1, method="iptw", formula="frail + start", n_jobs=1)
    fit.fit(*entrants(random, N_ROWS), "arm")
    truth = _trial_risks()
    return pd.concat(
        [
            beside(fit.summary(7), "IPTW, arm {group}", truth),
            beside(fit.compare(7, contrast="difference"), "IPTW, difference", truth[1] - truth[0]),
        ]
    )
