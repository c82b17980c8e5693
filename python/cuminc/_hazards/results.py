"""The fit of one cause's hazard."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cuminc._intervals import quadratic_test


@dataclass(frozen=True)
class Baseline:
    """The jumps of the hazard at the centre of the covariates, by stratum and time."""

    #: Where each stratum's jumps start, and then their number.
    starts: np.ndarray
    times: np.ndarray
    jumps: np.ndarray

    @classmethod
    def of(cls, result: dict[str, np.ndarray], grid: np.ndarray) -> "Baseline":
        """From a result of the core, whose times are positions on the ``grid``."""
        return cls(result["starts"], grid[result["position"]], result["hazard"])


@dataclass(frozen=True)
class CauseFit:
    cause: Hashable
    coefficients: np.ndarray
    covariance: np.ndarray
    inverse_information: np.ndarray
    log_likelihood: float
    null_log_likelihood: float
    score_statistic: float
    n_events: int
    n_iter: int
    converged: bool
    #: The parameters that were still moving when the fit ended.
    unsettled: list[int]
    #: By parameter: the degrees of freedom of t; infinite without ``small_sample``.
    df: np.ndarray
    baseline: Baseline

    @classmethod
    def at(
        cls, cause: Hashable, coefficients: np.ndarray, result: dict[str, Any], grid: np.ndarray
    ) -> "CauseFit":
        """Given coefficients, which have no variance, from the core's likelihoods at 0 and at those."""
        return cls(
            cause=cause,
            coefficients=coefficients,
            covariance=np.zeros((0, 0)),
            inverse_information=np.zeros((0, 0)),
            log_likelihood=float(result["log_likelihood"][1]),
            null_log_likelihood=float(result["log_likelihood"][0]),
            score_statistic=np.nan,
            n_events=round(result["n_events"]),
            n_iter=0,
            converged=True,
            unsettled=[],
            df=np.full(len(coefficients), np.inf),
            baseline=Baseline.of(result, grid),
        )

    @property
    def settled_covariance(self) -> np.ndarray:
        """The covariance, with NaN for the parameters that were still moving."""
        covariance = self.covariance.copy()
        covariance[self.unsettled] = covariance[:, self.unsettled] = np.nan
        return covariance

    @property
    def std_error(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diag(self.settled_covariance), 0))

    def df_of(self, weights: np.ndarray) -> float:
        """The degrees of freedom of one combination of the parameters."""
        return float(self.df_by_row(weights[None], np.arange(len(weights)))[0])

    def df_by_row(self, weights: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The same for each row of weights on some ``parameters``."""
        of_used = np.where(weights != 0, self.df[parameters], self.df.max(initial=1))
        return of_used.min(axis=1, initial=np.inf)

    def joint_test(self, weights: np.ndarray) -> dict[str, float]:
        """Wald's test that some combinations of the parameters, one in each row, are all 0."""
        used = np.flatnonzero(weights.any(axis=0))
        own = weights[:, used]
        covariance = own @ self.settled_covariance[np.ix_(used, used)] @ own.T
        return quadratic_test(own @ self.coefficients[used], covariance, self.least_df(used))

    def least_df(self, used: np.ndarray | slice = slice(None)) -> float:
        """The degrees of freedom for anything that rests on these parameters."""
        return float(self.df[used].min(initial=np.inf))
