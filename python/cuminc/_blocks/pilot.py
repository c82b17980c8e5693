"""What the survey's sample tells before any further pass: where to start, and the sums there."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cuminc import _core
from cuminc._blocks.evaluation import Point, Wanted, joined
from cuminc._blocks.reading import Placer
from cuminc._blocks.sampling import Piece
from cuminc._design.design import Design
from cuminc._design.matrix import Matrix
from cuminc._errors import InputError
from cuminc._hazards.effects import Periods
from cuminc._hazards.specification import Control, Specification
from cuminc._hazards.training import Training
from cuminc._runtime import Runtime

#: A sample's estimates are not worth finding more precisely.
_ROUGH_TOLERANCE = 1e-4
#: The part of guessed sums that comes from the summary, so that no risk set is empty.
_FLOOR = 0.02


class Start(NamedTuple):
    parameters: list[float]
    #: The Newton steps on all rows that led there.
    steps: int


@dataclass(frozen=True)
class Pilot:
    """The sample, weighted to stand for all rows."""

    runtime: Runtime
    rows: Training
    matrix: Matrix
    #: Whether it is the whole cohort, so that its estimates and sums are exact.
    is_complete: bool

    @classmethod
    def of(
        cls,
        runtime: Runtime,
        pieces: list[Piece],
        placer: Placer,
        design: Design,
        periods: Periods,
        specification: Specification,
    ) -> "Pilot":
        """It raises if a covariate is not finite, without telling where."""
        placer = replace(placer, reader=placer.reader.without_clusters())
        blocks = []
        for piece in pieces:
            block = placer.place_known(piece.frame)
            assert block is not None
            blocks.append((block.cohort, design.matrix(block.frame)))
        cohort, matrix = joined(blocks)
        is_complete = cohort.n_rows == placer.n_rows
        if not is_complete:
            weight = np.concatenate([piece.weight for piece in pieces])
            weight = weight if cohort.weight is None else weight * cohort.weight
            cohort = replace(cohort, weight=weight, frequency=False, replicated=False)
        rows = Training.of(
            runtime,
            cohort,
            matrix,
            periods,
            ties=specification.ties,
            censoring_ties=specification.censoring_ties,
        )
        return cls(runtime, rows, matrix, is_complete)

    def start(self, cause: Hashable, control: Control) -> Start | None:
        """None if the sample cannot be fitted, as when it lacks a rare level."""
        try:
            solution = self.runtime.call(
                _core.fit_regression,
                self.rows,
                self.rows.status(cause),
                max_iter=control.max_iter,
                tol=control.tol if self.is_complete else _ROUGH_TOLERANCE,
                robust=False,
            )
        except InputError:
            return None
        parameters = np.array(solution["coefficients"])
        if self.is_complete:
            return Start(parameters.tolist(), solution["n_iter"])
        # What separates the sample may not separate all rows, and far out the likelihood is flat.
        parameters[solution["unsettled"]] = 0
        return Start(parameters.tolist(), 0)

    def guess_sums(self, point: Point) -> np.ndarray:
        """Those of all rows at a point."""
        if self.is_complete:
            return self._sums(point)
        summary = point.training.cohort
        zero = np.zeros(summary.n_rows, np.uint8)
        blank = Matrix.of_columns(summary.n_rows, [zero] * len(point.centre))
        centred = replace(point, centre=[0.0] * len(point.centre))
        floor = self.runtime.call(_core.block_pass, centred, summary, blank, Wanted())["sums"]
        if not any(point.parameters) and self.rows.cohort.offset is None:
            # Every relative hazard is 1, so this gives the right baseline hazard.
            return np.asarray(floor)
        return np.asarray(_FLOOR * floor + (1 - _FLOOR) * self._sums(point))

    def _sums(self, point: Point) -> np.ndarray:
        result = self.runtime.call(_core.block_pass, point, self.rows.cohort, self.matrix, Wanted())
        return np.asarray(result["sums"])
