"""Piecewise-constant hazards, estimated or published, and scenarios built from them."""

import copy
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.coarse import warn_of_rounded_person_time
from cuminc._data.columns import read_column
from cuminc._data.events import merge_causes
from cuminc._data.labels import find, label_column, select
from cuminc._data.sample import RowOptions, Sample
from cuminc._data.thin import NOTABLE_GAP, advised_start, first_entries
from cuminc._data.timeline import Clock
from cuminc._errors import InputError, listing, show, warn
from cuminc._estimator import Estimator
from cuminc._incidence.measures import Measure
from cuminc._incidence.steps import check_groups
from cuminc._intervals import Columns, ConfType, Intervals, Numbers, duration_columns
from cuminc._options import Missing, check_number
from cuminc._plots import curves as figures
from cuminc._rates.schedule import Estimate, Schedule, Source
from cuminc._tables import stack

MAX_BREAKS = 1000
#: Groups × intervals × causes, and times × intervals × causes.
_MOST_CELLS = 50_000_000


class PiecewiseHazards(Estimator[Any]):
    """Cause-specific rates that are constant between ``breaks``, with their risks in closed form.

    Fit it to a cohort, or start from published rates with :meth:`from_rates`. Limits come from the
    Poisson variance of estimated rates; published ones are taken as exact, and have NaN for limits.
    Every prediction takes ``start_time``, to condition on being event-free then.

    Parameters
    ----------
    breaks : array-like, optional
        The times at which rates may change. An interval includes its end, and the last has none.
    weight_type : {"frequency"}
        Poisson limits hold only for weights that are counts.
    conf_type, conf_level, missing, n_jobs
        As in :class:`AalenJohansen`.

    Examples
    --------
    >>> from cuminc import PiecewiseHazards
    >>> rates = PiecewiseHazards.from_rates({"disease": 0.04, "death": 0.06})
    >>> rates.predict_cif(5, cause="disease").round(3)
    array([0.157])
    """

    def __init__(
        self,
        *,
        breaks: Any = None,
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

    def fit(self, y: Any, group: Any = None, sample_weight: Any = None) -> Self:
        """Count events and person-time by group and interval. Delayed entry is honoured."""
        runtime = self._start_fit()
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
        check_groups(cohort := sample.by("group"))
        if not cohort.causes:
            raise InputError("Everyone is censored, so no cause is known. Pass causes= to Outcome.")
        breaks = self._read_breaks(cohort.clock)
        shape = (len(cohort.strata), len(breaks) + 1, cohort.n_causes + 1)
        _check_cells(*shape)
        table = runtime.call(
            _core.person_time, cohort, breaks.tolist(), cohort.clock.reach(breaks).tolist()
        )
        time = table.reshape(shape)[:, :, 0]
        events = table.reshape(shape)[:, :, 1:]
        rate = np.divide(
            events, time[:, :, None], out=np.full(events.shape, np.nan), where=time[:, :, None] > 0
        )
        warn_of_rounded_person_time(cohort, events.sum(), time.sum())
        self.n_rows_ = cohort.n_rows
        self.n_dropped_ = sample.n_dropped
        last = np.zeros(shape[0], dtype=np.uint32)
        codes = np.zeros(cohort.n_rows, np.intp) if cohort.stratum is None else cohort.stratum.codes
        np.maximum.at(last, codes, cohort.exit * cohort.active())
        first = first_entries(cohort)
        source = Source(rate, events, time, first_time=first, last_time=cohort.times[last])
        return self._publish(
            Schedule.of(source, breaks), cohort.causes, cohort.strata, cohort.clock
        )

    @classmethod
    def from_rates(cls, rates: Mapping[Hashable, Any], breaks: Any = None) -> Self:
        """``rates`` gives each cause a rate per unit of time, or a list with one for each interval."""
        model = cls(breaks=breaks)
        clock = Clock(1e-10, None)
        if not isinstance(rates, Mapping) or not rates:
            raise InputError(f"rates must map each cause to its rates, not be {show(rates)}.")
        cuts = model._read_breaks(clock)
        columns = []
        for cause, values in rates.items():
            column = read_column(
                f"The rates of {cause!r}", [values] if np.isscalar(values) else values
            ).require_complete("Fill them in.")
            if len(column) not in (1, len(cuts) + 1) or (column.numbers() < 0).any():
                raise InputError(
                    f"{column.name} must be one rate, or one for each of the {len(cuts) + 1} intervals, "
                    f"and not negative; they are {listing(column.values)}."
                )
            columns.append(np.broadcast_to(column.numbers(), len(cuts) + 1))
        return model._publish(
            Schedule.of(Source(np.array(columns).T[None]), cuts), rates, ["all"], clock
        )

    def _read_breaks(self, clock: Clock) -> np.ndarray:
        if self.breaks is None or np.size(self.breaks) == 0:
            return np.zeros(0)
        breaks = clock.read("breaks", self.breaks)
        if (np.diff(breaks) <= 0).any() or len(breaks) > MAX_BREAKS:
            raise InputError(
                f"breaks must be at most {MAX_BREAKS:,} times that rise, not {listing(breaks)}. "
                "Sort them, or pass fewer."
            )
        return breaks[breaks > 0]

    def _publish(self, schedule: Schedule, causes: Any, groups: Any, clock: Clock) -> Self:
        self._intervals = Intervals.of(self.conf_level, self.conf_type)
        self._level = self.conf_level
        self._clock = clock
        self.causes_ = tuple(causes)
        self.groups_ = tuple(groups)
        self.breaks_ = schedule.breaks.copy()
        self._fitted = schedule
        return self

    @property
    def _schedule(self) -> Schedule:
        return self._require_fit()

    def scale(self, factors: Mapping[Hashable, float], *, start: Any = 0, end: Any = None) -> Self:
        """A scenario in which some causes' rates are multiplied, from ``start`` until ``end``.

        It assumes that the other rates stay as they are.
        """
        schedule = self._schedule
        if not isinstance(factors, Mapping) or not factors:
            raise InputError(
                f"factors must map causes to what their rates are multiplied by, not be {show(factors)}."
            )
        values = np.ones(len(self.causes_))
        for cause, factor in factors.items():
            values[find("Each cause in factors", cause, self.causes_)] = check_number(
                f"The factor of {cause!r}", factor, 0
            )
        span = (
            self._clock.read_one("start", start),
            np.inf if end is None else self._clock.read_one("end", end),
        )
        if span[0] >= span[1]:
            raise InputError(f"start must be before end, but they are {span[0]:g} and {span[1]:g}.")
        return copy.copy(self)._publish(
            schedule.scaled(values, *span), self.causes_, self.groups_, self._clock
        )

    def combine(self, composites: Mapping[Hashable, Any]) -> Self:
        """Merge causes into composite endpoints, as :meth:`Outcome.combine` does."""
        schedule = self._schedule
        causes, places = merge_causes(self.causes_, composites)
        members = np.array(
            [schedule.members[np.equal(places, at)].any(axis=0) for at in range(len(causes))]
        )
        return copy.copy(self)._publish(
            replace(schedule, members=members), causes, self.groups_, self._clock
        )

    def _table(
        self, cause: Any, group: Any, columns: Callable[[int, int], Columns]
    ) -> pd.DataFrame:
        self._require_fit()
        parts = []
        for g in select("group", group, self.groups_):
            for c in select("cause", cause, self.causes_):
                size = len((own := columns(g, c))["estimate"])
                keys = {
                    "group": label_column(self.groups_, np.full(size, g)),
                    "cause": label_column(self.causes_, np.full(size, c)),
                }
                parts.append(keys | own)
        return stack(parts)

    def _span(self, times: Any, start_time: Any) -> tuple[float, np.ndarray]:
        schedule = self._schedule
        times = self._clock.read("times", times)
        _check_cells(len(times), *schedule.scale.shape)
        last = schedule.source.last_time
        if last is not None and times.max() > self._clock.reach(last.min()):
            warn(
                f"Past the last follow-up{self._whose(int(last.argmin()))}, at {last.min():g}, "
                "the last rates are assumed to go on."
            )
        return self._clock.read_one("start_time", start_time), times

    def _whose(self, group: int) -> str:
        return f" of group {show(self.groups_[group])}" * (len(self.groups_) > 1)

    def _estimate(
        self,
        place: tuple[int, int | None],
        span: tuple[float, np.ndarray],
        measure: Measure = "risk",
        *,
        net: bool = False,
    ) -> Estimate:
        """``place`` is a group and a cause; without a cause, any event counts."""
        members = self._schedule.members
        group, cause = place
        target = members.any(axis=0) if cause is None else members[cause]
        estimate = self._schedule.evaluate(
            group, (target, target if net else members.any(axis=0)), span, measure
        )
        if np.isnan(estimate.value).any():
            warn(
                f"Estimates at {listing(span[1][np.isnan(estimate.value)])} are NaN: they are before "
                "start_time, or an interval on the way has no person-time. Pass start_time=, or fewer breaks."
            )
        elif (
            source := self._schedule.source
        ).first_time is not None and source.last_time is not None:
            first = source.first_time[group]
            if first - span[0] > NOTABLE_GAP * (source.last_time[group] - first):
                warn(
                    f"Nobody{self._whose(group)} is at risk before {first:g}, and the first rates are "
                    f"assumed to hold from {span[0]:g} on. Pass start_time={advised_start(first)} or later."
                )
        return estimate

    def _risk(
        self, place: tuple[int, int | None], span: tuple[float, np.ndarray], *, net: bool = False
    ) -> Columns:
        estimate = self._estimate(place, span, net=net)
        if place[1] is None:
            estimate = Estimate(1 - estimate.value, -estimate.gradient)
        limits = self._intervals.probability(
            np.clip(estimate.value, 0, 1), self._std_error(estimate, place[0])
        )
        return {"time": span[1]} | self._widened(limits, estimate, place[0], 1.0)

    def _widened(self, limits: Columns, estimate: Estimate, group: int, most: Numbers) -> Columns:
        """For a measure that lies from 0 to ``most``."""
        limits = estimate.widened(limits, self._schedule.source.unseen(group, self._level), most)
        return limits | {"conf_low": np.maximum(limits["conf_low"], 0)}

    def _std_error(self, estimate: Estimate, group: int) -> np.ndarray:
        return estimate.std_error(self._schedule.source.variance(group))

    def rates(self, *, cause: Any = None, group: Any = None) -> pd.DataFrame:
        """The rate with its exact Poisson limits, by group, cause and interval from ``start`` to ``end``.

        ``events`` and ``person_time`` are the observed ones that the rate was estimated from, so
        they repeat where a scenario splits an interval.
        """
        return self._table(cause, group, lambda g, c: self._schedule.rates(g, c, self._level))

    def summary(
        self, times: Any, *, cause: Any = None, group: Any = None, start_time: Any = 0
    ) -> pd.DataFrame:
        """The cumulative incidence with its limits, by group, cause and time."""
        span = self._span(times, start_time)
        return self._table(cause, group, lambda g, c: self._risk((g, c), span))

    def predict_cif(
        self, times: Any, *, cause: Any = None, group: Any = None, start_time: Any = 0
    ) -> np.ndarray:
        """The incidence of one cause in one group, of shape (times,)."""
        span = self._span(times, start_time)
        return self._risk(
            (find("group", group, self.groups_), find("cause", cause, self.causes_)), span
        )["estimate"]

    def survival(self, times: Any, *, group: Any = None, start_time: Any = 0) -> pd.DataFrame:
        """The probability of being free of all events, by group and time."""
        span = self._span(times, start_time)
        return self._table([self.causes_[0]], group, lambda g, _: self._risk((g, None), span)).drop(
            columns="cause"
        )

    def net_risk(
        self, times: Any, *, cause: Any = None, group: Any = None, start_time: Any = 0
    ) -> pd.DataFrame:
        """The hypothetical risk with all other causes abolished, beside the ``incidence``."""
        span = self._span(times, start_time)
        table = self._table(
            cause,
            group,
            lambda g, c: (
                self._risk((g, c), span, net=True)
                | {"incidence": self._estimate((g, c), span).value}
            ),
        )
        return table.assign(
            excess=table["estimate"] - table["incidence"], quantity="hypothetical net risk"
        )

    def time_lost(
        self, horizon: Any, *, cause: Any = None, group: Any = None, start_time: Any = 0
    ) -> pd.DataFrame:
        """The restricted mean time lost to each cause up to ``horizon``."""
        span = self._span(horizon, start_time)

        def columns(g: int, c: int) -> Columns:
            estimate = self._estimate((g, c), span, "time_lost")
            longest = np.maximum(span[1] - span[0], 1e-300)
            std_error = self._std_error(estimate, g)
            limits = duration_columns(self._intervals, estimate.value, std_error, longest, np.inf)
            return {"time": span[1]} | self._widened(limits, estimate, g, longest)

        return self._table(cause, group, columns)

    def expected_events(
        self,
        times: Any,
        population: Any,
        *,
        cause: Any = None,
        group: Any = None,
        start_time: Any = 0,
    ) -> pd.DataFrame:
        """The expected number of events among ``population`` people: a number, or one for each group.

        The limits are those of the expectation, not of the count that will be observed.
        """
        span = self._span(times, start_time)

        def columns(g: int, c: int) -> Columns:
            size = (
                population.get(self.groups_[g])
                if isinstance(population, Mapping | pd.Series)
                else population
            )
            size = check_number(f"The population of {self.groups_[g]!r}", size, 0)
            return {
                name: values * (1 if name == "time" else size)
                for name, values in self._risk((g, c), span).items()
            }

        return self._table(cause, group, columns)

    def compare(
        self, times: Any, *, reference: "PiecewiseHazards", group: Any = None, start_time: Any = 0
    ) -> pd.DataFrame:
        """Every cause's incidence under this scenario and under ``reference``, and their difference.

        No cause can be left out: lowering one rate raises the other incidences, and ``change`` says
        which way each goes. Scenarios made from one fit share its uncertainty.
        """
        span = self._span(times, start_time)
        self._check_reference(reference)

        def columns(g: int, c: int) -> Columns:
            own = self._estimate((g, c), span)
            other = reference._estimate((g, reference.causes_.index(self.causes_[c])), span)
            value = own.value - other.value
            # Each source of rates, with the difference's derivatives in it.
            parts = [
                (self, Estimate(value, own.gradient)),
                (reference, Estimate(value, -other.gradient)),
            ]
            if self._schedule.source is reference._schedule.source:
                parts = [(self, Estimate(value, own.gradient - other.gradient))]
            errors = np.array([model._std_error(part, g) for model, part in parts])
            std_error = np.where(
                np.isnan(errors).all(axis=0), np.nan, np.sqrt(np.nansum(errors**2, axis=0))
            )
            limits = self._intervals.on("plain").columns(value, std_error)
            for model, part in parts:
                limits = part.widened(limits, model._schedule.source.unseen(g, self._level))
            change = np.select([value > 1e-12, value < -1e-12], ["rises", "falls"], "")
            risks = {"time": span[1], "reference_risk": other.value, "scenario_risk": own.value}
            return risks | limits | {"change": change.astype(object)}

        return self._table(None, group, columns)

    def _check_reference(self, reference: Any) -> None:
        if not isinstance(reference, PiecewiseHazards):
            raise InputError(f"reference must be another PiecewiseHazards, not {show(reference)}.")
        reference._require_fit()
        if (set(reference.causes_), reference.groups_) != (set(self.causes_), self.groups_):
            raise InputError(
                f"reference must have the causes {listing(self.causes_)} "
                f"and the groups {listing(self.groups_)}."
            )

    def plot(
        self,
        horizon: Any,
        *,
        reference: "PiecewiseHazards | None" = None,
        group: Any = None,
        start_time: Any = 0,
        ax: Any = None,
    ) -> Any:
        """Draw every cause's incidence up to ``horizon``, beside that of ``reference``; returns the axes."""
        start, end = self._span(horizon, start_time)
        at = find("group", group, self.groups_)
        span = (start, np.linspace(start, end.max(), 200))
        models = {"": self}
        if reference is not None:
            self._check_reference(reference)
            models = {"scenario": self, "reference": reference}
        curves = {
            (name, c): model._risk((at, model.causes_.index(cause)), span)
            for c, cause in enumerate(self.causes_)
            for name, model in models.items()
        }
        frame = figures.Frame(
            [], self.causes_, (start, end.max()), None, self._clock.unit, "Cumulative incidence"
        )
        figures.scenarios(ax := figures.new_axes(ax), frame, curves)
        return ax

    def _report(self) -> tuple[list[str], pd.DataFrame]:
        return ["Rates per unit of time:"], self.rates().dropna(axis=1, how="all")


def _check_cells(*sizes: int) -> None:
    if np.prod(sizes, dtype=float) > _MOST_CELLS:
        raise InputError(
            f"{' × '.join(f'{size:,}' for size in sizes)} combinations are too many. "
            "Use fewer breaks, groups or times."
        )
