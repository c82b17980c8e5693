"""Robust covariances that are added up over blocks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cuminc._data.labels import Labels
from cuminc._data.sample import check_clusters
from cuminc._errors import InputError

#: Clusters × estimates: 400 MB.
_MOST_TOTALS = 50_000_000


@dataclass(frozen=True)
class Partial:
    """Of several sets of estimates: their covariances, or with ``clusters`` each one's totals."""

    #: By estimate or cluster, then set, then estimate.
    values: np.ndarray
    clusters: pd.Index | None

    @classmethod
    def of(cls, tables: list[np.ndarray], cluster: Labels | None) -> "Partial":
        return cls(
            np.stack(tables, axis=1),
            None if cluster is None else pd.Index(cluster.levels, tupleize_cols=False),
        )

    def __add__(self, other: "Partial") -> "Partial":
        if self.clusters is None or other.clusters is None:
            return Partial(self.values + other.values, None)
        codes, clusters = pd.factorize(self.clusters.append(other.clusters))
        if len(clusters) * self.values[0].size > _MOST_TOTALS:
            raise InputError(
                f"{len(clusters):,} clusters or more are too many to keep totals for. Leave cluster out if "
                "each row is its own, or ask for fewer estimates at once."
            )
        values = np.zeros((len(clusters), *self.values.shape[1:]))
        values[: len(self.values)] = self.values
        values[codes[len(self.values) :]] += other.values
        return Partial(values, clusters)

    def covariances(self) -> np.ndarray:
        """By set."""
        values = self.values.transpose(1, 0, 2)
        if self.clusters is None:
            return values
        check_clusters(len(self.clusters))
        return values.transpose(0, 2, 1) @ values
