"""The risk that a population would have under each treatment."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, get_args

import numpy as np
import pandas as pd
from sklearn.base import clone

from cuminc._causal.crossing import warn_of_crossing_hazards
from cuminc._causal.formulas import Formulas
from cuminc._causal.problem import Problem, require_risk
from cuminc._causal.study import Study
from cuminc._causal.weighting import Arms, Diagnostics, PropensityFit, read_scores
from cuminc._censoring.model import CensoringModel, require_right_censored
from cuminc._curves.modelled import ModelledIncidence
from cuminc._data.closing import for_each_row
from cuminc._data.frames import Frame, read_frame
from cuminc._data.labels import find
from cuminc._data.splits import warn_of_split_rows
from cuminc._data.units import Units, small_strata
from cuminc._design.design import Recipe
from cuminc._errors import InputError, listing, show, warn
from cuminc._hazards.prediction import Request, Subjects
from cuminc._incidence.measures import Joint, Measure
from cuminc._incidence.steps import Steps
from cuminc._intervals import ConfType, Intervals
from cuminc._options import Missing, WeightType, check_choice, check_flag, check_number
from cuminc._plots.forest import balance_plot
from cuminc._regression.cox import CauseSpecificCox
from cuminc._regression.fine_gray import FineGray
from cuminc._runtime import Runtime

Method = Literal["aipw", "iptw", "g-formula"]


@dataclass(frozen=True)
class _Fitted:
    study: Study
    problem: Problem
    diagnostics: Diagnostics
    crude: Steps


class AdjustedIncidence(ModelledIncidence):
    """The incidence if everyone had each treatment, assuming that X holds all confounders.

    Parameters
    ----------
    cause : label
    method : {"aipw", "iptw", "g-formula"}
        The g-formula averages an outcome model's predictions, and allows delayed entry. IPTW
        weights the observed outcomes by models of treatment and censoring. AIPW uses all three,
        and is consistent if the outcome model is right, or both the others are.
    formula : str, optional
        The confounders, for every model that has no formula of its own. The treatment is added to
        the outcome and censoring models. Terms with the treatment, such as ``"arm * age"``, go to
        the outcome model alone. By default, the covariates are all columns of X that have no role.
    outcome_model : CauseSpecificCox or FineGray, optional
        Unfitted, for its formula and options. By default Cox on the treatment and the covariates.
        AIPW needs Cox.
    treatment_formula : str, optional
        The logistic or multinomial model, by default on the covariates. The g-formula uses it only
        to check overlap.
    censoring_formula : str, optional
        The Cox model of censoring, by default on the treatment and the covariates; "1" gives
        Kaplan-Meier.
    treated : label, optional
        Estimate the risks among those who have this treatment, rather than among everyone.
    stabilize : bool
        Divide by the sum of each arm's weights, not by the size of the population.
    trim : float
        Raise smaller probabilities of treatment to this. No row is dropped.
    conf_type, conf_level, small_sample, weight_type, start_time, missing, n_jobs
        As in :class:`AalenJohansen`.

    Attributes
    ----------
    groups_, causes_ : tuple
        The arms, and the one cause.
    covariates_ : dict
        The terms of the "treatment", "censoring" and "outcome" models, as far as the method has them.
    outcome_model_ : estimator or None
    propensity_ : ndarray of shape (rows, arms)
    weights_ : ndarray of shape (rows,)
        The treatment weights; stabilised, they average 1 in each arm. NaN for a row not in use.
    n_rows_, n_dropped_ : int
    """

    def __init__(
        self,
        *,
        cause: Hashable = None,
        method: Method = "aipw",
        formula: str | None = None,
        outcome_model: CauseSpecificCox | FineGray | None = None,
        treatment_formula: str | None = None,
        censoring_formula: str | None = None,
        treated: Hashable = None,
        stabilize: bool = True,
        trim: float = 0.0,
        conf_type: ConfType = "log-log",
        conf_level: float = 0.95,
        small_sample: bool = False,
        weight_type: WeightType = "sampling",
        start_time: Any = None,
        missing: Missing = "raise",
        n_jobs: int | None = None,
    ) -> None:
        self.cause = cause
        self.method = method
        self.formula = formula
        self.outcome_model = outcome_model
        self.treatment_formula = treatment_formula
        self.censoring_formula = censoring_formula
        self.treated = treated
        self.stabilize = stabilize
        self.trim = trim
        self.conf_type = conf_type
        self.conf_level = conf_level
        self.small_sample = small_sample
        self.weight_type = weight_type
        self.start_time = start_time
        self.missing = missing
        self.n_jobs = n_jobs

    def fit(
        self,
        X: Any,
        y: Any,
        treatment: Any = None,
        sample_weight: Any = None,
        cluster: Any = None,
        *,
        propensity: Any = None,
        strata: Any = None,
        censoring_group: Any = None,
        closing_time: Any = None,
    ) -> Self:
        """Fit the models. Where X is a data frame, the other arguments may name its columns.

        A ``treatment`` that is not a column of X is called "treatment" in formulas, or
        "treatment_" if X has another column of that name. ``propensity`` replaces
        the treatment model by scores that are **taken as known**: a column for each arm in the order
        of ``groups_``, or with two arms the probability of the second. ``strata`` and
        ``censoring_group`` give the outcome and censoring models a baseline each; with the treatment
        among the ``strata``, its effect need not be proportional. ``closing_time`` is for a
        :class:`FineGray` outcome model.
        """
        runtime = self._start_fit()
        self._intervals = Intervals.of(self.conf_level, self.conf_type)
        X = read_frame("X", X)
        arguments = {"treatment": treatment, "sample_weight": sample_weight, "cluster": cluster}
        arguments |= {
            "propensity": propensity,
            "strata": strata,
            "censoring_group": censoring_group,
            "closing_time": for_each_row(closing_time, X.n_rows),
        }
        model = self._check_options(arguments)
        own = self._own_formulas(model)
        texts = [self.formula if text is None else text for text in own.values()]
        texts.append(getattr(model, "censoring_formula", None) or "")
        gathered = Study.gather(X, y, arguments, self.missing, texts)
        _, frame, roles = gathered
        formulas = self._formulas(frame, roles, own)
        recipes = formulas.recipes
        loss_variables = (
            [] if model is None else model._loss_recipe(frame, roles["outcome"]).variables()
        )
        variables = formulas.variables() + loss_variables
        study = Study.of(
            runtime, gathered, variables, (self.weight_type, self.start_time, self.missing)
        )
        self._units_, cohort = Units.judge(study.cohort, small_sample=self.small_sample)
        study = replace(study, cohort=cohort)
        arms = cohort.stratum
        if arms is None or arms.size < 2:
            raise InputError(
                f"treatment must have two or more arms, not only {listing(cohort.strata)}."
            )
        status = find("cause", self.cause, cohort.causes) + 1
        weighted = self.method != "g-formula"
        observed = study.under(arms.codes)
        if weighted:
            require_right_censored(cohort, f"method={self.method!r}", 'Use method="g-formula".')
        if not isinstance(model, FineGray):
            warn_of_split_rows(cohort, "The g-formula", "use StandardizedIncidence with subject=")

        weighting, fit, diagnostics = self._weigh(runtime, study, recipes["treatment"])
        problem = Problem(weighting, status, [], CensoringModel(cohort, weighted=False))
        if weighted:
            design = (recipes["censoring"], observed)
            censoring = CensoringModel.of(runtime, cohort, study.labels("censoring_group"), design)
            problem = replace(problem, censoring=censoring, propensity=fit)
        self.outcome_model_ = None
        if model is not None:
            model.set_params(formula=formulas.texts["outcome"])
            needed = recipes["outcome"].variables() + loss_variables
            self.outcome_model_ = self._fit_outcome(model, study, observed, needed)
        self.covariates_ = {name: tuple(terms.names()) for name, terms in recipes.items()}
        self.causes_ = (cohort.causes[status - 1],)
        self.groups_ = tuple(cohort.strata)
        self.n_rows_ = cohort.n_rows
        self.n_dropped_ = study.n_dropped
        self._fitted = _Fitted(
            study, problem, diagnostics, Steps.fit(runtime, cohort, "delta", [("any", 0)])
        )
        return self

    def _fit_outcome(self, model: Any, study: Study, frame: Frame, variables: list[str]) -> Any:
        roles = ["sample_weight", "cluster", "strata"]
        roles += ["censoring_group", "closing_time"] if isinstance(model, FineGray) else []
        columns = {role: study.roles[role] for role in roles if study.roles[role]}
        needed = {*variables, *(name for names in columns.values() for name in names)}
        model = self._configure(model, study)
        model.fit(frame.without(set(frame.names) - needed), study.outcome, **columns)
        if self.method == "g-formula":
            warn_of_crossing_hazards(model, study.roles["treatment"][0], study.roles["strata"])
        return model

    def _check_options(self, arguments: dict[str, Any]) -> Any:
        """The outcome model, if the method has one."""
        method = check_choice("method", self.method, get_args(Method))
        model = self.outcome_model
        check_flag("stabilize", self.stabilize)
        check_number("trim", self.trim, 0, 0.5)
        given = {
            name: value is not None
            for name, value in (self.get_params(deep=False) | arguments).items()
        }
        given |= {"trim": self.trim > 0, "stabilize": not self.stabilize}
        given["censoring_group"] &= not isinstance(model, FineGray)
        idle = {
            "g-formula": [
                "censoring_formula",
                "censoring_group",
                "propensity",
                "trim",
                "stabilize",
            ],
            "iptw": ["outcome_model", "strata"],
        }.get(method, [])
        if unused := [name for name in idle if given[name]]:
            way_out = "Leave it out"
            if unused[0] == "censoring_formula" and isinstance(model, FineGray):
                way_out = "Pass it to the outcome model, as in FineGray(censoring_formula=...)"
            raise InputError(f"{unused[0]} has no effect with method={method!r}. {way_out}.")
        if given["closing_time"] and not isinstance(model, FineGray):
            raise InputError(
                "closing_time has no effect without outcome_model=FineGray(). Leave it out."
            )
        if given["propensity"] and given["treatment_formula"]:
            raise InputError(
                "propensity replaces the model of treatment_formula. Pass only one of them."
            )
        allowed = (CauseSpecificCox, FineGray) if method == "g-formula" else (CauseSpecificCox,)
        if model is not None and not isinstance(model, allowed):
            names = " or ".join(kind.__name__ for kind in allowed)
            raise InputError(
                f"With method={method!r}, outcome_model must be a {names}, not {type(model).__name__}."
            )
        return None if method == "iptw" else clone(model or CauseSpecificCox())

    def _own_formulas(self, model: Any) -> dict[str, str | None]:
        """By model in use: its own formula, if it has one."""
        own = {"treatment": self.treatment_formula}
        if self.method != "g-formula":
            own["censoring"] = self.censoring_formula
        if model is not None:
            own["outcome"] = model.formula
        return own

    def _formulas(
        self, frame: Frame, roles: dict[str, list[str]], own: dict[str, str | None]
    ) -> Formulas:
        if self.formula is not None and None not in own.values():
            raise InputError("formula has no effect, as every model has its own. Leave it out.")
        formulas = Formulas.of(frame, roles, self.formula, own)
        if self.formula is None:
            idle = self.method == "g-formula" or bool(roles["propensity"])
            formulas.warn_of_unnamed(
                [name for name in own if name != "treatment" or not idle], roles
            )
        return formulas

    def _configure(self, model: Any, study: Study) -> Any:
        """Give the outcome model the options that all models share."""
        cohort = study.cohort
        shared = {
            "weight_type": self.weight_type,
            "start_time": self.start_time,
            "missing": self.missing,
            "small_sample": self.small_sample,
        }
        occurring = [
            c
            for at, c in enumerate(cohort.causes, 1)
            if (cohort.status == at).any() or c == self.cause
        ]
        if isinstance(model, CauseSpecificCox) and model.cause is not None:
            raise InputError(
                "A risk depends on all causes, so outcome_model must leave its cause at None."
            )
        shared["cause"] = (
            cohort.causes[find("cause", self.cause, cohort.causes)]
            if isinstance(model, FineGray)
            else occurring
        )
        defaults = type(model)().get_params()
        for name, value in model.get_params().items():
            if name in shared and value != defaults[name] and value != shared[name]:
                raise InputError(
                    f"outcome_model has {name}={show(value)}. Set that on AdjustedIncidence instead."
                )
        return model.set_params(**shared, n_jobs=model.n_jobs or self.n_jobs)

    def _weigh(
        self, runtime: Runtime, study: Study, terms: Recipe
    ) -> tuple[Arms, PropensityFit | None, Diagnostics]:
        cohort = study.cohort
        design, matrix = terms.learn(study.frame)
        if names := study.roles["propensity"]:
            fit = None
            scores = read_scores([study.frame.column(name) for name in names], cohort)
        else:
            fit = PropensityFit.of(runtime, cohort, matrix, design.names)
            scores = fit.probabilities
        treated = None if self.treated is None else find("treated", self.treated, cohort.strata)
        arms = Arms(cohort, treated, scores, float(self.trim), bool(self.stabilize))
        diagnostics = Diagnostics.of(runtime, arms, matrix, design.names)
        diagnostics.warn_of_poor_overlap()
        weights = diagnostics.weights
        if self.stabilize and cohort.stratum is not None:
            codes = cohort.stratum.codes
            case = 1.0 if cohort.weight is None else cohort.weight
            weights = (
                weights
                * (np.bincount(codes, cohort.weight) / np.bincount(codes, case * weights))[codes]
            )
        self.propensity_ = study.spread(scores)
        self.weights_ = study.spread(weights)
        return arms, fit, diagnostics

    @property
    def _steps(self) -> Steps:
        return self._require_fit().crude

    def _joint(self, cause: int, measure: Measure, times: np.ndarray, groups: list[int]) -> Joint:
        require_risk(measure)
        fitted: _Fitted = self._require_fit()
        problem = replace(fitted.problem, wanted=groups)
        known = self._steps.known(groups, times)
        if (model := self.outcome_model_) is None:
            return problem.solve(self._runtime(), times, known)
        result = model._trusted()
        n_rows = fitted.study.cohort.n_rows
        frames = (fitted.study.under(np.full(n_rows, arm, np.uint8)) for arm in groups)
        subjects = [Subjects.of(result, frame, None, None) for frame in frames]
        for at, rows in enumerate(subjects):
            known[:, at] &= times <= result.clock.reach(result.last_time[rows.strata].min())
        outcome = (model._rows("Adjusting").with_fits(result.fits), model._hazards(), subjects)
        return replace(problem, outcome=outcome).solve(
            self._runtime(), times, known, result.causes.index(self.causes_[0])
        )

    def _judged(self, cause: int, measure: Measure, times: np.ndarray, groups: list[int]) -> Joint:
        joint = self._joint(cause, measure, times, groups)
        model = self.outcome_model_
        # The g-formula lends an arm the others' baseline, unless its own is apart or has no estimate.
        roles = self._require_fit().study.roles
        shared = (
            self.method == "g-formula"
            and roles["treatment"][0] not in roles["strata"]
            and model is not None
            and np.all(model.converged_)
        )
        return self._unless_eventless(joint, cause, times, groups, anywhere=bool(shared))

    def _warn_of_places(self, times: np.ndarray, groups: list[int]) -> None:
        super()._warn_of_places(times, groups)
        if (model := self.outcome_model_) is None:
            return
        result = model._model
        strata = np.flatnonzero(np.isfinite(result.last_time))
        if (
            result.strata is not None
            and (ended := result.clock.reach(result.last_time[strata]) < times.max()).any()
        ):
            last = result.last_time[strata].min()
            warn(
                f"Estimates at {listing(times[times > result.clock.reach(last)])} are NaN where they "
                f"need a stratum past its last follow-up: "
                f"{listing(result.strata[at] for at in strata[ended])}, "
                f"the first ending at {last:g}. Merge strata, or choose an earlier time."
            )
        if self.method == "g-formula":
            Request.of(result, None, times, None).warn_of_unreliable(result, strata)
            if small_strata(model._rows("Adjusting").cohort).any():
                warn(
                    "Many rows lie in small strata, whose baselines are too poorly known for the "
                    "g-formula's risks and their standard errors. Use wider strata, or make them a covariate."
                )

    def _report(self) -> tuple[list[str], pd.DataFrame]:
        lines, table = super()._report()
        roles = self._require_fit().study.roles
        baselines = {"outcome": roles["strata"], "censoring": roles["censoring_group"]}
        for name, terms in self.covariates_.items():
            line = f"{name.capitalize()} model: {' + '.join(terms) or 'no covariates'}"
            if own := baselines.get(name):
                line += f", with a baseline for each {' and '.join(own)}"
            if name == "treatment" and roles["propensity"]:
                line = "Treatment model: none, as the scores were given"
            elif name == "treatment" and self.method == "g-formula":
                line += ", only to check overlap"
            lines.append(f"{line}.")
        return lines, table

    def overlap(self) -> pd.DataFrame:
        """How far weighting stretches each arm.

        Columns: its ``size`` before and ``effective_size`` after weighting (Kish's), the
        ``largest_weight`` as a multiple of the mean, ``n_trimmed``, the population's
        ``lowest_probability`` of the arm, and the ``share_rare`` of it that has under a twentieth
        of the usual probability.
        """
        return self._require_fit().diagnostics.overlap.copy()

    def balance(self) -> pd.DataFrame:
        """Standardised mean differences of the treatment model's terms, ``before`` and ``after``.

        Each arm is set against ``treated`` or else the first, in units of the pooled standard
        deviation before weighting.
        """
        return self._require_fit().diagnostics.balance.copy()

    def plot_balance(self, *, ax: Any = None) -> Any:
        """Draw each term's largest absolute difference before and after weighting; returns the axes."""
        return balance_plot(ax, self.balance())
