"""The proportional-hazards model of being lost to follow-up, exact for grouped times."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.frames import Frame
from cuminc._design.design import Recipe
from cuminc._errors import ConvergenceWarning, InputError, listing, show, warn
from cuminc._runtime import ColumnError, Runtime

CensoringTies = Literal["cmprsk", "survival"]

#: With a smaller share of rows lost, the weights are near 1 whatever the model does.
_NEGLIGIBLE_SHARE = 0.02


def loss_recipe(frame: Frame, formula: str | None, reserved: list[str]) -> Recipe:
    """The terms of Fine-Gray's ``censoring_formula``; none without one."""
    if formula is None:
        return Recipe([])
    return Recipe.of(frame, formula, reserved, argument="censoring_formula")


@dataclass(frozen=True)
class LossModel:
    """Mirrors the binding's ``LossInput``. It has a baseline for each censoring group."""

    #: The cohort's rows by stratum and time, and their centred covariates in that order.
    order: np.ndarray
    values: np.ndarray
    range: np.ndarray
    coefficients: np.ndarray
    inverse_information: np.ndarray
    #: The columns of the user's table that it reads.
    variables: list[str]

    @classmethod
    def fit(
        cls, runtime: Runtime, cohort: Cohort, recipe: Recipe, frame: Frame, ties: CensoringTies
    ) -> "LossModel | None":
        """None if the model comes to Kaplan-Meier's: without terms, or without loss to explain."""
        design, matrix = recipe.learn(frame)
        lost = cohort.lost()
        if not design.names or not lost.any():
            return None
        try:
            packed = runtime.call(_core.pack, cohort, matrix)
        except ColumnError:
            for name in recipe.variables():
                frame.column(name).require_complete()
            matrix.require_finite(design.names, "Change the censoring model's formula.")
            raise InputError("The censoring model has values too large to work with.") from None
        start = cls(
            order=packed["order"],
            values=packed["values"],
            range=packed["range"],
            coefficients=np.zeros(0),
            inverse_information=np.zeros((0, 0)),
            variables=design.variables(),
        )
        try:
            result = runtime.call(_core.fit_censoring, cohort, start, ties)
        except ColumnError as error:
            raise InputError(_why_singular([design.names[at] for at in error.columns])) from None
        if result is None:
            return None
        # Under plain separation, as when one level is never lost, the weights do reach their limit.
        unsettled = result["foretold"] or result["ending"] not in ("converged", "separation")
        if unsettled and lost.mean() > _NEGLIGIBLE_SHARE:
            strongest = design.names[np.abs(result["coefficients"] * start.range).argmax()]
            warn(
                f"The censoring model did not converge: {show(strongest)} all but fixes when a row "
                "is censored, as a date of diagnosis does where a registry closes on one day. The "
                "weights are only approximate. FineGray takes such a date as closing_time=; "
                "elsewhere, leave the term out and choose a horizon that all of its values reach.",
                ConvergenceWarning,
            )
        return replace(
            start,
            coefficients=result["coefficients"],
            inverse_information=result["inverse_information"],
        )

    def take(self, places: np.ndarray) -> "LossModel":
        """The same coefficients for some rows, chosen by their places in ``order``."""
        values = self.values.reshape(len(self.order), -1)[places].ravel()
        return replace(self, order=self.order[places], values=values)


def _why_singular(columns: list[str]) -> str:
    term, *aliases = columns
    reason = "is constant among those at risk, within each censoring group"
    if aliases:
        reason = f"is a linear combination of {listing(aliases)}"
    return (
        f"The censoring model cannot be fitted: {show(term)} {reason}. Leave it out of that model."
    )
