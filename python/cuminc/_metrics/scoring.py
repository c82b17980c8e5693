"""Lines predicted risks up with an outcome, and asks the core for measures of them."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._censoring.measures import Rows, Term
from cuminc._censoring.model import CensoringModel, require_right_censored, warn_of_tails
from cuminc._data.alignment import require_aligned
from cuminc._data.cohort import Cohort
from cuminc._data.frames import Frame, read_frame
from cuminc._data.labels import Labels, find, label_column
from cuminc._data.outcome import as_outcome
from cuminc._data.roles import find_taken
from cuminc._data.sample import RowOptions, Sample
from cuminc._data.units import Units, has_variable_weights
from cuminc._design.design import Recipe
from cuminc._design.matrix import Matrix
from cuminc._errors import InputError, listing, refuse_rows, warn
from cuminc._information import FEW_EVENTS, effective_number
from cuminc._intervals import Columns, ConfType, Intervals, on_edge
from cuminc._metrics.dependence import warn_of_dependent_censoring
from cuminc._runtime import Runtime
from cuminc._tables import stack

#: Terms go to the core in batches that keep about this many influence values in memory.
_BATCH_VALUES = 12_000_000
#: A measure weighs cases against others, and so needs more of each than a risk does.
_FEW_CASES = 2 * FEW_EVENTS
#: Under variable weights, an uncorrected variance needs this many effective ones.
_FEW_WEIGHTED_CASES = 3 * _FEW_CASES
_FIRST_ROWS = 5000


class Options(TypedDict, total=False):
    sample_weight: Any
    cluster: Any
    censoring_group: Any
    censoring_covariates: Any
    small_sample: bool
    conf_level: float
    n_jobs: int | None


@dataclass(frozen=True)
class Estimates:
    """Several estimates with their covariance."""

    value: np.ndarray
    covariance: np.ndarray

    def derived(self, function: Callable[[np.ndarray], Any]) -> "Estimates":
        """The delta method, with exact derivatives of the arithmetic by complex steps."""
        with np.errstate(all="ignore"):
            value = np.atleast_1d(function(self.value))
            nudged = np.nan_to_num(self.value) + 1e-30j * np.eye(len(self.value))
            slopes = np.array([np.atleast_1d(function(row)).imag * 1e30 for row in nudged])
            return Estimates(
                np.where(np.isfinite(value), value, np.nan), slopes.T @ self.covariance @ slopes
            )

    @property
    def std_error(self) -> np.ndarray:
        return np.where(
            np.isnan(self.value), np.nan, np.sqrt(np.maximum(np.diag(self.covariance), 0))
        )


@dataclass(frozen=True)
class Scoring(Rows):
    runtime: Runtime
    intervals: Intervals
    times: np.ndarray
    #: By model, of shape (times, rows).
    risks: dict[Hashable, np.ndarray]
    #: By time: whether some of every censoring group can be followed that far.
    known: np.ndarray

    @classmethod
    def of(
        cls,
        y: Any,
        risk: Any,
        times: Any,
        cause: Any,
        options: Options,
        *,
        censoring: bool = True,
        with_limits: bool = True,
    ) -> "Scoring":
        """Without ``censoring``, all censoring weights are 1. ``with_limits`` says whether standard
        errors will be reported, and so whether too little information for them is worth a warning."""
        if unknown := set(options) - set(Options.__annotations__):
            raise InputError(
                f"There is no option {listing(unknown)}; there are {listing(Options.__annotations__)}."
            )
        runtime = Runtime.of(options.get("n_jobs"))
        covariates = options.get("censoring_covariates")
        frame = None if covariates is None else read_frame("censoring_covariates", covariates)
        given = {
            name: options.get(name) for name in ("sample_weight", "cluster", "censoring_group")
        }
        cohort, times, risks, (groups,), in_use = read_rows(
            runtime, read_sample(runtime, y, given, frame), (risk, times), ["censoring_group"]
        )
        if not censoring:
            status = find("cause", cause, cohort.causes) + 1
            known = np.ones(len(times), dtype=bool)
            return cls(
                CensoringModel(cohort, weighted=False),
                status,
                runtime,
                Intervals.of(0.95),
                times,
                risks,
                known,
            )
        design = None if in_use is None else (Recipe.of(in_use, None), in_use)
        return cls.on(
            runtime,
            replace(cohort, stratum=groups),
            (cause, times, risks),
            options.get("conf_level", 0.95),
            design,
            small_sample=options.get("small_sample", False),
            with_limits=with_limits,
        )

    @classmethod
    def on(
        cls,
        runtime: Runtime,
        cohort: Cohort,
        request: tuple[Any, np.ndarray, dict[Hashable, np.ndarray]],
        conf_level: float,
        design: Any = None,
        *,
        small_sample: bool = False,
        with_limits: bool = True,
    ) -> "Scoring":
        """Fit the censoring model, whose groups are the cohort's strata."""
        cause, times, risks = request
        intervals = Intervals.of(conf_level)
        if with_limits:
            units, judged = Units.judge(replace(cohort, stratum=None), small_sample=small_sample)
            cohort = replace(judged, stratum=cohort.stratum)
            intervals = intervals.with_df(units.total_df)
        censoring = CensoringModel.of(
            runtime, cohort, cohort.stratum, terms=design and design[0], frame=design and design[1]
        )
        status = find("cause", cause, cohort.causes) + 1
        known = _followed(cohort, times)
        scoring = cls(censoring, status, runtime, intervals, times, risks, known)
        if not known.all():
            warn(
                f"Measures at {listing(times[~known])} are NaN: censoring leaves nobody followed that far."
            )
        warn_of_tails(
            times[known],
            runtime.call(
                _core.censoring_tails, censoring, cohort.count_before(times[known]).tolist()
            ),
        )
        if design is None and known.any():
            latest = int(np.where(known, times, -1).argmax())
            at_latest = {model: own[latest] for model, own in risks.items()}
            warn_of_dependent_censoring(runtime, scoring, float(times[latest]), at_latest)
        return scoring

    def as_stored(self, model: Hashable, thresholds: Any) -> Any:
        """Thresholds in single precision if the model's risks are, so that 0.7 reaches 0.7."""
        risks = self.risks[model][:, :_FIRST_ROWS]
        single = np.array_equal(risks.astype(np.float32), risks)
        return np.float64(np.float32(thresholds)) if single else thresholds

    def warn_of_few_cases(self, times: np.ndarray) -> None:
        """Limits need enough cases, and enough people who are known not to be, at each time."""
        keys = self.cohort.keys(times)
        correctable = has_variable_weights(self.cohort) and np.isinf(self.intervals.df)
        needed = _FEW_WEIGHTED_CASES if correctable else _FEW_CASES
        # The first rows usually have plenty of both already.
        for cohort in (
            self.cohort.take(np.arange(min(self.cohort.n_rows, _FIRST_ROWS))),
            self.cohort,
        ):
            weight = np.ones(cohort.n_rows) if cohort.weight is None else cohort.weight
            count = np.sum if cohort.frequency else effective_number
            ends = 2 * cohort.exit + (cohort.status == 0)
            is_cause = cohort.status == self.status
            competing = ~np.isin(cohort.status, [0, self.status])
            fewest = np.array(
                [
                    min(
                        count(weight[is_cause & (ends < key)]),
                        count(weight[competing | (ends >= key)]),
                    )
                    for key in keys
                ]
            )
            if (fewest >= needed).all():
                return
        way_out = (
            "Pass small_sample=True" if fewest.min() >= _FEW_CASES else "Choose another horizon"
        )
        warn(
            f"At {listing(times[fewest < needed])} there are as few as {fewest.min():.0f} "
            f"{'effective ' * self.cohort.sampling_weights}cases or non-cases. "
            f"Limits and tests of the measures are then unreliable. {way_out}."
        )

    def term(self, kind: Any, model: Hashable, time: int, **details: Any) -> Term:
        key = int(self.cohort.keys(self.times[time : time + 1])[0])
        return Term(kind, self.risks[model][time], key, **details)

    def joint(self, terms: Sequence[Term]) -> Estimates:
        """The terms, summed by their columns."""
        result = self.runtime.call(_core.score_terms, self, list(terms))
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

    def places(self) -> list[tuple[Hashable, int]]:
        """Each model at each time."""
        return [(model, time) for model in self.risks for time in range(len(self.times))]

    def limits(self, estimates: Estimates, conf_type: ConfType = "plain") -> Columns:
        """An estimate without any variance, such as an AUC of 1, gets none."""
        intervals = self.intervals.on(conf_type)
        build = intervals.probability if conf_type == "logit" else intervals.columns
        return build(
            estimates.value, without_certainty(estimates.value, estimates.std_error, conf_type)
        )

    def table(self, parts: Sequence[tuple[tuple[Hashable, int], Columns]]) -> pd.DataFrame:
        """The columns of each model and time, with NaN where that time is not followed."""
        blocks = []
        undefined = []
        certain = []
        limited = []
        for (model, time), columns in parts:
            size = len(next(iter(columns.values())))
            if not self.known[time]:
                columns = {
                    name: v * np.nan if v.dtype.kind == "f" else v for name, v in columns.items()
                }
            elif np.isnan(columns.get("estimate", 0.0)).any():
                undefined.append(self.times[time])
            elif np.isnan(columns.get("conf_low", 0.0)).any():
                certain.append(self.times[time])
            if self.known[time] and "conf_low" in columns:
                limited.append(self.times[time])
            keys: dict[str, list[Any]] = {
                "model": [model],
                "cause": [self.cohort.causes[self.status - 1]],
                "time": [float(self.times[time])],
            }
            blocks.append(
                {name: label_column(own, np.zeros(size, int)) for name, own in keys.items()}
                | columns
            )
        if undefined:
            warn(
                f"Some measures at {listing(np.unique(undefined))} are NaN: "
                "there are no cases or no controls, or no spread in the risks."
            )
        if certain:
            warn(
                f"Some measures at {listing(np.unique(certain))} have no limits: they are 0 or 1 in "
                "these rows, which is no certainty, and leaves no variance to estimate."
            )
        if limited := sorted(set(limited) - set(undefined)):
            self.warn_of_few_cases(np.array(limited))
        return stack(blocks)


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


def read_sample(
    runtime: Runtime, y: Any, arguments: dict[str, Any], covariates: Frame | None
) -> Sample:
    """The inputs of a metric. Its covariates of censoring leave out the outcome's own columns."""
    if covariates is None:
        return Sample.read(runtime, y, arguments, RowOptions())
    outcome = as_outcome(y)
    roles = {name: arguments.get(name) for name in ("sample_weight", "cluster")}
    taken = find_taken(covariates, outcome, roles)
    if taken.outcome:
        raise InputError(
            f"censoring_covariates holds the outcome's own {listing(taken.outcome)}. Drop it."
        )
    names = [name for name in covariates.names if name not in taken.others]
    sample = Sample.read(
        runtime, outcome, arguments, RowOptions(), frame=covariates, covariates=names
    )
    if taken.others and sample.frame is not None:
        return replace(sample, frame=sample.frame.without(taken.others))
    return sample


def read_rows(
    runtime: Runtime, sample: Sample, data: tuple[Any, Any], labels: list[str]
) -> tuple[Cohort, np.ndarray, dict[Hashable, np.ndarray], list[Labels | None], Frame | None]:
    """For the rows in use: the cohort, the times, the risks, some labels, and the sample's frame."""
    risk, times = data
    cohort = sample.cohort
    frame = sample.frame
    require_right_censored(cohort, "A metric", "Validate on people who are followed from time 0.")
    times = cohort.clock.read("times", times)
    used = cohort.active()
    found = [sample.labels(name) for name in labels]
    if not used.all():
        rows = np.flatnonzero(used)
        cohort = cohort.take(rows)
        found = [own and own.take(rows) for own in found]
        frame = frame and frame.take(rows)
    if sample.rows is not None:
        active = used
        used = np.zeros(sample.n_given, dtype=bool)
        used[sample.rows] = active
    models = risk if isinstance(risk, Mapping) and risk else {"model": risk}
    risks = {}
    indexes = [("y", len(used), sample.index)]
    for model, values in models.items():
        table = read_frame("risk" if models is not risk else f"risk[{model!r}]", values)
        _check_shape(table, (len(used), len(times)))
        indexes.append((table.argument, table.n_rows, table.index))
        require_aligned(indexes)
        risks[model] = _read_risk(runtime, table, used)
    return cohort, times, risks, found, frame


def _check_shape(risk: Frame, shape: tuple[int, int]) -> None:
    if (risk.n_rows, len(risk.names)) != shape:
        raise InputError(
            f"{risk.argument} must have a row for each row of y and a column for each time, so the "
            f"shape {shape}, not {(risk.n_rows, len(risk.names))}."
        )


def _read_risk(runtime: Runtime, risk: Frame, used: np.ndarray) -> np.ndarray:
    """By time, then row in use."""
    if risk.array is not None:
        matrix = Matrix.of_array(risk.array)
    else:
        matrix = Matrix.of_columns(risk.n_rows, [risk.column(n).numbers() for n in risk.names])
    columns, valid = runtime.call(_core.risk_columns, matrix)
    rule = f"{risk.argument} must hold probabilities from 0 to 1"
    for column in [] if valid else columns:
        outside = used & ~((column >= 0) & (column <= 1))
        refuse_rows(outside, rule, "Pass risks, not scores or NaN.", risk=column)
    return columns if used.all() else columns.compress(used, axis=1)
