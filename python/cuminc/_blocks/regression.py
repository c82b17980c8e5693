"""Cox and Fine-Gray fits as passes over blocks, on the one solver."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cuminc import _core
from cuminc._blocks.coverage import Coverage
from cuminc._blocks.evaluation import PassJob, Request, Rows, joined
from cuminc._blocks.learning import learn_design
from cuminc._blocks.partitions import Partitions, Place
from cuminc._blocks.pilot import Pilot
from cuminc._blocks.reading import Placer, Reader
from cuminc._blocks.sampling import sample_size
from cuminc._blocks.search import Evaluations, Search
from cuminc._blocks.survey import SurveyJob, survey
from cuminc._blocks.terms import Questions
from cuminc._data.frames import Frame
from cuminc._data.units import small_strata
from cuminc._design.design import Design, Recipe
from cuminc._design.matrix import Matrix
from cuminc._errors import InputError, warn
from cuminc._hazards.effects import Periods
from cuminc._hazards.likelihood import Inputs, Solution
from cuminc._hazards.outliers import warn_of_outliers, warn_of_unsampled_outliers
from cuminc._hazards.specification import Control, Specification
from cuminc._hazards.subsample import of_rows, sample_stride
from cuminc._hazards.training import Training
from cuminc._runtime import Runtime


@dataclass(frozen=True)
class _CheckJob:
    """Raises for the first block whose covariates cannot be used."""

    placer: Placer
    design: Design

    @property
    def columns(self) -> list[str]:
        return self.placer.reader.columns

    def run(self, frame: Frame, place: Place) -> None:
        if (rows := self.placer.place(frame, place)) is not None:
            self.design.matrix(rows.frame).require_finite(self.design.names, "Change the formula.")

    @staticmethod
    def add(left: None, right: None) -> None:
        pass


@dataclass
class Passes:
    """The :class:`Likelihood` of a surveyed cohort. All its causes share each pass."""

    partitions: Partitions
    runtime: Runtime
    placer: Placer
    specification: Specification
    inputs: Inputs
    training: Training
    pilot: Pilot = field(repr=False)
    #: The survey was the first.
    n_passes: int = 1
    searches: dict[Hashable, Search] = field(default_factory=dict, repr=False)
    #: From the first pass after the survey. Unlike the pilot's, these rows have equal chances.
    sampled: list[Rows] = field(default_factory=list, repr=False)
    coverage: Coverage | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls,
        partitions: Partitions,
        runtime: Runtime,
        reader: Reader,
        recipe: Recipe,
        specification: Specification,
    ) -> "Passes":
        factors = list({part.key: part for term in recipe.terms for part in term}.values())
        quota = max(sample_size(len(reader.columns)) // max(len(partitions.storage), 1), 1)
        job = SurveyJob(reader, Questions(factors), quota)
        found, placer = survey(partitions, job, runtime.threads)
        summary = placer.summary
        design = learn_design(partitions, reader, recipe, found, runtime.threads)
        statuses = []
        if specification.time_varying is not None:
            statuses = [summary.causes.index(cause) + 1 for cause in specification.causes(summary)]
        periods = Periods.of(design, specification.time_varying, summary, statuses)
        pieces = found.sample.at_most(sample_size(len(design.names))).pieces
        try:
            pilot = Pilot.of(runtime, pieces, placer, design, periods, specification)
        except InputError:
            partitions.fold(_CheckJob(placer, design), runtime.threads, "checking")
            raise InputError("X has values too large to work with. Rescale them.") from None
        warn_of_outliers(pilot.rows, design.names, statuses)
        ends = runtime.call(_core.pack, summary, Matrix(summary.n_rows, []))
        training = Training(
            cohort=summary,
            periods=periods,
            ties=specification.ties,
            censoring_ties=specification.censoring_ties,
            order=np.zeros(0, np.uint32),
            values=np.zeros(0),
            centre=pilot.rows.centre,
            range=np.ones(len(design.names)),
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
        return cls(partitions, runtime, placer, specification, inputs, training, pilot)

    @property
    def scoring(self) -> Training:
        """The units of a variance are judged where their totals are added up."""
        return self.training

    def _pass(self, asked: list[tuple[Evaluations, Request]]) -> None:
        """Answer each request to the evaluations that made it."""
        requests = [request for _, request in asked]
        is_first = self.n_passes == 1
        job = PassJob(
            placer=self.placer,
            design=self.inputs.design,
            requests=requests,
            matched=any(request.wanted.variance for request in requests) and self._matched,
            stride=sample_stride(self.inputs.n_rows) if is_first else None,
        )
        self.n_passes += 1
        found = self.partitions.fold(job, self.runtime.threads, f"pass {self.n_passes}")
        if found is None or found.n_rows != self.inputs.n_rows:
            raise self.partitions.changed()
        if is_first:
            self.training.range[:] = found.results[0]["range"]
            self.sampled = found.sampled
            self.coverage = found.coverage
            assert self.coverage is not None
            warn_of_unsampled_outliers(
                self.pilot.rows,
                self.inputs.design.names,
                low=self.coverage.low,
                high=self.coverage.high,
            )
        assert self.coverage is not None
        for (evaluations, request), result in zip(asked, found.results, strict=True):
            evaluations.record(request, result, self.coverage)

    def subsample(self) -> Training:
        cohort, matrix = joined(self.sampled)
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

    def _evaluations(self, cause: Hashable) -> Evaluations:
        return Evaluations(self.runtime, self.training, self.pilot, cause)

    def solve(self, cause: Hashable, control: Control) -> Solution:
        """The first call fits all causes of the specification."""
        if not self.searches:
            for own in self.specification.causes(self.training.cohort):
                start = self.pilot.start(own, control)
                self.searches[own] = Search(self._evaluations(own), start, control)
            going = list(self.searches.values())
            while asked := [(search, request) for search in going for request in search.requests()]:
                self._pass([(search.evaluations, request) for search, request in asked])
                going = list(dict.fromkeys(search for search, _ in asked))
        return self.searches[cause].solution()

    def null_scores(self, causes: list[Hashable]) -> dict[Hashable, dict[str, np.ndarray]]:
        """By cause: the score with all coefficients 0, and its robust variance."""
        origin = (0.0,) * len(self.training.periods.names)
        by_cause = {cause: self._evaluations(cause) for cause in causes}
        asked = [(own, own.guessed(origin, variance=True)) for own in by_cause.values()]
        while asked:
            self._pass(asked)
            going = [own for own, _ in asked if not own.is_final(origin, variance=True)]
            asked = [(own, own.request(origin, variance=True)) for own in going]
        scores = {}
        for cause, evaluations in by_cause.items():
            null = evaluations.known[origin]
            assert null.variance is not None
            variance = null.variance.covariances()[0]
            scores[cause] = {"score": null.swept["score"], "variance": variance}
        return scores
