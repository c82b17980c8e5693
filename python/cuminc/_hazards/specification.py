"""An estimator's options, checked: which hazard is modelled, and how its variance is found."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, get_args

from cuminc._censoring.loss import CensoringTies
from cuminc._data.cohort import Cohort
from cuminc._data.labels import find, select
from cuminc._errors import InputError, show
from cuminc._hazards.effects import TimeVarying
from cuminc._intervals import Intervals
from cuminc._options import check_choice, check_count, check_flag, check_number
from cuminc._types import LabelOrList

#: Fine-Gray's, which keeps people in the risk set after a competing event; or Cox's, which does not.
Hazard = Literal["subdistribution", "cause-specific"]
Ties = Literal["breslow", "efron"]
RegressionVariance = Literal["auto", "robust", "model"]


@dataclass(frozen=True, kw_only=True)
class Specification:
    """A proportional-hazards model, before it has seen any rows."""

    hazard: Hazard
    cause: LabelOrList
    formula: str | None
    ties: Ties
    time_varying: TimeVarying | None = None
    #: A penalised fit can use redundant columns, and has no covariance.
    penalized: bool = False
    #: For the subdistribution hazard only.
    censoring_ties: CensoringTies | None = None
    censoring_formula: str | None = None
    #: For the cause-specific hazard only.
    product_limit: bool = False

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, get_args(Ties))
        check_flag("product_limit", self.product_limit)
        if self.hazard == "subdistribution":
            check_choice("censoring_ties", self.censoring_ties, get_args(CensoringTies))
        else:
            # The core keeps people after a competing event just if it has a rule for their weights.
            check_choice("censoring_ties", self.censoring_ties, [None])

    def causes(self, cohort: Cohort) -> list[Hashable]:
        """Those to fit, each of which must have events."""
        if not cohort.causes:
            raise InputError("Everyone in y is censored, so there are no events to model.")
        if self.hazard == "subdistribution":
            chosen = [find("cause", self.cause, cohort.causes)]
        else:
            chosen = select("cause", self.cause, cohort.causes)
        for at in chosen:
            if not (cohort.status == at + 1).any():
                raise InputError(
                    f"Cause {show(cohort.causes[at])} has no events among the rows in use, so it "
                    "cannot be modelled. Choose another with cause=, or combine causes."
                )
        return [cohort.causes[at] for at in chosen]


@dataclass(frozen=True, kw_only=True)
class Control:
    """When the solver stops, and whether it then finds the robust variance."""

    max_iter: int
    tol: float
    robust: bool


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    """The options of a fit by maximum likelihood."""

    variance: RegressionVariance
    small_sample: bool
    conf_level: float
    max_iter: int
    tol: float

    def __post_init__(self) -> None:
        Intervals.of(self.conf_level)
        check_choice("variance", self.variance, get_args(RegressionVariance))
        check_count("max_iter", self.max_iter)
        check_number("tol", self.tol, 0, 1, ends=False)
        check_flag("small_sample", self.small_sample)

    def control(self, cohort: Cohort, hazard: Hazard) -> Control:
        if self.variance == "model" and cohort.complex_sample:
            raise InputError(
                'variance="model" is not valid with sampling weights or clusters. Use '
                'variance="robust", or weight_type="frequency" if the weights are counts.'
            )
        if self.variance == "model" and self.small_sample:
            raise InputError(
                'small_sample corrects the robust variance. Leave out variance="model".'
            )
        robust = self.variance == "robust"
        if self.variance == "auto":
            robust = hazard == "subdistribution" or cohort.complex_sample or bool(self.small_sample)
        return Control(max_iter=int(self.max_iter), tol=float(self.tol), robust=robust)
