"""The frozen result of every proportional-hazards estimator."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cuminc._data.labels import select
from cuminc._data.timeline import Clock
from cuminc._design.design import Design
from cuminc._errors import ConvergenceWarning, InputError, listing, warn
from cuminc._hazards.effects import Periods
from cuminc._hazards.results import CauseFit
from cuminc._hazards.specification import Hazard
from cuminc._hazards.support import Support
from cuminc._hazards.training import Training
from cuminc._types import LabelOrList


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """All that predictions and summaries need. Only ``training`` holds per-person rows."""

    hazard: Hazard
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
    sampling_weights: bool
    n_rows: int
    n_dropped: int
    #: The warning, if any, that delayed entry calls for whenever risks are predicted.
    thin_risk_sets: str | None
    support: Support
    variance: Literal["model", "robust"] = "model"
    conf_level: float = 0.95
    #: The warning, if any, that tied times call for whenever risks are predicted.
    heavy_ties: str | None = None
    #: If the fits are penalised, and so have no covariances: the penalty of each.
    alphas: list[float] | None = None
    #: None if the model was loaded from a file, or fitted to a scanned cohort.
    training: Training | None = None
    #: If it pools the fits to several imputations: those. It then serves for hazard ratios only.
    imputations: "tuple[Fitted, ...]" = ()

    def each_imputation(self) -> "tuple[Fitted, ...]":
        """Without imputations, the fit itself is the only one."""
        return self.imputations or (self,)

    @property
    def causes(self) -> list[Hashable]:
        return [fit.cause for fit in self.fits]

    @property
    def parameters(self) -> np.ndarray:
        return np.array([fit.coefficients for fit in self.fits])

    @property
    def ratio_name(self) -> str:
        return "SHR" if self.hazard == "subdistribution" else "csHR"

    def coefficients(self) -> np.ndarray:
        """Of shape (periods, causes, columns)."""
        return self.periods.coefficients(self.parameters, len(self.centre))

    def by_cause(self, values: Sequence[object]) -> Any:
        """A value for each fit as an attribute has them: an array, or Fine-Gray's only one."""
        array = np.array(values)
        if self.hazard == "cause-specific":
            return array
        return array[0] if array.ndim > 1 else array.item()

    def chosen(self, cause: LabelOrList) -> list[tuple[int, CauseFit]]:
        """The fits of some causes, by default all, each with its position."""
        return [(at, self.fits[at]) for at in select("cause", cause, self.causes)]

    def require_training(self, purpose: str) -> Training:
        if self.training is None:
            raise InputError(
                f"{purpose} needs the rows that the model was fitted on, which it does not hold if it "
                "was loaded from a file or fitted to a scanned cohort. Fit it to rows in memory."
            )
        return self.training

    def warn_unless_converged(self) -> None:
        if failed := [fit.cause for fit in self.fits if not fit.converged]:
            warn(f"The fit for cause {listing(failed)} did not converge.", ConvergenceWarning)
