"""The methods of every proportional-hazards model, penalised or not."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from cuminc._data.labels import find
from cuminc._data.outcome import OutcomeLike
from cuminc._data.sample import RowOptions, Sample
from cuminc._estimator import Estimator
from cuminc._hazards.concordance import mean_concordance
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.paragraph import add_model, add_variance
from cuminc._hazards.prediction import linear_predictor, read_new_rows
from cuminc._hazards.risks import baseline_table
from cuminc._paragraph import Paragraph
from cuminc._storage import regression as stored
from cuminc._storage.saving import save_estimator
from cuminc._types import ColumnOrName, FileName, FrameLike, Label, LabelOrList

#: :class:`FineGray`, :class:`CauseSpecificCox` or a penalised model.
RegressionModel: TypeAlias = Estimator[Fitted]


def publish(self: RegressionModel, fitted: Fitted) -> None:
    """Set the fitted attributes, as the last step of ``fit`` or ``load``."""
    self.causes_ = tuple(fitted.causes)
    self.terms_ = tuple(fitted.periods.names)
    self.strata_ = None if fitted.strata is None else tuple(fitted.strata)
    self.n_rows_ = fitted.n_rows
    self.n_dropped_ = fitted.n_dropped
    self.n_features_in_ = len(fitted.design.variables())
    if fitted.design.width is None:
        self.feature_names_in_ = np.array(fitted.design.variables(), dtype=object)
    self.coef_ = fitted.by_cause([fit.coefficients for fit in fitted.fits])
    self.log_likelihood_ = fitted.by_cause([fit.log_likelihood for fit in fitted.fits])
    self.n_events_ = fitted.by_cause([fit.n_events for fit in fitted.fits])
    self.n_iter_ = fitted.by_cause([fit.n_iter for fit in fitted.fits])
    self.converged_ = fitted.by_cause([fit.converged for fit in fitted.fits])
    if fitted.alphas is not None:
        self.alpha_ = fitted.by_cause(fitted.alphas)
    else:
        self.std_error_ = fitted.by_cause([fit.std_error for fit in fitted.fits])
        self.covariance_ = fitted.by_cause([fit.settled_covariance for fit in fitted.fits])
        self.variance_ = fitted.variance
    self._fitted = fitted


def describe(self: RegressionModel, paragraph: Paragraph) -> None:
    add_model(paragraph, self._model, self.ties)
    if self._model.training is None and self.weight_type == "frequency":
        paragraph.add("Each row stood for a number of people.")
    add_variance(paragraph, self._model)


def sklearn_tags(self: RegressionModel) -> Tags:
    tags = super(Estimator, self).__sklearn_tags__()
    tags.target_tags.required = True
    return tags


def predict(
    self: RegressionModel,
    X: FrameLike,
    *,
    cause: Label = None,
    offset: ColumnOrName | float | None = None,
) -> np.ndarray:
    """The linear predictor: each row's log hazard ratio against a row of zeros.

    Parameters
    ----------
    X : data frame or array of shape (rows, covariates)
        The rows to predict for, with the columns that the model reads.
    cause : label, optional
        Whose hazard is meant. Needed if several causes were fitted.
    offset : array-like of shape (rows,), float or column name, optional
        Needed if the model has one, unless that was given by name and X has the column.

    Returns
    -------
    ndarray of shape (rows,)
        A score that ranks the rows. For risks, use :meth:`predict_cif`.
    """
    fitted = self._model
    at = find("cause", cause, fitted.causes)
    return linear_predictor(self._runtime(), fitted, at, X, offset=offset)


def score(
    self: RegressionModel,
    X: FrameLike,
    y: OutcomeLike,
    sample_weight: ColumnOrName | None = None,
    *,
    cause: LabelOrList = None,
) -> float:
    """The plain concordance (C-index) of :meth:`predict` with ``y``, averaged over the fitted causes.

    For Fine-Gray, a case is also compared with those who had a competing event. To judge the
    predicted risks themselves, see :mod:`cuminc.metrics`.

    Parameters
    ----------
    X : data frame or array of shape (rows, covariates)
        The rows to score, best ones that the model was not fitted on.
    y : Outcome
        Their follow-up, without delayed entry.
    sample_weight : array-like of shape (rows,) or column name, optional
        How much each row counts.
    cause : label or list of labels, optional
        The causes to average over; by default all that were fitted.

    Returns
    -------
    float
        From 0 to 1, where 0.5 is chance.
    """
    fitted = self._model
    runtime = self._runtime()
    sample = Sample.read(
        runtime,
        y,
        {"sample_weight": sample_weight},
        RowOptions(missing=self.missing),
        frame=fitted.design.align(read_new_rows(fitted, X)),
        covariates=fitted.design.variables(),
    )
    return mean_concordance(runtime, fitted, sample, cause)


def baseline(self: RegressionModel, *, cause: LabelOrList = None) -> pd.DataFrame:
    """The baseline hazard, which is that with all covariates and the offset at 0.

    Parameters
    ----------
    cause : label or list of labels, optional
        The causes to list; by default all that were fitted.

    Returns
    -------
    DataFrame
        A row for each ``cause``, ``stratum`` and event ``time``, with the jump of the ``hazard``
        there and the ``cumulative_hazard``.
    """
    return baseline_table(self._model, cause)


def save(self: RegressionModel, path: FileName) -> None:
    """Write the model to a file that :func:`cuminc.load` opens, in this or any later release.

    The file holds no per-person rows and no code, and appears whole or not at all.

    Parameters
    ----------
    path : str or path
        The file, in a folder that exists. One that it replaces passes on its permissions.
    """
    fitted = self._model
    extras = {} if fitted.alphas is None else {"alpha": fitted.alphas}
    content = extras | {"model": stored.to_content(fitted)}
    save_estimator(self, path, content, start_time=fitted.start_time)
