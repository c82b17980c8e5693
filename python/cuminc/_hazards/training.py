"""The rows of a fit, sorted and centred."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from cuminc import _core
from cuminc._censoring.loss import CensoringTies, LossModel
from cuminc._data.cohort import Cohort
from cuminc._data.units import with_matched_sets
from cuminc._design.entries import Entries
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
class SparseColumns:
    """Mirrors the binding's ``SparseInput``: covariates that are mostly 0, whose centre is 0."""

    #: The other columns, which are all that the rows' ``values`` then has.
    dense: list[int]
    entries: Entries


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
    sparse: SparseColumns | None = None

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
        packed = runtime.call(_core.pack, cohort, matrix, may_split=True)
        if (found := packed["sparse"]) is not None:
            dense = found.pop("dense")
            packed["sparse"] = SparseColumns(dense, Entries(len(packed["centre"]), **found))
        return cls(cohort, periods, ties, censoring_ties, **packed)

    def take(self, places: np.ndarray) -> "Training":
        """Some of the rows, chosen by their places in ``order``."""
        values = self.values.reshape(len(self.order), -1)[places].ravel()
        loss = self.loss and self.loss.take(places)
        sparse = self.sparse and replace(self.sparse, entries=self.sparse.entries.take(places))
        return replace(self, order=self.order[places], values=values, loss=loss, sparse=sparse)

    def _dense_columns(self) -> np.ndarray:
        count = len(self.centre if self.sparse is None else self.sparse.dense)
        return self.values.reshape(len(self.order), -1)[:, :count]

    def columns(self) -> np.ndarray:
        """The centred covariates, of shape (rows, columns), in the order of ``order``.

        They have all their zeros, so this is for a sample of the rows.
        """
        if self.sparse is None:
            return self._dense_columns()
        columns = self.sparse.entries.to_scipy().toarray()
        columns[:, self.sparse.dense] = self._dense_columns()
        return columns

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        """``columns() @ coefficients``."""
        if self.sparse is None:
            return self._dense_columns() @ coefficients
        of_entries = self.sparse.entries.to_scipy() @ coefficients
        return of_entries + self._dense_columns() @ coefficients[self.sparse.dense]

    def sums(self, weights: np.ndarray) -> np.ndarray:
        """``weights @ (columns() + centre)``, for weights of shape (sets, rows)."""
        if self.sparse is None:
            sums = weights @ self._dense_columns()
        else:
            sums = weights @ self.sparse.entries.to_scipy()
            sums[:, self.sparse.dense] = weights @ self._dense_columns()
        return sums + np.outer(weights.sum(axis=1), self.centre)

    def are_binary(self) -> np.ndarray:
        """By column: whether it holds zeros and ones, and nothing else."""
        binary = self.range == 1
        dense = np.arange(len(binary)) if self.sparse is None else np.array(self.sparse.dense, int)
        for place in np.flatnonzero(binary[dense]):
            values = self._dense_columns()[:, place] + self.centre[dense[place]]
            binary[dense[place]] = (np.abs(np.abs(values - 0.5) - 0.5) < 1e-12).all()
        if self.sparse is not None and self.sparse.entries.values is not None:
            matrix = self.sparse.entries.to_scipy()
            binary[matrix.indices[(matrix.data != 0) & (matrix.data != 1)]] = False
        return binary

    def deviations(self) -> np.ndarray:
        """``columns().std(axis=0)``."""
        if self.sparse is None:
            return self._dense_columns().std(axis=0)
        matrix = self.sparse.entries.to_scipy()
        deviations = np.sqrt(np.maximum(matrix.power(2).mean(axis=0) - matrix.mean(axis=0) ** 2, 0))
        deviations[self.sparse.dense] = self._dense_columns().std(axis=0)
        return deviations

    def without_columns(self, unwanted: np.ndarray) -> "Training":
        """The same rows with constant effects, less the columns that a mask marks."""
        dense = (
            np.arange(len(unwanted)) if self.sparse is None else np.array(self.sparse.dense, int)
        )
        kept = ~unwanted[dense]
        rest = self.with_columns(self._dense_columns()[:, kept], self.range[dense[kept]])
        if self.sparse is None or kept.sum() == (~unwanted).sum():
            return rest
        places = (np.cumsum(~unwanted) - 1)[dense[~unwanted[dense]]]
        entries = Entries.of_scipy(self.sparse.entries.to_scipy()[:, ~unwanted])
        return self._with_entries(rest, places.tolist(), entries, self.range[~unwanted])

    def with_more_columns(self, added: np.ndarray) -> "Training":
        """The same rows with constant effects, and further covariates after their own."""
        both = self.with_columns(np.hstack([self._dense_columns(), added]))
        if self.sparse is None:
            return both
        size = len(self.centre) + added.shape[1]
        dense = [*self.sparse.dense, *range(len(self.centre), size)]
        entries = replace(self.sparse.entries, width=size)
        return self._with_entries(
            both, dense, entries, np.r_[self.range, np.ptp(added * 1.0, axis=0)]
        )

    @staticmethod
    def _with_entries(
        rows: "Training", dense: list[int], entries: Entries, ranges: np.ndarray
    ) -> "Training":
        return replace(
            rows,
            periods=Periods.constant([""] * entries.width),
            centre=np.zeros(entries.width),
            range=ranges,
            sparse=SparseColumns(dense, entries),
        )

    def with_columns(self, columns: np.ndarray, ranges: np.ndarray | None = None) -> "Training":
        """The same rows with other centred covariates, whose effects are constant.

        Their ``ranges`` save a pass, if they are known.
        """
        n_rows, size = columns.shape
        padded = np.zeros((n_rows, max(-(-size // _LANES), 1) * _LANES))
        padded[:, :size] = columns
        return replace(
            self,
            periods=Periods.constant([""] * size),
            values=padded.ravel(),
            centre=np.zeros(size),
            range=np.ptp(padded[:, :size], axis=0) if ranges is None else ranges,
            sparse=None,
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
