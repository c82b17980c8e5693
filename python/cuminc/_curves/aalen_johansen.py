"""The Aalen-Johansen estimator."""

from __future__ import annotations

from typing import Self

import numpy as np
import pandas as pd

from cuminc._curves import group_tests, plots, storage, tables
from cuminc._data.labels import find
from cuminc._data.outcome import OutcomeLike
from cuminc._data.sample import RowOptions
from cuminc._estimator import Estimator
from cuminc._incidence import measures
from cuminc._incidence.curves import Curves, CurveVariance, fit_curves
from cuminc._incidence.paragraph import add_estimand, add_variance
from cuminc._incidence.steps import Steps
from cuminc._incidence.tabulation import GroupTests
from cuminc._intervals import Columns, ConfType, Intervals
from cuminc._methods import incidence, incidence_table
from cuminc._options import Missing, WeightType, check_count, check_flag, check_number
from cuminc._paragraph import Paragraph
from cuminc._sources.opening import open_source
from cuminc._sources.scanning import ScannedCohort
from cuminc._storage.saving import save_estimator
from cuminc._tables import Report
from cuminc._types import (
    ColumnOrName,
    FileName,
    Grouping,
    Label,
    LabelOrList,
    NumberOrList,
    Time,
    Times,
)


class AalenJohansen(Estimator[Curves]):
    """The cumulative incidence of every cause, in every group.

    Parameters
    ----------
    variance : {"auto", "aalen", "delta", "robust"}, default "auto"
        "aalen" is the variance of ``cmprsk::cuminc``, "delta" the Greenwood type, and "robust"
        the infinitesimal jackknife of ``survival::survfit``. "auto" is "robust" with delayed
        entry, sampling weights or clusters, and otherwise "aalen".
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
    causes_, groups_ : tuple
        Their labels. Without ``group``, the one group is "all".
    variance_ : str
        The variance that was used.
    n_rows_, n_dropped_ : int
        The rows in use, which those of weight 0 and those gone by ``start_time`` are not; and the
        incomplete ones.

    Examples
    --------
    >>> from cuminc import AalenJohansen, Outcome
    >>> y = Outcome([1, 2, 3, 4, 5, 6], [0, 1, 1, 2, 2, 0])
    >>> AalenJohansen().fit(y).predict_cif([2, 6], cause=1)
    array([0.2, 0.4])
    """

    causes_: tuple[Label, ...]
    groups_: tuple[Label, ...]
    variance_: str
    n_rows_: int
    n_dropped_: int

    def __init__(
        self,
        *,
        variance: CurveVariance = "auto",
        conf_type: ConfType = "log-log",
        conf_level: float = 0.95,
        small_sample: bool = False,
        weight_type: WeightType = "sampling",
        start_time: Time | None = None,
        missing: Missing = "raise",
        n_jobs: int | None = None,
    ) -> None:
        self.variance = variance
        self.conf_type = conf_type
        self.conf_level = conf_level
        self.small_sample = small_sample
        self.weight_type = weight_type
        self.start_time = start_time
        self.missing = missing
        self.n_jobs = n_jobs

    def fit(
        self,
        y: OutcomeLike | ScannedCohort,
        group: Grouping | None = None,
        sample_weight: ColumnOrName | None = None,
        cluster: Grouping | None = None,
    ) -> Self:
        """Estimate the curves.

        Parameters
        ----------
        y : Outcome or ScannedCohort
            Each row's follow-up and how it ended. With a scanned cohort, the other arguments name
            its columns.
        group : array-like of shape (rows,), or several such columns, optional
            Each label, or each combination, gets its own curves.
        sample_weight : array-like of shape (rows,), optional
            How much each row counts; see ``weight_type``. A weight of 0 leaves a row out.
        cluster : array-like of shape (rows,), optional
            Sets of rows that are not independent, such as families. The variance is robust to that.

        Returns
        -------
        AalenJohansen
            This estimator, fitted.
        """
        runtime = self._start_fit()
        intervals = Intervals.of(self.conf_level, self.conf_type)
        roles = {"group": group, "sample_weight": sample_weight, "cluster": cluster}
        source = open_source(runtime, roles, RowOptions.of(self), y=y)
        if check_flag("small_sample", self.small_sample):
            source.require_memory("small_sample")
        self._publish(
            fit_curves(
                runtime,
                source.grouped(),
                intervals,
                variance=self.variance,
                small_sample=self.small_sample,
            )
        )
        return self

    def summary(
        self,
        times: Times | None = None,
        *,
        cause: LabelOrList = None,
        group: LabelOrList = None,
        mask_below: int | None = None,
    ) -> pd.DataFrame:
        """The cumulative incidence with its standard error and confidence interval.

        Parameters
        ----------
        times : float or array-like of shape (times,), optional
            In the unit of the outcome; by default each group's event times.
        cause, group : label or list of labels, optional
            Only filter the rows; by default there are all.
        mask_below : int, optional
            Withhold small counts, as :meth:`risk_table` does.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``conf_low`` and ``conf_high`` by ``group``, ``cause`` and
            ``time``, with the counts ``n_at_risk``, ``n_events`` and ``n_censored``.

        Examples
        --------
        >>> from cuminc import AalenJohansen, Outcome
        >>> y = Outcome([1, 2, 3, 4, 5, 6], [0, 1, 1, 2, 2, 0])
        >>> AalenJohansen().fit(y).summary(4)[["cause", "estimate", "n_events"]]
           cause  estimate  n_events
        0      1       0.4         2
        1      2       0.2         1
        """
        return tables.incidence(
            self._runtime(), self._model, times, cause=cause, group=group, mask_below=mask_below
        )

    def predict_cif(self, times: Times, *, cause: Label = None, group: Label = None) -> np.ndarray:
        """The cumulative incidence of one cause in one group.

        Parameters
        ----------
        times : float or array-like of shape (times,)
            In the unit of the outcome, in any order.
        cause, group : label, optional
            Which curve is meant. Each may be left out if there is only one.

        Returns
        -------
        ndarray of shape (times,)
            NaN, with a warning, at times outside follow-up.
        """
        fit = self._model
        curve = fit.steps.curves[find("cause", cause, fit.causes)]
        horizons = fit.read_times(times)
        places = fit.steps.places([find("group", group, fit.groups)], horizons)
        tables.warn_of_reading(self._runtime(), fit, places, curve, horizons)
        return places.read(curve, curve.incidence)

    def survival(self, times: Times | None = None, *, group: LabelOrList = None) -> pd.DataFrame:
        """The Kaplan-Meier probability of being free of all events.

        Parameters
        ----------
        times : float or array-like of shape (times,), optional
            In the unit of the outcome; by default each group's event times.
        group : label or list of labels, optional
            Only filters the rows.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``conf_low`` and ``conf_high`` by ``group`` and ``time``.
        """
        return tables.survival(self._runtime(), self._model, times, group)

    def net_risk(
        self, times: Times | None = None, *, cause: LabelOrList = None, group: LabelOrList = None
    ) -> pd.DataFrame:
        """One minus Kaplan-Meier with other causes censored, beside the cumulative incidence.

        This is not a risk that anyone faces. It is the risk in a world without the competing
        events, and only if they are independent of the cause, which no data can show.

        Parameters
        ----------
        times : float or array-like of shape (times,), optional
            In the unit of the outcome; by default each group's event times.
        cause, group : label or list of labels, optional
            Only filter the rows; by default there are all.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``conf_low`` and ``conf_high`` by ``group``, ``cause`` and
            ``time``; the ``incidence``, and the ``excess`` over it; and ``quantity``, which says
            that the estimate is hypothetical.
        """
        return tables.net_risk(self._runtime(), self._model, times, cause=cause, group=group)

    def hazards(self, *, cause: LabelOrList = None, group: LabelOrList = None) -> pd.DataFrame:
        """Both hazards of each cause at each time when a group has any event.

        Parameters
        ----------
        cause, group : label or list of labels, optional
            Only filter the rows; by default there are all.

        Returns
        -------
        DataFrame
            By ``group``, ``cause`` and ``time``, and all weighted. ``at_risk``, ``events``,
            ``hazard`` and ``cumulative_hazard`` (Nelson-Aalen) are cause-specific.
            ``subdistribution_at_risk`` also counts those with a competing event who would still be
            under observation; it gives ``subdistribution_hazard`` and
            ``cumulative_subdistribution_hazard``. With delayed entry, these three are NaN once
            events have emptied the risk set.
        """
        return tables.hazards(self._runtime(), self._model, cause=cause, group=group)

    def quantiles(
        self, probabilities: NumberOrList, *, cause: LabelOrList = None, group: LabelOrList = None
    ) -> pd.DataFrame:
        """The first time at which the cumulative incidence reaches each probability.

        Parameters
        ----------
        probabilities : float or array-like
            Each between 0 and 1, such as 0.1 for the time by which a tenth have had the event.
        cause, group : label or list of labels, optional
            Only filter the rows; by default there are all.

        Returns
        -------
        DataFrame
            The ``estimate`` by ``group``, ``cause`` and ``probability``. ``conf_low`` and
            ``conf_high`` are when the curve's pointwise interval reaches it. NaN means not within
            follow-up.
        """
        fit = self._model
        fit.require_variances("quantiles")
        given = np.ravel(np.asarray(probabilities))
        levels = np.array([check_number("Each probability", p, 0, 1, ends=False) for p in given])

        def columns(at: int, whose: int) -> Columns:
            return measures.quantiles(fit.drawn(self._runtime(), at, whose), levels)

        return tables.by_curve(fit, columns, cause=cause, group=group)

    def bands(
        self,
        *,
        cause: LabelOrList = None,
        group: LabelOrList = None,
        start: Time | None = None,
        end: Time | None = None,
        n_simulations: int = 2000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Simultaneous confidence bands, which hold for a whole curve at once.

        Parameters
        ----------
        cause, group : label or list of labels, optional
            Only filter the rows; by default there are all.
        start, end : float, optional
            The range of the band: by default from the cause's tenth event for as long as ten are
            at risk, since it is unreliable beyond. Variable weights need more events, so it then
            starts later.
        n_simulations, seed : int, default 2000 and 0
            The draws from which the critical value is found, and their seed.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``conf_low`` and ``conf_high`` by ``group``, ``cause`` and
            the ``time`` of each step, with the ``critical_value`` that replaces 1.96.
        """
        fit = self._model
        fit.require_rows("bands")
        clock = fit.steps.cohort.clock
        band = measures.Band(
            start=None if start is None else clock.read_one("start", start),
            end=None if end is None else clock.read_one("end", end),
            conf_level=fit.intervals.level,
            n_simulations=check_count("n_simulations", n_simulations, 100, 10**7),
            seed=check_count("seed", seed, 0),
        )
        return tables.bands(self._runtime(), fit, band, cause=cause, group=group)

    def save(self, path: FileName) -> None:
        """Write the curves to a file that :func:`cuminc.load` opens, in this or any later release.

        The file holds totals by group and time, not the rows. With exact times a total may be of one
        person, so round them if the file is to be shared. With delayed entry, sampling weights or
        clusters, some methods of the loaded curves need the rows, and say so.

        Parameters
        ----------
        path : str or path
            The file, in a folder that exists. One that it replaces passes on its permissions.
        """
        fit = self._model
        content = {"model": storage.to_content(self._runtime(), fit)}
        save_estimator(self, path, content, start_time=fit.steps.cohort.start_time)

    risk_table = incidence.risk_table
    compare = incidence.compare
    time_lost = incidence.time_lost
    table = incidence_table.table
    plot = plots.plot
    plot_survival = plots.plot_survival
    plot_stacked = plots.plot_stacked
    plot_net_risk = plots.plot_net_risk

    def _group_tests(self, groups: list[int], *, required: bool) -> GroupTests | None:
        return group_tests.for_table(
            self._runtime(), self._model, groups, required=required, small_sample=self.small_sample
        )

    @property
    def _steps(self) -> Steps:
        return self._model.steps

    def _publish(self, fit: Curves) -> None:
        self.variance_ = fit.variance
        incidence.publish(self, fit)

    def _describe(self, paragraph: Paragraph) -> None:
        fit = self._model
        add_estimand(paragraph, fit, "by the Aalen-Johansen estimator (Aalen and Johansen, 1978)")
        add_variance(paragraph, fit, fit.variance)

    def _report(self) -> Report:
        return tables.report(self._runtime(), self._model)
