"""What a regression fit leaves behind, apart from its rows."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cuminc._data.timeline import Clock
from cuminc._design.design import Design
from cuminc._hazards.effects import Periods
from cuminc._hazards.support import Support


@dataclass(frozen=True)
class Baseline:
    """The jumps of the hazard at the centre of the covariates, by stratum and time."""

    #: Where each stratum's jumps start, and then their number.
    starts: np.ndarray
    times: np.ndarray
    jumps: np.ndarray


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

    @property
    def settled_covariance(self) -> np.ndarray:
        """The covariance, with NaN for the parameters that were still moving."""
        covariance = self.covariance.copy()
        covariance[self.unsettled] = covariance[:, self.unsettled] = np.nan
        return covariance

    @property
    def std_error(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diag(self.settled_covariance), 0))

    def least_df(self, used: np.ndarray | slice = slice(None)) -> float:
        """The degrees of freedom for anything that rests on these parameters."""
        return float(self.df[used].min(initial=np.inf))


@dataclass(frozen=True)
class Fitted:
    """All that predictions and summaries need. It holds no per-person rows."""

    design: Design
    periods: Periods
    fits: list[CauseFit]
    #: Every cause that has events, fitted or not.
    all_causes: list[Hashable]
    centre: np.ndarray
    #: None if there is no offset.
    offset_centre: float | None
    #: None if there are no strata.
    strata: list[Hashable] | None
    #: By stratum.
    last_time: np.ndarray
    #: The columns of X that ``strata`` and ``offset`` named.
    named_columns: dict[str, list[str]]
    clock: Clock
    start_time: float | None
    variance: Literal["model", "robust"]
    sampling_weights: bool
    conf_level: float
    n_rows: int
    n_dropped: int
    #: The warning, if any, that delayed entry calls for whenever risks are predicted.
    thin_risk_sets: str | None
    support: Support
    #: The warning, if any, that tied times call for whenever risks are predicted.
    heavy_ties: str | None = None

    @property
    def causes(self) -> list[Hashable]:
        return [fit.cause for fit in self.fits]

    @property
    def parameters(self) -> np.ndarray:
        return np.array([fit.coefficients for fit in self.fits])

    def coefficients(self) -> np.ndarray:
        """Of shape (periods, causes, columns)."""
        return self.periods.coefficients(self.parameters, len(self.centre))
