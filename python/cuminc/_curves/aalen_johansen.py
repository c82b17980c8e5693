"""The Aalen-Johansen estimator."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._curves.incidence import IncidenceEstimator
from cuminc._curves.rank_tests import rank_test
from cuminc._data.cohort import Cohort
from cuminc._data.columns import Column
from cuminc._data.frames import is_scanned
from cuminc._data.labels import encode, find, label_column, select
from cuminc._data.sample import RowOptions, Sample
from cuminc._data.thin import Beginnings
from cuminc._data.units import Units
from cuminc._errors import InputError, held_warnings, plural, warn
from cuminc._incidence import measures
from cuminc._incidence.counts import Counts
from cuminc._incidence.measures import Joint, Measure
from cuminc._incidence.steps import Curve, Places, Steps, Target, Variance, check_groups
from cuminc._intervals import Columns, ConfType, Intervals, on_edge
from cuminc._options import Missing, WeightType, check_choice, check_count, check_flag, check_number
from cuminc._plots import curves as figures
from cuminc._tables import stack


class AalenJohansen(IncidenceEstimator):
    """The cumulative incidence of every cause, in every group.

    Parameters
    ----------
    variance : {"auto", "aalen", "delta", "robust"}
        "aalen" is the variance of ``cmprsk::cuminc``, "delta" the Greenwood type, and "robust"
        the infinitesimal jackknife of ``survival::survfit``. "auto" is "robust" with delayed
        entry, sampling weights or clusters, and otherwise "aalen".
    conf_type : {"log-log", "log", "logit", "plain"}
        The scale on which limits are symmetric.
    conf_level : float
    small_sample : bool
        For few or unequal clusters, or variable weights: inflate each independent unit's influence
        by its leverage, as the jackknife does, and use t limits with their effective number.
    weight_type : {"sampling", "frequency"}
        A frequency weight is the same as repeating the row.
    start_time : float, optional
        Condition on being event-free at this time: only later events count.
    missing : {"raise", "drop"}
    n_jobs : int, optional
        Threads. By default ``RAYON_NUM_THREADS``, else ``OMP_NUM_THREADS``, else all cores.

    Attributes
    ----------
    causes_, groups_ : tuple
        Without ``group``, the one group is "all".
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

    def __init__(
        self,
        *,
        variance: Literal["auto"] | Variance = "auto",
        conf_type: ConfType = "log-log",
        conf_level: float = 0.95,
        small_sample: bool = False,
        weight_type: WeightType = "sampling",
        start_time: Any = None,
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
        self, y: Any, group: Any = None, sample_weight: Any = None, cluster: Any = None
    ) -> Self:
        """Estimate the curves. ``group`` is one column, or several for each combination."""
        runtime = self._start_fit()
        self._intervals = Intervals.of(self.conf_level, self.conf_type)
        self._conf_level = self.conf_level
        arguments = {"sample_weight": sample_weight, "cluster": cluster}
        scanned = None
        if is_scanned(y):
            options = (self.weight_type, self.start_time, self.missing)
            cohort, scanned, n_dropped = y._summarize(
                runtime, arguments | {"strata": group}, options
            )
        else:
            sample = Sample.read(
                runtime,
                y,
                {"group": group} | arguments,
                RowOptions(
                    weight_type=self.weight_type, start_time=self.start_time, missing=self.missing
                ),
            )
            cohort = sample.by("group")
            n_dropped = sample.n_dropped
        check_groups(cohort)
        self._units_, cohort = Units.judge(cohort, small_sample=self.small_sample)
        Beginnings.of(runtime, cohort, cohort.stratum).warn()
        self.variance_ = choose_variance(self.variance, cohort)
        targets: list[Target] = [("cause", at + 1) for at in range(cohort.n_causes)]
        #: Set if robust variances must be found by passing over a scanned cohort again.
        self._scanned_ = scanned if self.variance_ == "robust" else None
        variance = "delta" if self._scanned_ else self.variance_
        steps = Steps.fit(runtime, cohort.condensed(runtime), variance, targets)
        self.causes_ = cohort.causes
        self.groups_ = tuple(cohort.strata)
        self.n_rows_ = cohort.n_active if scanned is None else scanned.n_rows
        self.n_dropped_ = n_dropped
        self._fitted = steps
        return self

    @property
    def _steps(self) -> Steps:
        return self._require_fit()

    def _joint(self, cause: int, measure: Measure, times: np.ndarray, groups: list[int]) -> Joint:
        sums = [{group: 1.0} for group in groups]
        joint = measures.mixed(self._runtime(), self._steps, (cause, measure, times), sums)
        if self._scanned_ is None:
            return joint
        (covariance,) = self._scanned_.covariances(
            self._runtime().threads, [("cause", cause + 1)], measure, times
        )
        return replace(joint, covariance=covariance[:, groups][:, :, groups])

    def _sizes(self, times: np.ndarray, groups: list[int]) -> np.ndarray:
        steps = self._steps
        sizes = steps.sizes(steps.places(groups, times), steps.curves[0], self._units_)
        return sizes.reshape(len(groups), -1).T

    def _limits_at(
        self, places: Places, curve: Curve, estimate: np.ndarray, std_error: np.ndarray
    ) -> Columns:
        size = self._steps.sizes(places, curve, self._units_) if on_edge(estimate).any() else np.inf
        if (np.isnan(size) & on_edge(estimate)).any():
            warn(
                "A risk of 0 or 1 has no limits on a scanned cohort with sampling weights or clusters."
            )
        return self._limits_of(places.group).probability(estimate, std_error, size)

    def _warn_of(self, places: Places, curve: Curve, times: Any) -> None:
        """Without ``times``, a table lists the whole curve, and its tail is no surprise."""
        self._steps.warn_of_unknown(places, curve)
        if times is not None:
            self._steps.warn_of_thin_tails(self._runtime(), places, curve)

    def _std_errors(self, places: Places, curves: dict[Target, Curve]) -> list[np.ndarray]:
        if self._scanned_ is None:
            return [np.sqrt(places.read(curve, curve.variance)) for curve in curves.values()]
        times, at = np.unique(places.time, return_inverse=True)
        covariances = self._scanned_.covariances(
            self._runtime().threads, list(curves), "risk", times
        )
        errors = np.sqrt(covariances[:, at, places.group, places.group])
        return [
            np.where(places.known(curve), own, np.nan)
            for curve, own in zip(curves.values(), errors, strict=True)
        ]

    def _in_memory(self, what: str) -> Steps:
        steps = self._steps
        if self._scanned_ is not None:
            raise InputError(
                f"{what} is not supported on a scanned cohort with the robust variance."
            )
        return steps

    def _drawn(self, cause: int, group: int, end: float | None = None) -> Columns:
        if self._scanned_ is not None:
            return self._sampled(cause, group, end)
        return measures.pointwise(self._steps, self._units_, self._limits_of(group), cause, group)

    def _other(self, targets: list[Target]) -> Steps:
        """Kaplan-Meier curves, whose usual variance is Greenwood's."""
        steps = self._steps
        variance: Variance = "robust" if steps.variance == "robust" else "delta"
        return Steps.fit(self._runtime(), steps.cohort, variance, targets)

    def summary(
        self,
        times: Any = None,
        *,
        cause: Any = None,
        group: Any = None,
        mask_below: int | None = None,
    ) -> pd.DataFrame:
        """The incidence with its standard error and limits, by group, cause and time.

        Without ``times``, at each group's event times. ``cause`` and ``group`` only filter the
        rows. The counts, and ``mask_below``, are those of :meth:`risk_table`.
        """
        steps = self._steps
        places = self._places(times, group)
        counts = Counts.of(self._runtime(), steps.cohort, places, mask_below=mask_below)

        chosen = self._causes(cause)
        errors = self._std_errors(places, {("cause", at + 1): steps.curves[at] for at in chosen})

        def columns(at: int) -> Columns:
            estimate = places.read(steps.curves[at], steps.curves[at].incidence)
            limits = self._limits_at(places, steps.curves[at], estimate, errors[chosen.index(at)])
            return limits | counts.columns(at)

        table = self._table(places, cause, columns)
        self._warn_of(places, steps.curves[0], times)
        return counts.finished(table, chosen)

    def predict_cif(self, times: Any, *, cause: Any = None, group: Any = None) -> np.ndarray:
        """The incidence of one cause in one group, of shape (times,)."""
        steps = self._steps
        curve = steps.curves[find("cause", cause, self.causes_)]
        times = steps.cohort.clock.read("times", times)
        places = steps.places([find("group", group, self.groups_)], times)
        self._warn_of(places, curve, times)
        return places.read(curve, curve.incidence)

    def survival(self, times: Any = None, *, group: Any = None) -> pd.DataFrame:
        """The Kaplan-Meier probability of being free of all events, by group and time."""
        places = self._places(times, group)
        (curve,) = self._other([("any", 0)]).curves
        self._warn_of(places, curve, times)
        estimate = places.read(curve, curve.survival, start=1.0)
        columns = self._limits_at(
            places, curve, estimate, *self._std_errors(places, {("any", 0): curve})
        )
        groups = label_column(self.groups_, places.group)
        return pd.DataFrame({"group": groups, "time": places.time, **columns})

    def net_risk(self, times: Any = None, *, cause: Any = None, group: Any = None) -> pd.DataFrame:
        """One minus Kaplan-Meier with other causes censored, beside the ``incidence``.

        This is not a risk that anyone faces. It is the risk in a world without the competing
        events, and only if they are independent of the cause, which no data can show. The column
        ``quantity`` says so, and ``excess`` is by how much it exceeds the incidence.
        """
        steps = self._steps
        places = self._places(times, group)

        def columns(at: int) -> Columns:
            (curve,) = self._other([("net", at + 1)]).curves
            self._warn_of(places, curve, times)
            survival = places.read(curve, curve.survival, start=1.0)
            limits = self._limits_at(
                places, curve, survival, *self._std_errors(places, {("net", at + 1): curve})
            )
            incidence = places.read(steps.curves[at], steps.curves[at].incidence)
            return {
                "estimate": 1 - survival,
                "std_error": limits["std_error"],
                "conf_low": 1 - limits["conf_high"],
                "conf_high": 1 - limits["conf_low"],
                "incidence": incidence,
                "excess": 1 - survival - incidence,
                "quantity": np.full(len(survival), "hypothetical net risk (1 - KM)", dtype=object),
            }

        return self._table(places, cause, columns)

    def hazards(self, *, cause: Any = None, group: Any = None) -> pd.DataFrame:
        """Both hazards of each cause at each time when a group has any event.

        ``at_risk``, ``events``, ``hazard`` and ``cumulative_hazard`` (Nelson-Aalen) are
        cause-specific. ``subdistribution_at_risk`` also counts those with a competing event who
        would still be under observation; it gives ``subdistribution_hazard`` and
        ``cumulative_subdistribution_hazard``. All are weighted. With delayed entry, these three
        are NaN once events have emptied the risk set.
        """
        steps = self._steps
        places = self._places(None, group)

        def columns(at: int) -> Columns:
            (table,) = self._runtime().call(_core.hazard_tables, steps.cohort, [at + 1])
            return {
                name: values[places.point]
                for name, values in {"at_risk": steps.at_risk, **table}.items()
            }

        return self._table(places, cause, columns)

    def time_lost(self, horizon: Any, *, cause: Any = None, group: Any = None) -> pd.DataFrame:
        """The restricted mean time lost to each cause: the area under its curve up to ``horizon``.

        Limits are symmetric, unless there are few events.
        ``compare(horizon, measure="time_lost")`` gives its contrasts.
        """
        return self._measured("time_lost", self._read_times(horizon, "horizon"), cause, group)

    def quantiles(
        self, probabilities: Any, *, cause: Any = None, group: Any = None
    ) -> pd.DataFrame:
        """The first time at which the incidence reaches each probability.

        The limits are the times at which its pointwise limits do. NaN means not within follow-up.
        """
        self._in_memory("quantiles")
        levels = np.array(
            [check_number("Each probability", p, 0, 1, ends=False) for p in np.ravel(probabilities)]
        )
        return self._by_curve(
            cause, group, lambda c, g: measures.quantiles(self._drawn(c, g), levels)
        )

    def bands(
        self,
        *,
        cause: Any = None,
        group: Any = None,
        start: Any = None,
        end: Any = None,
        n_simulations: int = 2000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Limits that hold for a whole curve at once, at each of its steps.

        A band runs from ``start`` to ``end``: by default from the cause's tenth event for as long
        as ten are at risk, since it is unreliable beyond. Variable weights need more events, so it
        then starts later. Its ``critical_value`` replaces 1.96, and is simulated.
        """
        steps = self._in_memory("bands")
        clock = self._steps.cohort.clock
        band = measures.Band(
            None if start is None else clock.read_one("start", start),
            None if end is None else clock.read_one("end", end),
            self._conf_level,
            check_count("n_simulations", n_simulations, 100, 10**7),
            check_count("seed", seed, 0),
        )

        def around(at: int, whose: int) -> Columns:
            columns = band.around(
                self._runtime(), steps, self._units_, self._limits_of(whose), at, whose
            )
            if len(columns["time"]) == 0:
                warn(
                    f"Cause {self.causes_[at]!r} has no band in group {self.groups_[whose]!r}: it has "
                    "too few events within the range. Set start= and end=."
                )
            return columns

        return self._by_curve(cause, group, around)

    def _by_curve(
        self, cause: Any, group: Any, columns: Callable[[int, int], Columns]
    ) -> pd.DataFrame:
        causes = self._causes(cause)
        parts = (
            (g, c, columns(c, g)) for g in select("group", group, self.groups_) for c in causes
        )
        return stack(self._keys(g, c, len(part["estimate"])) | part for g, c, part in parts)

    def plot(
        self, *, gray: bool = False, cause: Any = None, group: Any = None, **options: Any
    ) -> Any:
        """Draw the curves with their pointwise limits over a table of counts; returns the axes.

        Parameters
        ----------
        gray : bool
            Add the p-value of Gray's test among the groups that are drawn, over all follow-up.
        cause, group : label or list of labels, optional
        times : array-like, optional
            The ticks, at which the table is read. The axis ends at the last one.
        limits, risk_table : bool
            Whether to draw these.
        mask_below : int, optional
            Withhold counts as :meth:`risk_table` does, and write "<5" or else "*" for them.
        ax : matplotlib.axes.Axes, optional
            The table hangs below it; a constrained layout leaves room.
        """
        lines = self._gray_lines(cause, group) if check_flag("gray", gray) else []
        ax = super().plot(cause=cause, group=group, **options)
        if lines:
            figures.note(ax, lines)
        return ax

    def _gray_lines(self, cause: Any, group: Any) -> list[str]:
        cohort = self._in_memory("gray=True").cohort
        groups = select("group", group, self.groups_)
        if cohort.people is not None and cohort.entry is not None:
            raise InputError(
                "gray=True is not supported on a scanned cohort with entry. Call gray_test."
            )
        if cohort.stratum is not None:
            cohort = cohort.take(np.flatnonzero(np.isin(cohort.stratum.codes, groups)))
        labels = cohort.stratum and encode(Column("group", cohort.stratum.codes))
        rows = replace(cohort, stratum=None, unit_weights=None)
        table = rank_test(self._runtime(), rows, labels, 0.0, small_sample=self.small_sample)
        causes = self._causes(cause)
        lines = []
        for row in table.iloc[causes].itertuples():
            name = "Gray's test" if row.test == "Gray" else "Robust score test"
            p_value = "< 0.001" if row.p_value < 0.001 else f"= {row.p_value:.2g}"
            lines.append(f"{name}{f', {row.cause}' * (len(causes) > 1)}: p {p_value}")
        return lines

    def plot_stacked(self, *, group: Any = None, times: Any = None, ax: Any = None) -> Any:
        """Draw one group's incidences on top of each other; returns the axes."""
        steps = self._steps
        causes = self._causes(None)
        at = find("group", group, self.groups_)
        figures.check_size(causes, [at])
        layers = np.array([steps.curves[c].incidence[steps.points(at)] for c in causes])
        frame = replace(self._frame([steps.times(at)], times), y_label="Probability")
        figures.stacked(ax := figures.new_axes(ax), frame, steps.times(at), layers, "Event-free")
        return ax

    def plot_net_risk(
        self, *, cause: Any = None, group: Any = None, times: Any = None, ax: Any = None
    ) -> Any:
        """Draw one cause's incidence against the naive 1 - KM; returns the axes."""
        steps = self._steps
        at = find("cause", cause, self.causes_)
        groups = select("group", group, self.groups_)
        figures.check_size([at], groups)
        both = (steps.curves[at], self._other([("net", at + 1)]).curves[0])
        pairs = {
            g: [
                {"time": steps.times(g), "estimate": curve.incidence[steps.points(g)]}
                for curve in both
            ]
            for g in groups
        }
        frame = self._frame([steps.times(g) for g in groups], times)
        figures.against_net_risk(ax := figures.new_axes(ax), frame, pairs, at)
        return ax

    def _report(self) -> tuple[list[str], pd.DataFrame]:
        steps = self._steps
        line = f"{plural(self.n_rows_, 'row')}, {self.variance_} variance."
        last = [steps.times(group)[-1:] for group in range(len(self.groups_))]
        if not self.causes_ or self._scanned_ is not None:
            return [line], pd.DataFrame()
        followed: list[Hashable] = [
            g for g, time in zip(self.groups_, last, strict=True) if len(time)
        ]
        with held_warnings():
            table = self.summary(np.concatenate(last).min(), group=followed)
        return [f"{line} Cumulative incidence at the last time that all groups reach:"], table


def choose_variance(variance: Any, cohort: Cohort) -> Variance:
    check_choice("variance", variance, ["auto", "aalen", "delta", "robust"])
    corrected = cohort.unit_weights is not None
    if corrected and variance not in ("auto", "robust"):
        raise InputError(
            f"small_sample corrects the robust variance. Leave out variance={variance!r}."
        )
    if variance == "auto":
        return (
            "robust" if corrected or cohort.complex_sample or cohort.entry is not None else "aalen"
        )
    if cohort.complex_sample and variance != "robust":
        raise InputError(
            f"variance={variance!r} is not valid with sampling weights or clusters. Use "
            'variance="robust", or weight_type="frequency" if the weights are counts.'
        )
    return variance
