"""Competing-risks analysis for registries of any size."""

from cuminc import _pickles as _pickles
from cuminc import metrics, simulate, trials
from cuminc._boosting.estimator import BoostedHazards
from cuminc._bootstrap import bootstrap
from cuminc._causal.adjusted import AdjustedIncidence
from cuminc._causal.censoring_weighted import CensoringWeightedIncidence
from cuminc._causal.pseudo_values import pseudo_values
from cuminc._causal.standardized import StandardizedIncidence
from cuminc._core import __version__
from cuminc._curves.aalen_johansen import AalenJohansen
from cuminc._curves.rank_tests import gray_test, log_rank_test
from cuminc._curves.sensitivity import censoring_sensitivity, plot_censoring_sensitivity
from cuminc._data.outcome import Outcome
from cuminc._description.cohort_table import cohort_table
from cuminc._display.document import save_document
from cuminc._display.table import Table
from cuminc._errors import (
    ConvergenceWarning,
    CumincError,
    CumincWarning,
    DataWarning,
    InputError,
    NotFittedError,
)
from cuminc._loading import load
from cuminc._numbers import NumberFormat
from cuminc._penalized.cox import PenalizedCauseSpecificCox, PenalizedCauseSpecificCoxCV
from cuminc._penalized.fine_gray import PenalizedFineGray, PenalizedFineGrayCV
from cuminc._pooling.curves import PooledIncidence
from cuminc._pooling.pool import pool
from cuminc._pooling.regression import PooledRegression
from cuminc._rates.piecewise import PiecewiseHazards
from cuminc._regression.cox import CauseSpecificCox
from cuminc._regression.fine_gray import FineGray
from cuminc._sources.scanning import ScannedCohort, from_dask, scan_parquet
from cuminc._states.histories import Histories, HistoryError
from cuminc._states.multistate import MultiState
from cuminc._subgroups.analysis import Subgroups, subgroups

__all__ = [
    "AalenJohansen",
    "AdjustedIncidence",
    "BoostedHazards",
    "CauseSpecificCox",
    "CensoringWeightedIncidence",
    "ConvergenceWarning",
    "CumincError",
    "CumincWarning",
    "DataWarning",
    "FineGray",
    "Histories",
    "HistoryError",
    "InputError",
    "MultiState",
    "NotFittedError",
    "NumberFormat",
    "Outcome",
    "PenalizedCauseSpecificCox",
    "PenalizedCauseSpecificCoxCV",
    "PenalizedFineGray",
    "PenalizedFineGrayCV",
    "PiecewiseHazards",
    "PooledIncidence",
    "PooledRegression",
    "ScannedCohort",
    "StandardizedIncidence",
    "Subgroups",
    "Table",
    "__version__",
    "bootstrap",
    "censoring_sensitivity",
    "cohort_table",
    "from_dask",
    "gray_test",
    "load",
    "log_rank_test",
    "metrics",
    "plot_censoring_sensitivity",
    "pool",
    "pseudo_values",
    "save_document",
    "scan_parquet",
    "simulate",
    "subgroups",
    "trials",
]

# Reprs, tracebacks and pickles then show the public name, which outlives any move of a module.
for _name in __all__:
    if getattr(globals()[_name], "__module__", "").startswith("cuminc._"):
        globals()[_name].__module__ = "cuminc"
