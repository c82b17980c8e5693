"""The Aalen-Johansen estimator for any graph of states."""

from __future__ import annotations

from functools import partial
from typing import Self

import pandas as pd

from cuminc._data.frames import read_columns
from cuminc._data.labels import find, select
from cuminc._data.sample import Roles, RowOptions, Sample
from cuminc._errors import InputError, listing, plural, show
from cuminc._estimator import Estimator
from cuminc._intervals import ConfType, Intervals
from cuminc._naming import Names
from cuminc._numbers import Numbers, Style
from cuminc._options import WeightType, check_flag
from cuminc._paragraph import Paragraph
from cuminc._plots.look import Colours, Look
from cuminc._runtime import Runtime
from cuminc._states.histories import Histories
from cuminc._states.occupation import Occupation
from cuminc._states.paragraph import add_occupation
from cuminc._tables import Report, stack
from cuminc._types import Axes, ByLabel, ColumnLike, FrameLike, Label, LabelOrList, Time, Times


class MultiState(Estimator[Occupation]):
    """The probability of being in each state, with robust (infinitesimal jackknife) standard errors.

    This is the Aalen-Johansen estimator of state occupation. It is valid whether or not the process
    is Markov, as long as censoring and entry are unrelated to it.

    Parameters
    ----------
    initial : label or dict, optional
        The starting state, or each state's share, which must sum to 1. By default the shares are
        estimated from those at risk when the first transition occurs.
    conf_type : {"log-log", "log", "logit", "plain"}, default "log-log"
        The scale on which the confidence interval of a probability is symmetric.
    conf_level : float, default 0.95
        The level of the confidence intervals.
    small_sample : bool, default False
        For few or unequal clusters, or variable weights: correct the variance, and take confidence
        intervals from Student's t distribution.
    weight_type : {"sampling", "frequency"}, default "sampling"
        What ``sample_weight`` holds. A frequency weight is the same as repeating the subject.
    start_time : float, optional
        Start from this time, with those who are still followed then: only later moves count.
    n_jobs : int, optional
        The number of threads. By default ``RAYON_NUM_THREADS``, else ``OMP_NUM_THREADS``, else
        all cores.

    Attributes
    ----------
    states_ : tuple
        The labels of the states, in the order of the histories.
    groups_ : tuple
        The labels of the groups. Without ``group``, the one group is "all".
    n_subjects_ : int
        The number of subjects in use, which those of weight 0 and those gone by ``start_time``
        are not.

    Examples
    --------
    >>> from cuminc import MultiState, simulate
    >>> fit = MultiState().fit(simulate.multistate(500).histories)
    >>> fit.summary(5)[["state", "estimate", "conf_low", "conf_high"]].round(2)
       state  estimate  conf_low  conf_high
    0      1      0.32      0.28       0.37
    1      2      0.25      0.21       0.29
    2      3      0.43      0.38       0.48
    """

    def __init__(
        self,
        *,
        initial: Label | ByLabel[float] | None = None,
        conf_type: ConfType = "log-log",
        conf_level: float = 0.95,
        small_sample: bool = False,
        weight_type: WeightType = "sampling",
        start_time: Time | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.initial = initial
        self.conf_type = conf_type
        self.conf_level = conf_level
        self.small_sample = small_sample
        self.weight_type = weight_type
        self.start_time = start_time
        self.n_jobs = n_jobs

    def fit(
        self,
        histories: Histories,
        group: ColumnLike | FrameLike | None = None,
        sample_weight: ColumnLike | None = None,
        cluster: ColumnLike | FrameLike | None = None,
    ) -> Self:
        """Fit to the histories. The other arguments have a value for each row that those were made
        from: a stay, or with :meth:`Histories.from_event_times` a subject.

        Parameters
        ----------
        histories : Histories
            Each subject's path through the states.
        group : array of shape (rows,), or a table of such columns, optional
            Estimate separately for each label, or each combination of labels. All stays of a
            subject must be in one group.
        sample_weight : array of shape (rows,), optional
            Weights of the kind that ``weight_type`` names, by default all 1.
        cluster : array of shape (rows,), optional
            A label, such as the hospital, that is shared by subjects who are not independent. By
            default each subject is a cluster.

        Returns
        -------
        MultiState
            This estimator, fitted.
        """
        runtime = self._start_fit()
        intervals = Intervals.of(self.conf_level, self.conf_type)
        roles = {"group": group, "sample_weight": sample_weight, "cluster": cluster}
        options = RowOptions(weight_type=self.weight_type, start_time=self.start_time)
        cohort = read_stays(runtime, histories, roles, options).by("group")
        fitted = Occupation.of(
            runtime,
            histories,
            cohort,
            initial=self.initial,
            intervals=intervals,
            small_sample=self.small_sample,
        )
        self.states_ = fitted.states
        self.groups_ = fitted.groups
        self.n_subjects_ = fitted.n_subjects
        self._fitted = fitted
        return self

    def summary(
        self, times: Times, *, state: LabelOrList | None = None, group: LabelOrList | None = None
    ) -> pd.DataFrame:
        """The probability of being in each state, by group, state and time.

        Parameters
        ----------
        times : float or list of floats
            In the unit of the histories. A time outside follow-up gives NaN and a warning, unless
            everyone has been absorbed by then.
        state : label or list of labels, optional
            The states to report, by default all.
        group : label or list of labels, optional
            The groups to report, by default all.

        Returns
        -------
        DataFrame
            ``group``, ``state``, ``time``, ``estimate``, ``std_error``, and the confidence interval
            from ``conf_low`` to ``conf_high``.
        """
        model = self._model
        groups = select("group", group, model.groups)
        horizons = model.clock.read("times", times)
        states = select("state", state, model.states)
        return model.table(self._runtime(), "risk", horizons, groups=groups, states=states)

    def time_in_state(
        self, horizon: Times, *, state: LabelOrList | None = None, group: LabelOrList | None = None
    ) -> pd.DataFrame:
        """The restricted mean time spent in each state, from the first entry or ``start_time``
        up to ``horizon``.

        Parameters
        ----------
        horizon : float or list of floats
            The time up to which stays are counted, in the unit of the histories.
        state : label or list of labels, optional
            The states to report, by default all.
        group : label or list of labels, optional
            The groups to report, by default all.

        Returns
        -------
        DataFrame
            ``group``, ``state``, the horizon as ``time``, the mean time as ``estimate``,
            ``std_error``, and the confidence interval from ``conf_low`` to ``conf_high``.

        Examples
        --------
        >>> from cuminc import MultiState, simulate
        >>> fit = MultiState().fit(simulate.multistate(500).histories)
        >>> fit.time_in_state(10)["estimate"].round(1).tolist()
        [4.0, 1.9, 4.1]
        """
        model = self._model
        groups = select("group", group, model.groups)
        horizons = model.clock.read("times", horizon)
        states = select("state", state, model.states)
        return model.table(self._runtime(), "time_lost", horizons, groups=groups, states=states)

    def transition_probabilities(
        self,
        s: Time,
        times: Times,
        *,
        from_state: LabelOrList | None = None,
        to_state: LabelOrList | None = None,
        group: LabelOrList | None = None,
        landmark: bool = False,
    ) -> pd.DataFrame:
        """The probability of being in ``to_state`` at each time, given ``from_state`` at ``s``.

        Unless ``landmark`` is True, this assumes the Markov property: that the future does not depend
        on how or when a state was reached.

        Parameters
        ----------
        s : float
            The time at which the state is known. It must not be before the first entry, or
            ``start_time``.
        times : float or list of floats
            The times to predict for, from ``s`` on. They are on the clock of the histories, and not
            counted from ``s``.
        from_state, to_state : label or list of labels, optional
            The states at ``s``, and those at ``times``, to report. By default all.
        group : label or list of labels, optional
            The groups to report, by default all.
        landmark : bool, default False
            Use only those who are seen in the starting state at ``s``. That rests on fewer people,
            but does not assume the Markov property.

        Returns
        -------
        DataFrame
            ``group``, ``from_state``, ``to_state``, ``time``, ``estimate``, ``std_error``, and the
            confidence interval from ``conf_low`` to ``conf_high``.

        Examples
        --------
        >>> from cuminc import MultiState, simulate
        >>> fit = MultiState().fit(simulate.multistate(500).histories)
        >>> table = fit.transition_probabilities(2, [4, 6], from_state=2, to_state=3)
        >>> table[["time", "estimate", "conf_low", "conf_high"]].round(2)
           time  estimate  conf_low  conf_high
        0   4.0      0.40      0.32       0.48
        1   6.0      0.62      0.55       0.68
        """
        model = self._model
        groups = select("group", group, model.groups)
        start = model.clock.read_one("s", s)
        model.require_started(start)
        origins = select("from_state", from_state, model.states)
        landmark = check_flag("landmark", landmark)
        horizons = model.clock.read("times", times)
        targets = select("to_state", to_state, model.states)
        rows = partial(
            model.transitions, self._runtime(), start, horizons, targets=targets, landmark=landmark
        )
        return stack(rows(group=at, origin=origin) for at in groups for origin in origins)

    def transition_matrix(
        self, s: Time, t: Time, *, group: Label | None = None, landmark: bool = False
    ) -> pd.DataFrame:
        """:meth:`transition_probabilities` from ``s`` to ``t`` as a square table: rows are where from.

        Parameters
        ----------
        s, t : float
            The time at which the state is known, and the time to predict for, which must not be
            earlier.
        group : label, optional
            The one group to report. It may be left out if there is only one.
        landmark : bool, default False
            Use only those who are seen in the starting state at ``s``. That rests on fewer people,
            but does not assume the Markov property.

        Returns
        -------
        DataFrame of shape (states, states)
            The index is the state at ``s``, and the columns are the state at ``t``. Rows sum to 1.

        Examples
        --------
        >>> from cuminc import MultiState, simulate
        >>> fit = MultiState().fit(simulate.multistate(500).histories)
        >>> fit.transition_matrix(2, 6).round(2)
        to_state       1     2     3
        from_state
        1           0.38  0.27  0.35
        2           0.11  0.27  0.62
        3           0.00  0.00  1.00
        """
        model = self._model
        if model.clock.read_one("t", t) < model.clock.read_one("s", s):
            raise InputError(f"t must not be before s, but they are {show(t)} and {show(s)}.")
        label = model.groups[find("group", group, model.groups)]
        table = self.transition_probabilities(s, t, group=[label], landmark=landmark)
        states = pd.Index(model.states, tupleize_cols=False)
        values = table["estimate"].to_numpy().reshape(len(states), -1)
        return pd.DataFrame(values, states.rename("from_state"), states.rename("to_state"))

    def hazards(self, *, group: LabelOrList | None = None) -> pd.DataFrame:
        """Each transition's ``at_risk``, ``events``, ``hazard`` and ``cumulative_hazard``, when it occurs.

        Parameters
        ----------
        group : label or list of labels, optional
            The groups to report, by default all.

        Returns
        -------
        DataFrame
            A row for each ``group``, ``from_state``, ``to_state`` and ``time`` with such a move.
            ``at_risk`` are those in ``from_state`` just before, ``events`` the moves, ``hazard``
            their ratio, and ``cumulative_hazard`` its running sum: the Nelson-Aalen estimate.
        """
        model = self._model
        runtime = self._runtime()
        groups = select("group", group, model.groups)
        return stack(part for at in groups for part in model.hazards(runtime, at))

    def plot(
        self,
        *,
        group: Label | None = None,
        times: Times | None = None,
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
        """Draw one group's state occupation over time, with the states stacked.

        Parameters
        ----------
        group : label, optional
            The group to draw. It may be left out if there is only one.
        times : list of floats, optional
            The ticks of the time axis, which ends at the last. By default it covers all follow-up.
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.
        percent : bool, default False
            Whether probabilities are written in per cent. Limits such as ``set_ylim`` stay from 0 to 1.
        time_unit : str, optional
            Such as "years", for the title of the x axis. An outcome made from dates knows its own.
        labels : dict, optional
            Your own words for the states and the group, as in ``{("state", 2): "Relapse"}``.
        colors : list or dict, optional
            A colour for each state, in order or by its label.
        style : {"default", "jama", "lancet", "nejm"} or NumberFormat, default "default"
            How numbers are written.
        title, xlabel, ylabel : str, optional
            The titles of the figure and its axes; "" leaves one out.
        width : float, optional
            That of a new figure in inches, such as 3.5 for one column. Its height suits its contents.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on. ``ax.figure.savefig(...)`` saves the figure.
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
        model = self._model
        at = find("group", group, model.groups)
        return model.plot(self._runtime(), at, look, times=times, time_unit=time_unit)

    def _describe(self, paragraph: Paragraph) -> None:
        add_occupation(paragraph, self._model)

    def _report(self) -> Report:
        model = self._model
        line = f"{plural(model.n_subjects, 'subject')} in the states {listing(model.states)}."
        return [f"{line} summary(times) gives their occupation."], pd.DataFrame()


def read_stays(runtime: Runtime, histories: object, roles: Roles, options: RowOptions) -> Sample:
    """The stays as a sample. ``roles`` have a value for each row that the histories were made from."""
    if not isinstance(histories, Histories):
        raise InputError(f"histories must be a Histories, not {type(histories).__name__}.")
    columns = {name: histories._by_stay(read_columns(name, value)) for name, value in roles.items()}
    by_stay = {name: found or None for name, found in columns.items()}
    return Sample.read(runtime, histories._stays, by_stay, options)
