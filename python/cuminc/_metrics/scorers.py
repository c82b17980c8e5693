"""Measures that take fitted models rather than their risks."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self, get_args

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from cuminc._data.frames import read_frame
from cuminc._data.timeline import Clock
from cuminc._errors import InputError, listing, show, warn
from cuminc._estimator import Estimator
from cuminc._metrics import accuracy
from cuminc._options import check_choice

_Metric = Literal["auc", "brier_score", "integrated_brier_score", "ipa", "concordance"]


@dataclass(eq=False)
class _Scorer:
    metric: str
    times: Any
    cause: Hashable
    #: Under metadata routing: whether it takes ``sample_weight``, or the name under which it does.
    weights_request: bool | str | None = True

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

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        if isinstance(sample_weight, str):
            sample_weight = read_frame("X", X).column(sample_weight)
        while isinstance(estimator := getattr(estimator, "best_estimator_", estimator), Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 else X
            estimator = estimator[-1]
        if not hasattr(estimator, "predict_cif"):
            raise InputError(
                f"A scorer needs a model with predict_cif, not {type(estimator).__name__}."
            )
        cause = (
            estimator.causes_[0]
            if self.cause is None and len(estimator.causes_) == 1
            else self.cause
        )
        risk = estimator.predict_cif(X, self.times, cause=cause)
        table = getattr(accuracy, self.metric)(
            y, risk, self.times, cause=cause, sample_weight=sample_weight
        )
        return float(table["estimate"].to_numpy().mean()) * (-1 if "brier" in self.metric else 1)


def scorer(metric: _Metric, times: Any, *, cause: Hashable = None) -> Any:
    """A ``scoring=`` for ``cross_val_score`` and ``GridSearchCV``: the metric's mean over ``times``.

    Brier scores are negated, so that higher is always better. Sample weights that scikit-learn
    passes on weight the metric too; under metadata routing, the scorer asks for them.
    """
    Clock(0, "days").read("times", times)
    return _Scorer(check_choice("metric", metric, get_args(_Metric)), times, cause)


def total_risk(models: Sequence[Any], X: Any, times: Any, **rows: Any) -> pd.DataFrame:
    """Check whether Fine-Gray models of different causes give anyone risks that sum past 1.

    Nothing ties such models together, so they can. The table has, by ``time``, the ``largest`` sum
    and the number ``n_over`` and ``share_over`` of rows above 1; a warning comes if there are any.
    ``strata`` and ``offset`` are passed on to ``predict_cif``.
    """
    if (
        not isinstance(models, Sequence)
        or len(models) < 2
        or not all(isinstance(m, Estimator) for m in models)
    ):
        raise InputError(f"models must be a list of two or more fitted models, not {show(models)}.")
    causes = [cause for model in models for cause in model._require_fit().causes]
    if len(set(causes)) != len(causes) or len(causes) != len(models):
        raise InputError(
            f"Each model must be of one cause of its own, but they are of {listing(causes)}."
        )
    total: Any = sum(model.predict_cif(X, times, **rows) for model in models)
    over = (total > 1 + 1e-12).sum(axis=0)
    table = pd.DataFrame(
        {
            "time": models[0]._model.clock.read("times", times),
            "largest": np.fmax.reduce(total),
            "n_over": over,
        }
    )
    if over.any():
        warn(
            f"The risks of {over.max():,} of {len(total):,} rows sum past 1, "
            f"up to {table['largest'].max():.3f}. "
            "At least one model is wrong for them; CauseSpecificCox keeps the sum within 1."
        )
    return table.assign(share_over=over / len(total))
