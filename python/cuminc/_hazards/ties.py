"""Whether times are so coarse that the rules for ties move a model's risks."""

from dataclasses import replace

import numpy as np

from cuminc import _core
from cuminc._data.coarse import tied_hazards
from cuminc._errors import warn
from cuminc._hazards.training import Training
from cuminc._runtime import ColumnError, Runtime

#: A risk that moves by a point changes a conclusion.
_NOTABLE_SHIFT = 0.01
#: Rows are tied within their strata, which is rare if those are this small on average.
_SMALL_STRATA = 30


def _has_small_strata(sample: Training) -> bool:
    stratum = sample.cohort.stratum
    return stratum is not None and sample.n_given < _SMALL_STRATA * stratum.size


def warn_of_fine_gray_ties(
    runtime: Runtime, sample: Training, status: int, coefficients: np.ndarray
) -> None:
    """Fit the linear predictor again under the model's rules and under those for grouped times."""
    if (sample.ties, sample.censoring_ties) == ("efron", "survival") or _has_small_strata(sample):
        return
    shares, counted = tied_hazards(sample.cohort)
    events = shares[:, 1:-1].sum(axis=1)
    tied = np.sum(shares[:, status] ** 2 + events * shares[:, 0], where=counted)
    if tied < _NOTABLE_SHIFT / 4 or not (sample.cohort.status == status).any():
        return
    predictor = sample.times(coefficients)
    if sample.cohort.offset is not None:
        predictor = predictor + sample.cohort.offset
    column = np.clip(predictor - np.median(predictor), -10, 10)[:, None]
    column = column[:, : int(np.ptp(column) > 0)]
    rows = sample.with_columns(column)
    rows = replace(rows, cohort=replace(rows.cohort, stratum=None, offset=None))
    typical = np.quantile(column, [0.05, 0.5, 0.95], axis=0)

    def risks(training: Training) -> np.ndarray:
        fit = runtime.call(
            _core.fit_regression, training, status, max_iter=6, tol=1e-4, robust=False
        )
        cumulative = np.cumsum(fit["hazard"])[fit["position"] <= np.flatnonzero(counted)[-1]]
        return -np.expm1(-np.outer(np.exp(typical @ fit["coefficients"]), cumulative))

    try:
        shifts = risks(rows) - risks(replace(rows, ties="efron", censoring_ties="survival"))
    except ColumnError:
        return
    if (shift := np.abs(shifts).max(initial=0)) >= _NOTABLE_SHIFT:
        warn(
            f"Times are so heavily tied that the rules ties={sample.ties!r} and "
            f"censoring_ties={sample.censoring_ties!r} move risks by up to {100 * shift:.1f} points, "
            'and the hazard ratios with them. Pass ties="efron" and censoring_ties="survival", '
            "which suit grouped times, or use finer times."
        )


def cox_ties_caution(
    sample: Training, *, product_limit: bool, model: str = "the Cox model"
) -> str | None:
    """The warning for Cox's risks, if without covariates they would stray from Aalen-Johansen's."""
    shares, counted = tied_hazards(sample.cohort)
    hazards = shares[counted, 1:-1]
    if _has_small_strata(sample) or np.sum(hazards.sum(axis=1) ** 2) < _NOTABLE_SHIFT / 2:
        return None
    all_hazards = shares[: np.flatnonzero(counted)[-1] + 1, 1:-1]
    tied = counted[: len(all_hazards), None]

    def risks(jumps: np.ndarray, *, exponential: bool) -> np.ndarray:
        total = jumps.sum(axis=1, keepdims=True)
        leaving = np.where(tied & exponential, -np.expm1(-total), np.minimum(total, 1))
        before = np.cumprod(np.r_[1, 1 - leaving[:-1, 0]])[:, None]
        return np.cumsum(before * leaving * jumps / np.maximum(total, 1e-300), axis=0)

    jumps = all_hazards
    if sample.ties == "efron":
        jumps = np.where(tied, -np.log1p(-np.minimum(jumps, 1 - 1e-9)), jumps)
    shifts = risks(jumps, exponential=not product_limit) - risks(all_hazards, exponential=False)
    # Those at high risk stray about twice as far as the whole cohort.
    if (shift := np.abs(shifts).max()) < _NOTABLE_SHIFT / 2:
        return None
    return (
        f"Times are so heavily tied that ties={sample.ties!r} with product_limit={product_limit} "
        f"moves the cohort's risks by up to {100 * shift:.1f} points, and high risks by more. Fit "
        f'{model} with ties="breslow" and product_limit=True, which without covariates gives '
        "Aalen-Johansen's risks, or use finer times."
    )
