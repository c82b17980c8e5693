"""Random folds of a cohort, for cross-validation and cross-fitting."""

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
