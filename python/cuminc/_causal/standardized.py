"""Direct standardisation of the cumulative incidence."""

from __future__ import annotations

from typing import Self

import numpy as np
import pandas as pd

from cuminc._causal.paragraph import add_standardized
from cuminc._causal.standardizing import Standardized, standardize
from cuminc._data.outcome import OutcomeLike
from cuminc._data.sample import RowOptions, Sample
from cuminc._estimator import Estimator
from cuminc._intervals import ConfType, Intervals
from cuminc._methods import incidence, incidence_table, modelled
from cuminc._options import Missing, WeightType
from cuminc._paragraph import Paragraph
from cuminc._types import (
    ByLabel,
    ColumnLike,
    Grouping,
    Label,
    Time,
)


class StandardizedIncidence(Estimator[Standardized]):
    """Each group's incidence if it had the standard population's mix of strata.

    The Aalen-Johansen risks of the strata are averaged, never their hazards. The variance is robust.

    Parameters
    ----------
    conf_type : {"log-log", "log", "logit", "plain"}, default "log-log"
        The scale on which confidence intervals are symmetric.
    conf_level : float, default 0.95
        Their level.
    small_sample : bool, default False
        For few or unequal clusters, or variable weights: inflate each independent unit's influence
        by its leverage, as the jackknife does, and use t intervals with their effective number.
    weight_type : {"sampling", "frequency"}, default "sampling"
        What ``sample_weight`` is: one over the chance of being sampled, or a number of identical rows.
    start_time : float, optional
        A landmark: use only those who are event-free at this time, from then on.
    missing : {"raise", "drop"}, default "raise"
        Whether a missing value is an error, or its row is left out with a warning.
    n_jobs : int, optional
        Threads. By default ``RAYON_NUM_THREADS``, else ``OMP_NUM_THREADS``, else all cores.

    Attributes
    ----------
    causes_, groups_, strata_ : tuple
        Their labels. Without ``group``, the one group is "all".
    standard_ : ndarray of shape (strata,)
        The weights, which sum to 1.
    n_rows_, n_dropped_ : int
        The rows in use, and the incomplete ones that were left out.

    Examples
    --------
    >>> from cuminc import Outcome, StandardizedIncidence
    >>> y = Outcome([1, 2, 2, 2, 1, 2] * 20, [1, 0, 0, 0, 1, 0] * 20)
    >>> age = (["young"] * 4 + ["old"] * 2) * 20
    >>> fit = StandardizedIncidence().fit(y, strata=age, standard={"young": 1, "old": 1})
    >>> fit.predict_cif(1)
    array([0.375])
    """

    causes_: tuple[Label, ...]
    groups_: tuple[Label, ...]
    strata_: tuple[Label, ...]
    standard_: np.ndarray
    n_rows_: int
    n_dropped_: int

    def __init__(
        self,
        *,
        conf_type: ConfType = "log-log",
        conf_level: float = 0.95,
        small_sample: bool = False,
        weight_type: WeightType = "sampling",
        start_time: Time | None = None,
        missing: Missing = "raise",
        n_jobs: int | None = None,
    ) -> None:
        self.conf_type = conf_type
        self.conf_level = conf_level
        self.small_sample = small_sample
        self.weight_type = weight_type
        self.start_time = start_time
        self.missing = missing
        self.n_jobs = n_jobs

    def fit(
        self,
        y: OutcomeLike,
        group: Grouping | None = None,
        strata: Grouping | None = None,
        standard: ByLabel[float] | pd.Series | None = None,
        sample_weight: ColumnLike | None = None,
        cluster: Grouping | None = None,
    ) -> Self:
        """Estimate the curves of each group in each stratum, and their averages.

        Parameters
        ----------
        y : Outcome
            Each person's follow-up and how it ended, in one row.
        group : array-like of shape (rows,), or several such columns, optional
            Each label, or each combination, gets its own curves.
        strata : array-like of shape (rows,), or several such columns
            What to standardise over, such as age bands.
        standard : dict or Series, optional
            Each stratum's size or share, which is taken as known. By default it is the mix of all
            groups together, and the variance allows for estimating it.
        sample_weight : array-like of shape (rows,), optional
            How much each row counts; see ``weight_type``. A weight of 0 leaves a row out.
        cluster : array-like of shape (rows,), optional
            Sets of rows that are not independent, such as families. The variance is robust to that.

        Returns
        -------
        StandardizedIncidence
            This estimator, fitted.
        """
        runtime = self._start_fit()
        intervals = Intervals.of(self.conf_level, self.conf_type)
        roles = {
            "group": group,
            "strata": strata,
            "sample_weight": sample_weight,
            "cluster": cluster,
        }
        sample = Sample.read(runtime, y, roles, RowOptions.of(self))
        fit = standardize(runtime, sample, standard, intervals, small_sample=self.small_sample)
        self.strata_ = fit.strata
        self.standard_ = fit.standard.copy()
        incidence.publish(self, fit)
        return self

    summary = modelled.summary
    predict_cif = modelled.predict_cif
    plot = modelled.plot
    risk_table = incidence.risk_table
    compare = incidence.compare
    table = incidence_table.table
    _group_tests = incidence_table.no_group_tests
    time_lost = incidence.time_lost
    _report = modelled.report

    def _describe(self, paragraph: Paragraph) -> None:
        add_standardized(paragraph, self._model)
