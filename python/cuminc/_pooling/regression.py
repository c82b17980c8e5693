"""Regressions on several imputations, as one model."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cuminc._errors import InputError, listing, plural, show, warn
from cuminc._estimator import Estimator
from cuminc._hazards import inference as tables
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.pooled import PooledFit
from cuminc._methods import effects, inference, ratio_plot, ratio_table
from cuminc._paragraph import Paragraph
from cuminc._rubin import missing_information, share_of
from cuminc._tables import Report
from cuminc._types import Label, LabelOrList


class PooledRegression(Estimator[Fitted]):
    """The hazard ratios of several imputations together, from :func:`pool`.

    Log hazard ratios are averaged. Intervals and tests use Student's t with Barnard and Rubin's degrees
    of freedom, where complete data would have the events less the coefficients, or those of
    ``small_sample``.

    Attributes
    ----------
    causes_, terms_ : tuple
        As the fits have them.
    n_imputations_ : int
        The number of fits.
    coef_, std_error_, covariance_ : ndarray
        Shaped as those of one fit.

    Examples
    --------
    >>> from cuminc import CauseSpecificCox, pool, simulate
    >>> data = simulate.cause_specific(500, coefficients=[[0.5], [-0.3]], seed=1)
    >>> fits = [CauseSpecificCox().fit(data.X * scale, data.y) for scale in (0.99, 1.01)]
    >>> pool(fits).test_terms()[["cause", "term", "df"]]
       cause term  df
    0      1   x0   1
    1      2   x0   1
    """

    causes_: tuple[Label, ...]
    terms_: tuple[str, ...]
    n_imputations_: int
    #: The first of the fits, for the options that they all have.
    _first: Estimator[Fitted]

    @classmethod
    def _of(cls, estimators: Sequence[Estimator[Fitted]]) -> PooledRegression:
        models = tuple(own._model for own in estimators)
        first = models[0]
        for at, model in enumerate(models[1:], 1):
            _require_same_coefficients(first, model, at)
        size = len(first.periods.names)
        if size == 0:
            raise InputError("The fits have no terms to pool. For curves, pool AalenJohansen's.")
        by_cause = zip(*(model.fits for model in models), strict=True)
        fitted = replace(
            first,
            fits=[PooledFit.of(own, size) for own in by_cause],
            training=None,
            imputations=models,
        )
        if all(np.allclose(own.parameters, first.parameters, rtol=1e-12, atol=0) for own in models):
            warn(
                "All the fits have the same coefficients, so the standard errors make no allowance for "
                "missing values. If the model has an imputed variable, draw each imputation at random "
                "with a seed of its own, as IterativeImputer does with sample_posterior=True."
            )
        fitted.warn_unless_converged()
        pooled = cls()
        pooled._copy_options(estimators[0])
        pooled.causes_ = tuple(fitted.causes)
        pooled.terms_ = tuple(fitted.periods.names)
        pooled.n_imputations_ = len(models)
        pooled.coef_ = fitted.by_cause([fit.coefficients for fit in fitted.fits])
        pooled.std_error_ = fitted.by_cause([fit.std_error for fit in fitted.fits])
        pooled.covariance_ = fitted.by_cause([fit.settled_covariance for fit in fitted.fits])
        pooled._fitted = fitted
        return pooled

    def _copy_options(self, estimator: Any) -> None:
        self._first = copy.copy(estimator)
        self.n_jobs = estimator.n_jobs
        self.max_iter = estimator.max_iter
        self.tol = estimator.tol

    def summary(self, *, cause: LabelOrList = None) -> pd.DataFrame:
        """The pooled coefficients and hazard ratios, with confidence intervals and p-values.

        Parameters
        ----------
        cause : label or list of labels, optional
            Only filters the rows.

        Returns
        -------
        DataFrame
            That of :meth:`FineGray.summary`, where ``statistic`` is a t with ``df`` degrees of freedom.
            ``fmi`` is the fraction of missing information: the share of what the data could have told
            about a coefficient that the gaps have cost.
        """
        fitted = self._model
        fractions = [_fractions(fit) for _, fit in fitted.chosen(cause)]
        return tables.coefficient_table(fitted, cause).assign(fmi=np.concatenate(fractions))

    def test_terms(self, terms: LabelOrList = None) -> pd.DataFrame:
        """The joint test of each term's coefficients over the imputations, which mice calls D1.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms as the formula has them, for one joint test of them all instead.

        Returns
        -------
        DataFrame
            ``cause``, ``term``, the F ``statistic`` on ``df`` and ``denominator_df`` degrees of freedom,
            and ``p_value``.
        """
        fitted = self._model
        fitted.warn_unless_converged()
        return tables.term_tests(fitted, terms)

    contrast = inference.contrast
    hazard_ratios = effects.hazard_ratios
    test_linearity = effects.test_linearity
    plot_effect = effects.plot_effect
    table = ratio_table.table
    plot = ratio_plot.plot

    def _describe(self, paragraph: Paragraph) -> None:
        n_imputations = len(self._model.imputations)
        counts = {
            (own.n_rows, *(fit.n_events for fit in own.fits)) for own in self._model.imputations
        }
        self._first._describe(paragraph)
        paragraph.add_pooling(n_imputations, counts_differ=len(counts) > 1)

    def _report(self) -> Report:
        name = self._model.ratio_name
        lines, _ = tables.report(self._model, self._first.ties)
        start = f"{plural(self.n_imputations_, 'imputation')}, combined by Rubin's rules."
        columns = ["cause", "term", name, f"{name}_low", f"{name}_high", "p_value", "fmi"]
        return [start, *lines], self.summary()[columns]


def _fractions(fit: Any) -> np.ndarray:
    share = share_of(np.diag(fit.combined.between), np.diag(fit.settled_covariance))
    return missing_information(share, fit.df)


def _require_same_coefficients(first: Fitted, model: Fitted, at: int) -> None:
    """Coefficients with one name must also mean the same."""
    both = f"fits[{at}] and fits[0]"
    if model.causes != first.causes:
        raise InputError(f"{both} have different causes. Fit each imputation to the same outcome.")
    if model.periods.names != first.periods.names:
        odd = sorted(set(model.periods.names) ^ set(first.periods.names))
        raise InputError(
            f"{both} differ in {'the terms ' + listing(odd) if odd else 'the order of their terms'}. "
            "Every imputation needs the same columns, and every level of a category; merge rare ones."
        )
    if model.design.terms != first.design.terms:
        raise InputError(f"{both} have different levels or reference levels. Give each the same.")
    for call, learnt in first.design.state.items():
        if not _same_values(learnt, model.design.state.get(call)):
            raise InputError(
                f"{show(call)} has other knots, bounds or scales in {both}, as it learns those from "
                "imputed values, so its coefficients cannot be averaged. Fix them in the formula, as in "
                "bs(x, knots=[22, 28], lower_bound=15, upper_bound=45) or I(x / 5). cr takes the same "
                "and constraints=None, and poly takes raw=True."
            )
    if not np.array_equal(model.periods.multipliers, first.periods.multipliers):
        raise InputError(f"{both} differ in time_varying, or in their event times. Fit them alike.")
    if _roles(model) != _roles(first):
        raise InputError(
            f"{both} differ in their strata, offset, weights or variance. Fit them alike."
        )


def _roles(model: Fitted) -> tuple[object, ...]:
    return (
        model.strata is None,
        model.offset_centre is None,
        model.sampling_weights,
        model.variance,
    )


def _same_values(first: Any, second: Any) -> bool:
    """Numbers, arrays, None, or dicts of those."""
    if isinstance(first, dict) and isinstance(second, dict):
        alike = first.keys() == second.keys()
        return alike and all(_same_values(own, second[name]) for name, own in first.items())
    if first is None or second is None:
        return first is second
    return np.shape(first) == np.shape(second) and np.allclose(
        first, second, rtol=1e-10, atol=1e-14
    )
