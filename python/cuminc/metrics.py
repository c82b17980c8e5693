"""Validation of any model's predicted risks against censored outcomes.

Every function takes the outcome ``y``; ``risk``, of shape (rows, times), or a dict of such arrays
by model; the ``times`` that its columns are for; and the ``cause``. All but :func:`fairness` also
take these keywords:

sample_weight, cluster : array-like, optional
censoring_group : array-like, optional
    Estimate censoring within these groups, rather than by one Kaplan-Meier curve.
censoring_covariates : array or data frame, optional
    Model censoring by a Cox model of these columns. Without them, a warning comes if censoring
    depends on the predicted risk enough to move a measure.
small_sample : bool
    For few or unequal clusters, or variable weights: a corrected variance and t limits.
conf_level : float
n_jobs : int, optional

Standard errors come from influence values. They allow for estimating the censoring, and take the
risks as given, so they suit rows that the model was not fitted on. Delayed entry is refused.
"""

from cuminc._metrics.accuracy import (
    auc,
    brier_score,
    compare,
    concordance,
    integrated_brier_score,
    ipa,
)
from cuminc._metrics.calibration import calibration, calibration_curve, plot_calibration
from cuminc._metrics.fairness import fairness, plot_fairness
from cuminc._metrics.scorers import scorer, total_risk
from cuminc._metrics.thresholds import (
    net_benefit,
    plot_net_benefit,
    plot_over_time,
    plot_roc,
    roc_curve,
)

__all__ = [
    "auc",
    "brier_score",
    "calibration",
    "calibration_curve",
    "compare",
    "concordance",
    "fairness",
    "integrated_brier_score",
    "ipa",
    "net_benefit",
    "plot_calibration",
    "plot_fairness",
    "plot_net_benefit",
    "plot_over_time",
    "plot_roc",
    "roc_curve",
    "scorer",
    "total_risk",
]
