"""Cohorts that stay in their files or on their cluster."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from cuminc._blocks import prediction
from cuminc._blocks.curves import ScannedVariance
from cuminc._blocks.dask_frames import DaskSource
from cuminc._blocks.parquet import of_parquet
from cuminc._blocks.partitions import Partitions
from cuminc._blocks.reading import Follow, Reader
from cuminc._blocks.regression import Passes
from cuminc._blocks.survey import SurveyJob, survey
from cuminc._censoring.loss import CensoringTies
from cuminc._data.cohort import Cohort
from cuminc._data.columns import object_array
from cuminc._data.events import Censoring
from cuminc._data.frames import Frame, Scanned, Stored
from cuminc._data.labels import Labels, match
from cuminc._data.timeline import Clock
from cuminc._design.design import Recipe
from cuminc._design.factors import Declared, Factor
from cuminc._errors import InputError, listing, plural, show
from cuminc._hazards.training import Ties
from cuminc._options import Missing, WeightType, check_choice, check_count, check_flag, check_number
from cuminc._runtime import Runtime

#: An estimator's ``weight_type``, ``start_time`` and ``missing``.
_Options = tuple[WeightType, Any, Missing]


@dataclass(frozen=True, repr=False)
class ScannedCohort(Scanned):
    """What :func:`scan_parquet` and :func:`from_dask` return. It holds no rows.

    Pass it in place of ``y``, or of ``X`` and ``y``, to :class:`AalenJohansen`, :func:`gray_test`,
    :func:`log_rank_test`, :class:`FineGray` or :class:`CauseSpecificCox`. Their other arguments
    then name its columns.
    """

    _partitions: Partitions
    _follow: Follow
    _covariates: list[str] | None

    def __repr__(self) -> str:
        size = plural(len(self._partitions.source), "partition")
        return f"ScannedCohort({size}; columns {listing(self._partitions.source.columns)})"

    def predict_cif(
        self, model: Any, times: Any, *, cause: Hashable = None, keep: Any = (), path: Any = None
    ) -> Any:
        """A model's risks for every row, in the columns ``risk_<time>``, after those in ``keep``.

        Without ``path``, the result is a Dask frame, with the index of the cohort's frame if it has
        one. With it, the risks are written to a new folder of Parquet files, which appears under
        that name only once it is complete.
        """
        return prediction.predict(
            self._partitions, model, (times, cause, _names("keep", keep)), path
        )

    def _reader(
        self, runtime: Runtime, arguments: dict[str, Any], variables: list[str], options: _Options
    ) -> Reader:
        weight_type, start_time, missing = options
        roles = {name: _names(name, value) for name, value in arguments.items()}
        if several := [
            name for name in ("sample_weight", "offset") if len(roles.get(name, [])) > 1
        ]:
            raise InputError(
                f"{several[0]} must name one column, not {listing(roles[several[0]])}."
            )
        if (
            check_choice("weight_type", weight_type, get_args(WeightType)) == "frequency"
            and not roles["sample_weight"]
        ):
            raise InputError(
                'weight_type="frequency" needs sample_weight. Name the column of counts.'
            )
        start = None if start_time is None else Clock(0, None).read_one("start_time", start_time)
        check_choice("missing", missing, get_args(Missing))
        return Reader(
            self._follow, roles, variables, weight_type, start, missing, replace(runtime, threads=1)
        )

    def _summarize(
        self, runtime: Runtime, arguments: dict[str, Any], options: _Options
    ) -> tuple[Cohort, ScannedVariance, int]:
        """The summary, with ``strata`` as its groups; its robust variance; and the number dropped."""
        reader = self._reader(runtime, arguments, [], options)
        found, placer = survey(
            self._partitions, SurveyJob(reader, [], ("strata", "censoring_group")), runtime.threads
        )
        summary = replace(placer.summary, clustered=bool(reader.role("cluster")))
        return (
            summary,
            ScannedVariance(self._partitions, placer, found.n_rows),
            placer.n_dropped,
        )

    def _passes(
        self,
        runtime: Runtime,
        formula: str | None,
        arguments: dict[str, Any],
        options: _Options,
        rules: tuple[Ties, CensoringTies | None],
    ) -> Passes:
        if formula is None and self._covariates is None:
            raise InputError(
                "Name the covariates, with covariates= where the cohort is scanned or with formula=."
            )
        taken = [
            name
            for role, value in arguments.items()
            if role != "censoring_group"
            for name in _names(role, value)
        ]
        source = self._partitions.source
        names = source.columns if self._covariates is None else self._covariates
        stored = Stored(index=source.incidental if self._covariates is None else frozenset())
        headings = Frame("the cohort", names, 0, lambda _: [], stored=stored)
        recipe = Recipe.of(headings, formula, [*self._follow.columns, *taken])
        reader = self._reader(runtime, arguments, recipe.variables(), options)
        return Passes.of(self._partitions, runtime, reader, recipe, rules)

    def _needs_robust_test(
        self,
        runtime: Runtime,
        arguments: dict[str, Any],
        weight_type: WeightType,
        subdistribution: bool,
    ) -> bool:
        weighted = arguments["sample_weight"] is not None and weight_type != "frequency"
        return (
            weighted
            or arguments["cluster"] is not None
            or (subdistribution and self._enters_late(runtime))
        )

    def _enters_late(self, runtime: Runtime) -> bool:
        entry = self._follow.entry
        return entry is not None and bool(
            self._partitions.fold(_LateJob(entry), runtime.threads, "Entries")
        )

    def _null_scores(
        self, runtime: Runtime, arguments: dict[str, Any], options: _Options, subdistribution: bool
    ) -> tuple[Cohort, Cohort, list[dict[str, np.ndarray]]]:
        """The summary and a sample, with the groups as their censoring groups; and each cause's
        robust score for all groups, where ``arguments`` has their column."""
        if len(group := _names("group", arguments["group"])) != 1:
            raise InputError("For the robust test on a scanned cohort, group must name one column.")
        roles = {name: value for name, value in arguments.items() if name != "group"}
        roles["censoring_group"] = [*_names("strata", roles["strata"]) * subdistribution, *group]
        recipe = Recipe([[Declared(Factor(group[0]), categorical=True)]])
        reader = self._reader(runtime, roles, group, options)
        passes = Passes.of(
            self._partitions,
            runtime,
            reader,
            recipe,
            ("breslow", "survival" if subdistribution else None),
        )
        passes.hold_small_strata_together()
        scores = list(_with_reference(passes))
        summary = passes.training.cohort
        sample = passes.sample().cohort if passes.sampled else summary
        levels = passes.design.terms[0].factors[0].levels or []

        def by_group(cohort: Cohort) -> Cohort:
            assert cohort.censoring_group is not None
            cells = cohort.censoring_group
            own = (
                [cell[-1] for cell in cells.levels]
                if len(roles["censoring_group"]) > 1
                else cells.levels
            )
            codes = match("group", Labels(cells.codes, object_array(own)), levels)
            counted = cohort.counted and by_group(cohort.counted)
            return replace(
                cohort, censoring_group=Labels(codes, object_array(levels)), counted=counted
            )

        return by_group(summary), by_group(sample), scores


@dataclass(frozen=True)
class _LateJob:
    """Finds whether anyone enters after time 0."""

    entry: str

    @property
    def columns(self) -> list[str]:
        return [self.entry]

    def run(self, frame: Frame, place: tuple[int, int]) -> bool:
        return bool((frame.column(self.entry).numbers(durations=True) > 0).any())

    @staticmethod
    def add(left: bool, right: bool) -> bool:
        return left or right


def _with_reference(passes: Passes) -> Iterator[dict[str, np.ndarray]]:
    """The first group's score is minus the sum of the others'."""
    summary = passes.training.cohort
    size = len(passes.design.names)
    complete = np.vstack([-np.ones(size), np.eye(size)])
    for status, cause in enumerate(summary.causes, start=1):
        own = {"score": np.zeros(size), "variance": np.zeros((size, size))}
        own = passes.null_score(cause) if (summary.status == status).any() else own
        yield {
            "score": complete @ own["score"],
            "variance": complete @ own["variance"] @ complete.T,
        }


def _names(argument: str, value: Any) -> list[str]:
    names = [] if value is None else [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"On a scanned cohort, {argument} must name columns, not be {show(value)}."
        )
    return list(names)


def _cohort(found: Partitions, covariates: Any, follow: Follow) -> ScannedCohort:
    for name in ("time", "event", "entry"):
        if not isinstance(value := getattr(follow, name), str) and (name, value) != ("entry", None):
            raise InputError(f"{name} must name a column, not be {show(value)}.")
    check_flag("at_risk_on_entry", follow.at_risk_on_entry)
    check_number("time_tolerance", follow.time_tolerance, 0, 1e-3)
    if follow.time_resolution is not None:
        check_number("time_resolution", follow.time_resolution, 0, ends=False)
    names = None if covariates is None else _names("covariates", covariates)
    found.source.partitions([*follow.columns, *(names or [])])
    return ScannedCohort(found, follow, names)


def scan_parquet(
    source: Any,
    *,
    time: str,
    event: str,
    covariates: Any = None,
    entry: str | None = None,
    censored: Any = 0,
    causes: Any = None,
    at_risk_on_entry: bool = False,
    time_tolerance: float = 1e-10,
    time_resolution: float | None = None,
    filter: Any = None,
    block_rows: int = 250_000,
) -> ScannedCohort:
    """A cohort in Parquet files, of which each pass reads only the columns that it needs.

    Parameters
    ----------
    source : path, list of paths, or pyarrow dataset
        Files, folders or glob patterns. Folders named like ``region=north`` give categorical
        columns. Names that start with ``_`` or ``.`` are skipped.
    time, event, entry : str
        Columns, read as by :class:`Outcome`, whose ``censored``, ``causes``, ``at_risk_on_entry``
        and ``time_tolerance`` apply too.
    covariates : list of str, optional
        The terms of a model that has no formula.
    time_resolution : float, optional
        Round times up, and entries down, to multiples of this. Nothing is rounded without it.
    filter : pyarrow expression, or a list such as ``[("age", ">=", 40)]``, optional
    block_rows : int
        The most rows that a thread works on at once.
    """
    block_rows = check_count("block_rows", block_rows)
    found = Partitions(of_parquet(source, filter, block_rows), block_rows)
    return _cohort(
        found,
        covariates,
        Follow(
            time,
            event,
            entry,
            Censoring.of(censored),
            causes,
            at_risk_on_entry,
            time_tolerance,
            time_resolution,
        ),
    )


def from_dask(
    frame: Any,
    *,
    time: str,
    event: str,
    covariates: Any = None,
    entry: str | None = None,
    censored: Any = 0,
    causes: Any = None,
    at_risk_on_entry: bool = False,
    time_tolerance: float = 1e-10,
    time_resolution: float | None = None,
    block_rows: int = 250_000,
) -> ScannedCohort:
    """A cohort in a Dask DataFrame, with the options of :func:`scan_parquet`.

    Each pass computes the frame's partitions again, so ``persist`` one that is costly to make.
    """
    found = Partitions(DaskSource.of(frame), check_count("block_rows", block_rows))
    return _cohort(
        found,
        covariates,
        Follow(
            time,
            event,
            entry,
            Censoring.of(censored),
            causes,
            at_risk_on_entry,
            time_tolerance,
            time_resolution,
        ),
    )
