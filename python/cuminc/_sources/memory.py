"""Rows in memory, from the user's columns to what the engines take."""

from collections.abc import Hashable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property

from cuminc import _core
from cuminc._censoring.loss import LossModel, loss_recipe
from cuminc._data.closing import for_each_row, with_closing
from cuminc._data.cohort import Cohort
from cuminc._data.frames import Frame, column_names, read_frame
from cuminc._data.outcome import Outcome
from cuminc._data.roles import find_taken, named_if_taken, warn_if_reordered
from cuminc._data.sample import Roles, RowOptions, Sample
from cuminc._design.design import MAX_COLUMNS, Design, Recipe
from cuminc._design.formula import removed_columns, takes_every_column
from cuminc._design.matrix import Matrix
from cuminc._design.parts import variables_of
from cuminc._errors import InputError, listing
from cuminc._hazards.effects import Periods
from cuminc._hazards.likelihood import Inputs, Solution
from cuminc._hazards.outliers import warn_of_outliers
from cuminc._hazards.specification import Control, Specification
from cuminc._hazards.subsample import subsample
from cuminc._hazards.training import Training
from cuminc._hazards.wide_rows import WideRows
from cuminc._incidence.curves import Grouped
from cuminc._runtime import ColumnError, Runtime
from cuminc._sources.source import (
    COMPARED_ROLES,
    GROUPED_ROLES,
    LIKELIHOOD_ROLES,
    Compared,
    completed,
)

MAX_CENSORING_GROUPS = 1000


@dataclass(frozen=True)
class MemoryLikelihood:
    """The :class:`Likelihood` of rows in memory: one call of the core solves it."""

    runtime: Runtime
    inputs: Inputs
    training: Training
    #: The covariates of a wide design, of which ``training`` then has none.
    wide: WideRows | None = field(default=None, kw_only=True)

    @cached_property
    def scoring(self) -> Training:
        return self.training.for_scores()

    def solve(self, cause: Hashable, control: Control) -> Solution:
        rows = self.scoring if control.robust else self.training
        return self.runtime.call(_core.fit_regression, rows, rows.status(cause), **asdict(control))

    def subsample(self) -> Training:
        return subsample(self.training)


@dataclass(frozen=True, kw_only=True)
class ModelArguments:
    """Those of a hazard model's ``fit``, before its rows are lined up."""

    frame: Frame
    outcome: Outcome
    roles: Roles
    #: The columns of X that are not covariates, if the formulas leave that open.
    reserved: list[str]

    def columns_of(self, role: str) -> list[str]:
        return column_names(self.roles[role], self.frame)


@dataclass(frozen=True)
class MemorySource:
    """The :class:`Source` of arrays and data frames."""

    runtime: Runtime
    X: object
    y: object
    roles: Roles
    options: RowOptions

    def require_memory(self, option: str) -> None:
        pass

    def grouped(self) -> Grouped:
        roles = completed(self.roles, GROUPED_ROLES)
        sample = Sample.read(self.runtime, self.y, roles, self.options)
        return Grouped(sample.by("group"), sample.cohort.n_active, sample.n_dropped)

    def compared(self, rho: float | None) -> Compared:
        roles = completed(self.roles, COMPARED_ROLES)
        sample = Sample.read(self.runtime, self.y, roles, self.options)
        return Compared(sample.by("strata"), sample.labels("group"))

    def arguments(self, specification: Specification) -> ModelArguments:
        if isinstance(self.X, Outcome):
            raise InputError("X is an Outcome. The order is fit(X, y): the covariates come first.")
        frame = read_frame("X", self.X)
        may_be_wide = specification.penalized and len(frame.names) > MAX_COLUMNS
        if may_be_wide and takes_every_column(specification.formula):
            frame = frame.in_bulk()
        roles = _roles_in(frame, completed(self.roles, LIKELIHOOD_ROLES))
        outcome = self.options.outcome(self.y)
        warn_if_reordered(frame, outcome)
        reserved = _reserved_columns(frame, outcome, roles, specification)
        return ModelArguments(frame=frame, outcome=outcome, roles=roles, reserved=reserved)

    def sample(
        self, arguments: ModelArguments, specification: Specification, covariates: list[str]
    ) -> Sample:
        """With its strata and other labels in its cohort. The ``covariates`` must be complete."""
        sample = Sample.read(
            self.runtime,
            arguments.outcome,
            arguments.roles,
            self.options,
            frame=arguments.frame,
            covariates=covariates,
        )
        return replace(sample, cohort=_labelled(self.runtime, sample, specification), columns={})

    def likelihood(self, specification: Specification) -> MemoryLikelihood:
        arguments = self.arguments(specification)
        frame = arguments.frame
        reserved = arguments.reserved
        terms = Recipe.of(frame, specification.formula, reserved, penalized=specification.penalized)
        loss_terms = loss_recipe(frame, specification.censoring_formula, reserved)
        sample = self.sample(arguments, specification, terms.variables() + loss_terms.variables())
        # Rows that take no part must not shape the levels, knots or centres either.
        active = sample.active()
        cohort = active.cohort
        covariates = active.frame or frame
        if cohort.closing is not None or loss_terms.terms:
            cohort = _without_entry(cohort)
        offset_centre = None
        if cohort.offset is not None:
            offset_centre = float(cohort.offset.mean())
            cohort = replace(cohort, offset=cohort.offset - offset_centre)

        statuses = [cohort.causes.index(cause) + 1 for cause in specification.causes(cohort)]
        design, matrix = terms.learn(
            covariates, strata=cohort.stratum, penalized=specification.penalized
        )
        try:
            training, wide = self._rows(cohort, design, matrix, specification, statuses)
        except ColumnError as error:
            suspects = design.variables()
            if design.is_wide:
                suspects = variables_of(design.terms[design.owners[error.columns[0]]])
            for name in suspects:
                (sample.frame or frame).column(name).require_complete()
            matrix.require_finite(design.names, "Change the formula.")
            raise InputError("X has values too large to work with. Rescale them.") from None
        warn_of_outliers(training, design.names, statuses)
        loss = None
        if (rule := specification.censoring_ties) is not None and loss_terms.terms:
            loss = LossModel.fit(self.runtime, cohort, loss_terms, covariates, ties=rule)
        inputs = Inputs(
            design=design,
            offset_centre=offset_centre,
            named_columns={role: arguments.columns_of(role) for role in ("strata", "offset")},
            n_rows=cohort.n_rows,
            n_dropped=sample.n_dropped,
        )
        training = replace(training, rows=active.rows, n_given=active.n_given, loss=loss)
        wide = wide and replace(wide, training=training)
        return MemoryLikelihood(self.runtime, inputs, training, wide=wide)

    def _rows(
        self,
        cohort: Cohort,
        design: Design,
        matrix: Matrix,
        specification: Specification,
        statuses: list[int],
    ) -> tuple[Training, WideRows | None]:
        """A wide matrix is not copied, but stays beside rows without covariates."""
        packed = Matrix(matrix.n_rows, []) if design.is_wide else matrix
        periods = Periods.constant([])
        if not design.is_wide:
            periods = Periods.of(design, specification.time_varying, cohort, statuses)
        training = Training.of(
            self.runtime,
            cohort,
            packed,
            periods,
            ties=specification.ties,
            censoring_ties=specification.censoring_ties,
        )
        return training, WideRows.of(self.runtime, training, matrix) if design.is_wide else None


def _roles_in(frame: Frame, given: Roles) -> Roles:
    """A series from X is that column in another role. Censoring may differ by a covariate, though."""
    roles = {
        role: value if role == "censoring_group" else named_if_taken(value, frame)
        for role, value in given.items()
    }
    return roles | {"closing_time": for_each_row(roles["closing_time"], frame.n_rows)}


def _reserved_columns(
    frame: Frame, outcome: Outcome, roles: Roles, specification: Specification
) -> list[str]:
    """The columns of X that are not covariates, if the formulas leave that open."""
    formulas = [specification.formula, specification.censoring_formula or ""]
    if not any(map(takes_every_column, formulas)):
        return []
    taken = find_taken(
        frame,
        outcome,
        {role: value for role, value in roles.items() if role != "censoring_group"},
        removed=removed_columns(formulas),
        finds_separation=not specification.penalized,
    )
    if specification.formula is None and taken.outcome:
        raise InputError(
            f"X holds the outcome's own {listing(taken.outcome)}. Drop it, or pass formula=."
        )
    return taken.names


def _labelled(runtime: Runtime, sample: Sample, specification: Specification) -> Cohort:
    """The sample's cohort with its strata, censoring groups, offset and closing times."""
    if specification.hazard == "subdistribution" and sample.has_split_rows:
        raise InputError(
            "The subdistribution hazard needs one row per subject, but y has several. It keeps people "
            "in the risk set after a competing event, when their covariates are unknown, and with "
            "time-varying covariates it no longer gives the incidence. Model cause-specific hazards, "
            "as CauseSpecificCox does. For effects that change with time, FineGray has time_varying=."
        )
    offset = sample.numbers("offset")
    groups = sample.labels("censoring_group")
    if groups is not None and groups.size > MAX_CENSORING_GROUPS:
        raise InputError(
            f"censoring_group has {groups.size:,} labels, and at most "
            f"{MAX_CENSORING_GROUPS:,} are supported. Each needs its own censoring curve."
        )
    cohort = with_closing(runtime, sample.by("strata"), sample.columns.get("closing_time"))
    return replace(cohort, offset=offset, censoring_group=groups)


def _without_entry(cohort: Cohort) -> Cohort:
    """For weights from a closing time or a model of censoring."""
    if cohort.enters_late:
        raise InputError(
            "closing_time and censoring_formula do not support delayed entry: in a registry, when "
            "someone can enter goes with when their follow-up closes, and these weights allow for "
            "the latter alone. Pass censoring_group=, which allows for both, or a start_time by "
            "which everyone has entered, or use CauseSpecificCox."
        )
    return replace(cohort, entry=None)
