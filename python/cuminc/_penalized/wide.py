"""One cause's path on more columns than an unpenalised fit can have, and its cross-validation."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from cuminc import _core
from cuminc._errors import ConvergenceWarning, show, warn
from cuminc._hazards.wide_rows import WideRows
from cuminc._penalized.path import Folds, Path, Penalty, warn_of_failed_folds
from cuminc._progress import steps
from cuminc._runtime import Runtime, map_in_threads

#: The folds go down the path together by so many penalties, which the core checks in one pass.
_STRIDE = 8
#: Beyond the best they take fewer, as the end is near and each fit is slower than the last.
_SHORT_STRIDE = 3
#: Cross-validation goes on at least until the penalty is this share of the best one.
_BEYOND_BEST = 0.6


@dataclass(frozen=True)
class Position:
    """Mirrors the binding's ``PositionInput``: where a path stands."""

    coefficients: np.ndarray
    score: np.ndarray


@dataclass(frozen=True)
class Walk:
    """A path so far, which can be taken further."""

    rows: WideRows
    penalty: Penalty
    path: Path
    position: Position
    #: The smallest penalty that keeps all penalised terms at 0.
    largest_alpha: float
    #: Whether the solver gave up at some penalty.
    exhausted: bool = False

    @classmethod
    def start(cls, runtime: Runtime, rows: WideRows, cause: Hashable, penalty: Penalty) -> "Walk":
        status = rows.training.status(cause)
        result = runtime.call(_core.wide_path, rows, status, penalty, [], start=None, persists=True)
        nothing = sparse.csr_array((0, len(rows.centre)))
        path = Path(cause, np.zeros(0), nothing, np.zeros(0), [], [])
        return cls(rows, penalty, path, Position(**result["position"]), result["largest_alpha"])

    def further(self, runtime: Runtime, alphas: np.ndarray, *, persists: bool = True) -> "Walk":
        """Unless it ``persists``, it ends at the first penalty at which the solver gives up."""
        path = self.path
        result = runtime.call(
            _core.wide_path,
            self.rows,
            self.rows.training.status(path.cause),
            self.penalty,
            alphas.tolist(),
            start=self.position,
            persists=persists,
        )
        count = len(result["counts"])
        parts = (result["values"], result["columns"], np.cumsum([0, *result["counts"]]))
        added = sparse.csr_array(parts, shape=(count, len(self.rows.centre)))
        longer = Path(
            cause=path.cause,
            alphas=np.append(path.alphas, alphas[:count]),
            coefficients=sparse.csr_array(sparse.vstack([path.coefficients, added])),
            log_likelihood=np.append(path.log_likelihood, result["log_likelihood"]),
            n_iter=path.n_iter + result["n_iter"],
            unsettled=path.unsettled + result["unsettled"],
        )
        position = Position(**result["position"])
        return replace(self, path=longer, position=position, exhausted=result["exhausted"])


def likelihoods(runtime: Runtime, rows: WideRows, cause: Hashable, fits: Any) -> dict[str, Any]:
    """The log likelihood at each row of a CSR array, and the baseline at the last."""
    columns = np.unique(fits.indices)
    coefficients = fits[:, columns].toarray(order="C")
    status = rows.training.status(cause)
    return runtime.call(_core.wide_likelihoods, rows, status, columns.tolist(), coefficients)


def cross_validate(
    runtime: Runtime, whole: Walk, alphas: np.ndarray, folds: Folds, *, may_stop: bool
) -> tuple[np.ndarray, np.ndarray]:
    """As :func:`path.cross_validate`, for a path of all rows that has only been started.

    If it ``may_stop``, the results are for the first penalties only: those up to where the deviance
    has clearly passed its minimum, or the solver gives up. The rest would take most of the time.
    """
    rows = whole.rows
    cause = whole.path.cause
    workers = min(runtime.threads, folds.count)
    own = replace(runtime, threads=runtime.threads // workers)
    walks: dict[int, Walk] = {}
    by_fold = [np.zeros(0)] * folds.count
    stride = _STRIDE if may_stop else len(alphas)

    def held_out(fold: int) -> np.ndarray:
        if fold not in walks:
            training, places = folds.without(rows.training, fold)
            others = replace(rows, training=training).take(own, places)
            walks[fold] = Walk.start(own, others, cause, whole.penalty)
        done = len(by_fold[fold])
        walks[fold] = walks[fold].further(own, alphas[done : done + stride], persists=not may_stop)
        rest = walks[fold].path
        of_all = likelihoods(own, rows, cause, rest.coefficients[done:])["log_likelihood"]
        return np.append(by_fold[fold], -2 * (of_all - rest.log_likelihood[done:]))

    with steps("cross-validating", len(alphas), "step") as loop:
        while True:
            by_fold = map_in_threads(held_out, folds.count, workers, "cross-validating", "fold")
            count = loop.done = min(map(len, by_fold))
            deviance, std_error = folds.pooled(np.array([values[:count] for values in by_fold]))
            is_past_best = _is_past_best(alphas[:count], deviance, std_error)
            given_up = any(walk.exhausted for walk in walks.values())
            if count == len(alphas) or is_past_best or given_up:
                break
            stride = _STRIDE if deviance[-1] == deviance.min() else _SHORT_STRIDE
    if count < len(alphas) and not is_past_best:
        warn(
            f"For cause {show(cause)}, the path ends at alpha={alphas[count - 1]:.3g}, where a fold "
            "did not converge. A smaller penalty may be better. Raise max_iter, or lower l1_ratio "
            "a little, which steadies the fit.",
            ConvergenceWarning,
        )
    else:
        # Fits well beyond the best have no bearing on the choice.
        relevant = count - 1 if may_stop and given_up and is_past_best else count
        warn_of_failed_folds(sum(any(walk.path.unsettled[:relevant]) for walk in walks.values()))
    return deviance, std_error


def _is_past_best(alphas: np.ndarray, deviance: np.ndarray, std_error: np.ndarray) -> bool:
    """Whether the last penalty is well below the best, and worse by more than a standard error."""
    known = np.nan_to_num(deviance, nan=np.inf)
    best = int(np.argmin(known))
    is_worse = known[-1] > known[best] + std_error[best]
    return bool(is_worse and alphas[-1] <= _BEYOND_BEST * alphas[best])
