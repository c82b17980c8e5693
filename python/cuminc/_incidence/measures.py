"""Quantities read off Aalen-Johansen curves: risks and time lost, quantiles, and bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Protocol

import numpy as np
from scipy import special

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.units import Units, has_variable_weights
from cuminc._errors import CumincError, show, warn
from cuminc._incidence.steps import Steps, Target
from cuminc._information import FEW_UNITS
from cuminc._intervals import Columns, Intervals
from cuminc._runtime import Runtime

Measure = Literal["risk", "time_lost"]
#: By default a band runs from a cause's tenth event until fewer than ten are at risk.
_BAND_MARGIN = 10


class Question(NamedTuple):
    """What is asked of curves: a measure of one of the result's ``causes``, at some times."""

    cause: int
    measure: Measure
    times: np.ndarray


class RobustVariance(Protocol):
    """Finds robust covariances for curves that hold only totals, by a pass over their rows."""

    def covariances(
        self, threads: int, targets: list[Target], measure: Measure, times: np.ndarray
    ) -> np.ndarray:
        """Of shape (targets, times, groups, groups)."""


@dataclass(frozen=True)
class Joint:
    """Estimates of shape (times, groups), and their covariances of shape (times, groups, groups)."""

    estimate: np.ndarray
    covariance: np.ndarray
    #: For pooled imputations: the part of the covariance that their differences add.
    between: np.ndarray | None = None

    @property
    def std_error(self) -> np.ndarray:
        variance = np.maximum(np.einsum("tgg->tg", self.covariance), 0)
        return np.where(np.isnan(self.estimate), np.nan, np.sqrt(variance))


@dataclass(frozen=True)
class Horizons:
    """Mirrors the binding's ``HorizonsInput``."""

    status: int
    measure: Measure
    times: list[float]
    reach: list[float]


def mixed(
    runtime: Runtime,
    steps: Steps,
    question: Question,
    sums: Sequence[dict[int, float]],
    pooled: int | None = None,
) -> Joint:
    """Sums of the curves' measures, each with its own curves and their coefficients.

    A sum is NaN where one of its curves is unknown. ``pooled`` is the number of strata if the
    coefficients are their shares of the cohort.
    """
    cause, measure, times = question
    cohort = steps.cohort
    if steps.targets != Target.of_causes(cohort):
        raise CumincError("Internal error: a measure needs the curve of each cause, in order.")
    mix: list[tuple[int, float] | None] = [None] * len(cohort.strata)
    for at, members in enumerate(sums):
        for group, coefficient in members.items():
            mix[group] = (at, coefficient)
    horizons = Horizons(cause + 1, measure, times.tolist(), cohort.clock.reach(times).tolist())
    results = runtime.call(_core.mixed_measures, cohort, horizons, steps.variance, mix, pooled)
    estimate = np.array([result["estimate"] for result in results])
    for at, members in enumerate(sums):
        estimate[~steps.known(list(members), times, cause).all(axis=1), at] = np.nan
    return Joint(estimate, np.array([result["covariance"] for result in results]))


def pointwise(steps: Steps, units: Units, intervals: Intervals, cause: int, group: int) -> Columns:
    """A curve with its limits at each of its points."""
    curve = steps.curves[cause]
    points = steps.points(group)
    fewest = np.minimum.accumulate(steps.observed(curve, group))
    sizes = units.people(fewest, group)
    limits = intervals.probability(curve.incidence[points], np.sqrt(curve.variance[points]), sizes)
    return {"time": steps.times(group), **limits}


def quantiles(curve: Columns, probabilities: np.ndarray) -> Columns:
    """The first times at which a curve and its limits reach each probability."""
    times = np.append(curve["time"], np.nan)

    def first_reaching(column: str) -> np.ndarray:
        return times[np.searchsorted(np.maximum.accumulate(curve[column]), probabilities - 1e-12)]

    return {
        "probability": probabilities,
        "estimate": first_reaching("estimate"),
        "conf_low": first_reaching("conf_high"),
        "conf_high": first_reaching("conf_low"),
    }


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """Mirrors the binding's ``SimulationInput``: draws of one group's curve over part of the grid."""

    group: int
    first_position: int
    end_position: int
    replicates: int
    seed: int


@dataclass(frozen=True)
class Band:
    """An equal-precision band: the pointwise limits with a larger critical value."""

    start: float | None
    end: float | None
    conf_level: float
    n_simulations: int
    seed: int

    def around(
        self,
        runtime: Runtime,
        steps: Steps,
        units: Units,
        intervals: Intervals,
        cause: int,
        group: int,
    ) -> Columns:
        curve = pointwise(steps, units, intervals, cause, group)
        jumps = np.diff(curve["estimate"], prepend=0) > 0
        inside, early = self._inside(runtime, steps, cause, group)
        _warn_of_rough_band(steps.cohort, group, float(intervals.df), early=early)
        ends = ~(np.r_[False, inside[:-1]] & np.r_[inside[1:], False])
        shown = np.flatnonzero(inside & (jumps | ends))
        critical = np.nan
        if len(shown):
            positions = steps.position[steps.points(group)][inside]
            simulation = Simulation(
                group=group,
                first_position=int(positions[0]),
                end_position=int(positions[-1]) + 1,
                replicates=self.n_simulations,
                seed=self.seed,
            )
            errors = runtime.call(_core.largest_errors, steps.cohort, cause + 1, simulation)
            normal = float(np.quantile(errors, self.conf_level))
            if np.isfinite(intervals.df):
                normal = float(-special.stdtrit(intervals.df, special.ndtr(-normal)))
            critical = max(normal, float(intervals.critical))
        limits = replace(intervals, critical=critical).probability(
            curve["estimate"][shown], curve["std_error"][shown]
        )
        return {
            "time": curve["time"][shown],
            **limits,
            "critical_value": np.full(len(shown), critical),
        }

    def _inside(
        self, runtime: Runtime, steps: Steps, cause: int, group: int
    ) -> tuple[np.ndarray, bool]:
        """By step, whether it is in the band; and whether the band starts too early for the weights."""
        cohort = steps.cohort
        times = steps.times(group)
        groups = np.full(len(times), group, dtype=np.uint32)
        heads = runtime.call(_core.risk_table, cohort.heads(), groups, cohort.keys(times))
        events = heads[:, 2 + cause]
        needed = _events_for_a_band(cohort, group)
        begun = events >= max(min(needed, events.max(initial=0) / 2), _BAND_MARGIN)
        if self.start is not None:
            # The step that is in force at the start belongs to the band.
            first = np.searchsorted(times, cohort.clock.reach(self.start), side="right") - 1
            begun = (np.arange(len(times)) >= first) & (events > 0)
        early = needed > _BAND_MARGIN and bool((events[begun] < needed).any())
        if self.end is not None:
            return begun & (times <= cohort.clock.reach(self.end)), early
        return begun & np.logical_or.accumulate(heads[::-1, 0] >= _BAND_MARGIN)[::-1], early


def _events_for_a_band(cohort: Cohort, group: int) -> float:
    """With variable weights: so many that their total is as skewed as that of 30 equal ones.

    That is more than the usual margin, since a standard error then varies more too.
    """
    if cohort.weight is None or not has_variable_weights(cohort):
        return _BAND_MARGIN
    weight = cohort.weight[cohort.active() & (cohort.stratum_codes() == group)]
    if len(weight) == 0:
        return _BAND_MARGIN
    weight = weight / weight.max()
    return FEW_UNITS * float(np.mean(weight**3) ** 2 / np.mean(weight**2) ** 3)


def _warn_of_rough_band(cohort: Cohort, group: int, df: float, *, early: bool) -> None:
    """``df`` is finite with the small-sample correction."""
    start = f"The band of group {show(cohort.strata[group])} tends to be too narrow"
    if cohort.in_clusters and df < _BAND_MARGIN:
        warn(f"{start}: so few clusters cannot show how a curve varies. Use pointwise limits.")
    elif early and df >= FEW_UNITS:
        warn(
            f"{start}: it starts on too few events for weights as variable as these. Pass a later "
            "start=, or use pointwise limits."
        )
