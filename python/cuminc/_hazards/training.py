"""The rows of a fit, sorted and centred, and the calls that need them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from cuminc import _core
from cuminc._censoring.loss import CensoringTies, LossModel
from cuminc._data.cohort import Cohort
from cuminc._data.units import with_matched_sets
from cuminc._design.matrix import Matrix
from cuminc._errors import ConvergenceWarning, InputError, listing, show, warn
from cuminc._hazards.effects import Periods
from cuminc._hazards.results import Baseline, CauseFit
from cuminc._runtime import ColumnError, Runtime

Ties = Literal["breslow", "efron"]
#: The core pads rows to a multiple of so many values.
_LANES = 4


@dataclass(frozen=True)
class Maximum:
    """Mirrors the binding's ``MaximumInput``."""

    status: int
    parameters: np.ndarray
    inverse_information: np.ndarray


@dataclass(frozen=True)
class Training:
    """Mirrors the binding's ``TrainingInput``."""

    cohort: Cohort
    periods: Periods
    ties: Ties
    #: None for the cause-specific hazard.
    censoring_ties: CensoringTies | None
    #: The rows in use, and their covariates less ``centre`` in that order.
    order: np.ndarray
    values: np.ndarray
    centre: np.ndarray
    range: np.ndarray
    #: By stratum: the last exit, and the time after which censoring leaves almost nobody.
    last_time: np.ndarray
    thin_from: np.ndarray
    #: Which of the user's rows the cohort's are, unless all; and how many the user gave.
    rows: np.ndarray | None = None
    n_given: int = 0
    #: Fine-Gray's model of censoring, if it has covariates. Its rows are in the same order.
    loss: LossModel | None = None

    @classmethod
    def of(
        cls,
        runtime: Runtime,
        cohort: Cohort,
        matrix: Matrix,
        periods: Periods,
        rules: tuple[Ties, CensoringTies | None],
    ) -> "Training":
        return cls(cohort, periods, *rules, **runtime.call(_core.pack, cohort, matrix))

    def take(self, places: np.ndarray) -> "Training":
        """Some of the rows, chosen by their places in ``order``."""
        values = self.values.reshape(len(self.order), -1)[places].ravel()
        loss = self.loss and self.loss.take(places)
        return replace(self, order=self.order[places], values=values, loss=loss)

    def columns(self) -> np.ndarray:
        """The centred covariates, of shape (rows, columns), in the order of ``order``."""
        return self.values.reshape(len(self.order), -1)[:, : len(self.centre)]

    def with_columns(self, columns: np.ndarray) -> "Training":
        """The same rows with other centred covariates, whose effects are constant."""
        n_rows, size = columns.shape
        padded = np.zeros((n_rows, max(-(-size // _LANES), 1) * _LANES))
        padded[:, :size] = columns
        return replace(
            self,
            periods=Periods.constant([""] * size),
            values=padded.ravel(),
            centre=np.zeros(size),
            range=np.ptp(columns, axis=0),
        )

    def for_scores(self) -> "Training":
        """With the units that the robust variance of a score needs. That of a baseline does not."""
        return replace(self, cohort=with_matched_sets(self.cohort))

    def status(self, cause: Hashable) -> int:
        return self.cohort.causes.index(cause) + 1

    def with_fits(self, fits: list[CauseFit]) -> tuple["Training", list[Maximum]]:
        """What the core needs to find each row's influence on these fits."""
        return self, [
            Maximum(self.status(f.cause), f.coefficients, f.inverse_information) for f in fits
        ]

    def solve(self, runtime: Runtime, cause: Hashable, **control: Any) -> dict[str, Any]:
        return runtime.call(_core.fit_regression, self, self.status(cause), **control)

    def fit(
        self,
        solve: Callable[..., dict[str, Any]],
        cause: Hashable,
        *,
        max_iter: int,
        tol: float,
        robust: bool,
    ) -> CauseFit:
        """``solve`` is :meth:`solve` with its runtime, or the same for rows in blocks."""
        try:
            result = solve(cause, max_iter=max_iter, tol=tol, robust=robust)
        except ColumnError as error:
            raise InputError(self._why_singular(cause, error.columns)) from None
        inverse = result["inverse_information"]
        covariance = inverse @ result["score_variance"] @ inverse if robust else inverse
        fit = CauseFit(
            cause=cause,
            coefficients=result["coefficients"],
            covariance=(covariance + covariance.T) / 2,
            inverse_information=inverse,
            log_likelihood=result["log_likelihood"],
            null_log_likelihood=result["null_log_likelihood"],
            score_statistic=result["score_statistic"],
            n_events=round(result["n_events"]),
            n_iter=result["n_iter"],
            converged=result["ending"] == "converged" and not result["imprecise"],
            unsettled=result["unsettled"] or [*range(len(inverse) * result["imprecise"])],
            df=np.full(len(inverse), np.inf),
            baseline=Baseline(
                result["starts"], self.cohort.times[result["position"]], result["hazard"]
            ),
        )
        self._warn_of_trouble(fit, result)
        return fit

    def _why_singular(self, cause: Hashable, parameters: list[int]) -> str:
        term, *aliases = (self.periods.names[at] for at in parameters)
        start = f"The effect of {show(term)} on cause {show(cause)} cannot be estimated:"
        if aliases:
            return (
                f"{start} it is a linear combination of {listing(aliases)}. Leave one of them out."
            )
        if self.range[self.periods.column[parameters[0]]] == 0:
            return f"{start} it is constant. Leave it out; the baseline hazard is the intercept."
        within = " in the same stratum" * (self.cohort.stratum is not None)
        return f"{start} it is constant among those at risk{within} at each event. Leave it out."

    def _warn_of_trouble(self, fit: CauseFit, result: dict[str, Any]) -> None:
        terms = listing(self.periods.names[at] for at in fit.unsettled)
        reasons = {
            "separation": f"{terms} separates those with the event from the rest, so its estimate "
            "runs off to infinity. Merge rare categories, or leave it out",
            "out of iterations": f"{terms} was still moving after {fit.n_iter} steps. Raise "
            "max_iter, and check it for separation",
            "stalled": f"no step improves on {terms}. Check it for separation and outliers",
        }
        if result["ending"] != "converged":
            warn(
                f"The fit for cause {show(fit.cause)} did not converge: {reasons[result['ending']]}. "
                "Its estimate is not to be trusted, and it gets no standard error or p-value.",
                ConvergenceWarning,
            )
        if result["imprecise"]:
            warn(
                f"For cause {show(fit.cause)}, late entrants have hazards over 1e10 times those of "
                "earlier risk sets, which loses precision. Look for separation, outliers and covariates "
                "that only mirror time.",
                ConvergenceWarning,
            )
