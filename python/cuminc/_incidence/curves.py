"""Aalen-Johansen curves with a variance that is valid for their rows, wherever those are."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from cuminc._data.cohort import Cohort
from cuminc._data.thin import Beginnings
from cuminc._data.units import Units
from cuminc._errors import InputError
from cuminc._incidence import measures
from cuminc._incidence.measures import Joint, Question, RobustVariance
from cuminc._incidence.result import Incidence
from cuminc._incidence.steps import Curve, Places, Steps, Target, Variance, check_groups
from cuminc._intervals import Columns, Intervals
from cuminc._naming import Names
from cuminc._options import check_choice
from cuminc._runtime import Runtime

CurveVariance = Literal["auto"] | Variance


class Grouped(NamedTuple):
    """A cohort for curves, with the groups as its strata."""

    cohort: Cohort
    n_rows: int
    n_dropped: int
    #: If the cohort holds only totals by time, which do not give a robust variance.
    robust: RobustVariance | None = None


@dataclass(frozen=True, kw_only=True)
class Curves(Incidence):
    """Its ``steps`` have the curve of each cause, and a cohort that can answer any question."""

    variance: Variance

    def method_name(self, names: Names) -> str:
        return "Aalen-Johansen estimates"

    def joint(self, runtime: Runtime, question: Question, groups: list[int]) -> Joint:
        return measures.mixed(runtime, self.steps, question, [{group: 1.0} for group in groups])

    def sizes(self, times: np.ndarray, groups: list[int]) -> np.ndarray:
        steps = self.steps
        sizes = steps.sizes(steps.places(groups, times), steps.curves[0], self.units)
        return sizes.reshape(len(groups), -1).T

    def drawn(self, runtime: Runtime, cause: int, group: int, end: float | None = None) -> Columns:
        return measures.pointwise(self.steps, self.units, self.intervals_of(group), cause, group)

    def kaplan_meier(self, runtime: Runtime, target: Target) -> Curve:
        """Its usual variance is Greenwood's."""
        variance: Variance = "robust" if self.steps.variance == "robust" else "delta"
        return Steps.fit(runtime, self.steps.cohort, variance, [target]).curves[0]

    def std_errors(
        self, runtime: Runtime, places: Places, curves: dict[Target, Curve]
    ) -> list[np.ndarray]:
        """By curve, then place."""
        return [np.sqrt(places.read(curve, curve.variance)) for curve in curves.values()]

    def require_variances(self, what: str) -> None:
        """Raise unless the variance is known at every time."""

    def require_rows(self, what: str) -> None:
        """Raise unless the cohort is as good as the rows that the curves were fitted on."""


@dataclass(frozen=True, kw_only=True)
class ScannedCurves(Curves):
    """Of a scanned cohort, whose robust variances take another pass at the times that are asked for."""

    robust: RobustVariance

    def joint(self, runtime: Runtime, question: Question, groups: list[int]) -> Joint:
        joint = super().joint(runtime, question, groups)
        targets = [Target("cause", question.cause + 1)]
        (covariance,) = self.robust.covariances(
            runtime.threads, targets, question.measure, question.times
        )
        return replace(joint, covariance=covariance[:, groups][:, :, groups])

    def drawn(self, runtime: Runtime, cause: int, group: int, end: float | None = None) -> Columns:
        return Incidence.drawn(self, runtime, cause, group, end)

    def std_errors(
        self, runtime: Runtime, places: Places, curves: dict[Target, Curve]
    ) -> list[np.ndarray]:
        times, at = np.unique(places.time, return_inverse=True)
        covariances = self.robust.covariances(runtime.threads, list(curves), "risk", times)
        errors = np.sqrt(covariances[:, at, places.group, places.group])
        return [
            np.where(places.known(curve), own, np.nan)
            for curve, own in zip(curves.values(), errors, strict=True)
        ]

    def require_variances(self, what: str) -> None:
        raise InputError(
            f"{what} is not supported on a scanned cohort with the robust variance. "
            "Fit rows in memory."
        )

    require_rows = require_variances


def fit_curves(
    runtime: Runtime,
    grouped: Grouped,
    intervals: Intervals,
    *,
    variance: CurveVariance = "auto",
    small_sample: bool = False,
) -> Curves:
    check_groups(grouped.cohort)
    units, cohort = Units.judge(grouped.cohort, small_sample=small_sample)
    Beginnings.of(runtime, cohort, cohort.stratum).warn()
    chosen = _choose_variance(variance, cohort)
    by_passes = grouped.robust if chosen == "robust" else None
    targets = Target.of_causes(cohort)
    steps = Steps.fit(runtime, cohort.condensed(runtime), "delta" if by_passes else chosen, targets)
    curves = Curves(
        causes=cohort.causes,
        groups=tuple(cohort.strata),
        steps=steps,
        intervals=intervals,
        units=units,
        n_rows=grouped.n_rows,
        n_dropped=grouped.n_dropped,
        variance=chosen,
    )
    return curves if by_passes is None else ScannedCurves(**vars(curves), robust=by_passes)


def _choose_variance(variance: CurveVariance, cohort: Cohort) -> Variance:
    check_choice("variance", variance, ["auto", "aalen", "delta", "robust"])
    corrected = cohort.unit_weights is not None
    if corrected and variance not in ("auto", "robust"):
        raise InputError(
            f"small_sample corrects the robust variance. Leave out variance={variance!r}."
        )
    if variance == "auto":
        plain = not corrected and not cohort.complex_sample and cohort.entry is None
        return "aalen" if plain else "robust"
    if cohort.complex_sample and variance != "robust":
        raise InputError(
            f"variance={variance!r} is not valid with sampling weights or clusters. Use "
            'variance="robust", or weight_type="frequency" if the weights are counts.'
        )
    return variance
