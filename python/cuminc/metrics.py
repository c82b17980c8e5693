"""Validation of any model's predicted risks against censored outcomes.

Every measure takes the outcome ``y``; ``risk``, of shape (rows, times), or a dict of such arrays
by model; the ``times`` that its columns are for; and the ``cause``. It returns a table.

- Discrimination: :func:`auc`, :func:`roc_curve`, :func:`concordance`.
- Overall accuracy: :func:`brier_score`, :func:`integrated_brier_score`, :func:`ipa`.
- Calibration: :func:`calibration`, :func:`calibration_curve`, :func:`total_risk`.
- Decisions and groups: :func:`threshold_table`, :func:`net_benefit`, :func:`fairness`.
- Choosing a model: :func:`compare`, :func:`scorer`.

Rows whose state at the horizon is known are weighted by one over their chance of being uncensored
(inverse probability of censoring weights). Standard errors come from each row's influence on the
estimate. They allow for estimating the censoring, and take the risks as given, so they suit rows
that the model was not fitted on. With delayed entry, pass ``y.since_entry()`` and each person's risk
from their own entry, or a ``start_time`` by which everyone has entered.
"""

from cuminc._metrics.accuracy import brier_score, integrated_brier_score, ipa
from cuminc._metrics.calibration import calibration, calibration_curve
from cuminc._metrics.classification import threshold_table
from cuminc._metrics.comparison import compare
from cuminc._metrics.discrimination import auc, concordance
from cuminc._metrics.fairness import fairness
from cuminc._metrics.plots import (
    plot_calibration,
    plot_fairness,
    plot_net_benefit,
    plot_over_time,
    plot_roc,
)
from cuminc._metrics.scorers import scorer, total_risk
from cuminc._metrics.thresholds import net_benefit, roc_curve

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
    "threshold_table",
    "total_risk",
]
