"""Fine and Gray's model for the subdistribution hazard."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd

from cuminc._censoring.loss import CensoringTies
from cuminc._data.frames import Frame, is_scanned
from cuminc._data.labels import find
from cuminc._design.design import Recipe
from cuminc._errors import InputError
from cuminc._hazards.dependence import dependence_by_term
from cuminc._hazards.training import Ties
from cuminc._intervals import ConfType
from cuminc._options import Missing, WeightType, check_choice
from cuminc._regression.diagnostics import CheckedModel
from cuminc._regression.inference import RegressionVariance
from cuminc._regression.model import HazardModel


class SubdistributionModel(HazardModel):
    """The arguments and the risks of a model for one cause's incidence."""

    _subdistribution = True
    censoring_ties: CensoringTies
    censoring_formula: str | None

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        strata: Any = None,
        cluster: Any = None,
        censoring_group: Any = None,
        offset: Any = None,
        *,
        closing_time: Any = None,
    ) -> Self:
        """Fit the model. Where X is a data frame, the other arguments may name its columns.

        Each of the ``strata`` has its own baseline, and each ``censoring_group`` its own
        distribution of censoring and entry. Neither implies the other.

        ``closing_time`` is when each row's follow-up would have ended whatever happened to it, in
        the unit of ``y``: the registry's closing date less the row's origin. Someone with a
        competing event then stays in the risk set until their own closing time, and weights are
        needed only for those who were lost before theirs.
        """
        rule = check_choice("censoring_ties", self.censoring_ties, ["cmprsk", "survival"])
        arguments = {
            "sample_weight": sample_weight,
            "strata": strata,
            "cluster": cluster,
            "censoring_group": censoring_group,
            "offset": offset,
        }
        if not is_scanned(X):
            arguments["closing_time"] = closing_time
        elif closing_time is not None or self.censoring_formula is not None:
            raise InputError(
                "closing_time and censoring_formula are not supported with a scanned cohort. "
                "Pass censoring_group=, or fit rows in memory."
            )
        self._fit(X, y, arguments, rule)
        return self

    def _loss_recipe(self, frame: Frame, reserved: list[str]) -> Recipe:
        if self.censoring_formula is None:
            return Recipe([])
        return Recipe.of(frame, self.censoring_formula, reserved, argument="censoring_formula")

    def predict_cif(
        self, X: Any, times: Any, *, cause: Any = None, strata: Any = None, offset: Any = None
    ) -> np.ndarray:
        """The cumulative incidence, of shape (rows, times).

        ``strata`` and ``offset`` are needed if the model has them, unless they were given by name
        and X has those columns.
        """
        at = find("cause", cause, self._model.causes)
        return self._probabilities(X, (at, times, None), strata, offset)


class FineGray(SubdistributionModel, CheckedModel):
    """Regression on the cumulative incidence of one cause.

    ``exp(coef_)`` is a subdistribution hazard ratio (SHR): above 1, the covariate goes with a
    higher incidence, whether through this cause's hazard or through fewer competing events.

    Parameters
    ----------
    cause : label
        May be left out if the outcome has only one.
    formula : str, optional
        Such as ``"bs(age, df=4) + C(stage, reference='I') * sex"``. By default every column of X
        is a term, except those that serve as strata, weights, clusters or the offset.
    ties : {"breslow", "efron"}
    censoring_ties : {"cmprsk", "survival"}
        "cmprsk" keeps an event at risk of a censoring at the same time, as ``cmprsk::crr`` does.
        "survival" takes it out first, as ``survival::finegray`` does.
    censoring_formula : str, optional
        The terms that censoring depends on, for a Cox model of it with a baseline for each
        ``censoring_group``. With ``closing_time``, it is the model of being lost before then.
    time_varying : dict, optional
        For a term, either times at which its effect changes, or one or more functions of time to
        multiply it by. Each period, or with a function each event time, costs a pass over X.
    variance : {"auto", "robust", "model"}
        "auto" is "robust": the sandwich, with the term for the estimated weights.
    small_sample : bool
        For few or unequal clusters, variable weights or few events: inflate each independent unit's
        influence by its leverage, and use t limits with each term's effective degrees of freedom.
    weight_type : {"sampling", "frequency"}
    start_time : float, optional
        Use only those who are event-free at this time, from then on.
    missing : {"raise", "drop"}
    conf_level : float
    max_iter : int
    tol : float
        Stop when the next step would change no log hazard ratio per standard deviation by more.
    n_jobs : int, optional

    Attributes
    ----------
    coef_, std_error_ : ndarray of shape (terms,)
    covariance_ : ndarray of shape (terms, terms)
    terms_, causes_, strata_ : tuple
    log_likelihood_, n_iter_, converged_, n_events_, n_rows_, n_dropped_, variance_

    Examples
    --------
    >>> from cuminc import FineGray, simulate
    >>> data = simulate.fine_gray(20_000, coefficients=[0.5, -0.5], seed=1)
    >>> FineGray(cause=1).fit(data.X, data.y).coef_.round(1)
    array([ 0.5, -0.5])
    """

    def __init__(
        self,
        *,
        cause: Hashable = None,
        formula: str | None = None,
        ties: Ties = "breslow",
        censoring_ties: CensoringTies = "cmprsk",
        censoring_formula: str | None = None,
        time_varying: Any = None,
        variance: RegressionVariance = "auto",
        small_sample: bool = False,
        weight_type: WeightType = "sampling",
        start_time: Any = None,
        missing: Missing = "raise",
        conf_level: float = 0.95,
        max_iter: int = 50,
        tol: float = 1e-10,
        n_jobs: int | None = None,
    ) -> None:
        self.cause = cause
        self.formula = formula
        self.ties = ties
        self.censoring_ties = censoring_ties
        self.censoring_formula = censoring_formula
        self.time_varying = time_varying
        self.variance = variance
        self.small_sample = small_sample
        self.weight_type = weight_type
        self.start_time = start_time
        self.missing = missing
        self.conf_level = conf_level
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs

    def test_censoring(self) -> pd.DataFrame:
        """Test, by term, whether censoring or entry depends on it, which the weights assume away.

        Each ``process`` gets a Cox model of all terms, within censoring groups and with a robust
        variance; that of entry runs backwards in time. With ``closing_time``, censoring means being
        lost before it. Terms that ``censoring_formula`` allows for are left out, and up to 20
        strata are tested as the term "strata".

        Returns
        -------
        DataFrame
            ``process``, ``term``, ``test``, ``statistic``, ``df`` and ``p_value``. The test is
            "Wald", or "score" if some term fixes the time of censoring. A process that does not
            vary has no rows. In a large cohort a small p-value need not matter: ``fit`` warns
            when the dependence does.
        """
        training = self._rows("test_censoring")
        fitted = self._model
        rows = list(dependence_by_term(self._runtime(), training, fitted.design))
        return pd.DataFrame(rows, columns=["process", "term", "test", "statistic", "df", "p_value"])

    def predict_risk(
        self,
        X: Any,
        times: Any,
        *,
        cause: Any = None,
        conf_type: ConfType = "log-log",
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The incidence with its standard error and limits, by ``row``, ``cause`` and ``time``.

        ``row`` is the label in a pandas index, and otherwise the position. The standard error is
        robust, and covers the coefficients, the baseline and the censoring weights.
        """
        return self._risk_table(X, (cause, times, None), conf_type, strata, offset)
