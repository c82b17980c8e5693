"""Robust covariances that are added up over blocks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cuminc._data.cohort import Cohort
from cuminc._data.units import require_clusters
from cuminc._errors import InputError
from cuminc._information import effective_number, warn_of_few_units

#: Clusters × estimates: 400 MB.
_MOST_TOTALS = 50_000_000


@dataclass(frozen=True)
class Partial:
    """Of several sets of estimates: their covariances, or with ``clusters`` each one's totals."""

    #: By estimate or cluster, then set, then estimate.
    values: np.ndarray
    clusters: pd.Index | None
    #: By cluster: its part in a variance if its rows were independent.
    sizes: np.ndarray

    @classmethod
    def of(cls, tables: list[np.ndarray], cohort: Cohort) -> "Partial":
        values = np.stack(tables, axis=1)
        cluster = cohort.cluster
        if cluster is None:
            return cls(values, None, np.zeros(0))
        weight = cohort.weight if cohort.weight is None or cohort.frequency else cohort.weight**2
        sizes = np.bincount(cluster.codes, weight, cluster.size)
        return cls(values, pd.Index(cluster.levels, tupleize_cols=False), sizes)

    def __add__(self, other: "Partial") -> "Partial":
        if self.clusters is None or other.clusters is None:
            return Partial(self.values + other.values, None, self.sizes)
        codes, clusters = pd.factorize(self.clusters.append(other.clusters))
        if len(clusters) * self.values[0].size > _MOST_TOTALS:
            raise InputError(
                f"{len(clusters):,} clusters or more are too many to keep totals for. Leave cluster out if "
                "each row is its own, or ask for fewer estimates at once."
            )
        values = np.zeros((len(clusters), *self.values.shape[1:]))
        values[: len(self.values)] = self.values
        values[codes[len(self.values) :]] += other.values
        return Partial(values, clusters, np.bincount(codes, np.r_[self.sizes, other.sizes]))

    def covariances(self) -> np.ndarray:
        """By set."""
        values = self.values.transpose(1, 0, 2)
        if self.clusters is None:
            return values
        require_clusters(len(self.clusters))
        warn_of_few_units(
            "The estimate", float(effective_number(self.sizes)), "cluster", small_sample=False
        )
        return values.transpose(0, 2, 1) @ values
