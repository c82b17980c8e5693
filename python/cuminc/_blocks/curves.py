"""Robust variances of Aalen-Johansen curves, from one more pass at the times that are asked for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cuminc import _core
from cuminc._blocks.partitions import Partitions, Place
from cuminc._blocks.reading import Placer
from cuminc._blocks.variance import Partial
from cuminc._data.frames import Frame
from cuminc._errors import InputError
from cuminc._incidence.measures import Horizons, Measure
from cuminc._incidence.steps import Target

MAX_HORIZONS = 200
MAX_GROUPS = 100


class _Found(NamedTuple):
    variance: Partial
    n_rows: int


@dataclass(frozen=True)
class _VarianceJob:
    placer: Placer
    targets: list[Target]
    horizons: Horizons

    @property
    def columns(self) -> list[str]:
        return self.placer.reader.columns

    def run(self, frame: Frame, place: Place) -> _Found | None:
        if (rows := self.placer.place(frame, place)) is None:
            return None
        call = self.placer.reader.runtime.call
        summary = self.placer.summary
        tables = [
            table
            for own in self.targets
            for table in call(_core.block_curve_variance, summary, rows.cohort, own, self.horizons)
        ]
        return _Found(Partial.of(tables, rows.cohort), rows.cohort.n_rows)

    @staticmethod
    def add(left: _Found, right: _Found) -> _Found:
        return _Found(left.variance + right.variance, left.n_rows + right.n_rows)


@dataclass(frozen=True)
class ScannedVariance:
    """A cluster's influence changes with time, so no sums per time or per cluster hold it for all times."""

    partitions: Partitions
    placer: Placer
    n_rows: int

    def covariances(
        self, threads: int, targets: list[Target], measure: Measure, times: np.ndarray
    ) -> np.ndarray:
        """By target and time, among all groups."""
        summary = self.placer.summary
        if len(times) > MAX_HORIZONS or len(summary.strata) > MAX_GROUPS:
            raise InputError(
                f"On a scanned cohort, robust standard errors take a pass over the data, for at most "
                f"{MAX_HORIZONS} times and {MAX_GROUPS} groups. Pass times=, or use predict_cif."
            )
        job = _VarianceJob(
            self.placer,
            targets,
            Horizons(1, measure, times.tolist(), summary.clock.reach(times).tolist()),
        )
        result = self.partitions.fold(job, threads, "standard errors")
        if result is None or result.n_rows != self.n_rows:
            raise self.partitions.changed()
        return result.variance.covariances().reshape(
            len(targets), len(times), len(summary.strata), -1
        )
