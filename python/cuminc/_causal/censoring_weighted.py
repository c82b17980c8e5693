"""The marginal incidence where censoring depends on covariates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cuminc._causal.adjustment import Adjustment
from cuminc._causal.inputs import Arguments
from cuminc._causal.paragraph import add_censoring_weighted
from cuminc._causal.weighting import Arms
from cuminc._censoring.model import SINCE_ENTRY, CensoringModel, require_right_censored
from cuminc._data.outcome import OutcomeLike
from cuminc._data.sample import RowOptions
from cuminc._data.units import Units
from cuminc._estimator import Estimator
from cuminc._incidence.drawing import visible_steps
from cuminc._incidence.measures import Joint, Question
from cuminc._incidence.modelled import unless_eventless
from cuminc._incidence.result import Incidence
from cuminc._incidence.steps import Steps, Target
from cuminc._intervals import Columns, ConfType, Intervals
from cuminc._methods import incidence, incidence_table, modelled
from cuminc._naming import Names
from cuminc._options import Missing, WeightType
from cuminc._paragraph import Paragraph
from cuminc._runtime import Runtime
from cuminc._types import (
    ColumnOrName,
    FrameLike,
    Grouping,
    Label,
)


@dataclass(frozen=True, kw_only=True)
class CensoringWeighted(Incidence):
    adjustment: Adjustment
    #: Those of the model of censoring.
    terms: tuple[str, ...] = ()

    def method_name(self, names: Names) -> str:
        return "Estimates with inverse probability of censoring weights"

    def joint(self, runtime: Runtime, question: Question, groups: list[int]) -> Joint:
        known = self.steps.known(groups, question.times)
        return self._adjustment_for(question.cause, groups).joint(runtime, question, known)

    def estimates(self, runtime: Runtime, question: Question, groups: list[int]) -> np.ndarray:
        known = self.steps.known(groups, question.times)
        return self._adjustment_for(question.cause, groups).estimates(runtime, question, known)

    def drawn(self, runtime: Runtime, cause: int, group: int, end: float | None = None) -> Columns:
        return visible_steps(runtime, self, cause, group, end)

    def _adjustment_for(self, cause: int, groups: list[int]) -> Adjustment:
        return replace(self.adjustment, status=cause + 1, wanted=tuple(groups))

    def judged(self, runtime: Runtime, question: Question, groups: list[int]) -> Joint:
        return unless_eventless(runtime, self, question, groups)


class CensoringWeightedIncidence(Estimator[CensoringWeighted]):
    """The incidence of every cause, with each event weighted by one over its chance of being seen.

    Aalen-Johansen assumes that censoring is unrelated to risk. This inverse probability of
    censoring weighting (IPCW) assumes so only among people with the same covariates, and a Cox
    model of censoring, with a baseline for each group. Groups are not adjusted for confounding:
    that is :class:`AdjustedIncidence`.

    Parameters
    ----------
    censoring_formula : str, optional
        What censoring depends on; by default every column of X. With "1" the curves are
        Aalen-Johansen's.
    conf_type, conf_level, small_sample, weight_type, missing, n_jobs
        As in :class:`AalenJohansen`.

    Attributes
    ----------
    causes_, groups_ : tuple
        Their labels. Without ``group``, the one group is "all".
    n_rows_, n_dropped_ : int
        The rows in use, and the incomplete ones that were left out.

    Examples
    --------
    >>> from cuminc import CensoringWeightedIncidence, simulate
    >>> data = simulate.cause_specific(5000)
    >>> CensoringWeightedIncidence().fit(data.X, data.y).predict_cif(5, cause=1).round(1)
    array([0.2])
    """

    causes_: tuple[Label, ...]
    groups_: tuple[Label, ...]
    n_rows_: int
    n_dropped_: int

    def __init__(
        self,
        *,
        censoring_formula: str | None = None,
        conf_type: ConfType = "log-log",
        conf_level: float = 0.95,
        small_sample: bool = False,
        weight_type: WeightType = "sampling",
        missing: Missing = "raise",
        n_jobs: int | None = None,
    ) -> None:
        self.censoring_formula = censoring_formula
        self.conf_type = conf_type
        self.conf_level = conf_level
        self.small_sample = small_sample
        self.weight_type = weight_type
        self.missing = missing
        self.n_jobs = n_jobs

    def fit(
        self,
        X: FrameLike,
        y: OutcomeLike,
        group: Grouping | None = None,
        sample_weight: ColumnOrName | None = None,
        cluster: Grouping | None = None,
    ) -> Self:
        """Fit the censoring model. Where X is a data frame, the rest may name its columns.

        Parameters
        ----------
        X : data frame or array of shape (rows, covariates)
            What censoring may depend on.
        y : Outcome
            Each person's follow-up and how it ended, without delayed entry.
        group : array-like of shape (rows,), column name, or a list of such, optional
            Each label, or each combination, gets its own curves.
        sample_weight : array-like of shape (rows,) or column name, optional
            How much each row counts; see ``weight_type``. A weight of 0 leaves a row out.
        cluster : array-like of shape (rows,) or column name, optional
            Sets of rows that are not independent, such as families. The variance is robust to that.

        Returns
        -------
        CensoringWeightedIncidence
            This estimator, fitted.
        """
        runtime = self._start_fit()
        intervals = Intervals.of(self.conf_level, self.conf_type)
        roles = {"group": group, "sample_weight": sample_weight, "cluster": cluster}
        arguments = Arguments.of(
            X, y, roles, missing=self.missing, formulas=[self.censoring_formula]
        )
        terms = arguments.recipe(self.censoring_formula, free=[])
        options = RowOptions(weight_type=self.weight_type, missing=self.missing)
        sample = arguments.sample(runtime, terms.variables(), options, arms="group")
        units, cohort = Units.judge(sample.cohort, small_sample=self.small_sample)
        require_right_censored(
            cohort,
            type(self).__name__,
            f"Use the g-formula of AdjustedIncidence, or {SINCE_ENTRY}.",
        )
        censoring = CensoringModel.of(
            runtime, cohort, cohort.stratum, terms=terms, frame=sample.frame
        )
        fit = CensoringWeighted(
            causes=cohort.causes,
            groups=tuple(cohort.strata),
            steps=Steps.fit(runtime, cohort, "delta", [Target("any")]),
            intervals=intervals,
            units=units,
            n_rows=cohort.n_rows,
            n_dropped=sample.n_dropped,
            adjustment=Adjustment(Arms(cohort), censoring),
            terms=tuple(terms.names()),
        )
        incidence.publish(self, fit)
        return self

    summary = modelled.summary
    predict_cif = modelled.predict_cif
    plot = modelled.plot
    risk_table = incidence.risk_table
    compare = incidence.compare
    table = incidence_table.table
    _group_tests = incidence_table.no_group_tests
    time_lost = incidence.time_lost
    _report = modelled.report

    def _describe(self, paragraph: Paragraph) -> None:
        add_censoring_weighted(paragraph, self._model, self._model.terms)
