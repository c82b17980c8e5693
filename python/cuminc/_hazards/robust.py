"""Whether a fit's robust variance has enough units behind it, and its correction if it has few."""

from dataclasses import replace

import numpy as np

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.labels import Labels
from cuminc._data.units import MOST_LEVERAGE, effective_units, has_variable_weights, unit_weights
from cuminc._errors import plural, show, warn
from cuminc._hazards.results import CauseFit
from cuminc._hazards.subsample import subsample
from cuminc._hazards.training import Training
from cuminc._information import FEW_UNITS, warn_of_few_units
from cuminc._runtime import Runtime

#: A robust variance needs so many events, and so many more for each coefficient.
_FEW_EVENTS = 20
_EVENTS_PER_COEFFICIENT = 2
#: A stratum's baseline needs so many units.
_FEW_IN_STRATUM = 15


def _with_units(training: Training) -> Training:
    """Rows without clusters become clusters of one."""
    cohort = training.cohort
    if cohort.cluster is not None:
        return training
    rows = np.arange(cohort.n_rows, dtype=np.uint32)
    return replace(training, cohort=replace(cohort, cluster=Labels(rows, rows)))


def _copies(cohort: Cohort) -> np.ndarray:
    """By cluster: how many independent units it stands for, given frequency weights."""
    assert cohort.cluster is not None
    copies = np.ones(cohort.cluster.size)
    if cohort.replicated and cohort.weight is not None:
        copies[cohort.cluster.codes] = (cohort.weight / unit_weights(cohort)) ** 2
    return copies


def _effective(leverage: dict[str, np.ndarray], copies: np.ndarray) -> np.ndarray:
    """By column: the degrees of freedom of its variance, by Satterthwaite's rule.

    A unit's square varies as a normal one's does, and more if it expects few events.
    """
    with np.errstate(all="ignore"):
        variance = leverage["variance"] / leverage["variance"].sum(axis=0)
        events = leverage["information"][:, -1] ** 2 / leverage["variance"][:, -1] / copies
        noise = np.where(events > 0, (1 + 0.5 / events) / copies, 0)
        return np.nan_to_num(1 / (noise @ variance[:, :-1] ** 2), nan=1.0, posinf=1.0)


def _warn(training: Training, fit: CauseFit, effective: np.ndarray, *, small_sample: bool) -> None:
    periods = training.periods
    settled = [at for at in range(len(effective)) if at not in fit.unsettled]
    if settled:
        worst = min(settled, key=effective.__getitem__)
        subject = f"The effect of {show(periods.names[worst])} on cause {show(fit.cause)}"
        cohort = training.cohort
        unit = "cluster" if cohort.in_clusters else "row"
        warn_of_few_units(subject, effective[worst], unit, small_sample=small_sample)


def warn_of_thin_variance(runtime: Runtime, training: Training, fit: CauseFit) -> None:
    """``training`` has the units of the fit's variance. A scanned cohort's clusters are judged
    where their totals are added up."""
    size = len(fit.coefficients)
    status = training.status(fit.cause)
    if size == 0:
        return
    if fit.n_events < _FEW_EVENTS + _EVENTS_PER_COEFFICIENT * size:
        warn(
            f"Cause {show(fit.cause)} has only {plural(fit.n_events, 'event')} for "
            f"{plural(size, 'coefficient')}. Robust standard errors are then too small, and tests too "
            "liberal. Pass small_sample=True for a corrected variance and t limits."
        )
        return
    cohort = training.cohort
    clustered = cohort.in_clusters
    if not (clustered or has_variable_weights(cohort)):
        return
    # A sample has fewer effective units than all rows have, so it can only clear the fit.
    sample = subsample(training)
    is_part = sample.cohort.n_rows < cohort.n_rows and (sample.cohort.status == status).any()
    for rows in [sample, training] if is_part else [training]:
        units = _with_units(rows)
        leverage = runtime.call(_core.leverage, units, status, fit.coefficients.tolist(), False)
        effective = _effective(leverage, _copies(units.cohort))[training.periods.column]
        if effective.min() >= FEW_UNITS:
            return
    _warn(training, fit, effective, small_sample=False)


def warn_of_thin_baselines(cohort: Cohort, strata: np.ndarray, *, small_sample: bool) -> None:
    """A stratum's residuals sum to 0, so its baseline's variance needs many units within it."""
    if cohort.stratum is None:
        return
    effective = effective_units(cohort)
    worst = strata[effective[strata].argmin()]
    clustered = cohort.in_clusters
    if effective[worst] < (FEW_UNITS if clustered and not small_sample else _FEW_IN_STRATUM):
        warn(
            f"The baseline of stratum {show(cohort.stratum.levels[worst])} rests on about "
            f"{plural(effective[worst], 'effective ' + ('cluster' if clustered else 'row'))}, so the "
            "standard errors of its risks are too small. Use wider strata, or make them a covariate."
        )


def with_small_sample_variances(
    runtime: Runtime, training: Training, scoring: Training, fits: list[CauseFit]
) -> tuple[list[CauseFit], Training]:
    """The corrected fits, and the rows with the weights that correct the variances of risks.

    ``scoring`` is the rows with the units of the fits' variances.
    """
    corrected, factors = zip(*(_corrected(runtime, scoring, fit) for fit in fits), strict=True)
    weights = unit_weights(training.cohort) * np.max(factors, axis=0)
    return list(corrected), replace(training, cohort=replace(training.cohort, unit_weights=weights))


def _corrected(runtime: Runtime, training: Training, fit: CauseFit) -> tuple[CauseFit, np.ndarray]:
    """The fit with the jackknife's variance, to first order in each unit's leverage, and degrees of
    freedom. With it comes, by row, the factor on its unit's influence on a prediction.

    A unit's leverage is its share of a column's information plus its share of the events. That is
    exact for a column that is constant in units, and on the safe side for others.
    """
    units = _with_units(training)
    assert units.cohort.cluster is not None
    status = training.status(fit.cause)
    columns = training.periods.column
    leverage = runtime.call(_core.leverage, units, status, fit.coefficients.tolist(), True)
    copies = _copies(units.cohort)
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(leverage["information"] / leverage["information"].sum(axis=0))
    shares = shares / copies[:, None]
    count = max(float(copies @ (shares[:, -1] > 0)), 2)
    inflation = np.sqrt(1 - 1 / count) / (
        1 - np.minimum(shares[:, :-1] + shares[:, -1:], MOST_LEVERAGE)
    )
    plain = leverage["scores"] @ fit.inverse_information
    inflated = plain * inflation[:, columns]
    effective = _effective(leverage, copies)[columns]
    _warn(training, fit, effective, small_sample=True)
    fit = replace(
        fit,
        covariance=fit.covariance + inflated.T @ inflated - plain.T @ plain,
        df=np.maximum(effective - 1, 1),
    )
    return fit, inflation.max(axis=1, initial=1)[units.cohort.cluster.codes]
