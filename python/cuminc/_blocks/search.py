"""The search for one cause's maximum, as requests that can share passes with those of others.

After each pass the one solver runs again from the beginning, on the evaluations so far. Where it
needs one that is missing, that is the next request. A pass gives the exact likelihood and score at
a point, and its information under a forecast of the baseline hazard from the nearest earlier point.
The search ends only where that forecast proved exact, there and at 0.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cuminc import _core
from cuminc._blocks.coverage import Coverage
from cuminc._blocks.evaluation import Point, Request, Wanted
from cuminc._blocks.pilot import Pilot, Start
from cuminc._blocks.variance import Partial
from cuminc._errors import InputError
from cuminc._hazards.likelihood import Solution
from cuminc._hazards.specification import Control
from cuminc._hazards.training import Training
from cuminc._runtime import Runtime

#: The typical relative miss of a forecast's hazards up to which its information serves for a step.
_USABLE_MISS = 0.1
#: The largest one up to which it counts as exact.
_EXACT_MISS = 1e-9
#: A variance may take its mean covariates from an earlier point. If the linear predictors have since
#: moved by a standard deviation of s, those means are off by at most s of theirs. That largely
#: cancels over independent rows, and leaves an error of about s over the root of their events.
_VARIANCE_ERROR = 1e-9
#: The error is some times that for a coefficient and its function of time, which are nearly
#: collinear. So Fine-Gray's fit with such a function aims at this one.
_VARIANCE_ERROR_WITH_FUNCTIONS = 2.5e-10
#: The s that is allowed with any number of events, and the one with clusters.
_FURTHEST = 3e-7
_FURTHEST_WITH_CLUSTERS = 1e-8

_Key = tuple[float, ...]


@dataclass(frozen=True)
class Size:
    """Mirrors the binding's ``SizeInput``: the number of events, and their weight."""

    count: float
    weight: float


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    point: Point
    #: What ``sweep_sums`` returns.
    swept: dict[str, Any]
    information: np.ndarray
    #: The diagonal of the sums that the information was subtracted from.
    curvature: np.ndarray
    #: Whether the point's nodes served all rows. If not, it is good only for a forecast.
    is_valid: bool
    is_usable: bool
    is_exact: bool
    #: These are large, and kept only while they may be needed.
    sums: np.ndarray | None
    variance: Partial | None

    @property
    def log_likelihood(self) -> float:
        return float(self.swept["log_likelihood"])

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.log_likelihood))


class _MissingError(LookupError):
    """The solver needs the evaluation at these parameters."""


class Evaluations:
    """Those of one cause's likelihood, and the requests for more."""

    def __init__(self, runtime: Runtime, training: Training, pilot: Pilot, cause: Hashable) -> None:
        totals = training.cohort
        assert totals.people is not None
        assert totals.weight is not None
        self.runtime = runtime
        self.training = training
        self.pilot = pilot
        self.status = training.status(cause)
        events = totals.status == self.status
        self.size = Size(float(totals.people[events].sum()), float(totals.weight[events].sum()))
        self.origin: _Key = (0.0,) * len(training.periods.names)
        self.known: dict[_Key, Evaluation] = {}
        self.observed: list[float] = []
        #: The sample's, until the first pass has found that of all rows.
        self.coverage = Coverage.of(training, pilot.matrix)
        if not pilot.is_complete:
            self.coverage = self.coverage.widened()

    def _point(self, parameters: Sequence[float]) -> Point:
        sparse = self.pilot.rows.sparse
        dense = None if sparse is None else sparse.dense
        return Point.of(self.runtime, self.training, dense, self.status, parameters, self.coverage)

    def guessed(self, parameters: Sequence[float], *, variance: bool) -> Request:
        """For the first pass, whose forecasts come from the sample."""
        point = self._point(parameters)
        sums = self.pilot.guess_sums(point)
        wanted = self._wanted(point, point, sums, variance=variance and self.pilot.is_complete)
        return Request(point, replace(wanted, constants=not any(parameters)))

    def request(self, parameters: _Key, *, variance: bool) -> Request:
        """It asks for the variance only if that would be exact."""
        own = self.known.get(parameters)
        if own is not None and own.is_valid and own.sums is not None:
            wanted = self._wanted(own.point, own.point, own.sums, variance=variance)
            return Request(own.point, replace(wanted, sums=False))
        point = self._point(parameters)
        kept = [own for own in self.known.values() if own.sums is not None and own.is_finite]
        nearest = min(kept, key=lambda own: self._distance(own, parameters))
        assert nearest.sums is not None
        is_settled = nearest.is_valid and self._distance(nearest, parameters) <= self._furthest
        suits = not self._variance_reads_sums or point.has_nodes_like(nearest.point)
        variance = variance and is_settled and suits
        return Request(point, self._wanted(point, nearest.point, nearest.sums, variance=variance))

    @property
    def _furthest(self) -> float:
        most = _FURTHEST_WITH_CLUSTERS if self.training.cohort.clustered else _FURTHEST
        has_functions = self._variance_reads_sums and self.training.periods.of_functions.any()
        error = _VARIANCE_ERROR_WITH_FUNCTIONS if has_functions else _VARIANCE_ERROR
        return min(error * math.sqrt(self.size.count), most)

    @property
    def _variance_reads_sums(self) -> bool:
        return self.training.censoring_ties is not None and not self.training.periods.is_constant

    def _distance(self, earlier: Evaluation, parameters: _Key) -> float:
        change = np.subtract(parameters, earlier.point.parameters)
        with np.errstate(all="ignore"):
            square = abs(change @ earlier.information @ change) / self.size.weight
        return float(np.sqrt(square)) if np.isfinite(square) else np.inf

    def _wanted(self, point: Point, earlier: Point, sums: np.ndarray, *, variance: bool) -> Wanted:
        forecast = self.runtime.call(
            _core.forecast_sweep, earlier, sums, point.parameters, for_variance=variance
        )
        earlier_sums = sums if variance and self._variance_reads_sums else None
        return Wanted(forecast=forecast, variance=variance, earlier_sums=earlier_sums)

    def record(self, request: Request, result: dict[str, Any], coverage: Coverage) -> None:
        point = request.point
        key = tuple(point.parameters)
        self.coverage = coverage
        if request.wanted.constants:
            self.observed = result["observed"].tolist()
        is_repeat = not request.wanted.sums
        sums = self.known[key].sums if is_repeat else result["sums"]
        assert sums is not None
        assert request.wanted.forecast is not None
        swept = self.runtime.call(
            _core.sweep_sums, point, sums, self.observed, request.wanted.forecast
        )
        with np.errstate(all="ignore"):
            information = (result["curvature"] - swept.pop("mean_products")) / swept["scale"]
            curvature = np.diag(result["curvature"]) / swept["scale"]
        is_valid = point.serves(coverage)
        is_exact = is_repeat or swept["largest_miss"] <= _EXACT_MISS
        # The solver turns back from a likelihood that overflows, whatever its information.
        overflows = not np.isfinite([swept["log_likelihood"], *swept["score"]]).all()
        serves = overflows or swept["typical_miss"] <= _USABLE_MISS
        self.known.pop(key, None)
        self.known[key] = Evaluation(
            point=point,
            swept=swept,
            information=information,
            curvature=curvature,
            is_valid=is_valid,
            is_usable=is_valid and (is_exact or serves),
            is_exact=is_valid and is_exact,
            sums=sums,
            variance=result.get("variance"),
        )
        self._forget_sums()

    def _forget_sums(self) -> None:
        """Of all but the origin, the best point and the latest two."""
        finite = [key for key, own in self.known.items() if own.is_finite]
        best = max(finite, key=lambda key: self.known[key].log_likelihood, default=None)
        for key in list(self.known)[:-2]:
            if key not in (self.origin, best):
                self.known[key] = replace(self.known[key], sums=None, variance=None)

    def is_final(self, parameters: _Key, *, variance: bool) -> bool:
        own = self.known[parameters]
        return own.is_exact and (own.variance is not None or not variance)


class Search:
    """Its ``outcome`` is set once it has no more requests."""

    def __init__(self, evaluations: Evaluations, start: Start | None, control: Control) -> None:
        self.evaluations = evaluations
        self.start = start if start is not None and any(start.parameters) else None
        self.control = control
        self.outcome: Solution | InputError | None = None

    def requests(self) -> list[Request]:
        evaluations = self.evaluations
        robust = self.control.robust
        origin = evaluations.origin
        if not evaluations.known:
            first = [evaluations.guessed(origin, variance=False)]
            if self.start is not None:
                first.append(evaluations.guessed(self.start.parameters, variance=robust))
            return first
        #: By point, whether its variance may be needed.
        needed = {} if evaluations.is_final(origin, variance=False) else {origin: False}
        try:
            self.outcome = self._solve()
        except _MissingError as missing:
            (parameters,) = missing.args
            # Where the information was too rough for a step, the maximum is not near.
            needed[parameters] = robust and parameters not in evaluations.known
        except InputError as error:
            self.outcome = error
        else:
            last = tuple(self.outcome["coefficients"].tolist())
            if not evaluations.is_final(last, variance=robust):
                needed[last] = robust
        return [evaluations.request(key, variance=variance) for key, variance in needed.items()]

    def _solve(self) -> Solution:
        evaluations = self.evaluations
        periods = evaluations.training.periods
        reach = np.abs(periods.multipliers).max(axis=0) * evaluations.training.range[periods.column]
        return evaluations.runtime.call(
            _core.solve,
            self._derivatives,
            reach.tolist(),
            size=evaluations.size,
            start=self.start,
            max_iter=self.control.max_iter,
            tol=self.control.tol,
        )

    def _derivatives(self, parameters: list[float]) -> tuple[Any, ...]:
        own = self.evaluations.known.get(tuple(parameters))
        if own is None or not own.is_usable:
            raise _MissingError(tuple(parameters))
        score = own.swept["score"].tolist()
        return own.log_likelihood, score, own.information, own.curvature.tolist()

    def solution(self) -> Solution:
        if isinstance(self.outcome, InputError):
            raise self.outcome
        assert self.outcome is not None
        last = self.evaluations.known[tuple(self.outcome["coefficients"].tolist())]
        variance = last.variance.covariances()[0] if last.variance is not None else None
        rest = {"score_variance": variance, "n_events": self.evaluations.size.count}
        return last.swept | self.outcome | rest
