"""Reads the arguments of a metric, and lines predicted risks up with the outcome."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from cuminc import _core
from cuminc._censoring.model import SINCE_ENTRY, from_one_start
from cuminc._data.alignment import require_aligned
from cuminc._data.frames import Frame, read_frame
from cuminc._data.labels import find
from cuminc._data.outcome import OutcomeLike, as_outcome
from cuminc._data.roles import find_taken
from cuminc._data.sample import Roles, RowOptions, Sample
from cuminc._design.matrix import Matrix
from cuminc._errors import InputError, listing, refuse_rows, warn
from cuminc._runtime import Runtime
from cuminc._types import ByLabel, ColumnLike, ColumnOrName, FrameLike, Grouping, Label, Time, Times

#: One model's predicted risks, of shape (rows, times), or (rows,) for one time.
Risk: TypeAlias = ColumnLike | FrameLike
#: The same, or a dict of them by the name of the model.
RiskByModel: TypeAlias = Risk | ByLabel[Risk]

DEFAULT_LEVEL = 0.95
#: Events on entry matter from this share of the cases on.
_NOTABLE_ON_ENTRY = 0.03


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords that the metrics share, unchecked."""

    sample_weight: ColumnOrName | None = None
    cluster: Grouping | None = None
    censoring_group: Grouping | None = None
    censoring_covariates: FrameLike | None = None
    small_sample: bool = False
    conf_level: float = DEFAULT_LEVEL
    start_time: Time | None = None
    n_jobs: int | None = None


def first_given(**arguments: object) -> str | None:
    """The name of the first argument that has a value."""
    given = (name for name, own in arguments.items() if own is not None)
    return next(given, None)


def read_sample(
    runtime: Runtime,
    y: OutcomeLike,
    roles: Roles,
    censoring_covariates: FrameLike | None,
    start_time: Time | None,
) -> Sample:
    """The inputs of a metric. The sample's frame holds the covariates of censoring, if any."""
    options = RowOptions(start_time=start_time)
    if censoring_covariates is None:
        sample = Sample.read(runtime, y, roles, options)
    else:
        covariates = read_frame("censoring_covariates", censoring_covariates)
        sample = _read_with_covariates(runtime, y, roles, covariates, options)
    way_out = f"{SINCE_ENTRY}, and predict with start_time=y.entry and since_start=True"
    return replace(sample, cohort=from_one_start(sample.cohort, "A metric", way_out))


def read_horizons(sample: Sample, times: Times) -> np.ndarray:
    cohort = sample.cohort
    horizons = cohort.clock.read("times", times)
    if cohort.start_time is not None and (early := horizons <= cohort.start_time).any():
        raise InputError(
            f"times must be after start_time={cohort.start_time:g}, not {listing(horizons[early])}. "
            "They are on the scale of y, and do not count from start_time."
        )
    return horizons


def _read_with_covariates(
    runtime: Runtime, y: OutcomeLike, roles: Roles, covariates: Frame, options: RowOptions
) -> Sample:
    """Columns that are the weights or the clusters are not also used as covariates."""
    outcome = as_outcome(y)
    design = {name: roles.get(name) for name in ("sample_weight", "cluster")}
    taken = find_taken(covariates, outcome, design)
    if taken.outcome:
        raise InputError(
            f"censoring_covariates holds the outcome's own {listing(taken.outcome)}. Drop it."
        )
    names = [name for name in covariates.names if name not in taken.others]
    sample = Sample.read(runtime, outcome, roles, options, frame=covariates, covariates=names)
    if taken.others and sample.frame is not None:
        return replace(sample, frame=sample.frame.without(taken.others))
    return sample


def active_by(sample: Sample, role: str) -> Sample:
    """The rows that take part, with the labels of ``role`` as the strata of their cohort."""
    return replace(sample, cohort=sample.by(role)).active()


def read_risks(
    runtime: Runtime, sample: Sample, risk: RiskByModel, n_times: int
) -> dict[Hashable, np.ndarray]:
    """By model: the risks of the sample's rows, of shape (times, rows)."""
    used = np.full(sample.n_given, sample.rows is None)
    if sample.rows is not None:
        used[sample.rows] = True
    models = risk if isinstance(risk, Mapping) and risk else {"model": risk}
    risks: dict[Hashable, np.ndarray] = {}
    indexes = [("y", sample.n_given, sample.index)]
    for model, values in models.items():
        table = read_frame(f"risk[{model!r}]" if models is risk else "risk", values)
        _check_shape(table, sample.n_given, n_times)
        indexes.append((table.argument, table.n_rows, table.index))
        require_aligned(indexes)
        risks[model] = _read_risk(runtime, table, used)
    return risks


def _check_shape(risk: Frame, n_rows: int, n_times: int) -> None:
    shape = (risk.n_rows, len(risk.names))
    if shape != (n_rows, n_times):
        raise InputError(
            f"{risk.argument} must have a row for each row of y and a column for each time, so the "
            f"shape {(n_rows, n_times)}, not {shape}."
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


def warn_of_events_on_entry(sample: Sample, cause: Label, horizons: np.ndarray) -> None:
    """``since_entry`` keeps them, but a risk from ``start_time`` is of those who are event-free then."""
    cohort = sample.cohort
    if sample.outcome._given_time is None or cohort.times[0] > 0:
        return
    status = find("cause", cause, cohort.causes) + 1
    exits = cohort.exit[(cohort.status == status) & cohort.active()]
    on_entry = np.count_nonzero(exits == 0)
    cases = np.count_nonzero(exits < cohort.count_until(horizons.min()))
    if on_entry > _NOTABLE_ON_ENTRY * cases:
        warn(
            f"{on_entry:,} of the {cases:,} cases by time {horizons.min():g} had their event on entry. A "
            "risk that is predicted from start_time leaves such events out, and will look too low. If "
            "yours is, validate on the rows with y.time > y.entry, or use finer times."
        )
