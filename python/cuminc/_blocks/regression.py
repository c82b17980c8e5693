"""Cox and Fine-Gray fits as passes over blocks, on the one solver."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from cuminc import _core
from cuminc._blocks.partitions import Partitions, Place
from cuminc._blocks.reading import Placer, Reader
from cuminc._blocks.survey import SurveyJob, survey
from cuminc._blocks.variance import Partial
from cuminc._censoring.loss import CensoringTies
from cuminc._data.cohort import Cohort, concatenate
from cuminc._data.frames import Frame
from cuminc._data.units import small_strata
from cuminc._design.design import Design, Recipe
from cuminc._design.factors import Factor
from cuminc._design.matrix import Matrix
from cuminc._errors import InputError, warn
from cuminc._hazards.effects import Periods
from cuminc._hazards.likelihood import Inputs, Solution
from cuminc._hazards.specification import Control, Ties
from cuminc._hazards.subsample import of_rows, sample_rows, sample_stride
from cuminc._hazards.training import Training
from cuminc._runtime import ColumnError, Runtime

_Stage = Literal["start", "sums", "curvature", "variance"]


@dataclass(frozen=True)
class Point:
    """Mirrors the binding's ``PointInput``."""

    training: Training
    status: int
    centre: list[float]
    coefficients: list[float]


@dataclass(frozen=True)
class _DesignJob:
    """Finds the names of the columns, and a centre for them, from the first rows in use."""

    placer: Placer
    recipe: Recipe
    factors: dict[str, Factor]

    @property
    def columns(self) -> list[str]:
        return self.placer.reader.columns

    def run(self, frame: Frame, place: Place) -> tuple[Design, np.ndarray] | None:
        if (rows := self.placer.place(frame, place)) is None:
            return None
        design, matrix = self.recipe.learn(
            rows.frame, self.factors, self.placer.reader.role("strata")
        )
        matrix.require_finite(design.names, "Change the formula.")
        return design, np.array(
            [np.median(column[:1000].astype(float)) for column in matrix.columns()]
        )

    @staticmethod
    def add(left: Any, right: Any) -> Any:
        return left


@dataclass(frozen=True)
class _PassJob:
    """One stage of the binding's ``block_pass``."""

    placer: Placer
    design: Design
    point: Point
    stage: _Stage
    sums: np.ndarray
    #: Whether each stratum is one unit of the variance.
    matched: bool
    #: If a sample of the rows is wanted: how many each of it stands for.
    stride: float | None

    @property
    def columns(self) -> list[str]:
        return self.placer.reader.columns

    def run(self, frame: Frame, place: Place) -> dict[str, Any] | None:
        if (rows := self.placer.place(frame, place)) is None:
            return None
        cohort = replace(rows.cohort, cluster=rows.cohort.stratum) if self.matched else rows.cohort
        matrix = self.design.matrix(rows.frame)
        try:
            result = self.placer.reader.runtime.call(
                _core.block_pass, self.point, cohort, matrix, self.stage, self.sums
            )
        except ColumnError:
            matrix.require_finite(self.design.names, "Change the formula.")
            raise
        if (variance := result.pop("variance", None)) is not None:
            result["variance"] = Partial.of([variance], cohort)
        if self.stride is not None:
            chosen = sample_rows(cohort.n_rows, self.stride, seed=place)
            result["sample"] = [(rows.cohort.take(chosen), matrix.take(chosen))]
        return result | {"n_rows": rows.cohort.n_rows}

    @staticmethod
    def add(left: dict[str, Any], right: dict[str, Any]) -> dict[str, Any]:
        return {
            name: np.maximum(own, right[name]) if name == "range" else own + right[name]
            for name, own in left.items()
        }


@dataclass
class Passes:
    """The :class:`Likelihood` of a surveyed cohort: each Newton step is two passes over it."""

    partitions: Partitions
    runtime: Runtime
    placer: Placer
    inputs: Inputs
    training: Training
    #: The survey was the first.
    n_passes: int = 1
    #: The latest evaluation: its coefficients and results.
    latest: tuple[Point, dict[str, Any]] | None = field(default=None, repr=False)
    #: Some rows of each block, from the first pass after the survey.
    sampled: list[tuple[Cohort, Matrix]] = field(default_factory=list, repr=False)

    @classmethod
    def of(
        cls,
        partitions: Partitions,
        runtime: Runtime,
        reader: Reader,
        recipe: Recipe,
        *,
        ties: Ties,
        censoring_ties: CensoringTies | None,
    ) -> "Passes":
        declared = {part.key: part for term in recipe.terms for part in term}
        for part in declared.values():
            if part.factor.learns:
                raise InputError(
                    f"{part.factor.name!r} is not supported on a scanned cohort, "
                    "as it learns knots or scales "
                    "from all rows at once. Make it columns first, or use a category."
                )
        job = SurveyJob(reader, list(declared.values()))
        found, placer = survey(partitions, job, runtime.threads)
        factors = {key: found.factor(part) for key, part in declared.items()}
        job_for_design = _DesignJob(placer, recipe, factors)
        if (start := partitions.fold(job_for_design, 1, "Design", [found.first or 0])) is None:
            raise partitions.changed()
        design, centre = start
        summary = placer.summary
        ends = runtime.call(_core.pack, summary, Matrix(summary.n_rows, []))
        training = Training(
            cohort=summary,
            periods=Periods.constant(design.names),
            ties=ties,
            censoring_ties=censoring_ties,
            order=np.zeros(0, np.uint32),
            values=np.zeros(0),
            centre=centre,
            range=np.ones(len(centre)),
            last_time=ends["last_time"],
            thin_from=ends["thin_from"],
        )
        inputs = Inputs(
            design=design,
            offset_centre=placer.offset_centre,
            named_columns={role: reader.role(role) for role in ("strata", "offset")},
            n_rows=found.n_rows,
            n_dropped=placer.n_dropped,
        )
        return cls(partitions, runtime, placer, inputs, training)

    @property
    def scoring(self) -> Training:
        """The units of a variance are judged where their totals are added up."""
        return self.training

    def _pass(self, stage: _Stage, point: Point, sums: np.ndarray | None = None) -> dict[str, Any]:
        job = _PassJob(
            placer=self.placer,
            design=self.inputs.design,
            point=point,
            stage=stage,
            sums=np.zeros(0) if sums is None else sums,
            matched=stage == "variance" and self._matched,
            stride=None if self.sampled else sample_stride(self.inputs.n_rows),
        )
        self.n_passes += 1
        result = self.partitions.fold(job, self.runtime.threads, f"Pass {self.n_passes}")
        if result is None or result["n_rows"] != self.inputs.n_rows:
            raise self.partitions.changed()
        self.sampled += result.pop("sample", [])
        return result

    def subsample(self) -> Training:
        cohorts, matrices = zip(*self.sampled, strict=True)
        cohort = concatenate(cohorts)
        columns = zip(*(matrix.columns() for matrix in matrices), strict=True)
        matrix = Matrix.of_columns(cohort.n_rows, [np.concatenate(own) for own in columns])
        rows = Training.of(
            self.runtime,
            cohort,
            matrix,
            self.training.periods,
            ties=self.training.ties,
            censoring_ties=self.training.censoring_ties,
        )
        return of_rows(rows, cohort.take(rows.order), self.inputs.n_rows)

    @cached_property
    def _matched(self) -> bool:
        """Whether each stratum is one unit, as in :func:`with_matched_sets`. It warns where small
        strata call for that, but one set of totals cannot do it."""
        reader = self.placer.reader
        if not (small := small_strata(self.training.cohort)).any():
            return False
        clusters = set(reader.role("cluster"))
        if clusters and clusters <= set(reader.role("strata")):
            return False
        matched = bool(small.all()) and not clusters and reader.weight_type != "frequency"
        if not matched:
            warn(
                "Robust standard errors are too small in small strata, by up to 30% in pairs, unless "
                "each lies within one cluster. On a scanned cohort, name the strata as cluster=, or "
                "fit rows in memory."
            )
        return matched

    def evaluate(
        self, cause: Hashable, coefficients: list[float], is_last: Callable[[np.ndarray], bool]
    ) -> dict[str, Any]:
        """Two passes. The second also finds the robust variance if ``is_last(score)``."""
        training = self.training
        point = Point(training, training.status(cause), training.centre.tolist(), coefficients)
        earlier, result = self.latest or (None, {})
        started = earlier is not None and earlier.status == point.status
        if earlier is None or not started or earlier.coefficients != coefficients:
            constant = {name: result[name] for name in ("observed", "range") if started}
            result = constant | self._pass("sums" if started else "start", point)
            observed = result["observed"].tolist()
            result |= self.runtime.call(_core.sweep_sums, point, result["sums"], observed)
        stage: _Stage = "variance" if is_last(result["score"]) else "curvature"
        if stage not in result:
            result |= self._pass(stage, point, result["sums"])
        self.latest = (point, result)
        return result

    def solve(self, cause: Hashable, control: Control) -> Solution:
        totals = self.training.cohort
        assert totals.people is not None
        assert totals.weight is not None
        events = totals.status == self.training.status(cause)
        n_events = float(np.sum(totals.people, where=events))
        event_weight = float(np.sum(totals.weight, where=events))
        information: list[np.ndarray] = []

        def is_last(score: np.ndarray) -> bool:
            if not (control.robust and information and np.isfinite(score).all()):
                return False
            step = np.linalg.lstsq(information[-1], score, rcond=None)[0]
            spread = np.sqrt(np.diag(information[0]) / event_weight)
            return bool(np.abs(step * spread).max(initial=0) <= control.tol)

        def derivatives(coefficients: list[float]) -> tuple[Any, ...]:
            result = self.evaluate(cause, coefficients, is_last)
            own = result["curvature"] - result["mean_products"]
            if np.isfinite(own).all():
                information.append(own)
            return (
                result["log_likelihood"],
                result["score"].tolist(),
                own,
                np.diag(result["curvature"]).tolist(),
            )

        reach = self.evaluate(cause, [0.0] * len(self.training.centre), is_last)["range"]
        self.training.range[:] = reach
        solution = self.runtime.call(
            _core.solve,
            derivatives,
            reach.tolist(),
            n_events=n_events,
            event_weight=event_weight,
            max_iter=control.max_iter,
            tol=control.tol,
        )
        result = self.evaluate(cause, solution["coefficients"].tolist(), lambda _: control.robust)
        variance = result["variance"].covariances()[0] if control.robust else None
        return result | solution | {"score_variance": variance, "n_events": n_events}

    def null_score(self, cause: Hashable) -> dict[str, np.ndarray]:
        """The score with all coefficients 0, and its robust variance."""
        result = self.evaluate(cause, [0.0] * len(self.training.centre), lambda _: True)
        return {"score": result["score"], "variance": result["variance"].covariances()[0]}
