"""The tables and tests of models that are fitted by maximum partial likelihood."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cuminc._errors import InputError, show
from cuminc._hazards import inference
from cuminc._methods.regression import RegressionModel
from cuminc._tables import Report
from cuminc._types import LabelOrList, Times


def summary(self: RegressionModel, *, cause: LabelOrList = None) -> pd.DataFrame:
    """The coefficients and hazard ratios, with confidence intervals and p-values.

    Parameters
    ----------
    cause : label or list of labels, optional
        Only filters the rows.

    Returns
    -------
    DataFrame
        A row for each ``cause`` and ``term``. ``estimate``, ``std_error``, ``conf_low`` and
        ``conf_high`` are on the log scale, and ``statistic`` is Wald's z, with its ``p_value``.
        With ``small_sample``, it is a t with ``df`` degrees of freedom. The hazard ratio and its
        interval follow as ``SHR``, ``SHR_low`` and ``SHR_high`` for Fine-Gray, and as ``csHR``,
        ``csHR_low`` and ``csHR_high`` for Cox. ``converged`` is False for a term that was still
        moving when the fit ended, as a separated one is; it has no standard error, interval or
        p-value.

    Examples
    --------
    >>> from cuminc import FineGray, simulate
    >>> data = simulate.fine_gray(2000, coefficients=[0.5, -0.5], seed=1)
    >>> FineGray(cause=1).fit(data.X, data.y).summary()[["term", "SHR"]].round(1)
      term  SHR
    0   x0  1.6
    1   x1  0.6
    """
    return inference.coefficient_table(self._model, cause)


def contrast(
    self: RegressionModel,
    weights: Mapping[str, float] | Mapping[str, Mapping[str, float]],
    *,
    times: Times | None = None,
) -> pd.DataFrame:
    """Estimate and test a linear combination of coefficients, for each cause.

    Parameters
    ----------
    weights : dict
        It maps names in ``terms_`` to numbers, such as ``{"age": 10}`` for ten years of age; or it
        maps a name for each of several contrasts to such a dict.
    times : float or list of floats, optional
        For effects that change with time: when to give them. ``weights`` then names a covariate
        without its functions of time, such as "age". An effect is estimated at event times, so each
        time gets that of the latest event by then. A function of time gives NaN before the first
        event and after the last.

    Returns
    -------
    DataFrame
        A row for each ``cause`` and ``contrast``, and each ``time`` if there are any, with the
        estimates of :meth:`summary`.
    """
    fitted = self._model
    fitted.warn_unless_converged()
    if not isinstance(weights, Mapping) or not weights:
        raise InputError(f"weights must map terms to numbers, not be {show(weights)}.")
    when = None if times is None else fitted.clock.read("times", times)
    return inference.contrast_table(fitted, weights, when)


def test_terms(self: RegressionModel, terms: LabelOrList = None) -> pd.DataFrame:
    """The joint Wald test of each term's coefficients: all its levels, knots or periods.

    Parameters
    ----------
    terms : str or list of str, optional
        Terms as the formula has them, for one joint test of them all instead.

    Returns
    -------
    DataFrame
        ``cause``, ``term``, the chi-squared ``statistic``, ``df`` and ``p_value``.
    """
    fitted = self._model
    fitted.warn_unless_converged()
    return inference.term_tests(fitted, terms)


def test_global(self: RegressionModel) -> pd.DataFrame:
    """The tests that all coefficients are 0, as far as they are valid.

    With a robust variance these are the Wald and the robust score test. With a model-based
    one they are Wald, score and, for Cox, likelihood ratio.

    Returns
    -------
    DataFrame
        ``cause``, ``test``, the chi-squared ``statistic``, ``df`` and ``p_value``.
    """
    fitted = self._model
    fitted.warn_unless_converged()
    return inference.global_tests(self._runtime(), fitted)


def test_nested(self: RegressionModel, smaller: RegressionModel) -> pd.DataFrame:
    """The likelihood-ratio test against a model that is a special case of this one, on the same rows.

    That may have fewer terms, a straight line in place of a spline, a category's trend or merged levels,
    or a constant effect in place of one that changes with time. A model that is no special case is
    refused. The test is valid only between Cox models with the model-based variance; elsewhere use
    :meth:`test_terms` or :meth:`test_linearity`.

    Parameters
    ----------
    smaller : CauseSpecificCox
        Fitted to the same rows, with the same causes, strata, offset and ties.

    Returns
    -------
    DataFrame
        ``cause``, ``test``, the chi-squared ``statistic``, ``df`` and ``p_value``.
    """
    fitted = self._model
    fitted.warn_unless_converged()
    if type(smaller) is not type(self) or not (
        inference.has_likelihood(fitted) and inference.has_likelihood(smaller._model)
    ):
        raise InputError(
            "A likelihood-ratio test is valid only between Cox models with the model-based "
            "variance. Use test_terms([...]) or test_linearity for a Wald test."
        )
    smaller._model.warn_unless_converged()
    return inference.nested_test(fitted, smaller._model)


def aic(self: RegressionModel) -> float | np.ndarray:
    """Akaike's information criterion, ``-2 log L + 2 p``.

    For Fine-Gray, ``L`` is the censoring-weighted pseudo-likelihood.

    Returns
    -------
    float, or for Cox an ndarray of shape (causes,)
        Lower is better, among models of the same rows.
    """
    return inference.deviance(self._model) + 2 * len(self.terms_)


def bic(self: RegressionModel) -> float | np.ndarray:
    """The Bayesian information criterion, ``-2 log L + p log(events)``.

    Returns
    -------
    float, or for Cox an ndarray of shape (causes,)
        Lower is better, among models of the same rows.
    """
    return inference.deviance(self._model) + np.log(self.n_events_) * len(self.terms_)


def report(self: RegressionModel) -> Report:
    return inference.report(self._model, self.ties)
