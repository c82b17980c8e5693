"""One cause's fits to several imputations, as one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cuminc._hazards.results import CauseFit
from cuminc._rubin import Combined, degrees_of_freedom, share_of


@dataclass(frozen=True)
class PooledFit(CauseFit):
    """It has no likelihood, and its ``baseline`` serves only for the times of the events."""

    combined: Combined
    #: By parameter: the degrees of freedom that data without gaps would have.
    complete_df: np.ndarray

    @classmethod
    def of(cls, fits: Sequence[CauseFit], n_parameters: int | np.ndarray) -> "PooledFit":
        """``n_parameters`` are those of the model that each parameter was estimated in."""
        combined = Combined.of(
            np.array([fit.coefficients for fit in fits]), np.array([fit.covariance for fit in fits])
        )
        n_events = round(float(np.mean([fit.n_events for fit in fits])))
        own_df = np.mean([fit.df for fit in fits], axis=0)
        complete_df = np.minimum(own_df, np.maximum(n_events - n_parameters, 1))
        share = share_of(np.diag(combined.between), np.diag(combined.covariance))
        return cls(
            cause=fits[0].cause,
            coefficients=combined.estimate,
            covariance=combined.covariance,
            inverse_information=np.full_like(combined.within, np.nan),
            log_likelihood=np.nan,
            null_log_likelihood=np.nan,
            score_statistic=np.nan,
            n_events=n_events,
            n_iter=max(fit.n_iter for fit in fits),
            converged=all(fit.converged for fit in fits),
            unsettled=sorted({at for fit in fits for at in fit.unsettled}),
            df=degrees_of_freedom(share, len(fits), complete_df),
            baseline=fits[0].baseline,
            combined=combined,
            complete_df=complete_df,
        )

    def df_by_row(self, weights: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        block = np.ix_(parameters, parameters)
        # A parameter that was not fitted is NaN, and has no weight.
        between, total = (
            (weights @ np.nan_to_num(own[block]) * weights).sum(axis=1)
            for own in (self.combined.between, self.combined.covariance)
        )
        of_used = np.where(weights != 0, self.complete_df[parameters], np.inf)
        complete_df = of_used.min(axis=1, initial=np.inf)
        return degrees_of_freedom(
            share_of(between, total), self.combined.n_imputations, complete_df
        )

    def joint_test(self, weights: np.ndarray) -> dict[str, float]:
        used = weights.any(axis=0)
        return self._combinations(weights).joint_test(self.complete_df[used].min(initial=np.inf))

    def _combinations(self, weights: np.ndarray) -> Combined:
        """NaN if they rest on a parameter that some fit left unsettled."""
        used = np.flatnonzero(weights.any(axis=0))
        own = weights[:, used] * np.where(np.isin(used, self.unsettled), np.nan, 1)
        block = np.ix_(used, used)
        return Combined(
            own @ self.combined.estimate[used],
            own @ self.combined.within[block] @ own.T,
            own @ self.combined.between[block] @ own.T,
            self.combined.n_imputations,
        )
