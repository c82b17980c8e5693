"""Lines predicted risks up with an outcome, and asks the core for measures of them."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.frames import read_frame
from cuminc._data.labels import Labels, find, label_column
from cuminc._data.sample import Sample
from cuminc._design.design import Recipe
from cuminc._errors import InputError, listing, refuse_rows, warn
from cuminc._intervals import Columns, ConfType, Intervals
from cuminc._regression.censoring import CensoringModel, require_right_censored, warn_of_tails
from cuminc._regression.training import Maximum, Training
from cuminc._runtime import Runtime
from cuminc._tables import stack

#: The states of a row at a horizon, as the core's bits.
CASE, COMPETING, FREE = 1, 2, 4
#: Terms go to the core in batches that keep about this many influence values in memory.
_BATCH_VALUES = 12_000_000


class Options(TypedDict, total=False):
    sample_weight: Any
    cluster: Any
    censoring_group: Any
    censoring_covariates: Any
    conf_level: float
    n_jobs: int | None


@dataclass(frozen=True)
class Term:
    """Mirrors the binding's ``TermInput``. ``span`` is a range of risks, or a place and a width."""

    kind: Literal["auc", "brier", "observed", "predicted", "share", "intercept", "slope", "smooth"]
    risk: np.ndarray
    count: int
    states: int = CASE
    span: tuple[float, float] = (0.0, np.inf)
    column: int = 0
    scale: float = 1.0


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
class Rows:
    """Mirrors the binding's ``ScoringInput``."""

    cohort: Cohort
    status: int
    censoring: tuple[Training, list[Maximum]] | None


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
        cls, y: Any, risk: Any, times: Any, cause: Any, options: Options, *, censoring: bool = True
    ) -> "Scoring":
        """Without ``censoring``, all censoring weights are 1."""
        if unknown := set(options) - set(Options.__annotations__):
            raise InputError(
                f"There is no option {listing(unknown)}; there are {listing(Options.__annotations__)}."
            )
        runtime, covariates = Runtime.of(options.get("n_jobs")), options.get("censoring_covariates")
        frame = None if covariates is None else read_frame("censoring_covariates", covariates)
        given = {
            name: options.get(name) for name in ("sample_weight", "cluster", "censoring_group")
        }
        cohort, times, risks, (groups,), rows = read_rows(
            runtime, Sample.of(y, given, "raise", frame), (risk, times), ["censoring_group"]
        )
        if not censoring:
            status, known = find("cause", cause, cohort.causes) + 1, np.ones(len(times), dtype=bool)
            return cls(cohort, status, None, runtime, Intervals.of(0.95), times, risks, known)
        design = None if frame is None else (Recipe.of(frame, None), frame.take(rows))
        return cls.on(
            runtime,
            replace(cohort, stratum=groups),
            (cause, times, risks),
            options.get("conf_level", 0.95),
            design,
        )

    @classmethod
    def on(
        cls,
        runtime: Runtime,
        cohort: Cohort,
        request: tuple[Any, np.ndarray, dict[Hashable, np.ndarray]],
        conf_level: float,
        design: Any = None,
    ) -> "Scoring":
        """Fit the censoring model, whose groups are the cohort's strata."""
        cause, times, risks = request
        censoring = CensoringModel.of(runtime, cohort, cohort.stratum, design).fit
        status, known = find("cause", cause, cohort.causes) + 1, _followed(cohort, times)
        scoring = cls(
            cohort, status, censoring, runtime, Intervals.of(conf_level), times, risks, known
        )
        if not known.all():
            warn(
                f"Measures at {listing(times[~known])} are NaN: censoring leaves nobody followed past that."
            )
        warn_of_tails(
            times[known],
            runtime.call(_core.censoring_tails, scoring, cohort.clock.reach(times[known]).tolist()),
        )
        return scoring

    def term(self, kind: Any, model: Hashable, time: int, **details: Any) -> Term:
        return Term(
            kind, self.risks[model][time], int(self.cohort.count_until(self.times[time])), **details
        )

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
        intervals = replace(self.intervals, conf_type=conf_type)
        build = intervals.probability if conf_type == "logit" else intervals.columns
        return build(estimates.value, estimates.std_error)

    def table(self, parts: Sequence[tuple[tuple[Hashable, int], Columns]]) -> pd.DataFrame:
        """The columns of each model and time, with NaN where that time is not followed."""
        blocks, undefined = [], []
        for (model, time), columns in parts:
            size = len(next(iter(columns.values())))
            if not self.known[time]:
                columns = {
                    name: v * np.nan if v.dtype.kind == "f" else v for name, v in columns.items()
                }
            elif np.isnan(columns.get("estimate", 0.0)).any():
                undefined.append(self.times[time])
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
        return stack(blocks)


def _followed(cohort: Cohort, times: np.ndarray) -> np.ndarray:
    """A time is lost once it reaches a group's last exit, if someone is censored at that exit."""
    last = np.full(len(cohort.strata), -1)
    keys = 2 * cohort.exit.astype(np.int64) + (cohort.status == 0)
    np.maximum.at(
        last, np.zeros(len(keys), np.intp) if cohort.stratum is None else cohort.stratum.codes, keys
    )
    ends = last[(last >= 0) & (last % 2 == 1)] // 2
    return cohort.count_until(times) <= ends.min(initial=len(cohort.times))


def read_rows(
    runtime: Runtime, sample: Sample, data: tuple[Any, Any], labels: list[str]
) -> tuple[Cohort, np.ndarray, dict[Hashable, np.ndarray], list[Labels | None], np.ndarray]:
    """For the rows in use: the cohort, the times, the risks, some labels, and their numbers."""
    (risk, times), cohort = data, sample.cohort(runtime)
    require_right_censored(cohort, "A metric", "Validate on people who are followed from time 0.")
    times, rows = cohort.clock.read("times", times), np.flatnonzero(cohort.active())
    given = rows if sample.kept is None else np.flatnonzero(sample.kept)[rows]
    size, index = (
        cohort.n_rows + sample.n_dropped,
        sample.outcome._index if sample.kept is None else None,
    )
    models = risk if isinstance(risk, Mapping) and risk else {"model": risk}
    risks = {
        name: _read_risk(
            "risk" if models is not risk else f"risk[{name!r}]",
            values,
            (size, len(times)),
            index,
            given,
        )
        for name, values in models.items()
    }
    found = [sample.labels(name) for name in labels]
    if len(rows) < cohort.n_rows:
        cohort, found = cohort.take(rows), [own and own.take(rows) for own in found]
    return cohort, times, risks, found, rows


def _read_risk(
    name: str, values: Any, shape: tuple[int, int], index: Any, rows: np.ndarray
) -> np.ndarray:
    frame = read_frame(name, values)
    if (frame.n_rows, len(frame.names)) != shape:
        raise InputError(
            f"{name} must have a row for each row of y and a column for each time, so the shape "
            f"{shape}, not {(frame.n_rows, len(frame.names))}."
        )
    if index is not None and frame.index is not None and not frame.index.equals(index):
        raise InputError(
            f"{name} and y have different pandas indexes. Align them, or pass .to_numpy()."
        )
    risks = np.array([frame.column(column).numbers() for column in frame.names])
    if not (risks.min() >= 0 and risks.max() <= 1):
        for column in risks:
            used = np.isin(np.arange(len(column)), rows)
            rule, way_out = (
                f"{name} must hold probabilities from 0 to 1",
                "Pass risks, not scores or NaN.",
            )
            refuse_rows(used & ~((column >= 0) & (column <= 1)), rule, way_out, risk=column)
    return risks if len(rows) == shape[0] else np.ascontiguousarray(risks[:, rows])
