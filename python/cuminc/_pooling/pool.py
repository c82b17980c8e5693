"""The one call that combines fits to multiply imputed data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from cuminc._errors import InputError, listing, plural, show, warn
from cuminc._estimator import Estimator, exported_class
from cuminc._hazards.fitted import Fitted
from cuminc._incidence.result import Incidence
from cuminc._pooling.curves import PooledIncidence
from cuminc._pooling.regression import PooledRegression
from cuminc._progress import watched

_POOLED = (
    "FineGray, CauseSpecificCox, AalenJohansen, AdjustedIncidence, StandardizedIncidence and "
    "CensoringWeightedIncidence"
)


@watched
def pool(
    fits: Iterable[Estimator[Fitted]] | Iterable[Estimator[Incidence]],
) -> PooledRegression | PooledIncidence:
    """Combine the fits of one analysis to several imputations of the data, by Rubin's rules.

    The standard errors then include the uncertainty about the missing values, provided that those were
    drawn at random from a model which has the outcome; see :meth:`Outcome.imputation_predictors`.

    Parameters
    ----------
    fits : list of fitted estimators
        Two or more of one class and with the same options, each a separate object: regressions
        without a penalty, or crude, standardised or adjusted curves.

    Returns
    -------
    PooledRegression or PooledIncidence

    Examples
    --------
    >>> import numpy as np
    >>> from cuminc import FineGray, pool, simulate
    >>> data = simulate.fine_gray(2000, coefficients=[0.5, 0.0], seed=1)
    >>> random = np.random.default_rng(0)
    >>> fits = []
    >>> for _ in range(10):
    ...     X = data.X.copy()
    ...     X[:500, 1] = random.normal(size=500)  # stands for an imputation
    ...     fits.append(FineGray(cause=1).fit(X, data.y))
    >>> pool(fits).summary()[["term", "SHR"]].round(1)
      term  SHR
    0   x0  1.6
    1   x1  1.1
    """
    estimators = _checked(fits)
    _warn_of_other_follow_up([own._model for own in estimators])
    if isinstance(estimators[0]._model, Fitted):
        return PooledRegression._of(estimators)
    return PooledIncidence._of(estimators)


def _checked(fits: object) -> list[Estimator[Any]]:
    if not isinstance(fits, Iterable) or isinstance(fits, str | Mapping):
        raise InputError(
            f"fits must be a list with a fitted estimator for each imputation, not {type(fits).__name__}."
        )
    estimators = list(fits)
    if len(estimators) < 2:
        raise InputError(
            f"fits has {plural(len(estimators), 'fit')}. Pass one for each of two or more imputations."
        )
    for at, estimator in enumerate(estimators):
        if not _can_be_pooled(estimator):
            raise InputError(f"fits[{at}] is a {type(estimator).__name__}. pool takes {_POOLED}.")
    if len({id(own._model) for own in estimators}) < len(estimators):
        raise InputError(
            "fits holds the same estimator more than once, which has only its last fit. Make a new one "
            "for each imputation, as in [FineGray(cause=1).fit(X, y) for X in imputations]."
        )
    first = _options(estimators[0])
    for at, estimator in enumerate(estimators[1:], 1):
        own = _options(estimator)
        if differing := [
            name for name in first | own if not _alike(first.get(name), own.get(name))
        ]:
            name = differing[0]
            raise InputError(
                f"fits[{at}] and fits[0] differ in {listing([name])}: {show(own.get(name))} against "
                f"{show(first.get(name))}. Fit the same analysis to each imputation."
            )
    return estimators


def _warn_of_other_follow_up(results: list[Fitted | Incidence]) -> None:
    """Causes may be imputed, and so may who is in the analysis, but the same rows should end alike."""
    ends = {
        float(own.last_time.max() if isinstance(own, Fitted) else own.steps.cohort.times[-1])
        for own in results
    }
    if len(ends) > 1 and len({own.n_rows for own in results}) == 1:
        warn(
            f"Follow-up ends at different times in the fits: {listing(sorted(ends))}. Unless the times "
            "were imputed too, they are of different outcomes, and should not be pooled."
        )


def _can_be_pooled(estimator: object) -> bool:
    if not isinstance(estimator, Estimator) or isinstance(
        estimator, PooledRegression | PooledIncidence
    ):
        return False
    result = estimator._model
    return isinstance(result, Incidence) or (isinstance(result, Fitted) and result.alphas is None)


def _options(estimator: Estimator[Any]) -> dict[str, object]:
    """Those that decide what is estimated. Functions of time are compared by their values, later."""
    options = {"class": exported_class(estimator).__name__} | estimator.get_params()
    idle = ("n_jobs", "max_iter", "tol", "missing", "time_varying")
    return {
        name: type(value).__name__ if isinstance(value, BaseEstimator) else value
        for name, value in options.items()
        if name.rpartition("__")[2] not in idle
    }


def _alike(first: object, second: object) -> bool:
    return bool(np.array_equal(np.array(first, dtype=object), np.array(second, dtype=object)))
