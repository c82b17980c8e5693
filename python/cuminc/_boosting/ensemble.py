"""One cause's linear start and trees."""

from dataclasses import dataclass

import numpy as np

from cuminc import _core
from cuminc._boosting.linear import Start
from cuminc._boosting.trees import Trees
from cuminc._runtime import Runtime


@dataclass(frozen=True)
class Ensemble:
    """Mirrors the binding's ``EnsembleInput``. The linear start is part of the first score."""

    starts: list[Start]
    trees: Trees
    n_scores: int

    def scores(self, runtime: Runtime, values: np.ndarray) -> np.ndarray:
        """Of shape (rows, scores)."""
        return runtime.call(_core.ensemble_scores, self, values)

    def contributions(self, runtime: Runtime, values: np.ndarray, score: int) -> np.ndarray:
        """Of shape (rows, variables). Each row sums to its score."""
        return runtime.call(_core.ensemble_contributions, self, values, score)

    def used_scores(self) -> list[int]:
        return sorted({0, *self.trees.score.tolist()})


def scores_in_use(ensembles: list[Ensemble]) -> list[tuple[int, int]]:
    """Each cause's position, with each of its scores that has trees or the linear start."""
    return [(at, score) for at, own in enumerate(ensembles) for score in own.used_scores()]


def used_scores(runtime: Runtime, ensembles: list[Ensemble], values: np.ndarray) -> np.ndarray:
    """By row, and then by :func:`scores_in_use`."""
    return np.hstack([own.scores(runtime, values)[:, own.used_scores()] for own in ensembles])
