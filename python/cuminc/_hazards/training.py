"""The rows of a fit, sorted and centred."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from cuminc import _core
from cuminc._censoring.loss import CensoringTies, LossModel
from cuminc._data.cohort import Cohort
from cuminc._data.units import with_matched_sets
from cuminc._design.matrix import Matrix
from cuminc._hazards.effects import Periods
from cuminc._hazards.results import CauseFit
from cuminc._hazards.specification import Ties
from cuminc._runtime import Runtime

#: The core pads rows to a multiple of so many values.
_LANES = 4


@dataclass(frozen=True)
class Maximum:
    """Mirrors the binding's ``MaximumInput``."""

    status: int
    parameters: np.ndarray
    inverse_information: np.ndarray


@dataclass(frozen=True)
class Training:
    """Mirrors the binding's ``TrainingInput``."""

    cohort: Cohort
    periods: Periods
    ties: Ties
    #: None for the cause-specific hazard.
    censoring_ties: CensoringTies | None
    #: The rows in use, and their covariates less ``centre`` in that order.
    order: np.ndarray
    values: np.ndarray
    centre: np.ndarray
    range: np.ndarray
    #: By stratum: the last exit, and the time after which censoring leaves almost nobody.
    last_time: np.ndarray
    thin_from: np.ndarray
    #: Which of the user's rows the cohort's are, unless all; and how many the user gave.
    rows: np.ndarray | None = None
    n_given: int = 0
    #: Fine-Gray's model of censoring, if it has covariates. Its rows are in the same order.
    loss: LossModel | None = None

    @classmethod
    def of(
        cls,
        runtime: Runtime,
        cohort: Cohort,
        matrix: Matrix,
        periods: Periods,
        *,
        ties: Ties = "breslow",
        censoring_ties: CensoringTies | None = None,
    ) -> "Training":
        packed = runtime.call(_core.pack, cohort, matrix)
        return cls(cohort, periods, ties, censoring_ties, **packed)

    def take(self, places: np.ndarray) -> "Training":
        """Some of the rows, chosen by their places in ``order``."""
        values = self.values.reshape(len(self.order), -1)[places].ravel()
        loss = self.loss and self.loss.take(places)
        return replace(self, order=self.order[places], values=values, loss=loss)

    def columns(self) -> np.ndarray:
        """The centred covariates, of shape (rows, columns), in the order of ``order``."""
        return self.values.reshape(len(self.order), -1)[:, : len(self.centre)]

    def with_columns(self, columns: np.ndarray) -> "Training":
        """The same rows with other centred covariates, whose effects are constant."""
        n_rows, size = columns.shape
        padded = np.zeros((n_rows, max(-(-size // _LANES), 1) * _LANES))
        padded[:, :size] = columns
        return replace(
            self,
            periods=Periods.constant([""] * size),
            values=padded.ravel(),
            centre=np.zeros(size),
            range=np.ptp(columns, axis=0),
        )

    def for_scores(self) -> "Training":
        """With the units that the robust variance of a score needs. That of a baseline does not."""
        return replace(self, cohort=with_matched_sets(self.cohort))

    def status(self, cause: Hashable) -> int:
        return self.cohort.causes.index(cause) + 1

    def maxima(self, fits: list[CauseFit]) -> "Maxima":
        found = [
            Maximum(self.status(fit.cause), fit.coefficients, fit.inverse_information)
            for fit in fits
        ]
        return Maxima(self, found)


@dataclass(frozen=True)
class Maxima:
    """Mirrors the binding's ``MaximaInput``: what it takes to find each row's influence on some fits."""

    training: Training
    by_cause: list[Maximum]
