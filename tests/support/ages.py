"""A cohort on the age scale, whose hazards rise with age alike, so that risks have a closed form."""

import numpy as np
import pandas as pd

from cuminc import Outcome

#: The yearly growth of both log hazards.
AGEING = 0.07


def hazards_at_entry(people):
    """Of shape (2, rows): those of stroke and of death."""
    growth = np.exp(AGEING * (people.age - 60))
    stroke = 0.012 * np.exp(0.6 * people.marker + 0.5 * people.smoker)
    death = 0.015 * np.exp(0.2 * people.marker + 0.7 * people.smoker)
    return np.array([growth * stroke, growth * death])


def by_age(random, n):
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


def true_risk(people, years):
    """That of a stroke within so many years of entry."""
    hazards = hazards_at_entry(people)
    total = hazards.sum(axis=0)
    return hazards[0] / total * -np.expm1(-total * np.expm1(AGEING * years) / AGEING)
