"""The marginal incidence where censoring depends on covariates."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from cuminc._causal.problem import Problem, require_risk
from cuminc._causal.study import Study, recipe
from cuminc._causal.weighting import Arms
from cuminc._censoring.model import CensoringModel, require_right_censored
from cuminc._curves.modelled import ModelledIncidence
from cuminc._data.units import Units
from cuminc._incidence.measures import Joint, Measure
from cuminc._incidence.steps import Steps
from cuminc._intervals import ConfType, Intervals
from cuminc._options import Missing, WeightType


class CensoringWeightedIncidence(ModelledIncidence):
    """The incidence of every cause, with each event weighted by one over its chance of being seen.

    Aalen-Johansen assumes that censoring is unrelated to risk. This assumes so only among people
    with the same covariates, and a Cox model of censoring, with a baseline for each group. Groups
    are not adjusted for confounding: that is :class:`AdjustedIncidence`.

    Parameters
    ----------
    censoring_formula : str, optional
        By default every column of X. With "1" the curves are Aalen-Johansen's.
    conf_type, conf_level, small_sample, weight_type, missing, n_jobs
        As in :class:`AalenJohansen`.
    """

    _y_label = "Cumulative incidence"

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
        self, X: Any, y: Any, group: Any = None, sample_weight: Any = None, cluster: Any = None
    ) -> Self:
        """Fit the censoring model. Where X is a data frame, the rest may name its columns."""
        runtime = self._start_fit()
        self._intervals = Intervals.of(self.conf_level, self.conf_type)
        arguments = {"group": group, "sample_weight": sample_weight, "cluster": cluster}
        gathered = Study.gather(X, y, arguments, self.missing, [self.censoring_formula])
        terms = recipe(*gathered[1:], self.censoring_formula, [])
        study = Study.of(
            runtime, gathered, terms.variables(), (self.weight_type, None, self.missing)
        )
        self._units_, cohort = Units.judge(study.cohort, small_sample=self.small_sample)
        require_right_censored(
            cohort, type(self).__name__, "Use the g-formula of AdjustedIncidence."
        )
        censoring = CensoringModel.of(runtime, cohort, cohort.stratum, (terms, study.frame))
        self.causes_ = cohort.causes
        self.groups_ = tuple(cohort.strata)
        self.n_rows_ = cohort.n_rows
        self.n_dropped_ = study.n_dropped
        self._problem_ = Problem(Arms(cohort), 1, [], censoring)
        self._fitted = Steps.fit(runtime, cohort, "delta", [("any", 0)])
        return self

    @property
    def _steps(self) -> Steps:
        return self._require_fit()

    def _joint(self, cause: int, measure: Measure, times: np.ndarray, groups: list[int]) -> Joint:
        require_risk(measure)
        problem = replace(self._problem_, status=cause + 1, wanted=groups)
        return problem.solve(self._runtime(), times, self._steps.known(groups, times))

    def _judged(self, cause: int, measure: Measure, times: np.ndarray, groups: list[int]) -> Joint:
        return self._unless_eventless(
            self._joint(cause, measure, times, groups), cause, times, groups
        )
