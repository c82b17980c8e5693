"""Risks for new rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.alignment import require_aligned
from cuminc._data.columns import LEAVE_THEM_OUT, Column
from cuminc._data.frames import Frame, read_columns, read_frame
from cuminc._data.labels import Labels, encode_jointly, match
from cuminc._design.matrix import Matrix
from cuminc._errors import InputError, listing, show, warn
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.landmarks import Landmarks
from cuminc._hazards.results import Baseline
from cuminc._options import check_flag
from cuminc._runtime import ColumnError, Runtime
from cuminc._types import ColumnOrName, Time, Times

#: Rows × times of one prediction: 16 GB.
MAX_PREDICTIONS = 2_000_000_000


@dataclass(frozen=True)
class Hazards:
    """Mirrors the core's ``Hazards``."""

    baselines: list[Baseline]
    centre: np.ndarray
    period_ends: np.ndarray
    coefficients: np.ndarray
    product_limit: bool

    @classmethod
    def of(cls, fitted: Fitted, *, product_limit: bool = False) -> "Hazards":
        unfitted = [cause for cause in fitted.all_causes if cause not in fitted.causes]
        if unfitted and fitted.hazard == "cause-specific":
            raise InputError(
                f"A risk depends on the hazards of all causes, but {listing(unfitted)} was not "
                "fitted. Fit with cause=None."
            )
        return cls(
            baselines=[fit.baseline for fit in fitted.fits],
            centre=fitted.centre,
            period_ends=fitted.periods.ends,
            coefficients=fitted.coefficients(),
            product_limit=check_flag("product_limit", product_limit),
        )


@dataclass(frozen=True)
class Query:
    """Mirrors the core's ``Query``. Without a cause, it asks for event-free survival."""

    cause: int | None
    start: float
    times: np.ndarray
    #: If given, an event counts the time that is left until then, and not 1.
    horizon: float | None = None


@dataclass(frozen=True)
class Subjects:
    """The rows to predict for."""

    matrix: Matrix
    offset: np.ndarray | None
    stratum: Labels | None
    index: pd.Index | None = None
    #: The reach of each row's own start, in place of the query's; and whether its times count from it.
    starts: np.ndarray | None = None
    since_start: bool = False

    @classmethod
    def of(
        cls, fitted: Fitted, X: object, *, strata: object = None, offset: object = None
    ) -> "Subjects":
        frame = read_new_rows(fitted, X)
        used = {"strata": fitted.strata is not None, "offset": fitted.offset_centre is not None}
        columns = {
            name: _companion(name, value, frame, fitted, used=used[name])
            for name, value in {"strata": strata, "offset": offset}.items()
        }
        index = require_aligned(
            [("X", frame.n_rows, frame.index)]
            + [(c.name, len(c), c.index) for group in columns.values() for c in group]
        )
        stratum = None
        offsets = None
        if fitted.strata is not None:
            codes = match("strata", encode_jointly(columns["strata"]), fitted.strata)
            stratum = Labels(codes, np.arange(len(fitted.strata)))
        if fitted.offset_centre is not None:
            if len(columns["offset"]) > 1:
                raise InputError(f"offset must be one column, not {len(columns['offset'])}.")
            offsets = columns["offset"][0].numbers() - fitted.offset_centre
        return cls(fitted.design.matrix(frame), offsets, stratum, index)

    @property
    def strata(self) -> np.ndarray:
        return np.zeros(self.matrix.n_rows, np.intp) if self.stratum is None else self.stratum.codes

    def distinct_strata(self) -> np.ndarray:
        return (
            np.zeros(1, np.intp)
            if self.stratum is None
            else np.flatnonzero(np.bincount(self.strata))
        )

    def take(self, rows: np.ndarray | slice) -> "Subjects":
        offset = None if self.offset is None else self.offset[rows]
        return Subjects(
            self.matrix.take(rows),
            offset,
            self.stratum and self.stratum.take(rows),
            starts=None if self.starts is None else self.starts[rows],
            since_start=self.since_start,
        )

    def of_stratum(self, by_stratum: np.ndarray) -> np.ndarray:
        """Each row's value, or the only one."""
        return by_stratum if self.stratum is None else by_stratum[self.stratum.codes]


def read_new_rows(fitted: Fitted, X: Any) -> Frame:
    """``X`` as a table; a row of a frame, or a flat list for several covariates, is one row."""
    flat = isinstance(X, list | tuple | np.ndarray) and all(map(np.isscalar, X[:1]))
    has_fields = getattr(X, "dtype", np.dtype(float)).names
    if flat and not has_fields and len(fitted.design.variables()) > 1:
        X = np.asanyarray(X)[None, :]
    if isinstance(X, pd.Series) and set(fitted.design.variables()) <= set(X.index):
        X = {name: [value] for name, value in X.items()}
    frame = read_frame("X", X)
    if frame.n_rows == 0:
        raise InputError("X has no rows. Pass at least one.")
    return frame


def _companion(name: str, value: Any, frame: Frame, fitted: Fitted, *, used: bool) -> list[Column]:
    """The strata or offset of each row: given for each, one for all, or named as at ``fit``."""
    if not used:
        if value is not None:
            raise InputError(f"The model was fitted without {name}. Leave it out here too.")
        return []
    if value is None and not (fitted.named_columns[name] and frame.named):
        raise InputError(
            f"The model was fitted with {name}. Pass {name}= for these rows too, or "
            "fit it with the name of a column of X."
        )
    if value is None:
        columns = [frame.column(column) for column in fitted.named_columns[name]]
    elif (np.isscalar(value) and value not in frame.names) or (
        isinstance(value, tuple) and value in (fitted.strata or [])
    ):
        columns = [c.take(np.zeros(frame.n_rows, np.intp)) for c in read_columns(name, [value])]
    else:
        columns = read_columns(name, value, frame)
    return [column.require_complete(LEAVE_THEM_OUT) for column in columns]


@dataclass(frozen=True)
class Request:
    """Times as the user gave them, and the query that serves them."""

    times: np.ndarray
    query: Query
    #: For each of ``times``, its place among the query's.
    places: np.ndarray
    landmark: float | None
    #: In place of ``landmark``, if rows have their own starts or ``times`` count from the start.
    landmarks: Landmarks | None = None

    @classmethod
    def of(
        cls, fitted: Fitted, cause: int | None, times: Times, start_time: Time | None = None
    ) -> "Request":
        clock = fitted.clock
        landmark = fitted.start_time
        if start_time is not None:
            landmark = clock.read_one("start_time", start_time)
            if landmark < (fitted.start_time or 0):
                raise InputError(
                    f"start_time must not be before the model's own, {fitted.start_time:g}, "
                    f"but is {landmark:g}."
                )
        times = clock.read("times", times)
        distinct, places = np.unique(times, return_inverse=True)
        start = -np.inf if landmark is None else clock.reach(landmark)
        return cls(times, Query(cause, start, clock.reach(distinct)), places, landmark)

    @classmethod
    def from_landmarks(cls, fitted: Fitted, cause: int | None, landmarks: Landmarks) -> "Request":
        start = landmarks.start
        if not (isinstance(start, np.ndarray) or landmarks.since_start):
            start = None if start is None else max(start, fitted.start_time or 0.0)
            return cls.of(fitted, cause, landmarks.times, start)
        reach = fitted.clock.reach
        times = landmarks.times if landmarks.by_row else landmarks.ends()[0]
        distinct, places = np.unique(times, return_inverse=True)
        query = Query(cause, -np.inf if landmarks.by_row else reach(start), reach(distinct))
        return cls(landmarks.times, query, places, None, landmarks)

    def for_cause(self, cause: int) -> "Request":
        return replace(self, query=replace(self.query, cause=cause))

    def has_length(self) -> np.ndarray:
        """By time, or by row and time: whether it is after the start."""
        if self.landmarks is None:
            return self.times > (self.landmark or 0)
        return self.landmarks.ends() > self.landmarks.starts()

    def in_order(self, values: np.ndarray) -> np.ndarray:
        """Values by row and query time, in the user's order of times."""
        if np.array_equal(self.places, np.arange(len(self.places))):
            return values
        return values[:, self.places]

    def finish(self, fitted: Fitted, subjects: Subjects, values: np.ndarray) -> np.ndarray:
        """:meth:`in_order`, with NaN outside follow-up, and the warnings that are due."""
        values = self.in_order(values)
        if self.landmarks is None:
            self.warn_of_unknown(fitted, subjects)
            return self._blank(fitted, subjects, values)
        first_time = subjects.of_stratum(fitted.support.first_time)
        self.landmarks.blank(values, subjects.of_stratum(fitted.last_time), first_time)
        self.landmarks.warn_of_unreliable(
            values,
            first_time=first_time,
            thin_until=subjects.of_stratum(fitted.support.thin_until),
            thin_from=subjects.of_stratum(fitted.support.thin_from),
        )
        if fitted.heavy_ties:
            warn(fitted.heavy_ties)
        return values

    def _blank(self, fitted: Fitted, subjects: Subjects, values: np.ndarray) -> np.ndarray:
        early = fitted.clock.reach(self.times) < (self.landmark or 0)
        values[:, early] = np.nan
        unentered = fitted.support.unentered(self.times, fitted.last_time, self.landmark)
        if unentered.any():
            values[unentered[subjects.strata]] = np.nan
        last = fitted.clock.reach(fitted.last_time)
        if self.times.max() > last.min():
            values[self.times > last[subjects.strata, None]] = np.nan
        return values

    def warn_of_unknown(self, fitted: Fitted, subjects: Subjects) -> None:
        if (early := fitted.clock.reach(self.times) < (self.landmark or 0)).any():
            times = listing(self.times[early])
            warn(f"Predictions at {times} are NaN: that is before start_time={self.landmark:g}.")
        strata = subjects.distinct_strata()
        first_to_end = strata[fitted.last_time[strata].argmin()]
        last = fitted.last_time[first_to_end]
        if (late := self.times > fitted.clock.reach(last)).any():
            whose = ""
            if fitted.strata is not None:
                whose = f" of the row's stratum, which in {show(fitted.strata[first_to_end])} is"
            warn(
                f"Predictions at {listing(self.times[late])} are NaN where that is past the last "
                f"follow-up{whose} at {last:g}."
            )
        self.warn_of_unreliable(fitted, strata)

    def warn_of_unreliable(self, fitted: Fitted, strata: np.ndarray) -> None:
        detail = fitted.thin_risk_sets if self.landmark == fitted.start_time else None
        fitted.support.warn(
            strata, fitted.strata, fitted.last_time, self.times, self.landmark, detail
        )
        if fitted.heavy_ties:
            warn(fitted.heavy_ties)


def read_prediction(
    fitted: Fitted,
    cause: int | None,
    X: object,
    times: Times,
    *,
    start_time: Time | ColumnOrName | None,
    since_start: bool,
    strata: object,
    offset: object,
) -> tuple[Subjects, Request]:
    """The arguments of a prediction."""
    frame = read_new_rows(fitted, X)
    subjects = Subjects.of(fitted, frame, strata=strata, offset=offset)
    landmarks = Landmarks.read(
        fitted.clock, frame, times, start_time, since_start=since_start, own_start=fitted.start_time
    )
    if start_time is not None:
        _require_event_free_known(fitted, landmarks)
    if landmarks.by_row:
        starts = fitted.clock.reach(landmarks.start)
        subjects = replace(subjects, starts=starts, since_start=landmarks.since_start)
    return subjects, Request.from_landmarks(fitted, cause, landmarks)


def _require_event_free_known(fitted: Fitted, landmarks: Landmarks) -> None:
    if fitted.hazard != "subdistribution" or len(fitted.all_causes) == 1:
        return
    if (landmarks.starts() > fitted.clock.reach(fitted.start_time or 0.0)).any():
        raise InputError(
            "A Fine-Gray model has no risk from a start_time later than its own, as it does not tell "
            "who is still event-free then. Use CauseSpecificCox; or fit FineGray(start_time=...) for "
            "one start; or for each person's own, fit it to y.since_entry() with age as a covariate."
        )


def check_size(n_rows: int, n_times: int) -> None:
    if n_rows * n_times > MAX_PREDICTIONS:
        raise InputError(
            f"{n_rows:,} rows at {n_times:,} times is more than the {MAX_PREDICTIONS:,} values "
            "that one call supports. Ask for fewer at a time."
        )


def predict(
    runtime: Runtime, fitted: Fitted, hazards: Hazards, subjects: Subjects, request: Request
) -> np.ndarray:
    """Of shape (rows, times)."""
    check_size(subjects.matrix.n_rows, len(request.times))
    try:
        values = runtime.call(_core.predict, hazards, subjects, request.query)
    except ColumnError:
        subjects.matrix.require_finite(fitted.design.names, LEAVE_THEM_OUT)
        raise
    return request.finish(fitted, subjects, values)


def linear_predictor(
    runtime: Runtime, fitted: Fitted, cause: int, X: object, *, offset: object
) -> np.ndarray:
    if not fitted.periods.is_constant:
        raise InputError("With time_varying, there is no single linear predictor. Use predict_cif.")
    subjects = Subjects.of(replace(fitted, strata=None), X, offset=offset)
    coefficients = fitted.coefficients()[0, cause : cause + 1]
    try:
        values = runtime.call(_core.linear_predictors, subjects.matrix, coefficients)[:, 0]
    except ColumnError:
        subjects.matrix.require_finite(fitted.design.names, LEAVE_THEM_OUT)
        raise
    return values if subjects.offset is None else values + subjects.offset + fitted.offset_centre
