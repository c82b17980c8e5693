"""Residuals, and the check that effects do not drift with time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.frames import Frame
from cuminc._data.outcome import Outcome, as_outcome
from cuminc._data.sample import spread
from cuminc._errors import InputError
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.prediction import read_new_rows
from cuminc._hazards.results import CauseFit
from cuminc._hazards.training import Training
from cuminc._incidence.steps import Steps, Target
from cuminc._intervals import Intervals, quadratic_test
from cuminc._runtime import ColumnError, Runtime

Residual = Literal["martingale", "schoenfeld", "score", "dfbeta"]
Transform = Literal["km", "rank", "identity", "log"]


def own_rows(fitted: Fitted, purpose: str, X: object = None, y: object = None) -> Training:
    """The training rows, after checking that ``X`` and ``y``, if given, are those."""
    training = fitted.require_training(purpose)
    same = y is None or _has_outcome(training, as_outcome(y, "drop"))
    if same and X is not None:
        same = _has_covariates(fitted, training, read_new_rows(fitted, X))
    if not same:
        raise InputError(
            f"{purpose} is of the rows that the model was fitted on, and these differ. Leave X and y out."
        )
    return training


def _has_outcome(training: Training, outcome: Outcome) -> bool:
    if len(outcome) != training.n_given:
        return False
    cohort = training.cohort
    rows = slice(None) if training.rows is None else training.rows
    if not np.array_equal(outcome.status[rows], cohort.status % (cohort.n_causes + 1)):
        return False
    tolerance = 2 * cohort.clock.tolerance
    return np.allclose(outcome.time[rows], cohort.times[cohort.exit], rtol=tolerance, atol=0)


def _has_covariates(fitted: Fitted, training: Training, frame: Frame) -> bool:
    if frame.n_rows != training.n_given:
        return False
    matrix = fitted.design.matrix(frame if training.rows is None else frame.take(training.rows))
    # A change in any column shows in a mixture of them all, each in units of its own tolerance.
    tolerances = _tolerances(training)
    mixture = np.random.default_rng(0).uniform(1, 2, len(tolerances)) / tolerances
    try:
        given = Runtime.of(1).call(_core.linear_predictors, matrix, mixture[None, :])
    except ColumnError:
        return False
    kept = training.times(mixture) + training.centre @ mixture
    return np.allclose(given[training.order, 0], kept, rtol=0, atol=tolerances @ mixture)


def _tolerances(training: Training) -> np.ndarray:
    """By column: enough for a copy in single precision, unless that blurs the column's values."""
    size = np.abs(training.centre) + training.range
    blur = np.where(training.range > 0, 1e-3 * training.range, np.inf)
    tolerances = np.clip(blur, 1e-14 * size, 1e-6 * size)
    return np.where(size > 0, np.maximum(tolerances, np.finfo(float).tiny), 1e-6)


def rows_for_drift(fitted: Fitted, X: object = None, y: object = None) -> Training:
    """:func:`own_rows` for a check of proportionality."""
    fitted.warn_unless_converged()
    if not fitted.periods.is_constant:
        raise InputError(
            "The model already has effects that vary with time. Test those with contrast or test_terms."
        )
    return own_rows(fitted, "The check of proportionality", X, y)


def _core_residuals(runtime: Runtime, training: Training, fit: CauseFit, kind: str) -> np.ndarray:
    status = training.status(fit.cause)
    return runtime.call(_core.residuals, training, status, fit.coefficients.tolist(), kind)


def residuals_by_row(
    runtime: Runtime, training: Training, fit: CauseFit, kind: Residual
) -> np.ndarray:
    """For all of the user's rows."""
    cohort = training.cohort
    values = _core_residuals(runtime, training, fit, "score" if kind == "dfbeta" else kind)
    if kind == "dfbeta":
        weight = 1.0 if cohort.weight is None else cohort.weight[:, None]
        values = values @ fit.inverse_information * weight
    elif kind == "schoenfeld":
        values[cohort.status != training.status(fit.cause)] = np.nan
    values = spread(values, training.rows, training.n_given)
    return values[:, 0] if kind == "martingale" else values


def drift_tests(
    runtime: Runtime, fitted: Fitted, training: Training, fit: CauseFit, transform: Transform
) -> Iterator[dict[str, object]]:
    """The score test of each term, and then that of all."""
    g = _transformed_times(runtime, fitted, training, fit, transform)
    drift = runtime.call(
        _core.drift,
        training.for_scores(),
        training.status(fit.cause),
        fit.coefficients.tolist(),
        g - g.mean(),
        fitted.variance == "robust",
    )
    # The score for the drift, less its regression on the score for the constant effects.
    _, mixed, squared = drift["information"]
    adjust = np.hstack([-mixed @ fit.inverse_information, np.eye(len(mixed))])
    variance = squared + adjust[:, : len(mixed)] @ mixed
    if drift["variance"] is not None:
        variance = adjust @ drift["variance"] @ adjust.T
    variance[fit.unsettled] = np.nan
    terms = np.array(fitted.periods.terms)
    sets = [(term, terms == term) for term in dict.fromkeys(fitted.periods.terms)]
    for name, used in [*sets, ("GLOBAL", np.ones(len(terms), dtype=bool))]:
        block = variance[np.ix_(used, used)]
        test = quadratic_test(drift["score"][used], block, fit.least_df(used))
        yield {"cause": fit.cause, "term": name, **test}


def _transformed_times(
    runtime: Runtime, fitted: Fitted, training: Training, fit: CauseFit, transform: Transform
) -> np.ndarray:
    """``g`` at each jump of the baseline."""
    cohort = training.cohort
    times = fit.baseline.times
    if transform == "log" and times.min() <= 0:
        raise InputError('transform="log" needs event times above 0. Use "km" or "rank".')
    if transform in ("identity", "log"):
        return np.log(times) if transform == "log" else times
    positions = np.searchsorted(cohort.times, times)
    if transform == "rank":
        exits = np.bincount(cohort.exit, cohort.heads().weight, len(cohort.times))
        return (np.cumsum(exits) - exits / 2)[positions]
    status = training.status(fit.cause)
    target = Target("cause" if fitted.hazard == "subdistribution" else "net", status)
    steps = Steps.fit(runtime, replace(cohort, stratum=None), "delta", [target])
    return np.r_[0, steps.curves[0].incidence][np.searchsorted(steps.position, positions)]


def effect_by_time(
    runtime: Runtime, fitted: Fitted, training: Training, fit: CauseFit, column: int
) -> pd.DataFrame:
    """A coefficient plus the mean of its scaled Schoenfeld residuals, in successive groups of events."""
    cohort = training.cohort
    events = np.flatnonzero(cohort.status == training.status(fit.cause))
    weight = np.ones(len(events)) if cohort.weight is None else cohort.weight[events]
    residuals = _core_residuals(runtime, training, fit, "schoenfeld")[events]
    scaled = residuals @ fit.inverse_information[column] * weight.sum()
    times = cohort.times[cohort.exit[events]]
    count = int(np.clip(len(events) // 25, 2, 12))
    cuts = np.quantile(times, np.arange(1, count) / count, method="lower")
    group = np.unique(np.searchsorted(cuts, times), return_inverse=True)[1]
    size = np.bincount(group, weight)
    mean = np.bincount(group, weight * scaled) / size
    squares = weight ** (2 - cohort.frequency) * (scaled - mean[group]) ** 2
    std_error = np.sqrt(np.bincount(group, squares)) / size
    limits = Intervals.of(fitted.conf_level).columns(fit.coefficients[column] + mean, std_error)
    return pd.DataFrame({"time": np.bincount(group, weight * times) / size, **limits})
