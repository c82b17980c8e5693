"""What every estimator of incidence by group shares: tables, comparisons and the figure."""

from collections.abc import Callable, Hashable
from typing import Any, get_args

import numpy as np
import pandas as pd

from cuminc._data.labels import find, label_column, select
from cuminc._data.units import Units
from cuminc._errors import InputError
from cuminc._estimator import Estimator
from cuminc._incidence.contrasts import Contrast, Pair, contrast_columns
from cuminc._incidence.counts import Counts
from cuminc._incidence.measures import Joint, Measure
from cuminc._incidence.steps import Places, Steps
from cuminc._intervals import Columns, Intervals, duration_columns
from cuminc._options import check_choice, check_flag
from cuminc._plots import curves as figures
from cuminc._tables import stack

#: Groups are estimated jointly in batches, so that no covariance matrix grows with their number.
_BATCH = 31
_DRAWN_TIMES = 60


class IncidenceEstimator(Estimator[Any]):
    """Subclasses supply ``_joint``, ``_drawn`` and the crude curves ``_steps``."""

    causes_: tuple[Hashable, ...]
    groups_: tuple[Hashable, ...]
    _intervals: Intervals
    _units_: Units
    _y_label = "Cumulative incidence"

    @property
    def _steps(self) -> Steps:
        """The unadjusted curves of ``groups_``, which hold their follow-up and counts."""
        raise NotImplementedError

    def _joint(self, cause: int, measure: Measure, times: np.ndarray, groups: list[int]) -> Joint:
        """The estimates of some groups, NaN where unknown."""
        raise NotImplementedError

    def _drawn(self, cause: int, group: int, end: float | None = None) -> Columns:
        """The times at which to draw a curve, at least until ``end``, with its estimates and limits."""
        raise NotImplementedError

    def _sizes(self, times: np.ndarray, groups: list[int]) -> np.ndarray:
        """By time and group: the people that an estimate of 0 or 1 rests on; NaN if not known."""
        at_start = times <= self._steps.cohort.clock.reach(self._steps.cohort.origin)
        return np.repeat(np.where(at_start, np.inf, np.nan)[:, None], len(groups), axis=1)

    def _warn_of_places(self, times: np.ndarray, groups: list[int]) -> None:
        """Warn where a group has nobody, or almost nobody, at risk."""
        steps = self._steps
        places = steps.places(groups, times)
        steps.warn_of_unknown(places, steps.curves[0])
        steps.warn_of_thin_tails(self._runtime(), places, steps.curves[0])

    def _longest(self, measure: Measure, times: np.ndarray) -> np.ndarray:
        """By time: the most that the measure can be."""
        lasting = np.maximum(times - self._steps.cohort.origin, 1e-300)
        return np.ones(len(times)) if measure == "risk" else lasting

    def _limits_of(self, groups: Any) -> Intervals:
        """With the degrees of freedom of a group, or of each of several."""
        return self._intervals.with_df(self._units_.df[groups])

    def _sampled(self, cause: int, group: int, end: float | None) -> Columns:
        """:meth:`_drawn` for a curve whose limits cost work at each time."""
        steps = self._steps
        last = min(steps.times(group).max(initial=0), np.inf if end is None else end)
        times = steps.cohort.times[steps.position[steps.events > 0]]
        times = np.unique(np.append(times[times < last], last))
        if len(times) > _DRAWN_TIMES:
            times = np.linspace(times[0], last, _DRAWN_TIMES)
        joint = self._joint(cause, "risk", times, [group])
        known = ~np.isnan(joint.estimate[:, 0])
        size = self._sizes(times, [group])[known, 0]
        limits = self._limits_of(group).probability(
            joint.estimate[known, 0], joint.std_error[known, 0], size
        )
        return {"time": times[known], **limits}

    def _read_times(self, times: Any, name: str = "times") -> np.ndarray:
        return self._steps.cohort.clock.read(name, times)

    def _places(self, times: Any, group: Any) -> Places:
        steps = self._steps
        times = None if times is None else self._read_times(times)
        return steps.places(select("group", group, self.groups_), times)

    def _causes(self, cause: Any) -> list[int]:
        self._require_fit()
        if not self.causes_:
            raise InputError("Everyone is censored, so no cause is known. Pass causes= to Outcome.")
        return select("cause", cause, self.causes_)

    def _keys(self, group: Any, cause: int, size: int) -> Columns:
        return {
            "group": label_column(self.groups_, np.broadcast_to(group, size)),
            "cause": label_column(self.causes_, np.full(size, cause)),
        }

    def _table(self, places: Places, cause: Any, columns: Callable[[int], Columns]) -> pd.DataFrame:
        """A row for each group, cause and time."""
        parts = (
            self._keys(places.group, at, len(places.time)) | {"time": places.time} | columns(at)
            for at in self._causes(cause)
        )
        return stack(parts, by=np.cumsum(np.diff(places.group, prepend=-1) != 0))

    def _measured(self, measure: Measure, times: Any, cause: Any, group: Any) -> pd.DataFrame:
        """:meth:`_joint` as a table with limits."""
        times = self._read_times(times)
        groups = select("group", group, self.groups_)
        places = self._steps.places(groups, times)
        intervals = self._limits_of(places.group)
        size = self._sizes(times, groups).T.ravel()

        def columns(at: int) -> Columns:
            batches = (groups[start : start + _BATCH] for start in range(0, len(groups), _BATCH))
            joints = [self._judged(at, measure, times, batch) for batch in batches]
            estimate = np.hstack([joint.estimate for joint in joints]).T.ravel()
            std_error = np.hstack([joint.std_error for joint in joints]).T.ravel()
            if measure == "risk":
                return intervals.probability(estimate, std_error, size)
            longest = self._longest(measure, places.time)
            return duration_columns(intervals, estimate, std_error, longest, size)

        table = self._table(places, cause, columns)
        self._warn_of_places(times, groups)
        return table

    def _judged(self, cause: int, measure: Measure, times: np.ndarray, groups: list[int]) -> Joint:
        """:meth:`_joint` for a table, with a warning where its limits cannot be trusted."""
        return self._joint(cause, measure, times, groups)

    def risk_table(
        self,
        times: Any = None,
        *,
        cause: Any = None,
        group: Any = None,
        mask_below: int | None = None,
    ) -> pd.DataFrame:
        """Head counts (``n_*``) and weighted totals (``weighted_*``), by group, cause and time.

        Someone who leaves at a time is at risk at it; at the first entry and at ``start_time``, those
        at risk are those who go on from there. Events and censorings are running totals,
        up to and including the time. Counts under ``mask_below`` are shown as missing, and so,
        with a warning, are any from which a count that small would follow.
        """
        return self._counted(times, cause, group, mask_below)[0]

    def _counted(
        self, times: Any, cause: Any, group: Any, mask_below: int | None
    ) -> tuple[pd.DataFrame, str]:
        """The risk table, and what a figure writes for its blanks."""
        cohort = self._steps.cohort
        places = self._places(times, group)
        if places.early.any():
            raise InputError(
                f"times must not be before start_time={cohort.start_time:g}, where counting starts."
            )
        counts = Counts.of(self._runtime(), cohort, places, mask_below=mask_below, weighted=True)
        status = [cohort.causes.index(label) for label in self.causes_]
        table = self._table(places, cause, lambda at: counts.columns(status[at]))
        shown = [status[at] for at in self._causes(cause)]
        return counts.finished(table, shown), counts.mark(shown)

    def compare(
        self,
        times: Any,
        *,
        cause: Any = None,
        reference: Any = None,
        contrast: Contrast | list[Contrast] | None = None,
        measure: Measure = "risk",
        harmful: bool = True,
    ) -> pd.DataFrame:
        """Set each group against ``reference``, by default the first, at each of ``times``.

        ``contrast`` picks among "difference", "ratio" (limits and test on the log scale) and "nnt".
        The number needed is one over the absolute risk difference, and ``note`` says whether to
        benefit or to harm, taking the event as ``harmful``. Where the difference's interval covers
        0, ``conf_high`` is infinite and ``note`` gives the interval's other branch.
        ``measure="time_lost"`` compares the restricted mean time lost instead.

        Where a group has no events, or few, a difference's limits and test come from each group's
        own limits rather than from its standard error, and ``note`` says so.
        """
        causes = self._causes(cause)
        times = self._read_times(times)
        check_choice("measure", measure, get_args(Measure))
        check_flag("harmful", harmful)
        if len(self.groups_) < 2:
            raise InputError("compare needs two or more groups. Fit with group=.")
        base = 0 if reference is None else find("reference", reference, self.groups_)
        others = [at for at in range(len(self.groups_)) if at != base]
        known = get_args(Contrast)[: 3 if measure == "risk" else 2]
        contrasts = [known[at] for at in select("contrast", contrast, known)]
        sizes = self._sizes(times, [*range(len(self.groups_))])
        longest = self._longest(measure, times)
        parts = []
        for at in causes:
            for start in range(0, len(others), _BATCH):
                batch = others[start : start + _BATCH]
                joint = self._judged(at, measure, times, [base, *batch])
                for place, group in enumerate(batch, start=1):
                    pair = Pair(
                        estimate=joint.estimate[:, [place, 0]] / longest[:, None],
                        std_error=joint.std_error[:, [place, 0]] / longest[:, None],
                        size=sizes[:, [group, base]],
                        covariance=joint.covariance[:, place, 0] / longest / longest,
                    )
                    df = self._units_.difference_df(pair.std_error**2, [group, base])
                    intervals = self._intervals.with_df(df)
                    parts += [
                        self._keys(group, at, len(times))
                        | {"reference": label_column(self.groups_, np.full(len(times), base))}
                        | {"contrast": np.full(len(times), name, dtype=object), "time": times}
                        | contrast_columns(pair, longest, name, intervals, harmful=harmful)
                        for name in contrasts
                    ]
        self._warn_of_places(times, [*range(len(self.groups_))])
        return stack(parts)

    def plot(
        self,
        *,
        cause: Any = None,
        group: Any = None,
        times: Any = None,
        limits: bool = True,
        risk_table: bool = True,
        mask_below: int | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the curves with their pointwise ``limits`` over a table of counts; returns the axes.

        ``times`` sets the ticks, at which the table is read, and the axis ends at the last one.
        """
        causes = self._causes(cause)
        groups = select("group", group, self.groups_)
        if (
            risk_table
            and ax is not None
            and any(text.get_gid() == "risk table" for text in getattr(ax, "texts", []))
        ):
            raise InputError("ax already has a risk table below it. Pass risk_table=False.")
        if mask_below is not None and not check_flag("risk_table", risk_table):
            raise InputError("mask_below applies to the risk table. Pass risk_table=True too.")
        figures.check_size(causes, groups)
        end = None if times is None else float(self._read_times(times).max())
        curves = {(g, c): self._drawn(c, g, end) for g in groups for c in causes}
        frame = self._frame([curve["time"] for curve in curves.values()], times)
        ax = figures.new_axes(
            ax, len(groups) * (3 + len(causes)) * check_flag("risk_table", risk_table)
        )
        figures.incidence(ax, frame, curves, limits=check_flag("limits", limits))
        if risk_table:
            labels = {
                "cause": [self.causes_[at] for at in causes],
                "group": [self.groups_[at] for at in groups],
            }
            table, mark = self._counted(ax.get_xticks(), mask_below=mask_below, **labels)
            figures.counts_below(ax, frame, table, (groups, causes), mark)
        return ax

    def _frame(self, drawn: list[np.ndarray], ticks: Any) -> figures.Frame:
        cohort = self._steps.cohort
        start = cohort.origin
        ticks = None if ticks is None else np.unique(self._read_times(ticks))
        end = max(float(times.max(initial=start)) for times in drawn)
        return figures.Frame(
            self.groups_, self.causes_, (start, end), ticks, cohort.clock.unit, self._y_label
        )
