"""Fitted risks under each treatment."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cuminc._causal.adjustment import Adjustment, OutcomeModel
from cuminc._causal.cross_fitting import CrossFitted, Folds
from cuminc._causal.inputs import under
from cuminc._causal.weighting import Diagnostics
from cuminc._data.sample import Sample
from cuminc._data.units import small_strata
from cuminc._errors import listing, warn
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.prediction import Hazards, Request, Subjects
from cuminc._incidence.drawing import visible_steps
from cuminc._incidence.measures import Joint, Question
from cuminc._incidence.modelled import unless_eventless
from cuminc._incidence.result import Incidence
from cuminc._intervals import Columns
from cuminc._naming import Names
from cuminc._paragraph import in_words
from cuminc._runtime import Runtime

Method = Literal["aipw", "iptw", "g-formula"]

METHOD_NAMES = {
    "g-formula": "the g-formula",
    "iptw": "inverse probability of treatment weighting",
    "aipw": "augmented inverse probability weighting",
}


@dataclass(frozen=True, kw_only=True)
class Adjusted(Incidence):
    """Its groups are the arms, and it has one cause."""

    method: Method
    sample: Sample
    #: The columns that each argument of ``fit`` stands for.
    roles: dict[str, list[str]]
    #: By model: the names of its terms.
    covariates: dict[str, tuple[str, ...]]
    adjustment: Adjustment
    diagnostics: Diagnostics
    #: None for IPTW.
    outcome: Fitted | None
    product_limit: bool
    y_label: str = "Adjusted cumulative incidence"
    #: If a model is a learner: the folds; the outcome model's predictions, of which ``outcome`` is then
    #: only the outline; and the name of the treatment's classifier.
    folds: Folds | None = None
    cross_fitted: CrossFitted | None = None
    classifier: str | None = None

    def method_name(self, names: Names) -> str:
        used = [
            own
            for model, own in self.covariates.items()
            if self.method != "g-formula" or model == "outcome"
        ]
        terms = dict.fromkeys(
            term for own in used for term in own if term not in self.roles["treatment"]
        )
        adjusted = in_words(map(names.variable, terms)) or "nothing"
        text = f"Adjusted for {adjusted} by {METHOD_NAMES[self.method]}"
        if (treated := self.adjustment.arms.treated) is None:
            return text
        return f"{text}, among people like those in {names.group(self.group_variables, self.groups[treated])}"

    def joint(self, runtime: Runtime, question: Question, groups: list[int]) -> Joint:
        adjustment, known = self._adjustment_for(groups, question.times)
        return adjustment.joint(runtime, question._replace(cause=self._modelled_cause()), known)

    def estimates(self, runtime: Runtime, question: Question, groups: list[int]) -> np.ndarray:
        adjustment, known = self._adjustment_for(groups, question.times)
        return adjustment.estimates(runtime, question._replace(cause=self._modelled_cause()), known)

    def drawn(self, runtime: Runtime, cause: int, group: int, end: float | None = None) -> Columns:
        return visible_steps(runtime, self, cause, group, end)

    def _modelled_cause(self) -> int:
        """Its position among the outcome model's."""
        return 0 if self.outcome is None else self.outcome.causes.index(self.causes[0])

    def _adjustment_for(
        self, groups: list[int], times: np.ndarray
    ) -> tuple[Adjustment, np.ndarray]:
        """The models for some arms, and by time and arm whether the estimate is known."""
        adjustment = replace(self.adjustment, wanted=tuple(groups))
        known = self.steps.known(groups, times)
        if (fitted := self.outcome) is None:
            return adjustment, known
        if (learnt := self.cross_fitted) is not None:
            subjects = [learnt.subjects[arm] for arm in groups]
            for at, rows in enumerate(subjects):
                last = fitted.last_time[rows.distinct_strata() % len(fitted.last_time)].min()
                known[:, at] &= times <= fitted.clock.reach(last)
            return replace(adjustment, outcome=OutcomeModel(None, learnt.hazards, subjects)), known
        fitted.warn_unless_converged()
        subjects = []
        for at, arm in enumerate(groups):
            everyone = np.full(self.n_rows, arm, np.uint8)
            rows = Subjects.of(fitted, under(self.sample, self.roles["treatment"][0], everyone))
            known[:, at] &= times <= fitted.clock.reach(
                fitted.last_time[rows.distinct_strata()].min()
            )
            subjects.append(rows)
        outcome = OutcomeModel(
            maxima=fitted.require_training("Adjusting").maxima(fitted.fits),
            hazards=Hazards.of(fitted, product_limit=self.product_limit),
            subjects=subjects,
        )
        return replace(adjustment, outcome=outcome), known

    def judged(self, runtime: Runtime, question: Question, groups: list[int]) -> Joint:
        # The g-formula lends an arm the others' baseline, unless its own is apart or has no estimate.
        shared = (
            self.method == "g-formula"
            and self.roles["treatment"][0] not in self.roles["strata"]
            and self.outcome is not None
            and all(fit.converged for fit in self.outcome.fits)
        )
        return unless_eventless(runtime, self, question, groups, anywhere=shared)

    def warn_of_places(self, runtime: Runtime, times: np.ndarray, groups: list[int]) -> None:
        super().warn_of_places(runtime, times, groups)
        if (fitted := self.outcome) is None:
            return
        strata = np.flatnonzero(np.isfinite(fitted.last_time))
        ended = fitted.clock.reach(fitted.last_time[strata]) < times.max()
        if fitted.strata is not None and ended.any():
            last = fitted.last_time[strata].min()
            warn(
                f"Estimates at {listing(times[times > fitted.clock.reach(last)])} are NaN where they "
                f"need a stratum past its last follow-up: "
                f"{listing(fitted.strata[at] for at in strata[ended])}, "
                f"the first ending at {last:g}. Merge strata, or choose an earlier time."
            )
        if self.method == "g-formula":
            Request.of(fitted, None, times).warn_of_unreliable(fitted, strata)
            if small_strata(fitted.require_training("Adjusting").cohort).any():
                warn(
                    "Many rows lie in small strata, whose baselines are too poorly known for the "
                    "g-formula's risks and their standard errors. Use wider strata, or make them a covariate."
                )

    def weights(self) -> np.ndarray:
        """By row in use: the treatment weights, which if stabilised average 1 in each arm."""
        cohort = self.sample.cohort
        weights = self.diagnostics.weights
        if not self.adjustment.arms.stabilize:
            return weights
        codes = cohort.stratum_codes()
        case = 1.0 if cohort.weight is None else cohort.weight
        scale = np.bincount(codes, cohort.weight) / np.bincount(codes, case * weights)
        return weights * scale[codes]

    def describe_models(self) -> list[str]:
        baselines = {"outcome": self.roles["strata"], "censoring": self.roles["censoring_group"]}
        learners = {"treatment": self.classifier, "outcome": self.cross_fitted and "BoostedHazards"}
        lines = []
        for name, terms in self.covariates.items():
            line = f"{name.capitalize()} model: {' + '.join(terms) or 'no covariates'}"
            if self.folds is not None and (learner := learners.get(name)):
                line += f", by {learner}, cross-fitted in {self.folds.count} folds"
            if own := baselines.get(name):
                line += f", with a baseline for each {' and '.join(own)}"
            if name == "treatment" and self.roles["propensity"]:
                line = "Treatment model: none, as the scores were given"
            elif name == "treatment" and self.method == "g-formula":
                line += ", only to check overlap"
            lines.append(f"{line}.")
        if self.adjustment.weights_risk_sets:
            lines.append(
                "Delayed entry: weighted Aalen-Johansen curves, with no model of entry or censoring."
            )
        return lines
