"""Risks for every row of a scanned cohort."""

import copy
import os
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cuminc._blocks.partitions import Partitions, Place
from cuminc._data.frames import Frame, read_frame
from cuminc._errors import InputError, held_warnings, show, warn
from cuminc._estimator import Estimator
from cuminc._extras import need
from cuminc._files import replacing
from cuminc._hazards.fitted import Fitted
from cuminc._options import check_flag
from cuminc._types import FileName, Label, Time, Times

_NO_ROWS = "The cohort has no rows. Check the source and the filter."


@dataclass(frozen=True)
class RiskJob:
    """Gives tables of risks; with a ``folder``, writes them and gives the warnings instead."""

    model: Estimator[Fitted]
    times: np.ndarray
    cause: Label
    keep: list[str]
    #: One time, or the name of a column.
    start_time: float | str | None = None
    since_start: bool = False
    folder: Path | None = None

    @classmethod
    def of(
        cls,
        model: object,
        times: Times,
        *,
        cause: Label,
        keep: list[str],
        start_time: Time | str | None,
        since_start: bool,
    ) -> "RiskJob":
        if not isinstance(model, Estimator) or not isinstance(model._model, Fitted):
            raise InputError(f"model must be a fitted regression model, not {show(model)}.")
        # Each worker gets a copy, which must not hold the training rows.
        light = copy.copy(model)
        light._fitted = replace(model._model, training=None)
        light.n_jobs = 1
        clock = model._model.clock
        if not isinstance(start_time, str | None):
            if np.asarray(start_time).ndim > 0:
                raise InputError(
                    "For a scanned cohort, start_time must be one time or the name of a column, not "
                    f"{type(start_time).__name__}."
                )
            start_time = clock.read_one("start_time", start_time)
        since_start = check_flag("since_start", since_start)
        job = cls(light, clock.read("times", times), cause, keep, start_time, since_start)
        if len({*job.names, *keep}) < len(job.names) + len(keep):
            raise InputError(
                f"times and keep must give different columns, not {show([*keep, *job.names])}."
            )
        return job

    @property
    def columns(self) -> list[str]:
        fitted = self.model._model
        named = [name for names in fitted.named_columns.values() for name in names]
        named += [self.start_time] if isinstance(self.start_time, str) else []
        return list(dict.fromkeys([*self.keep, *fitted.design.variables(), *named]))

    @property
    def names(self) -> list[str]:
        return [f"risk_{time:.10g}" for time in self.times]

    def table(self, frame: Frame) -> pd.DataFrame:
        risks = self.model.predict_cif(
            frame,
            self.times,
            cause=self.cause,
            start_time=self.start_time,
            since_start=self.since_start,
        )
        return _table(frame, self.keep, dict(zip(self.names, risks.T, strict=True)))

    def run(self, frame: Frame, place: Place) -> list[Any]:
        if self.folder is None:
            return [self.table(frame)]
        with held_warnings() as held:
            _write(self.table(frame), self.folder / "part-{:06}-{:06}.parquet".format(*place))
        return held

    @staticmethod
    def add(left: list[Any], right: list[Any]) -> list[Any]:
        return left + right


def _table(frame: Frame, keep: list[str], risks: dict[str, np.ndarray]) -> pd.DataFrame:
    """It has the index of a Dask frame's rows, so that the risks can be assigned to that."""
    kept = {name: _series(frame.source(frame.names.index(name))) for name in keep}
    table = pd.DataFrame(kept | risks)
    return table if frame.index is None else table.set_axis(frame.index)


def _write(table: pd.DataFrame, path: Path) -> None:
    """Write a part such that pandas can read it together with the others."""
    arrow = need("pyarrow", "Writing risks")
    for name, dtype in table.dtypes.items():
        try:
            pd.api.types.pandas_dtype(str(dtype))
        except (TypeError, ValueError, NotImplementedError):
            # The file would name a type that pandas cannot find again.
            table[name] = arrow.array(table[name]).to_pandas()
    stored = arrow.Table.from_pandas(table, preserve_index=False)
    for at, field in enumerate(stored.schema):
        if arrow.types.is_dictionary(field.type):
            # Another part may have more categories than these codes can count.
            wide = arrow.dictionary(arrow.int32(), field.type.value_type, field.type.ordered)
            stored = stored.set_column(at, field.name, stored[at].cast(wide))
    need("pyarrow.parquet", "Writing risks").write_table(stored, path)


def _remove(folder: Path) -> None:
    """Other threads may still be writing, and cannot add to a folder that has been moved."""
    shutil.rmtree(folder.rename(folder.with_suffix(".failed")))


def _series(values: Any) -> pd.Series:
    arrow = hasattr(values, "to_pandas")
    series = values.to_pandas(types_mapper=pd.ArrowDtype) if arrow else pd.Series(values)
    return series.reset_index(drop=True)


def _joined(tables: list[pd.DataFrame] | None, meta: pd.DataFrame, indexed: bool) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=not indexed) if tables else meta


def as_frame(partitions: Partitions, job: RiskJob) -> Any:
    """The risks as a Dask frame."""
    dask = need("dask", "A Dask frame of risks")
    frames = need("dask.dataframe", "A Dask frame of risks")
    parts = partitions.tasks(job)
    empty = read_frame("the data", partitions.storage.empty(job.keep))
    meta = _table(empty, job.keep, dict.fromkeys(job.names, np.zeros(0)))
    if not parts:
        raise InputError(_NO_ROWS)
    parts = [dask.delayed(_joined)(part, meta, empty.index is not None) for part in parts]
    return frames.from_delayed(parts, meta, verify_meta=False)


def write(partitions: Partitions, job: RiskJob, path: FileName, *, threads: int) -> None:
    """The risks as a new folder of Parquet files."""
    with replacing(path, _remove) as folder:
        if os.path.lexists(Path(path).expanduser()):
            raise InputError(
                f"path {show(os.fspath(path))} exists already. Choose a new folder, or remove that one."
            )
        folder.mkdir()
        held = partitions.fold(replace(job, folder=folder), threads, "predicting")
        if held is None:
            raise InputError(_NO_ROWS)
    for message, kind in dict.fromkeys(held):
        warn(message, kind)
