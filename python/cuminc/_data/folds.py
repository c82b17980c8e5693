"""Random folds of a cohort, for cross-validation and cross-fitting."""

from dataclasses import dataclass

import numpy as np

from cuminc._data.cohort import Cohort
from cuminc._errors import InputError


def draw_folds(
    cohort: Cohort, count: int, seed: int, *, option: str = "cv", within: np.ndarray | None = None
) -> np.ndarray:
    """Each row's fold. Clusters and subjects stay whole, and each fold gets its share of each cause.

    It also gets its share of each of the codes ``within``. ``option`` is what errors call the count.
    """
    units = np.arange(cohort.n_rows)
    if cohort.cluster is not None:
        units = np.unique(cohort.cluster.codes, return_inverse=True)[1]
    kinds = cohort.status % (cohort.n_causes + 1)
    if within is not None:
        kinds = within.astype(np.int64) * (cohort.n_causes + 1) + kinds
    kind = np.zeros(units.max() + 1, dtype=kinds.dtype)
    np.maximum.at(kind, units, kinds)
    if len(kind) < count:
        raise InputError(
            f"{option}={count} needs as many independent units, but there are {len(kind)}. Use "
            "fewer folds."
        )
    shuffled = np.random.default_rng(seed).permutation(len(kind))
    folds = np.zeros(len(kind), dtype=np.intp)
    folds[shuffled[np.argsort(kind[shuffled], kind="stable")]] = np.arange(len(kind)) % count
    return folds[units]


@dataclass(frozen=True)
class Dealt:
    """Rows in folds. One that stands for several people comes once for each fold that has any of them."""

    rows: np.ndarray
    fold: np.ndarray
    #: None if the cohort has no weights.
    weight: np.ndarray | None

    @classmethod
    def of(cls, cohort: Cohort, count: int, seed: int) -> "Dealt":
        """To hold out a whole count would be to hold out an outcome, not a sample of people."""
        if not has_copies(cohort):
            return cls(np.arange(cohort.n_rows), draw_folds(cohort, count, seed), cohort.weight)
        assert cohort.weight is not None
        units = np.arange(cohort.n_rows) if cohort.cluster is None else cohort.cluster.codes
        left = np.zeros(units.max() + 1, np.int64)
        left[units] = cohort.weight
        random = np.random.default_rng(seed)
        rows = []
        weights = []
        for fold in range(count):
            drawn = random.binomial(left, 1 / (count - fold))
            left -= drawn
            rows.append(np.flatnonzero(drawn[units]))
            weights.append(drawn[units[rows[-1]]])
        folds = np.repeat(np.arange(count), [len(own) for own in rows])
        return cls(np.concatenate(rows), folds, np.concatenate(weights).astype(np.float64))


def has_copies(cohort: Cohort) -> bool:
    """Whether some row stands for several people who are independent of each other."""
    if cohort.weight is None or not cohort.replicated or cohort.in_clusters:
        return False
    return bool(cohort.weight.max() > 1)
