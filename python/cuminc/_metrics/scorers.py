"""Measures that take fitted models rather than their risks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self, get_args

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from cuminc._data.frames import read_frame
from cuminc._data.outcome import Outcome, OutcomeLike, as_outcome
from cuminc._data.since_entry import first_entries
from cuminc._data.timeline import Clock
from cuminc._errors import InputError, listing, show, warn
from cuminc._estimator import Estimator
from cuminc._metrics.accuracy import brier_score, integrated_brier_score, ipa
from cuminc._metrics.discrimination import auc, concordance
from cuminc._options import check_choice, check_flag
from cuminc._progress import watched
from cuminc._types import ColumnOrName, FrameLike, Grouping, Label, Time, Times

ScoredMetric = Literal["auc", "brier_score", "integrated_brier_score", "ipa", "concordance"]

_FUNCTIONS: dict[str, Callable[..., pd.DataFrame]] = {
    "auc": auc,
    "brier_score": brier_score,
    "integrated_brier_score": integrated_brier_score,
    "ipa": ipa,
    "concordance": concordance,
}


@dataclass(eq=False)
class Scorer:
    """What :func:`scorer` returns. ``scorer(estimator, X, y)`` is the score of a fitted model."""

    metric: ScoredMetric
    times: Times
    cause: Label
    #: Under metadata routing: whether it takes ``sample_weight``, or the name under which it does.
    weights_request: bool | str | None = True
    start_time: Time | None = None
    since_entry: bool = False

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """As for scikit-learn's own scorers, except that weights are taken by default."""
        if not isinstance(sample_weight, bool | str | None):
            raise InputError(
                f"sample_weight must be True, False, None or a name, not {show(sample_weight)}."
            )
        self.weights_request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=f"scorer({self.metric!r})")
        request.score.add_request(param="sample_weight", alias=self.weights_request)
        return request

    def _accept_sample_weight(self) -> bool:
        """Without routing, scikit-learn's searches ask this of each of several scorers."""
        return True

    def __call__(
        self,
        estimator: BaseEstimator,
        X: FrameLike,
        y: OutcomeLike,
        sample_weight: ColumnOrName | None = None,
    ) -> float:
        weight: object = sample_weight
        if isinstance(sample_weight, str):
            weight = read_frame("X", X).column(sample_weight)
        while isinstance(estimator := getattr(estimator, "best_estimator_", estimator), Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 else X
            estimator = estimator[-1]
        if not hasattr(estimator, "predict_cif"):
            raise InputError(
                f"A scorer needs a model with predict_cif, not {type(estimator).__name__}."
            )
        cause = self.cause
        if cause is None and len(estimator.causes_) == 1:
            (cause,) = estimator.causes_
        outcome = as_outcome(y)
        risk = estimator.predict_cif(X, self.times, cause=cause, **self._start(outcome))
        table = _FUNCTIONS[self.metric](
            outcome.since_entry() if self.since_entry else outcome,
            risk,
            self.times,
            cause=cause,
            sample_weight=weight,
            start_time=self.start_time,
        )
        mean = float(table["estimate"].to_numpy().mean())
        return -mean if "brier" in self.metric else mean

    def _start(self, outcome: Outcome) -> dict[str, object]:
        """The arguments of ``predict_cif`` that say where the risks start."""
        if self.start_time is not None:
            return {"start_time": self.start_time}
        if not self.since_entry:
            if outcome._enters_late():
                raise InputError(
                    "This scorer does not support delayed entry. Pass since_entry=True to scorer, to "
                    "judge each person's risk from their own entry against y.since_entry(); or a "
                    "start_time by which everyone has entered."
                )
            return {}
        if outcome.entry is None:
            raise InputError(
                "since_entry=True needs an outcome with entry, on the scale that the model was fitted "
                "on. Pass that, or leave since_entry out."
            )
        # Rows that take no part need some start too.
        entry = first_entries(outcome)
        return {"start_time": np.nan_to_num(entry, nan=np.nanmedian(entry)), "since_start": True}


#: Pickled searches may hold a scorer under this name.
_Scorer = Scorer


def scorer(
    metric: ScoredMetric,
    times: Times,
    *,
    cause: Label | None = None,
    start_time: Time | None = None,
    since_entry: bool = False,
) -> Scorer:
    """A ``scoring=`` for ``cross_val_score`` and ``GridSearchCV``: the metric's mean over ``times``.

    Brier scores are negated, so that higher is always better. Sample weights that scikit-learn
    passes on weight the metric too; under metadata routing, the scorer asks for them.

    Parameters
    ----------
    metric : {"auc", "brier_score", "integrated_brier_score", "ipa", "concordance"}
        The function of :mod:`cuminc.metrics` that judges the model's ``predict_cif``.
    times : float or list of floats
        The horizons at which risks are predicted and judged, in the unit of the outcome.
    cause : label, optional
        The cause whose risks are judged. It may be left out if the model is of only one.
    start_time : float, optional
        A landmark by which everyone has entered. Risks are predicted from it, and judged on those
        still followed and event-free after it.
    since_entry : bool, default False
        For a model on the age scale: predict each person's risk from their own entry, with ``times``
        counted from there, and judge it against ``y.since_entry()``.

    Returns
    -------
    callable
        It takes a fitted model or pipeline, ``X``, ``y`` and optionally ``sample_weight``, and
        returns a float. Its ``set_score_request`` changes what it asks for under metadata routing.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from cuminc import FineGray, metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> auc = metrics.scorer("auc", 1)
    >>> cross_val_score(FineGray(cause=1), data.X, data.y, scoring=auc, cv=3).round(2).tolist()
    [0.62, 0.65, 0.74]
    """
    Clock(0, "days").read("times", times)
    check_choice("metric", metric, get_args(ScoredMetric))
    if start_time is not None:
        Clock(0, "days").read_one("start_time", start_time)
    if check_flag("since_entry", since_entry) and start_time is not None:
        raise InputError("start_time and since_entry each say where risks start. Pass only one.")
    return Scorer(metric, times, cause, start_time=start_time, since_entry=since_entry)


@watched
def total_risk(
    models: Sequence[BaseEstimator],
    X: FrameLike,
    times: Times,
    *,
    cause: Label | None = None,
    strata: Grouping | None = None,
    offset: ColumnOrName | None = None,
    start_time: Time | None = None,
) -> pd.DataFrame:
    """Check whether Fine-Gray models of different causes give anyone risks that sum past 1.

    Nothing ties such models together, so they can. A warning comes if they do.

    Parameters
    ----------
    models : list of fitted models
        Two or more, each of one cause of its own.
    X : data frame or array of shape (rows, covariates)
        The people to predict for, with the covariates of all the models.
    times : float or list of floats
        The times at which the risks are summed, in the unit of the outcome.
    cause : label, optional
        Passed on to each model's ``predict_cif``. Leave it out, so that each predicts its own.
    strata, offset : array of shape (rows,), or the name of a column of X, optional
        Each row's stratum and offset, for models that were fitted with them. They are passed on
        to each model's ``predict_cif``.
    start_time : float, optional
        Passed on too, to condition on being event-free then. Fine-Gray models take only
        their own.

    Returns
    -------
    DataFrame
        A row for each ``time``, with the ``largest`` sum of risks, and the number ``n_over`` and
        the share ``share_over`` of rows whose sum is above 1.

    Examples
    --------
    >>> from cuminc import FineGray, metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> models = [FineGray(cause=cause).fit(data.X, data.y) for cause in (1, 2)]
    >>> metrics.total_risk(models, data.X, [0.5, 1]).round(2)
       time  largest  n_over  share_over
    0   0.5     0.72       0         0.0
    1   1.0     0.91       0         0.0
    """
    several = isinstance(models, Sequence) and len(models) >= 2
    if not several or not all(isinstance(model, Estimator) for model in models):
        raise InputError(f"models must be a list of two or more fitted models, not {show(models)}.")
    causes = [own for model in models for own in model._model.causes]
    if len(set(causes)) != len(causes) or len(causes) != len(models):
        raise InputError(
            f"Each model must be of one cause of its own, but they are of {listing(causes)}."
        )
    given = {"cause": cause, "strata": strata, "offset": offset, "start_time": start_time}
    passed_on = {name: value for name, value in given.items() if value is not None}
    total: Any = sum(model.predict_cif(X, times, **passed_on) for model in models)
    over = (total > 1 + 1e-12).sum(axis=0)
    horizons = models[0]._model.clock.read("times", times)
    table = pd.DataFrame({"time": horizons, "largest": np.fmax.reduce(total), "n_over": over})
    if over.any():
        warn(
            f"The risks of {over.max():,} of {len(total):,} rows sum past 1, "
            f"up to {table['largest'].max():.3f}. "
            "At least one model is wrong for them; CauseSpecificCox keeps the sum within 1."
        )
    return table.assign(share_over=over / len(total))
