"""The options of an adjusted analysis, and which of them go together."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import get_args

from sklearn.base import BaseEstimator

from cuminc._boosting.estimator import BoostedHazards
from cuminc._causal.adjusted_result import Method
from cuminc._causal.outcome_model import Regression
from cuminc._data.sample import Roles
from cuminc._errors import InputError, show
from cuminc._intervals import ConfType
from cuminc._options import Missing, WeightType, check_choice, check_count, check_flag, check_number
from cuminc._regression.cox import CauseSpecificCox
from cuminc._regression.fine_gray import FineGray
from cuminc._types import Time

N_FOLDS = 5
#: By method: the options and arguments that would have no effect.
_IDLE = {
    "aipw": [],
    "g-formula": ["censoring_formula", "censoring_group", "propensity", "trim", "stabilize"],
    "iptw": ["outcome_model", "strata"],
}


@dataclass(kw_only=True)
class Options:
    """Those of :class:`AdjustedIncidence`."""

    cause: Hashable
    method: Method
    formula: str | None
    outcome_model: Regression | BoostedHazards | None
    treatment_formula: str | None
    censoring_formula: str | None
    treated: Hashable
    stabilize: bool
    trim: float
    conf_type: ConfType
    conf_level: float
    small_sample: bool
    weight_type: WeightType
    start_time: Time | None
    missing: Missing
    n_jobs: int | None
    treatment_model: BaseEstimator | None
    n_folds: int
    seed: int

    @property
    def cross_fits(self) -> bool:
        return isinstance(self.outcome_model, BoostedHazards) or self.treatment_model is not None


def check_options(options: Options, roles: Roles) -> None:
    method = check_choice("method", options.method, get_args(Method))
    model = options.outcome_model
    check_flag("stabilize", options.stabilize)
    check_number("trim", options.trim, 0, 0.5)
    _check_learners(options, roles)
    given = {name: value is not None for name, value in {**vars(options), **roles}.items()}
    given |= {"trim": options.trim > 0, "stabilize": not options.stabilize}
    given["censoring_group"] &= not isinstance(model, FineGray)
    if unused := [name for name in _IDLE[method] if given[name]]:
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
    allowed = (
        (CauseSpecificCox, FineGray)
        if method == "g-formula"
        else (CauseSpecificCox, BoostedHazards)
    )
    if model is not None and not isinstance(model, allowed):
        names = " or ".join(kind.__name__ for kind in allowed)
        raise InputError(
            f"With method={method!r}, outcome_model must be a {names}, not {type(model).__name__}."
        )


def _check_learners(options: Options, roles: Roles) -> None:
    check_count("n_folds", options.n_folds, 2, 100)
    check_count("seed", options.seed, 0, 2**31 - 1)
    if not options.cross_fits:
        if (options.n_folds, options.seed) != (N_FOLDS, 0):
            raise InputError(
                "n_folds and seed have no effect without treatment_model= or "
                "outcome_model=BoostedHazards(), as nothing is cross-fitted. Leave them out."
            )
        return
    if options.method != "aipw":
        raise InputError(
            f"With method={options.method!r}, a learner's errors pass into the estimate, and no "
            'standard error allows for them. Use method="aipw" with treatment_model or BoostedHazards.'
        )
    model = options.outcome_model
    if isinstance(model, BoostedHazards) and model.hazard != "cause-specific":
        raise InputError(
            f'AIPW needs outcome_model to have hazard="cause-specific", not {show(model.hazard)}.'
        )
    if (classifier := options.treatment_model) is None:
        return
    methods = ("get_params", "fit", "predict_proba")
    if isinstance(classifier, type) or not all(hasattr(classifier, name) for name in methods):
        raise InputError(
            "treatment_model must be a scikit-learn classifier with predict_proba, such as "
            f"HistGradientBoostingClassifier(), not {show(classifier)}."
        )
    if roles["propensity"] is not None:
        raise InputError("propensity replaces treatment_model. Pass only one of them.")
