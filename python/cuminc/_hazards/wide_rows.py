"""The rows of a penalised fit that has too many columns for a sorted copy."""

from dataclasses import dataclass

import numpy as np

from cuminc import _core
from cuminc._design.matrix import Matrix
from cuminc._hazards.training import Training
from cuminc._runtime import Runtime


@dataclass(frozen=True)
class WideRows:
    """Mirrors the binding's ``WideInput``."""

    #: The rows in use, without any covariates.
    training: Training
    #: The covariates of all the cohort's rows, mostly in the user's own arrays.
    matrix: Matrix
    #: By column: its weighted mean and standard deviation, which is 0 for a constant.
    centre: np.ndarray
    deviation: np.ndarray

    @classmethod
    def of(cls, runtime: Runtime, training: Training, matrix: Matrix) -> "WideRows":
        return cls(training, matrix, **runtime.call(_core.column_spreads, training, matrix))

    def take(self, runtime: Runtime, places: np.ndarray) -> "WideRows":
        """Some of the rows, chosen by their places in the order. No covariate is copied."""
        return self.of(runtime, self.training.take(places), self.matrix)
