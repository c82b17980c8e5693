"""Rows in files or on a cluster, from which passes make what the engines take."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from cuminc._blocks.curves import ScannedVariance
from cuminc._blocks.partitions import Place
from cuminc._blocks.reading import Reader, column_list
from cuminc._blocks.regression import Passes
from cuminc._blocks.survey import SurveyJob, survey
from cuminc._data.cohort import Cohort
from cuminc._data.columns import object_array
from cuminc._data.frames import Frame, Stored
from cuminc._data.labels import Labels, match
from cuminc._data.sample import Roles, RowOptions
from cuminc._data.timeline import Clock
from cuminc._design.design import Recipe
from cuminc._design.factors import Declared, Factor
from cuminc._errors import InputError, listing
from cuminc._hazards.specification import Specification
from cuminc._incidence.curves import Grouped
from cuminc._incidence.rank_scores import Score, Tallies
from cuminc._options import WeightType, check_choice
from cuminc._runtime import Runtime
from cuminc._sources.scanning import ScannedCohort
from cuminc._sources.source import (
    COMPARED_ROLES,
    GROUPED_ROLES,
    LIKELIHOOD_ROLES,
    Compared,
    completed,
)

#: By role, the columns that it names.
_Names = dict[str, list[str]]


@dataclass(frozen=True)
class ScannedSource:
    """The :class:`Source` of a :class:`ScannedCohort`."""

    runtime: Runtime
    scan: ScannedCohort
    roles: Roles
    options: RowOptions

    def require_memory(self, option: str) -> None:
        raise InputError(
            f"{option} is not supported with a scanned cohort. Fit rows in memory, or leave it out."
        )

    def grouped(self) -> Grouped:
        names = self._names(GROUPED_ROLES)
        grouped = self._surveyed(names | {"strata": names["group"], "group": []})
        labels = grouped.cohort.stratum
        headed = labels and replace(labels, headings=tuple(names["group"]))
        return grouped._replace(cohort=replace(grouped.cohort, stratum=headed))

    def compared(self, rho: float | None) -> Compared:
        names = self._names(COMPARED_ROLES)
        if not self._needs_robust_test(names, subdistribution=rho is not None):
            # The totals have room for two sets of labels, and censoring groups play no part here.
            cohort = self._surveyed(names | {"censoring_group": names["group"], "group": []}).cohort
            return Compared(replace(cohort, censoring_group=None), cohort.censoring_group)
        if rho:
            raise InputError(
                "On a scanned cohort, rho is not supported with entry, sampling weights or clusters."
            )
        return self._robustly_compared(names, subdistribution=rho is not None)

    def likelihood(self, specification: Specification) -> Passes:
        has_closing = self.roles.get("closing_time") is not None
        if has_closing or specification.censoring_formula is not None:
            raise InputError(
                "closing_time and censoring_formula are not supported with a scanned cohort. "
                "Pass censoring_group=, or fit rows in memory."
            )
        names = self._names(LIKELIHOOD_ROLES)
        recipe = self._recipe(specification.formula, names)
        return Passes.of(
            self.scan._partitions,
            self.runtime,
            self._reader(names, recipe.variables()),
            recipe,
            specification,
        )

    def _names(self, known: tuple[str, ...]) -> _Names:
        roles = completed(self.roles, known)
        return {role: column_list(role, value) for role, value in roles.items()}

    def _recipe(self, formula: str | None, names: _Names) -> Recipe:
        covariates = self.scan._covariates
        if formula is None and covariates is None:
            raise InputError(
                "Name the covariates, with covariates= where the cohort is scanned or with formula=."
            )
        taken = [name for role, own in names.items() if role != "censoring_group" for name in own]
        storage = self.scan._partitions.storage
        columns = storage.columns if covariates is None else covariates
        stored = Stored(index=storage.incidental if covariates is None else frozenset())
        headings = Frame("the cohort", columns, 0, lambda _: [], stored=stored)
        return Recipe.of(headings, formula, [*self.scan._follow.columns, *taken])

    def _reader(self, names: _Names, variables: list[str]) -> Reader:
        options = self.options
        for role in ("sample_weight", "offset"):
            if len(names.get(role, [])) > 1:
                raise InputError(f"{role} must name one column, not {listing(names[role])}.")
        check_choice("weight_type", options.weight_type, get_args(WeightType))
        if options.weight_type == "frequency" and not names["sample_weight"]:
            raise InputError(
                'weight_type="frequency" needs sample_weight. Name the column of counts.'
            )
        start_time = None
        if options.start_time is not None:
            start_time = Clock(0, None).read_one("start_time", options.start_time)
        return Reader(
            follow=self.scan._follow,
            roles=names,
            variables=variables,
            weight_type=options.weight_type,
            start_time=start_time,
            drops=options.drops(),
            runtime=replace(self.runtime, threads=1),
        )

    def _surveyed(self, names: _Names) -> Grouped:
        partitions = self.scan._partitions
        job = SurveyJob(self._reader(names, []))
        found, placer = survey(partitions, job, self.runtime.threads)
        return Grouped(
            cohort=placer.summary,
            n_rows=found.n_rows,
            n_dropped=placer.n_dropped,
            robust=ScannedVariance(partitions, placer, found.n_rows),
        )

    def _needs_robust_test(self, names: _Names, *, subdistribution: bool) -> bool:
        weighted = bool(names["sample_weight"]) and self.options.weight_type != "frequency"
        if weighted or names["cluster"]:
            return True
        entry = self.scan._follow.entry
        if not subdistribution or entry is None:
            return False
        return bool(
            self.scan._partitions.fold(_LateJob(entry), self.runtime.threads, "reading entries")
        )

    def _robustly_compared(self, names: _Names, *, subdistribution: bool) -> Compared:
        """By the score test of a model whose only term is the group, with censoring by group."""
        if len(group := names["group"]) != 1:
            raise InputError("For the robust test on a scanned cohort, group must name one column.")
        cells = [*names["strata"], *group] if subdistribution else group
        passes = Passes.of(
            self.scan._partitions,
            self.runtime,
            self._reader(names | {"group": [], "censoring_group": cells}, group),
            Recipe([[Declared(Factor(group[0]), categorical=True)]]),
            Specification(
                hazard="subdistribution" if subdistribution else "cause-specific",
                cause=None,
                formula=None,
                ties="breslow",
                censoring_ties="survival" if subdistribution else None,
            ),
        )
        scores = list(_scores_of_all_groups(passes))
        levels = passes.inputs.design.terms[0].factors[0].levels or []
        totals = passes.training.cohort
        sample = passes.subsample().cohort if passes.sampled else totals
        totals = _by_group(totals, levels, joint=len(cells) > 1)
        sample = _by_group(sample, levels, joint=len(cells) > 1)
        assert totals.censoring_group is not None
        tallies = Tallies.of(totals, totals.censoring_group, sample)
        return Compared(totals, totals.censoring_group, tallies, scores)


def _by_group(cohort: Cohort, levels: list[Hashable], *, joint: bool) -> Cohort:
    """With ``levels`` as its censoring groups. If ``joint``, it had each stratum's groups apart."""
    cells = cohort.censoring_group
    assert cells is not None
    own = [cell[-1] for cell in cells.levels] if joint else cells.levels
    codes = match("group", Labels(cells.codes, object_array(own)), levels)
    counted = cohort.counted and _by_group(cohort.counted, levels, joint=joint)
    return replace(cohort, censoring_group=Labels(codes, object_array(levels)), counted=counted)


def _scores_of_all_groups(passes: Passes) -> Iterator[Score]:
    """By cause. The first group's score is minus the sum of the others'."""
    totals = passes.training.cohort
    size = len(passes.inputs.design.names)
    complete = np.vstack([-np.ones(size), np.eye(size)])
    found = passes.null_scores(totals.occurring_causes())
    for cause in totals.causes:
        own = found.get(cause, {"score": np.zeros(size), "variance": np.zeros((size, size))})
        yield {
            "score": complete @ own["score"],
            "variance": complete @ own["variance"] @ complete.T,
        }


@dataclass(frozen=True)
class _LateJob:
    """Finds whether anyone enters after time 0."""

    entry: str

    @property
    def columns(self) -> list[str]:
        return [self.entry]

    def run(self, frame: Frame, place: Place) -> bool:
        return bool((frame.column(self.entry).numbers(durations=True) > 0).any())

    @staticmethod
    def add(left: bool, right: bool) -> bool:
        return left or right
