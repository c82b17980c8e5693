"""One cause's path of penalised fits, and its cross-validation."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from cuminc import _core
from cuminc._data.folds import Dealt
from cuminc._errors import ConvergenceWarning, InputError, listing, plural, show, warn
from cuminc._hazards.results import CauseFit
from cuminc._hazards.training import Training
from cuminc._runtime import Runtime, map_in_threads


@dataclass(frozen=True)
class Penalty:
    """Mirrors the binding's ``PenaltyInput``."""

    shape: str
    gamma: float
    l1_ratio: float
    factors: list[float]
    standardize: bool
    max_iter: int
    tol: float

    def largest_alpha(self, runtime: Runtime, training: Training, cause: Hashable) -> float:
        """The smallest penalty that keeps all penalised terms at 0."""
        result = runtime.call(_core.penalized_path, training, training.status(cause), self, [])
        return result["largest_alpha"]


@dataclass(frozen=True)
class Path:
    """By penalty, from the largest down."""

    cause: Hashable
    alphas: np.ndarray
    #: By penalty and column: an array, or for a wide design a CSR array.
    coefficients: Any
    log_likelihood: np.ndarray
    n_iter: list[int]
    unsettled: list[list[int]]

    @classmethod
    def of(
        cls,
        runtime: Runtime,
        training: Training,
        cause: Hashable,
        penalty: Penalty,
        alphas: np.ndarray,
    ) -> "Path":
        result = runtime.call(
            _core.penalized_path, training, training.status(cause), penalty, alphas.tolist()
        )
        del result["largest_alpha"]
        return cls(cause, alphas, **result)

    def table(self, chosen: slice = slice(None)) -> np.ndarray:
        """A copy of the coefficients at some penalties, with their zeros."""
        some = self.coefficients[chosen]
        return some.toarray() if sparse.issparse(some) else some.copy()

    def fit_at(self, runtime: Runtime, training: Training, at: int) -> CauseFit:
        """The model at one penalty, with a warning for every penalty that did not converge."""
        names = training.periods.names
        parameters = [[0.0] * len(names), self.coefficients[at].tolist()]
        result = runtime.call(_core.likelihoods, training, training.status(self.cause), parameters)
        return self.fit_from(result, at, names, training.cohort.times)

    def fit_from(
        self, result: dict[str, Any], at: int, names: list[str], grid: np.ndarray
    ) -> CauseFit:
        """``result`` has the likelihoods at 0 and at that penalty, and the baseline at the latter."""
        if failed := [stop for stop, unsettled in enumerate(self.unsettled) if unsettled]:
            worst = at if at in failed else failed[0]
            warn(
                f"For cause {show(self.cause)}, the fit did not converge at "
                f"alpha={listing(self.alphas[failed].round(9), 3)}: "
                f"{listing(names[column] for column in self.unsettled[worst])} "
                "was still moving. Raise alpha or max_iter, and check terms without a penalty for "
                "separation.",
                ConvergenceWarning,
            )
        return replace(
            CauseFit.at(self.cause, self.table(slice(at, at + 1))[0], result, grid),
            n_iter=self.n_iter[at],
            converged=not self.unsettled[at],
            unsettled=self.unsettled[at],
        )


@dataclass(frozen=True)
class Folds:
    """For one cause."""

    dealt: Dealt
    #: By fold: the weight of its events.
    events: np.ndarray
    #: As many events of equal weight would hold as much information.
    effective_events: float

    @classmethod
    def of(cls, training: Training, cause: Hashable, dealt: Dealt) -> "Folds":
        weight = 1.0 if dealt.weight is None else dealt.weight
        is_event = training.cohort.status[dealt.rows] == training.status(cause)
        events = np.bincount(dealt.fold, is_event * weight)
        if np.count_nonzero(events) < 2:
            raise InputError(
                f"Cause {show(cause)} has events in only one fold, too few to cross-validate."
            )
        squares = events.sum() if training.cohort.frequency else np.sum(is_event * weight**2)
        return cls(dealt, events, effective_events=float(events.sum() ** 2 / squares))

    def without(self, training: Training, fold: int) -> tuple[Training, np.ndarray]:
        """The rows with the weights of the other folds, and by place in ``order`` which have any."""
        cohort = training.cohort
        kept = self.dealt.fold != fold
        weight = None if self.dealt.weight is None else self.dealt.weight[kept]
        left = np.bincount(self.dealt.rows[kept], weight, cohort.n_rows)
        others = cohort if weight is None else replace(cohort, weight=left)
        return replace(training, cohort=others), left[training.order] > 0

    @property
    def count(self) -> int:
        return len(self.events)

    def pooled(self, deviances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the deviances by fold and penalty to their mean per event, and its standard error."""
        total = self.events.sum()
        mean = deviances.sum(axis=0) / total
        squares = ((deviances - self.events[:, None] * mean) ** 2).sum(axis=0)
        return mean, np.sqrt(squares * self.count / (self.count - 1)) / total


def cross_validate(
    runtime: Runtime, training: Training, path: Path, penalty: Penalty, folds: Folds
) -> tuple[np.ndarray, np.ndarray]:
    """The deviance per event at each penalty, and its standard error over the folds.

    A fold contributes the likelihood of all rows less that of the others, under the others' fit
    (Verweij and van Houwelingen), which keeps the risk sets whole.
    """
    status = training.status(path.cause)
    workers = min(runtime.threads, folds.count)
    own = replace(runtime, threads=runtime.threads // workers)

    def held_out(fold: int) -> tuple[np.ndarray, bool]:
        others, places = folds.without(training, fold)
        rest = Path.of(own, others.take(places), path.cause, penalty, path.alphas)
        whole = own.call(_core.likelihoods, training, status, rest.coefficients.tolist())
        return -2 * (whole["log_likelihood"] - rest.log_likelihood), any(rest.unsettled)

    results = map_in_threads(held_out, folds.count, workers, "cross-validating", "fold")
    warn_of_failed_folds(sum(failed for _, failed in results))
    return folds.pooled(np.array([deviance for deviance, _ in results]))


def warn_of_failed_folds(count: int) -> None:
    if count:
        warn(
            f"Some penalties did not converge in {plural(count, 'fold')}. "
            "Raise alpha_min_ratio or max_iter.",
            ConvergenceWarning,
        )
