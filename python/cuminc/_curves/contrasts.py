"""Differences, ratios and numbers needed to treat."""

from dataclasses import replace
from typing import Literal

import numpy as np

from cuminc._curves.measures import Joint
from cuminc._intervals import Columns, Intervals, normal_test

Contrast = Literal["difference", "ratio", "nnt"]


def contrast_columns(
    joint: Joint, group: int, contrast: Contrast, intervals: Intervals, *, harmful: bool
) -> Columns:
    """Set ``group`` against the first group of ``joint``, at each time."""
    pair = [group, 0]
    estimates, covariance = joint.estimate[:, pair], joint.covariance[:, pair][:, :, pair]

    def std_error(gradient: np.ndarray) -> np.ndarray:
        variance = np.einsum("ti,tij,tj->t", gradient, covariance, gradient)
        return np.where(np.isnan(estimates).any(axis=1), np.nan, np.sqrt(np.maximum(variance, 0)))

    notes = np.full(len(estimates), "", dtype=object)
    if contrast == "ratio":
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.where(estimates[:, 1] > 0, estimates[:, 0] / estimates[:, 1], np.nan)
            spread = np.where(ratio > 0, std_error([1, -1] / estimates), np.nan)
            test = normal_test(np.log(ratio), spread)
        notes[(estimates <= 0).any(axis=1)] = "no limits: a group has no events yet"
        limits = replace(intervals, conf_type="log").columns(ratio, ratio * spread)
        return limits | test | {"note": notes}
    difference = estimates[:, 0] - estimates[:, 1]
    spread = std_error(np.tile([1.0, -1.0], (len(estimates), 1)))
    limits = replace(intervals, conf_type="plain").columns(difference, spread)
    if contrast == "nnt":
        limits, notes = _number_needed(limits, harmful)
    return limits | normal_test(difference, spread) | {"note": notes}


def _number_needed(difference: Columns, harmful: bool) -> tuple[Columns, np.ndarray]:
    """The reciprocal of a risk difference. Its interval reaches infinity if that one covers 0."""
    size, margin = np.abs(difference["estimate"]), difference["conf_high"] - difference["estimate"]
    with np.errstate(divide="ignore"):
        number, low, beyond = 1 / size, 1 / (size + margin), 1 / (size - margin)
    high = np.where(beyond < 0, np.inf, beyond)
    notes = np.full(len(size), "", dtype=object)
    for at in np.flatnonzero(np.isfinite(low)):
        worse = (difference["estimate"][at] > 0) == harmful
        this, other = ("harm", "benefit") if worse else ("benefit", "harm")
        notes[at] = f"number needed to {this}" if size[at] > 0 else "no difference"
        if beyond[at] < 0:
            notes[at] += f"; the interval runs from {this} {low[at]:.4g} through infinity to "
            notes[at] += f"{other} {-beyond[at]:.4g}"
    missing = np.full(len(size), np.nan)
    return {"estimate": number, "std_error": missing, "conf_low": low, "conf_high": high}, notes
