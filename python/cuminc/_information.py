"""The one judge of whether there is enough information for large-sample limits.

The coverage study in ``benches/coverage`` is what the thresholds are set by.
"""

import numpy as np

from cuminc._errors import plural, warn

#: A robust variance from fewer effective clusters, or weighted rows, is too small too often.
FEW_UNITS = 30
#: With fewer, not even t limits are to be trusted.
FEWEST_UNITS = 3
#: A symmetric interval misses on one side once an estimate is as skewed as a count of so many.
FEW_EVENTS = 10
#: Almost nobody is at risk if at most so many are, of a group this many times as large.
THIN_SIZE = 5
THIN_RATIO = 20
#: Weights are variable if they inflate the variance of a mean by this factor.
VARIABLE_WEIGHTS = 1.3
#: A bias matters from this share of the standard error on: 95% limits then cover 94%.
NOTABLE_BIAS = 0.25


def effective_number(sizes: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Kish's: the number of equal parts whose sum would vary as much. It is 0 if all are 0."""
    largest = np.max(sizes, axis=axis, keepdims=True, initial=0)
    shares = sizes / np.where(largest > 0, largest, 1)
    squares = np.sum(shares**2, axis=axis)
    return np.sum(shares, axis=axis) ** 2 / np.maximum(squares, 1)


def effective_people(estimate: np.ndarray, std_error: np.ndarray) -> np.ndarray:
    """The size of a binomial sample with this probability and error."""
    with np.errstate(all="ignore"):
        return estimate * (1 - estimate) / std_error**2


def effective_events(estimate: np.ndarray, std_error: np.ndarray) -> np.ndarray:
    """The events, or if fewer the others, of a binomial sample with this probability and error."""
    people = effective_people(estimate, std_error)
    events = np.where(std_error > 0, people * np.minimum(estimate, 1 - estimate), 0.0)
    # Without censoring this is a whole number, which round-off must not take below a threshold.
    with np.errstate(over="ignore"):
        return np.round(events, 9)


def warn_of_few_units(subject: str, effective: float, unit: str, *, small_sample: bool) -> None:
    """``subject`` opens the sentence, and ``unit`` is what was counted: "cluster" or "row"."""
    if effective >= (FEWEST_UNITS if small_sample else FEW_UNITS) - 1e-6:
        return
    start = f"{subject} rests on about {plural(round(effective), f'effective {unit}')}"
    start += ", counting by how unequal they are" if unit == "cluster" else ", given their weights"
    if effective < FEWEST_UNITS - 1e-6:
        warn(
            f"{start}. That is too few even for the small-sample correction: do not use its standard "
            "errors, limits or p-values."
        )
    else:
        warn(
            f"{start}. Robust standard errors are then too small, and tests too liberal. Pass "
            "small_sample=True for a corrected variance and t limits."
        )
