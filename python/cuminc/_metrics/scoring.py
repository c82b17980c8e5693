"""Asks the core for measures of predicted risks, and makes tables of them."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._censoring.measures import Term
from cuminc._censoring.model import CensoringModel, warn_of_tails
from cuminc._data.cohort import Cohort
from cuminc._data.frames import Frame
from cuminc._data.labels import find, label_column
from cuminc._data.outcome import OutcomeLike
from cuminc._data.units import Units, has_variable_weights
from cuminc._errors import listing, warn
from cuminc._information import FEW_EVENTS, effective_number
from cuminc._intervals import Columns, ConfType, Intervals, on_edge
from cuminc._metrics.dependence import warn_of_dependent_censoring
from cuminc._metrics.inputs import (
    Options,
    RiskByModel,
    active_by,
    read_horizons,
    read_risks,
    read_sample,
    warn_of_events_on_entry,
)
from cuminc._options import check_number
from cuminc._runtime import Runtime
from cuminc._tables import stack
from cuminc._types import Label, Times

#: Terms go to the core in batches that keep about this many influence values in memory.
_BATCH_VALUES = 12_000_000
#: A measure weighs cases against others, and so needs more of each than a risk does.
_FEW_CASES = 2 * FEW_EVENTS
#: Under variable weights, an uncorrected variance needs this many effective ones.
_FEW_WEIGHTED_CASES = 3 * _FEW_CASES
_FIRST_ROWS = 5000


class Place(NamedTuple):
    """One model at one horizon."""

    model: Hashable
    #: The horizon's position among the times.
    at: int


@dataclass(frozen=True)
class Estimates:
    """Several estimates with their covariance."""

    value: np.ndarray
    covariance: np.ndarray

    def derived(self, function: Callable[[np.ndarray], np.ndarray]) -> "Estimates":
        """The delta method, with exact derivatives of the arithmetic by complex steps."""
        with np.errstate(all="ignore"):
            value = np.atleast_1d(function(self.value))
            nudged = np.nan_to_num(self.value) + 1e-30j * np.eye(len(self.value))
            slopes = np.array([np.atleast_1d(function(row)).imag * 1e30 for row in nudged])
            covariance = slopes.T @ self.covariance @ slopes
            return Estimates(np.where(np.isfinite(value), value, np.nan), covariance)

    @property
    def std_error(self) -> np.ndarray:
        variance = np.maximum(np.diag(self.covariance), 0)
        return np.where(np.isnan(self.value), np.nan, np.sqrt(variance))


@dataclass(frozen=True)
class Scoring:
    """Predicted risks, with the model of censoring that weights their rows."""

    censoring: CensoringModel
    #: That of the cause.
    status: int
    runtime: Runtime
    intervals: Intervals
    times: np.ndarray
    #: By model, of shape (times, rows).
    risks: dict[Hashable, np.ndarray]
    #: By time: whether some of every censoring group can be followed that far.
    known: np.ndarray
    #: The times whose weights are still to be checked. The first measure does that on its way.
    unchecked: list[float] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        y: OutcomeLike,
        risk: RiskByModel,
        times: Times,
        *,
        cause: Label,
        options: Options,
        censoring: bool = True,
        with_limits: bool = True,
    ) -> "Scoring":
        """Read the arguments of a metric. Without ``censoring``, all censoring weights are 1.

        ``with_limits`` says whether standard errors will be reported, and so whether too little
        information for them is worth a warning.
        """
        runtime = Runtime.of(options.n_jobs)
        roles = {
            "sample_weight": options.sample_weight,
            "cluster": options.cluster,
            "censoring_group": options.censoring_group,
        }
        sample = read_sample(runtime, y, roles, options.censoring_covariates, options.start_time)
        horizons = read_horizons(sample, times)
        sample = active_by(sample, "censoring_group")
        risks = read_risks(runtime, sample, risk, len(horizons))
        warn_of_events_on_entry(sample, cause, horizons)
        if not censoring:
            cohort = sample.cohort
            intervals = Intervals.of(options.conf_level)
            if with_limits:
                cohort, intervals = _judged(cohort, intervals, small_sample=options.small_sample)
            return cls(
                censoring=CensoringModel(cohort, weighted=False),
                status=find("cause", cause, cohort.causes) + 1,
                runtime=runtime,
                intervals=intervals,
                times=horizons,
                risks=risks,
                known=np.ones(len(horizons), dtype=bool),
            )
        return cls.on(
            runtime,
            sample.cohort,
            cause=cause,
            times=horizons,
            risks=risks,
            conf_level=check_number("conf_level", options.conf_level, 0, 1, ends=False),
            covariates=sample.frame,
            small_sample=options.small_sample,
            with_limits=with_limits,
        )

    @classmethod
    def on(
        cls,
        runtime: Runtime,
        cohort: Cohort,
        *,
        cause: Label,
        times: np.ndarray,
        risks: dict[Hashable, np.ndarray],
        conf_level: float,
        covariates: Frame | None,
        small_sample: bool = False,
        with_limits: bool = True,
    ) -> "Scoring":
        """Fit the censoring model, whose groups are the cohort's strata."""
        intervals = Intervals.of(conf_level)
        if with_limits:
            cohort, intervals = _judged(cohort, intervals, small_sample=small_sample)
        censoring = CensoringModel.of(runtime, cohort, cohort.stratum, frame=covariates)
        status = find("cause", cause, cohort.causes) + 1
        known = _followed(cohort, times)
        scoring = cls(
            censoring,
            status,
            runtime=runtime,
            intervals=intervals,
            times=times,
            risks=risks,
            known=known,
            unchecked=times[known].tolist(),
        )
        if not known.all():
            warn(
                f"Measures at {listing(times[~known])} are NaN: censoring leaves nobody followed that far."
            )
        if covariates is None and known.any():
            latest = int(np.where(known, times, -1).argmax())
            at_latest = {model: own[latest] for model, own in risks.items()}
            warn_of_dependent_censoring(
                runtime,
                censoring.cohort,
                status=status,
                horizon=float(times[latest]),
                risks=at_latest,
            )
        return scoring

    @property
    def cohort(self) -> Cohort:
        return self.censoring.cohort

    def as_stored(self, model: Hashable, thresholds: float | np.ndarray) -> Any:
        """Thresholds in single precision if the model's risks are, so that 0.7 reaches 0.7."""
        risks = self.risks[model][:, :_FIRST_ROWS]
        single = np.array_equal(risks.astype(np.float32), risks)
        return np.float64(np.float32(thresholds)) if single else thresholds

    def warn_of_few_cases(self, times: np.ndarray) -> None:
        """A confidence interval needs enough cases, and enough known non-cases, at each time."""
        keys = self.cohort.keys(times)
        correctable = has_variable_weights(self.cohort) and np.isinf(self.intervals.df)
        needed = _FEW_WEIGHTED_CASES if correctable else _FEW_CASES
        # The first rows usually have plenty of both already.
        first_rows = self.cohort.take(np.arange(min(self.cohort.n_rows, _FIRST_ROWS)))
        for cohort in (first_rows, self.cohort):
            fewest = _fewest(cohort, self.status, keys)
            if (fewest >= needed).all():
                return
        enough = fewest.min() >= _FEW_CASES
        way_out = "Pass small_sample=True" if enough else "Choose another horizon"
        cases = "effective cases" if self.cohort.sampling_weights else "cases"
        warn(
            f"At {listing(times[fewest < needed])} there are as few as {fewest.min():.0f} "
            f"{cases} or non-cases. "
            f"Limits and tests of the measures are then unreliable. {way_out}."
        )

    def term(self, kind: Any, place: Place, **details: Any) -> Term:
        """``kind`` and ``details`` are fields of the ``Term``."""
        key = int(self.cohort.keys(self.times[place.at : place.at + 1])[0])
        return Term(kind, self.risk(place), key, **details)

    def risk(self, place: Place) -> np.ndarray:
        return self.risks[place.model][place.at]

    def _take_unchecked(self) -> np.ndarray:
        times = np.array(self.unchecked)
        self.unchecked.clear()
        return times

    def check_weights(self) -> None:
        """Warn of large censoring weights, for a measure that does not go through :meth:`joint`."""
        if len(times := self._take_unchecked()):
            counts = self.cohort.count_before(times).tolist()
            warn_of_tails(times, self.runtime.call(_core.censoring_tails, self.censoring, counts))

    def joint(self, terms: Sequence[Term]) -> Estimates:
        """The terms, summed by their columns."""
        times = self._take_unchecked()
        counts = self.cohort.count_before(times).tolist()
        result = self.runtime.call(
            _core.score_terms, self.censoring, self.status, list(terms), tail_counts=counts
        )
        warn_of_tails(times, result["tails"])
        return Estimates(result["estimate"], result["covariance"])

    def each(self, sets: Sequence[Sequence[Term]]) -> Iterator[Estimates]:
        """Each set of terms jointly. All sets must be equally long."""
        size = len(sets[0])
        at_once = int(np.clip(_BATCH_VALUES // self.cohort.n_rows, 4, 64)) // size or 1
        for first in range(0, len(sets), at_once):
            terms = [term for own in sets[first : first + at_once] for term in own]
            found = self.joint([replace(term, column=at) for at, term in enumerate(terms)])
            for own in (slice(start, start + size) for start in range(0, len(terms), size)):
                yield Estimates(found.value[own], found.covariance[own, own])

    def places(self) -> list[Place]:
        """Each model at each time."""
        return [Place(model, at) for model in self.risks for at in range(len(self.times))]

    def limits(self, estimates: Estimates, conf_type: ConfType = "plain") -> Columns:
        """An estimate without any variance, such as an AUC of 1, gets none."""
        intervals = self.intervals.on(conf_type)
        build = intervals.probability if conf_type == "logit" else intervals.columns
        std_error = without_certainty(estimates.value, estimates.std_error, conf_type)
        return build(estimates.value, std_error)

    def table(self, parts: dict[Place, Columns]) -> pd.DataFrame:
        """The columns of each model and time, with NaN where that time is not followed."""
        blocks = []
        undefined = []
        certain = []
        limited = []
        for place, columns in parts.items():
            time = self.times[place.at]
            if not self.known[place.at]:
                columns = {
                    name: v * np.nan if v.dtype.kind == "f" else v for name, v in columns.items()
                }
            elif np.isnan(columns.get("estimate", 0.0)).any():
                undefined.append(time)
            elif np.isnan(columns.get("conf_low", 0.0)).any():
                certain.append(time)
            if self.known[place.at] and "conf_low" in columns:
                limited.append(time)
            blocks.append(self._labelled(place, columns))
        if undefined:
            warn(
                f"Some measures at {listing(np.unique(undefined))} are NaN: "
                "there are no cases or no controls, no spread in the risks, or too few cases for a "
                "calibration line."
            )
        if certain:
            warn(
                f"Some measures at {listing(np.unique(certain))} have no limits: they are 0 or 1 in "
                "these rows, which is no certainty, and leaves no variance to estimate."
            )
        if limited := sorted(set(limited) - set(undefined)):
            self.warn_of_few_cases(np.array(limited))
        return stack(blocks)

    def _labelled(self, place: Place, columns: Columns) -> Columns:
        size = len(next(iter(columns.values())))
        everywhere = np.zeros(size, int)
        keys = {
            "model": place.model,
            "cause": self.cohort.causes[self.status - 1],
            "time": float(self.times[place.at]),
        }
        return {name: label_column([key], everywhere) for name, key in keys.items()} | columns


def _judged(
    cohort: Cohort, intervals: Intervals, *, small_sample: bool
) -> tuple[Cohort, Intervals]:
    """Both as the cohort's independent units call for, with a warning if those are too few."""
    units, judged = Units.judge(replace(cohort, stratum=None), small_sample=small_sample)
    return replace(judged, stratum=cohort.stratum), intervals.with_df(units.total_df)


def without_certainty(
    estimate: np.ndarray, std_error: np.ndarray, conf_type: ConfType = "logit"
) -> np.ndarray:
    """The standard errors, with NaN for a share that is 0 or 1, or a ratio that is 0."""
    edge = {"logit": on_edge(estimate), "log": estimate == 0}.get(conf_type, False)
    return np.where(edge, np.nan, std_error)


def _followed(cohort: Cohort, times: np.ndarray) -> np.ndarray:
    """A time is lost once it passes a group's last exit, if someone is censored at that exit."""
    counts = cohort.count_before(times)
    if cohort.stratum is None and counts.max() <= cohort.exit.max():
        return np.ones(len(times), dtype=bool)
    last = np.zeros(len(cohort.strata), np.uint32)
    keys = 2 * cohort.exit + (cohort.status == 0)
    np.maximum.at(last, cohort.stratum_codes(), keys)
    return counts <= (last[last % 2 == 1] // 2).min(initial=len(cohort.times))


def _fewest(cohort: Cohort, status: int, keys: np.ndarray) -> np.ndarray:
    """By horizon: the cases or the known non-cases, whichever are fewer."""
    weight = np.ones(cohort.n_rows) if cohort.weight is None else cohort.weight
    count = np.sum if cohort.frequency else effective_number
    ends = 2 * cohort.exit + (cohort.status == 0)
    is_cause = cohort.status == status
    competing = ~np.isin(cohort.status, [0, status])
    cases = [count(weight[is_cause & (ends < key)]) for key in keys]
    non_cases = [count(weight[competing | (ends >= key)]) for key in keys]
    return np.array([min(pair) for pair in zip(cases, non_cases, strict=True)])
