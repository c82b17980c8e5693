"""Piecewise-constant hazards, estimated or published, and scenarios built from them."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Literal, Self

import numpy as np
import pandas as pd

from cuminc._data.labels import find
from cuminc._data.outcome import OutcomeLike
from cuminc._data.sample import RowOptions, Sample
from cuminc._errors import InputError, listing, show
from cuminc._estimator import Estimator
from cuminc._intervals import Columns, ConfType, Intervals
from cuminc._naming import Names
from cuminc._numbers import Numbers, Style
from cuminc._options import Missing, check_number
from cuminc._paragraph import Paragraph
from cuminc._plots.look import Colours, Look
from cuminc._rates import fitting, storage
from cuminc._rates.figure import draw
from cuminc._rates.paragraph import add_rates
from cuminc._rates.result import Rates
from cuminc._storage.saving import save_estimator
from cuminc._tables import Report
from cuminc._types import (
    Axes,
    ByLabel,
    ColumnLike,
    FileName,
    Grouping,
    Label,
    LabelOrList,
    NumberOrList,
    Time,
    Times,
)


class PiecewiseHazards(Estimator[Rates]):
    """Cause-specific rates that are constant between ``breaks``, with their risks in closed form.

    Fit it to a cohort, or start from published rates with :meth:`from_rates`. Confidence intervals
    come from the Poisson variance of estimated rates; published ones are taken as exact, and have NaN.

    Parameters
    ----------
    breaks : array-like, optional
        The times at which rates may change. An interval includes its end, and the last has none.
    weight_type : {"frequency"}
        Poisson intervals hold only for weights that are counts.
    conf_type, conf_level, missing, n_jobs
        As in :class:`AalenJohansen`.

    Attributes
    ----------
    causes_, groups_, breaks_ : tuple, tuple, ndarray
        The labels, and the times at which rates change.

    Examples
    --------
    >>> from cuminc import PiecewiseHazards
    >>> rates = PiecewiseHazards.from_rates({"disease": 0.04, "death": 0.06})
    >>> rates.predict_cif(5, cause="disease").round(3)
    array([0.157])
    """

    causes_: tuple[Label, ...]
    groups_: tuple[Label, ...]
    breaks_: np.ndarray

    def __init__(
        self,
        *,
        breaks: Times | None = None,
        conf_type: ConfType = "log-log",
        conf_level: float = 0.95,
        weight_type: Literal["frequency"] = "frequency",
        missing: Missing = "raise",
        n_jobs: int | None = None,
    ) -> None:
        self.breaks = breaks
        self.conf_type = conf_type
        self.conf_level = conf_level
        self.weight_type = weight_type
        self.missing = missing
        self.n_jobs = n_jobs

    def fit(
        self, y: OutcomeLike, group: Grouping | None = None, sample_weight: ColumnLike | None = None
    ) -> Self:
        """Count events and person-time by group and interval. Delayed entry is honoured.

        Parameters
        ----------
        y : Outcome
            Each row's follow-up and how it ended.
        group : array-like of shape (rows,), or several such columns, optional
            Each label, or each combination, gets its own rates.
        sample_weight : array-like of shape (rows,), optional
            How many people each row stands for.

        Returns
        -------
        PiecewiseHazards
            This estimator, fitted.
        """
        runtime = self._start_fit()
        intervals = Intervals.of(self.conf_level, self.conf_type)
        if self.weight_type != "frequency":
            raise InputError(
                f'weight_type must be "frequency", not {show(self.weight_type)}: Poisson limits need counts.'
            )
        options = RowOptions(
            weight_type="sampling" if sample_weight is None else "frequency",
            missing=self.missing,
            if_fractional="Poisson limits need counts; AalenJohansen takes sampling weights.",
        )
        sample = Sample.read(runtime, y, {"group": group, "sample_weight": sample_weight}, options)
        return self._publish(fitting.estimated(runtime, sample, self.breaks, intervals))

    @classmethod
    def from_rates(cls, rates: ByLabel[NumberOrList], breaks: Times | None = None) -> Self:
        """Start from published rates, which are taken as exact.

        Parameters
        ----------
        rates : dict
            For each cause, a rate per unit of time, or a list with one for each interval.
        breaks : array-like, optional
            The times between the intervals.

        Returns
        -------
        PiecewiseHazards
            Ready to use, with the one group "all".
        """
        model = cls(breaks=breaks)
        intervals = Intervals.of(model.conf_level, model.conf_type)
        return model._publish(fitting.published(rates, breaks, intervals))

    def scale(self, factors: ByLabel[float], *, start: Time = 0, end: Time | None = None) -> Self:
        """A scenario in which some causes' rates are multiplied, and the others stay as they are.

        Parameters
        ----------
        factors : dict
            For some causes, a hazard ratio.
        start, end : float, optional
            When the factors apply; by default always.

        Returns
        -------
        PiecewiseHazards
            New rates; these stay as they are.
        """
        return self._scenario(fitting.scaled(self._model, factors, start, end))

    def combine(self, composites: ByLabel[LabelOrList]) -> Self:
        """Merge causes into composite endpoints, as :meth:`Outcome.combine` does.

        Parameters
        ----------
        composites : dict
            For each new cause, the causes that it is made of. Others stay as they are.

        Returns
        -------
        PiecewiseHazards
            New rates; these stay as they are.
        """
        return self._scenario(fitting.combined(self._model, composites))

    def rates(self, *, cause: LabelOrList = None, group: LabelOrList = None) -> pd.DataFrame:
        """The incidence rates with their exact Poisson confidence intervals.

        Parameters
        ----------
        cause, group : label or list of labels, optional
            Only filter the rows; by default there are all.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``conf_low`` and ``conf_high`` by ``group``, ``cause`` and
            interval from ``start`` to ``end``. ``events`` and ``person_time`` are the observed ones that
            the rate was estimated from, so they repeat where a scenario splits an interval.
        """
        fit = self._model
        columns = partial(fit.schedule.rates, conf_level=fit.intervals.level)
        return fit.table(columns, cause=cause, group=group)

    def summary(
        self,
        times: Times,
        *,
        cause: LabelOrList = None,
        group: LabelOrList = None,
        start_time: Time = 0,
    ) -> pd.DataFrame:
        """The cumulative incidence with its standard error and confidence interval.

        Parameters
        ----------
        times : float or array-like of shape (times,)
            In the unit of the outcome, in any order.
        cause, group : label or list of labels, optional
            Only filter the rows; by default there are all.
        start_time : float, default 0
            A landmark: condition on being event-free at this time.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``conf_low`` and ``conf_high`` by ``group``, ``cause`` and ``time``.
        """
        fit = self._model
        span = fit.span(times, start_time)
        return fit.table(partial(fit.risk, span=span), cause=cause, group=group)

    def predict_cif(
        self, times: Times, *, cause: Label = None, group: Label = None, start_time: Time = 0
    ) -> np.ndarray:
        """The cumulative incidence of one cause in one group.

        Parameters
        ----------
        times : float or array-like of shape (times,)
            In the unit of the outcome, in any order.
        cause, group : label, optional
            Which curve is meant. Each may be left out if there is only one.
        start_time : float, default 0
            A landmark: condition on being event-free at this time.

        Returns
        -------
        ndarray of shape (times,)
        """
        fit = self._model
        span = fit.span(times, start_time)
        whose = find("group", group, fit.groups)
        return fit.risk(whose, find("cause", cause, fit.causes), span)["estimate"]

    def survival(
        self, times: Times, *, group: LabelOrList = None, start_time: Time = 0
    ) -> pd.DataFrame:
        """The probability of being free of all events.

        Parameters
        ----------
        times : float or array-like of shape (times,)
            In the unit of the outcome, in any order.
        group : label or list of labels, optional
            Only filters the rows.
        start_time : float, default 0
            A landmark: condition on being event-free at this time.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``conf_low`` and ``conf_high`` by ``group`` and ``time``.
        """
        fit = self._model
        span = fit.span(times, start_time)
        table = fit.table(
            lambda whose, _: fit.risk(whose, None, span), cause=[fit.causes[0]], group=group
        )
        return table.drop(columns="cause")

    def net_risk(
        self,
        times: Times,
        *,
        cause: LabelOrList = None,
        group: LabelOrList = None,
        start_time: Time = 0,
    ) -> pd.DataFrame:
        """The hypothetical risk with all other causes abolished.

        Parameters
        ----------
        times : float or array-like of shape (times,)
            In the unit of the outcome, in any order.
        cause, group : label or list of labels, optional
            Only filter the rows; by default there are all.
        start_time : float, default 0
            A landmark: condition on being event-free at this time.

        Returns
        -------
        DataFrame
            That of :meth:`summary`, with the actual ``incidence``, the ``excess`` over it, and ``quantity``.
        """
        fit = self._model
        span = fit.span(times, start_time)

        def columns(whose: int, at: int) -> Columns:
            net = fit.risk(whose, at, span, net=True)
            return net | {"incidence": fit.estimate(whose, at, span).value}

        table = fit.table(columns, cause=cause, group=group)
        excess = table["estimate"] - table["incidence"]
        return table.assign(excess=excess, quantity="hypothetical net risk")

    def time_lost(
        self,
        horizon: Times,
        *,
        cause: LabelOrList = None,
        group: LabelOrList = None,
        start_time: Time = 0,
    ) -> pd.DataFrame:
        """The restricted mean time lost to each cause: the area under its curve.

        Parameters
        ----------
        horizon : float or array-like of shape (times,)
            Where the area ends.
        cause, group : label or list of labels, optional
            Only filter the rows; by default there are all.
        start_time : float, default 0
            A landmark: condition on being event-free at this time.

        Returns
        -------
        DataFrame
            With the columns of :meth:`summary`.
        """
        fit = self._model
        span = fit.span(horizon, start_time)
        return fit.table(partial(fit.time_lost, span=span), cause=cause, group=group)

    def expected_events(
        self,
        times: Times,
        population: float | ByLabel[float] | pd.Series,
        *,
        cause: LabelOrList = None,
        group: LabelOrList = None,
        start_time: Time = 0,
    ) -> pd.DataFrame:
        """The expected number of events in a population.

        Parameters
        ----------
        times : float or array-like of shape (times,)
            In the unit of the outcome, in any order.
        population : float, dict or Series
            The number of people, or one for each group.
        cause, group : label or list of labels, optional
            Only filter the rows; by default there are all.
        start_time : float, default 0
            A landmark: condition on being event-free at this time.

        Returns
        -------
        DataFrame
            With the columns of :meth:`summary`. The interval is that of the expectation, not of the
            count that will be observed.
        """
        fit = self._model
        span = fit.span(times, start_time)

        def columns(whose: int, at: int) -> Columns:
            label = fit.groups[whose]
            given = (
                population.get(label) if isinstance(population, Mapping | pd.Series) else population
            )
            size = check_number(f"The population of {label!r}", given, 0)
            risks = fit.risk(whose, at, span)
            return {name: values * size for name, values in risks.items()} | {"time": span.times}

        return fit.table(columns, cause=cause, group=group)

    def compare(
        self,
        times: Times,
        *,
        reference: PiecewiseHazards,
        group: LabelOrList = None,
        start_time: Time = 0,
    ) -> pd.DataFrame:
        """Every cause's incidence under this scenario and under ``reference``, and their difference.

        No cause can be left out: lowering one rate raises the other incidences.

        Parameters
        ----------
        times : float or array-like of shape (times,)
            In the unit of the outcome, in any order.
        reference : PiecewiseHazards
            With the same causes and groups. Scenarios made from one fit share its uncertainty.
        group : label or list of labels, optional
            Only filters the rows.
        start_time : float, default 0
            A landmark: condition on being event-free at this time.

        Returns
        -------
        DataFrame
            That of :meth:`summary` for the difference, with ``reference_risk``, ``scenario_risk`` and
            the ``change``: whether the risk rises or falls.
        """
        fit = self._model
        span = fit.span(times, start_time)
        columns = partial(fit.difference, _comparable(fit, reference), span=span)
        return fit.table(columns, cause=None, group=group)

    def plot(
        self,
        horizon: Time,
        *,
        reference: PiecewiseHazards | None = None,
        group: Label = None,
        start_time: Time = 0,
        ax: Axes | None = None,
        percent: bool = False,
        time_unit: str | None = None,
        labels: ByLabel[str] | None = None,
        colors: Colours | None = None,
        style: Style = "default",
        title: str | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        width: float | None = None,
    ) -> Axes:
        """Draw every cause's cumulative incidence, beside that of another scenario.

        Parameters
        ----------
        horizon : float
            Where the curves end.
        reference : PiecewiseHazards, optional
            The scenario to draw beside this one.
        group : label, optional
            It may be left out if there is only one.
        start_time : float, default 0
            A landmark: condition on being event-free at this time.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        percent : bool, default False
            Whether probabilities are written in per cent. Limits such as ``set_ylim`` stay from 0 to 1.
        time_unit : str, optional
            Such as "years", for the title of the x axis. An outcome made from dates knows its own.
        labels : dict, optional
            Your own words for the causes and the group, as in ``{("cause", 2): "Death"}``.
        colors : list or dict, optional
            A colour for each cause, in order or by its label.
        style : {"default", "jama", "lancet", "nejm"} or NumberFormat, default "default"
            How numbers are written.
        title, xlabel, ylabel : str, optional
            The titles of the figure and its axes; "" leaves one out.
        width : float, optional
            That of a new figure in inches, such as 3.5 for one column. Its height suits its contents.

        Returns
        -------
        matplotlib.axes.Axes
        """
        look = Look(
            ax=ax,
            width=width,
            title=title,
            xlabel=xlabel,
            ylabel=ylabel,
            colors=colors,
            percent=percent,
            names=Names.of(labels),
            numbers=Numbers.of(style),
        )
        fit = self._model
        span = fit.span(horizon, start_time)
        whose = find("group", group, fit.groups)
        other = None if reference is None else _comparable(fit, reference)
        return draw(fit, other, look, group=whose, span=span, time_unit=time_unit)

    def save(self, path: FileName) -> None:
        """Write the rates, or the scenario, to a file that :func:`cuminc.load` opens in any later release.

        Parameters
        ----------
        path : str or path
            The file, in a folder that exists. One that it replaces passes on its permissions.
        """
        fit = self._model
        breaks = None if self.breaks is None else fitting.read_breaks(self.breaks, fit.clock)
        save_estimator(self, path, {"model": storage.to_content(fit)}, breaks=breaks)

    def _publish(self, fit: Rates) -> Self:
        self.causes_ = fit.causes
        self.groups_ = fit.groups
        self.breaks_ = fit.schedule.breaks.copy()
        if fit.n_rows is not None:
            self.n_rows_ = fit.n_rows
            self.n_dropped_ = fit.n_dropped
        self._fitted = fit
        return self

    def _scenario(self, fit: Rates) -> Self:
        intervals = Intervals.of(self.conf_level, self.conf_type)
        return copy.copy(self)._publish(replace(fit, intervals=intervals))

    def _describe(self, paragraph: Paragraph) -> None:
        add_rates(paragraph, self._model)

    def _report(self) -> Report:
        return ["Rates per unit of time:"], self.rates().dropna(axis=1, how="all")


def _comparable(fit: Rates, reference: object) -> Rates:
    if not isinstance(reference, PiecewiseHazards):
        raise InputError(f"reference must be another PiecewiseHazards, not {show(reference)}.")
    other = reference._model
    if set(other.causes) != set(fit.causes) or other.groups != fit.groups:
        raise InputError(
            f"reference must have the causes {listing(fit.causes)} and the groups {listing(fit.groups)}."
        )
    return other
