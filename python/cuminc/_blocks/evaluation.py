"""One pass over the blocks, which evaluates the likelihoods at several points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cuminc import _core
from cuminc._blocks.coverage import Coverage
from cuminc._blocks.partitions import Place
from cuminc._blocks.reading import Placer
from cuminc._blocks.variance import Partial
from cuminc._data.cohort import Cohort, concatenate
from cuminc._data.frames import Frame
from cuminc._design.design import Design
from cuminc._design.matrix import Matrix
from cuminc._hazards.subsample import sample_rows
from cuminc._hazards.training import Training
from cuminc._runtime import ColumnError, Runtime

#: Some rows on the summary's grid, with their covariates.
Rows = tuple[Cohort, Matrix]


@dataclass(frozen=True)
class Node:
    """Mirrors the binding's ``NodeInput``."""

    coefficients: list[float]
    first_period: int
    shares: np.ndarray

    def is_near(self, other: "Node", furthest: np.ndarray) -> bool:
        """Whether it has the same periods, and coefficients that differ by at most so much."""
        if self.first_period != other.first_period or len(self.shares) != len(other.shares):
            return False
        return np.allclose(self.coefficients, other.coefficients, rtol=1e-14, atol=furthest)


@dataclass(frozen=True)
class Point:
    """Mirrors the binding's ``PointInput``."""

    training: Training
    status: int
    centre: list[float]
    #: If most columns are mostly 0, and so have a centre of 0: the others.
    dense: list[int] | None
    parameters: list[float]
    nodes: list[Node]
    #: The values that the nodes serve; None if they serve all.
    coverage: Coverage | None

    @classmethod
    def of(
        cls,
        runtime: Runtime,
        training: Training,
        dense: list[int] | None,
        status: int,
        parameters: Sequence[float],
        coverage: Coverage,
    ) -> "Point":
        nodes, interpolates = runtime.call(
            _core.choose_nodes,
            training,
            list(parameters),
            coverage.table(),
            are_corners=coverage.points is None,
        )
        return cls(
            training=training,
            status=status,
            centre=training.centre.tolist(),
            dense=dense,
            parameters=list(parameters),
            nodes=[Node(**node) for node in nodes],
            coverage=coverage if interpolates and any(parameters) else None,
        )

    def serves(self, coverage: Coverage) -> bool:
        return self.coverage is None or self.coverage.includes(coverage)

    def has_nodes_like(self, other: "Point") -> bool:
        """Whether they serve the same periods, and have moved no further than any period has.

        The sums at the other's nodes can then stand in for those at these.
        """
        periods = self.training.periods
        change = np.abs(np.subtract(self.parameters, other.parameters))
        moves = np.abs(periods.multipliers).max(axis=0) * change
        furthest = np.bincount(periods.column, moves, len(self.nodes[0].coefficients))
        return len(self.nodes) == len(other.nodes) and all(
            own.is_near(theirs, furthest)
            for own, theirs in zip(self.nodes, other.nodes, strict=True)
        )


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """Mirrors the binding's ``WantedInput``: what a block is to find at a point."""

    sums: bool = True
    #: What no parameter changes: the columns' ranges, and the terms' totals over the events.
    constants: bool = False
    #: With this, the curvature.
    forecast: np.ndarray | None = None
    variance: bool = False
    #: The sums behind the forecast, if the variance needs them.
    earlier_sums: np.ndarray | None = None


@dataclass(frozen=True)
class Request:
    point: Point
    wanted: Wanted


@dataclass(frozen=True)
class Found:
    """What a pass finds in one block, or in all."""

    #: By request, under the names that ``block_pass`` gives.
    results: list[dict[str, Any]]
    n_rows: int
    #: Only the first pass finds these.
    coverage: Coverage | None
    sampled: list[Rows]


@dataclass(frozen=True, kw_only=True)
class PassJob:
    placer: Placer
    design: Design
    requests: list[Request]
    #: Whether each stratum is one unit of the variance.
    matched: bool
    #: In the first pass: how many rows each that is sampled for the checks stands for.
    stride: float | None

    @property
    def columns(self) -> list[str]:
        return self.placer.reader.columns

    def run(self, frame: Frame, place: Place) -> Found | None:
        if (rows := self.placer.place(frame, place)) is None:
            return None
        cohort = replace(rows.cohort, cluster=rows.cohort.stratum) if self.matched else rows.cohort
        matrix = self.design.matrix(rows.frame)
        try:
            results = [self._answer(request, cohort, matrix) for request in self.requests]
        except ColumnError:
            matrix.require_finite(self.design.names, "Change the formula.")
            raise
        if self.stride is None:
            return Found(results, cohort.n_rows, None, [])
        coverage = Coverage.of(self.requests[0].point.training, matrix)
        chosen = sample_rows(cohort.n_rows, self.stride, seed=place)
        sampled = (rows.cohort.take(chosen), matrix.take(chosen))
        return Found(results, cohort.n_rows, coverage, [sampled])

    def _answer(self, request: Request, cohort: Cohort, matrix: Matrix) -> dict[str, Any]:
        runtime = self.placer.reader.runtime
        result = runtime.call(_core.block_pass, request.point, cohort, matrix, request.wanted)
        if request.wanted.variance:
            result["variance"] = Partial.of([result["variance"]], cohort)
        return result

    @staticmethod
    def add(left: Found, right: Found) -> Found:
        pairs = zip(left.results, right.results, strict=True)
        results = [_added(own, other) for own, other in pairs]
        coverage = left.coverage and right.coverage and left.coverage + right.coverage
        return Found(results, left.n_rows + right.n_rows, coverage, left.sampled + right.sampled)


def _added(left: dict[str, Any], right: dict[str, Any]) -> dict[str, Any]:
    # Sums overflow after a step that is too long, which the solver then shortens.
    with np.errstate(over="ignore", invalid="ignore"):
        return {
            name: np.maximum(own, right[name]) if name == "range" else own + right[name]
            for name, own in left.items()
        }


def joined(blocks: Sequence[Rows]) -> Rows:
    cohorts, matrices = zip(*blocks, strict=True)
    cohort = concatenate(cohorts)
    columns = zip(*(matrix.columns() for matrix in matrices), strict=True)
    return cohort, Matrix.of_columns(cohort.n_rows, [np.concatenate(own) for own in columns])
