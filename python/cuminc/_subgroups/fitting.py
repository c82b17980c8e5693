"""The model again for each subgroup variable, with a level and an effect of the exposure for each group.

It has the rows, covariates, strata, weights and censoring model of the overall fit. A group's effect
and the test of interaction are read from the same coefficients, and so cannot disagree.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from cuminc._data.labels import Labels
from cuminc._design.design import Design, Term
from cuminc._design.factors import Factor
from cuminc._errors import ConvergenceWarning, held_warnings, show, warn
from cuminc._hazards.dependence import warn_of_dependence
from cuminc._hazards.effects import Periods
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.likelihood import Inputs, Solution, fit_cause
from cuminc._hazards.results import CauseFit
from cuminc._hazards.robust import warn_of_thin_variance, with_small_sample_variances
from cuminc._hazards.specification import Control
from cuminc._hazards.subsample import subsample
from cuminc._hazards.training import Training
from cuminc._information import FEW_EVENTS
from cuminc._intervals import chi_square_test, quadratic_test
from cuminc._runtime import ColumnError, Runtime
from cuminc._sources.memory import MemoryLikelihood
from cuminc._subgroups.rows import Division, Exposure, head_counts

NO_EVENTS = "no events"
NO_VARIATION = "the exposure does not vary"
EMPTY_ARM = "nobody in one arm"
EVENTLESS_ARM = "no events in one arm"
CONFOUNDED = "the exposure cannot be told from the covariates or strata"
UNSETTLED = "did not converge"
FEW = f"fewer than {FEW_EVENTS} events"

#: A column that is added: its group, and the effect that it is for, or None for the group's own level.
_Added = tuple[int, int | None]


@dataclass(frozen=True, kw_only=True)
class Effects:
    """The exposure's on one cause, by group and effect. They are NaN where a note gives the reason."""

    estimate: np.ndarray
    std_error: np.ndarray
    df: np.ndarray
    notes: np.ndarray
    #: The test that they are the same in all labelled groups that have them.
    interaction: dict[str, float]


@dataclass(frozen=True)
class _Solved(MemoryLikelihood):
    """A likelihood whose maximum has been found."""

    solution: Solution

    def solve(self, cause: Hashable, control: Control) -> Solution:
        return self.solution


@dataclass(frozen=True, kw_only=True)
class Refitter:
    runtime: Runtime
    model: Fitted
    control: Control
    exposure: Exposure
    #: The model's rows without the exposure, and each one's arm or value of it.
    rows: Training
    exposed: np.ndarray

    @classmethod
    def of(
        cls, runtime: Runtime, model: Fitted, control: Control, exposure: Exposure
    ) -> "Refitter":
        training = model.require_training("subgroups")
        training = replace(training, cohort=replace(training.cohort, unit_weights=None))
        unwanted = np.isin(np.arange(len(training.centre)), exposure.columns)
        periods = training.periods
        kept = np.flatnonzero(~unwanted[periods.column])
        rest = replace(
            periods,
            names=[periods.names[at] for at in kept],
            terms=[periods.terms[at] for at in kept],
            column=(np.cumsum(~unwanted) - 1)[periods.column][kept].tolist(),
            multipliers=periods.multipliers[:, kept],
        )
        return cls(
            runtime=runtime,
            model=model,
            control=control,
            exposure=exposure,
            rows=replace(training.without_columns(unwanted), periods=rest),
            exposed=exposure.of_rows(training),
        )

    @property
    def arms(self) -> np.ndarray:
        return self.exposed if self.exposure.arms else np.zeros(len(self.exposed), np.intp)

    def counts(self, groups: np.ndarray) -> np.ndarray:
        return head_counts(self.rows, groups, self.arms, self.exposure.n_arms)

    def overall(self, fit: CauseFit) -> Effects:
        weights = self.exposure.weights
        used = weights != 0
        unsettled = used[:, fit.unsettled].any(axis=1)
        variance = (weights @ fit.covariance * weights).sum(axis=1)
        return Effects(
            estimate=np.where(unsettled, np.nan, weights @ fit.coefficients)[None],
            std_error=np.where(unsettled, np.nan, np.sqrt(np.maximum(variance, 0)))[None],
            df=np.array([[fit.least_df(own) for own in used]]),
            notes=np.where(unsettled, UNSETTLED, "").astype(object)[None],
            interaction=chi_square_test(np.nan, 0),
        )

    def within(self, division: Division, cause: Hashable) -> Effects:
        events = self.counts(division.codes)[:, :, self.rows.status(cause)]
        notes = self._obstacles(division, events)
        varies = [own[0] not in (NO_EVENTS, NO_VARIATION) for own in notes]
        added: list[_Added] = []
        if not self._has_levels_of(division):
            base = events.sum(axis=1).argmax()
            added += [(group, None) for group in range(division.size) if group != base]
        added += [(group, effect) for group, effect in np.ndindex(notes.shape) if varies[group]]
        with held_warnings() as held:
            fit = self._fit(division, cause, added, notes) if (notes == "").any() else None
        # The level of a group or an arm without events runs off to infinity, as it should.
        expected = (events == 0).any()
        for message, category in held:
            if not (category is ConvergenceWarning and expected and "separates" in message):
                warn(f"By {show(division.name)}: {message}", category)
        effects = self._read(division, fit, added, notes)
        pairs = events if self.exposure.arms is None else events[:, :1] + events[:, 1:]
        effects.notes[(effects.notes == "") & (pairs < FEW_EVENTS)] = FEW
        return effects

    def _obstacles(self, division: Division, events: np.ndarray) -> np.ndarray:
        """By group and effect: why it has no estimate, as far as counting shows."""
        notes = np.full((division.size, len(self.exposure.weights)), "", dtype=object)
        for group, own in enumerate(notes):
            exposed = self.exposed[division.codes == group]
            if self.exposure.arms:
                present = np.bincount(exposed, minlength=self.exposure.n_arms) > 0
                own[(events[group, 0] == 0) | (events[group, 1:] == 0)] = EVENTLESS_ARM
                own[~(present[0] & present[1:])] = EMPTY_ARM
            if np.ptp(exposed) == 0:
                own[:] = NO_VARIATION
            if not events[group].any():
                own[:] = NO_EVENTS
        return notes

    def _has_levels_of(self, division: Division) -> bool:
        """Whether the strata, or a term of its name, give each group its own level already.

        Other terms that do are found in the fit, at the cost of a pass for each level.
        """
        strata = self.rows.cohort.stratum
        if strata is not None and strata.take(self.rows.order).determine(division.codes):
            return True
        design = self.model.design
        own = np.array([design.terms[owner].name == division.name for owner in design.owners])
        if own.sum() != division.size - 1:
            return False
        groups = Labels(division.codes, np.arange(division.size))
        weights = own * np.sqrt(np.arange(len(own)) + 2)
        return groups.determine(self.model.require_training("subgroups").times(weights).round(9))

    def _with_columns(self, division: Division, added: list[_Added]) -> Training:
        columns = np.empty((len(self.exposed), len(added)), order="F")
        names = []
        for column, (group, effect) in zip(columns.T, added, strict=True):
            inside = division.codes == group
            names.append(f"{division.name}[{[*division.levels, 'missing'][group]}]")
            if effect is None:
                column[:] = inside
            elif self.exposure.arms:
                column[:] = inside & (self.exposed == effect + 1)
                names[-1] += f":{self.exposure.term}[{self.exposure.arms[effect + 1]}]"
            else:
                column[:] = inside * (self.exposed - self.exposed[inside].mean())
                names[-1] += f":{self.exposure.term}"
            column -= column.mean()
        old = self.rows.periods
        first = len(self.rows.centre)
        periods = Periods(
            names=old.names + names,
            terms=old.terms + names,
            column=[*old.column, *range(first, first + len(added))],
            multipliers=np.hstack([old.multipliers, np.ones((len(old.multipliers), len(added)))]),
            starts=old.starts,
            ends=old.ends,
        )
        return replace(self.rows.with_more_columns(columns), periods=periods)

    def _fit(
        self, division: Division, cause: Hashable, added: list[_Added], notes: np.ndarray
    ) -> CauseFit | None:
        """Takes out of ``added`` the columns that repeat others, and notes the effects that this costs."""
        model = self.model
        first = len(self.rows.periods.names)
        inputs = Inputs(
            design=model.design,
            offset_centre=model.offset_centre,
            named_columns=model.named_columns,
            n_rows=model.n_rows,
            n_dropped=model.n_dropped,
        )
        while (notes == "").any():
            rows = self._with_columns(division, added)
            likelihood = MemoryLikelihood(self.runtime, inputs, rows)
            try:
                solution = likelihood.solve(cause, self.control)
            except ColumnError as error:
                repeated = [added[at - first] for at in sorted(error.columns) if at >= first]
                if not repeated:
                    notes[notes == ""] = CONFOUNDED
                    break
                for group, effect in repeated:
                    if effect is not None:
                        notes[group, effect] = notes[group, effect] or CONFOUNDED
                added.remove(repeated[-1])
                continue
            fit = fit_cause(_Solved(self.runtime, inputs, rows, solution), cause, self.control)
            return self._checked(likelihood, fit, division, added)
        return None

    def _checked(
        self, likelihood: MemoryLikelihood, fit: CauseFit, division: Division, added: list[_Added]
    ) -> CauseFit:
        """With the variance and the warnings that ``fit`` would give this model."""
        rows = likelihood.training
        if np.isfinite(self.model.fits[0].df).any():
            (fit,), _ = with_small_sample_variances(self.runtime, rows, likelihood.scoring, [fit])
        elif self.control.robust:
            warn_of_thin_variance(self.runtime, likelihood.scoring, fit)
        is_level = [False] * len(self.rows.centre) + [effect is None for _, effect in added]
        if self.model.hazard == "subdistribution" and any(is_level):
            # Only the subgroup is new, so only that is a term. The other columns have no owner.
            terms = [Term([Factor(division.name)], [False])]
            design = Design(
                terms, {}, [""] * len(is_level), [int(not own) for own in is_level], None
            )
            typical = rows.periods.typical_coefficients(fit.coefficients[None], len(rows.centre))
            status = rows.status(fit.cause)
            warn_of_dependence(
                self.runtime, subsample(rows), design, status, typical[0] * fit.converged
            )
        return fit

    def _read(
        self, division: Division, fit: CauseFit | None, added: list[_Added], notes: np.ndarray
    ) -> Effects:
        estimate = np.full(notes.shape, np.nan)
        std_error = np.full(notes.shape, np.nan)
        df = np.full(notes.shape, np.inf)
        #: By effect: its parameter in each labelled group that has it.
        compared: list[list[int]] = [[] for _ in self.exposure.weights]
        for at, (group, effect) in enumerate(added, len(self.rows.periods.names)):
            if fit is None or effect is None or notes[group, effect]:
                continue
            if not np.isfinite(fit.std_error[at]):
                notes[group, effect] = UNSETTLED
                continue
            estimate[group, effect] = fit.coefficients[at]
            std_error[group, effect] = fit.std_error[at]
            df[group, effect] = fit.df[at]
            if group < len(division.levels):
                compared[effect].append(at)
        interaction = _equality_test(fit, compared)
        return Effects(
            estimate=estimate, std_error=std_error, df=df, notes=notes, interaction=interaction
        )


def _equality_test(fit: CauseFit | None, sets: list[list[int]]) -> dict[str, float]:
    """Wald's, that the parameters within each set are equal."""
    firsts = [own[0] for own in sets for _ in own[1:]]
    others = [at for own in sets for at in own[1:]]
    if fit is None or not others:
        return chi_square_test(np.nan, 0)
    each = np.eye(len(fit.coefficients))
    differences = each[others] - each[firsts]
    return quadratic_test(
        differences @ fit.coefficients,
        differences @ fit.covariance @ differences.T,
        fit.least_df(np.array(firsts + others)),
    )
