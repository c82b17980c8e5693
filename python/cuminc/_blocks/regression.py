"""Cox and Fine-Gray fits as passes over blocks, on the one solver."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from cuminc import _core
from cuminc._blocks.partitions import Partitions
from cuminc._blocks.reading import CHANGED, Placer, Reader
from cuminc._blocks.survey import SurveyJob, ordered, survey
from cuminc._blocks.variance import Partial
from cuminc._data.frames import Frame
from cuminc._design.design import Design, Recipe
from cuminc._design.factors import Factor
from cuminc._design.matrix import Matrix
from cuminc._errors import InputError
from cuminc._regression.effects import Periods
from cuminc._regression.loss import CensoringTies
from cuminc._regression.training import Ties, Training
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

    def run(self, frame: Frame, place: tuple[int, int]) -> tuple[Design, np.ndarray] | None:
        if (rows := self.placer.place(frame, place)) is None:
            return None
        design, matrix = self.recipe.learn(rows.frame, self.factors)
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

    @property
    def columns(self) -> list[str]:
        return self.placer.reader.columns

    def run(self, frame: Frame, place: tuple[int, int]) -> dict[str, Any] | None:
        if (rows := self.placer.place(frame, place)) is None:
            return None
        block = (rows.cohort, self.design.matrix(rows.frame))
        try:
            result = self.placer.reader.runtime.call(
                _core.block_pass, self.point, block, self.stage, self.sums
            )
        except ColumnError:
            block[1].require_finite(self.design.names, "Change the formula.")
            raise
        if (variance := result.pop("variance", None)) is not None:
            result["variance"] = Partial.of([variance], rows.cohort.cluster)
        return result | {"n_rows": rows.cohort.n_rows}

    @staticmethod
    def add(left: dict[str, Any], right: dict[str, Any]) -> dict[str, Any]:
        return {
            name: np.maximum(own, right[name]) if name == "range" else own + right[name]
            for name, own in left.items()
        }


@dataclass
class Passes:
    """A surveyed cohort with its design. ``training`` holds the summary, and no rows."""

    partitions: Partitions
    runtime: Runtime
    placer: Placer
    design: Design
    training: Training
    n_rows: int
    #: The survey was the first.
    n_passes: int = 1
    #: The latest evaluation: its coefficients and results.
    latest: tuple[Point, dict[str, Any]] | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls,
        partitions: Partitions,
        runtime: Runtime,
        reader: Reader,
        recipe: Recipe,
        rules: tuple[Ties, CensoringTies | None],
    ) -> "Passes":
        declared = {part.key: part for term in recipe.terms for part in term}
        for part in declared.values():
            if part.factor.learns:
                raise InputError(
                    f"{part.factor.name!r} is not supported on a scanned cohort, "
                    "as it learns knots or scales "
                    "from all rows at once. Make it columns first, or use a category."
                )
        job = SurveyJob(reader, list(declared.values()), "censoring_group")
        found, placer = survey(partitions, job, runtime.threads)
        factors = {
            key: part.factor
            if levels is None
            else part.with_levels(ordered(part.factor.name, levels))
            for key, part in declared.items()
            for levels in [found.levels.get(f"factor {part.factor.name}")]
        }
        if (
            start := partitions.fold(
                _DesignJob(placer, recipe, factors), 1, "Design", [found.first or 0]
            )
        ) is None:
            raise InputError(CHANGED)
        (design, centre), summary = start, placer.summary
        ends = runtime.call(_core.pack, summary, Matrix(summary.n_rows, []))
        training = Training(
            summary,
            Periods.constant(design.names),
            *rules,
            order=np.zeros(0, np.uint32),
            values=np.zeros(0),
            centre=centre,
            range=np.ones(len(centre)),
            last_time=ends["last_time"],
            thin_from=ends["thin_from"],
        )
        return cls(partitions, runtime, placer, design, training, int(found.sums[0]))

    def _pass(self, stage: _Stage, point: Point, sums: np.ndarray | None = None) -> dict[str, Any]:
        job = _PassJob(
            self.placer, self.design, point, stage, np.zeros(0) if sums is None else sums
        )
        self.n_passes += 1
        result = self.partitions.fold(job, self.runtime.threads, f"Pass {self.n_passes}")
        if result is None or result["n_rows"] != self.n_rows:
            raise InputError(CHANGED)
        return result

    def evaluate(self, cause: Hashable, coefficients: list[float], is_last: Any) -> dict[str, Any]:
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

    def solve(self, cause: Hashable, *, max_iter: int, tol: float, robust: bool) -> dict[str, Any]:
        """What ``fit_regression`` gives for rows in memory."""
        summary = self.training.cohort
        information: list[Any] = []
        events = summary.status == self.training.status(cause)
        size = [float(np.sum(values, where=events)) for values in (summary.people, summary.weight)]  # type: ignore[arg-type]

        def is_last(score: np.ndarray) -> bool:
            if not (robust and information and np.isfinite(score).all()):
                return False
            step = np.linalg.lstsq(information[-1], score, rcond=None)[0]
            return bool(
                np.abs(step * np.sqrt(np.diag(information[0]) / size[1])).max(initial=0) <= tol
            )

        def derivatives(coefficients: list[float]) -> tuple[Any, ...]:
            result = self.evaluate(cause, coefficients, is_last)
            own = result["curvature"] - result["mean_products"]
            information.extend([own] * bool(np.isfinite(own).all()))
            return (
                result["log_likelihood"],
                result["score"].tolist(),
                own,
                np.diag(result["curvature"]).tolist(),
            )

        reach = self.evaluate(cause, [0.0] * len(self.design.names), is_last)["range"]
        self.training.range[:] = reach
        solution = self.runtime.call(
            _core.solve, derivatives, reach.tolist(), (size[0], size[1]), (max_iter, tol)
        )
        result = self.evaluate(cause, solution["coefficients"].tolist(), lambda _: robust)
        variance = result["variance"].covariances()[0] if robust else None
        return result | solution | {"score_variance": variance, "n_events": size[0]}

    def null_score(self, cause: Hashable) -> dict[str, np.ndarray]:
        """The score with all coefficients 0, and its robust variance."""
        result = self.evaluate(cause, [0.0] * len(self.design.names), lambda _: True)
        return {"score": result["score"], "variance": result["variance"].covariances()[0]}
