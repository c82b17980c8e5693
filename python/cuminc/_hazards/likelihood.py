"""What a fit needs of its rows, wherever they are; and the fit of one cause."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from cuminc._design.design import Design
from cuminc._errors import ConvergenceWarning, InputError, listing, show, warn
from cuminc._hazards.results import Baseline, CauseFit
from cuminc._hazards.specification import Control
from cuminc._hazards.training import Training
from cuminc._runtime import ColumnError

#: What the core's ``fit_regression`` returns.
Solution = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """What a model must remember of its inputs, to read new rows alike and to report."""

    design: Design
    #: None if there is no offset.
    offset_centre: float | None
    #: The columns that ``strata`` and ``offset`` named.
    named_columns: dict[str, list[str]]
    n_rows: int
    n_dropped: int


class Likelihood(Protocol):
    """A model's partial likelihood over rows in memory, or over scanned ones."""

    @property
    def inputs(self) -> Inputs: ...

    @property
    def training(self) -> Training:
        """The rows; for scanned ones, their totals by time without any covariates."""

    @property
    def scoring(self) -> Training:
        """The same, with the independent units of a robust variance."""

    def solve(self, cause: Hashable, control: Control) -> Solution: ...

    def subsample(self) -> Training:
        """A few rows with their covariates, to check assumptions on. Call ``solve`` first."""


def fit_cause(likelihood: Likelihood, cause: Hashable, control: Control) -> CauseFit:
    """Maximise the likelihood. Explain a singular one, and warn if there is no maximum."""
    training = likelihood.training
    try:
        solution = likelihood.solve(cause, control)
    except ColumnError as error:
        raise InputError(_why_singular(training, cause, error.columns)) from None
    inverse = solution["inverse_information"]
    covariance = inverse @ solution["score_variance"] @ inverse if control.robust else inverse
    unsettled = solution["unsettled"]
    if solution["imprecise"] and not unsettled:
        unsettled = [*range(len(inverse))]
    fit = CauseFit(
        cause=cause,
        coefficients=solution["coefficients"],
        covariance=(covariance + covariance.T) / 2,
        inverse_information=inverse,
        log_likelihood=solution["log_likelihood"],
        null_log_likelihood=solution["null_log_likelihood"],
        score_statistic=solution["score_statistic"],
        n_events=round(solution["n_events"]),
        n_iter=solution["n_iter"],
        converged=solution["ending"] == "converged" and not solution["imprecise"],
        unsettled=unsettled,
        df=np.full(len(inverse), np.inf),
        baseline=Baseline.of(solution, training.cohort.times),
    )
    _warn_of_trouble(training, fit, solution)
    return fit


def _why_singular(training: Training, cause: Hashable, parameters: list[int]) -> str:
    term, *aliases = (training.periods.names[at] for at in parameters)
    start = f"The effect of {show(term)} on cause {show(cause)} cannot be estimated:"
    column = training.periods.column[parameters[0]]
    if training.periods.column.count(column) > 1 and training.range[column] > 0:
        others = [training.periods.column[at] for at in parameters[1:]]
        if all(other == column for other in others):
            return (
                f"{start} that cause has too few events over the times that it covers. In "
                "time_varying, use fewer breaks or functions, or give a spline its knots=. Without "
                "them a spline spreads over the events of all fitted causes, so try one cause= too."
            )
    if aliases:
        return f"{start} it is a linear combination of {listing(aliases)}. Leave one of them out."
    if training.range[training.periods.column[parameters[0]]] == 0:
        return f"{start} it is constant. Leave it out; the baseline hazard is the intercept."
    within = "" if training.cohort.stratum is None else " in the same stratum"
    return f"{start} it is constant among those at risk{within} at each event. Leave it out."


def _warn_of_trouble(training: Training, fit: CauseFit, solution: Solution) -> None:
    terms = listing(training.periods.names[at] for at in fit.unsettled)
    reasons = {
        "separation": f"{terms} separates those with the event from the rest, so its estimate "
        "runs off to infinity. Merge rare categories, or leave it out",
        "out of iterations": f"{terms} was still moving after {fit.n_iter} steps. Raise "
        "max_iter, and check it for separation",
        "stalled": f"no step improves on {terms}. Check it for separation and outliers",
    }
    if solution["ending"] != "converged":
        warn(
            f"The fit for cause {show(fit.cause)} did not converge: {reasons[solution['ending']]}. "
            "Its estimate is not to be trusted, and it gets no standard error or p-value.",
            ConvergenceWarning,
        )
    elif not np.isfinite(fit.covariance).all():
        warn(
            f"For cause {show(fit.cause)}, the hazards of some rows overflow, so there are no "
            "standard errors. Look for outliers, and for functions of time that grow very large.",
            ConvergenceWarning,
        )
    if solution["imprecise"]:
        warn(
            f"For cause {show(fit.cause)}, late entrants have hazards over 1e10 times those of "
            "earlier risk sets, which loses precision. Look for separation, outliers and covariates "
            "that only mirror time.",
            ConvergenceWarning,
        )
